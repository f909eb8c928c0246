"""Exports a language model with ONNX Runtime's own model builder: 4-bit weights, a key-value cache.

It then lays the model out in `transformersFolder` as Transformers.js loads it.
"""

import json
import os
import shutil
from pathlib import Path

os.environ["HF_HUB_OFFLINE"] = "1"
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import onnx
import torch
from onnxruntime_genai.models import builder
from transformers import AutoModelForCausalLM, AutoTokenizer

from common import emit, options
from language_model import model_file


def write_checkpoint(name, folder, checkpoint):
    file = model_file(name, folder)
    tokenizer = AutoTokenizer.from_pretrained(file.parent, gguf_file=file.name)
    model = AutoModelForCausalLM.from_pretrained(file.parent, gguf_file=file.name, dtype=torch.float32)
    # The weights are floats by now, and Transformers refuses to save what it takes for GGUF.
    model.hf_quantizer = None
    vars(model.config).pop("quantization_config", None)
    model.save_pretrained(checkpoint)
    tokenizer.save_pretrained(checkpoint)


def export(checkpoint, out):
    places = (None, str(checkpoint), str(out), "int4", "cpu", str(out / "cache"))
    settings = ["hf_token=false", "prune_lm_head=true", "shared_embeddings=false", "windowed_kv_cache=false"]
    extra = builder.parse_extra_options(*places, settings)
    config = extra["hf_details"]["hf_config"]
    if "sliding_attention" in config.rope_parameters:
        # The builder reads Gemma's rotary settings under the names of Transformers 4.
        config.rope_local_base_freq = config.rope_parameters["sliding_attention"]["rope_theta"]
        config.rope_parameters = config.rope_parameters["full_attention"]
    builder.create_model(*places, **extra)


def write_transformers_folder(checkpoint, out, folder):
    graph = folder / "onnx/model_q4.onnx"
    data = graph.with_suffix(".onnx_data")
    graph.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(out / "model.onnx.data", data)
    additions = {
        "config.json": {"transformers.js_config": {"use_external_data_format": True}},
        # Without this a pipeline leaves out the start token, and Gemma then only repeats itself.
        "tokenizer_config.json": {"add_bos_token": True},
    }
    for name, more in additions.items():
        (folder / name).write_text(json.dumps(json.loads((checkpoint / name).read_text()) | more, indent=2))
    for name in "generation_config.json", "tokenizer.json":
        shutil.copy(checkpoint / name, folder)

    head_size = json.loads((out / "genai_config.json").read_text())["model"]["decoder"]["head_size"]
    model = onnx.load(out / "model.onnx", load_external_data=False)
    for tensor in model.graph.initializer:
        for entry in tensor.external_data:
            if entry.key == "location":
                entry.value = data.name
    # Transformers.js takes the shape of an empty cache from the graph, so its last axis must be fixed.
    for value in (*model.graph.input, *model.graph.output):
        if value.name.startswith(("past_key_values", "present")):
            value.type.tensor_type.shape.dim[-1].dim_value = head_size
    onnx.save(model, graph)


def main():
    settings = options()
    torch.set_num_threads(settings["threads"])
    torch.set_grad_enabled(False)
    folder = Path(settings["folder"])
    checkpoint, out = folder / "checkpoint", folder / "onnx"
    for place in checkpoint, out:
        place.mkdir(parents=True, exist_ok=True)
    if not (checkpoint / "tokenizer.json").exists():
        write_checkpoint(settings["model"], folder, checkpoint)
    # The builder writes this file after the model.
    if not (out / "genai_config.json").exists():
        export(checkpoint, out)
    write_transformers_folder(checkpoint, out, Path(settings["transformersFolder"]))
    emit(done=True)


if __name__ == "__main__":
    main()
