"""Exports a PyTorch model with Optimum, as a folder that Transformers.js loads."""

import os
import shutil
import tempfile
from pathlib import Path

os.environ["HF_HUB_OFFLINE"] = "1"

from onnxruntime.quantization import QuantType, quantize_dynamic
from optimum.exporters.onnx import onnx_export_from_model

# Optimum also writes the two decoders that it merges, which Transformers.js never reads.
GRAPHS = ("model.onnx", "encoder_model.onnx", "decoder_model_merged.onnx")


def export(model, task, folder):
    """Writes the settings and the float graphs, with a key-value cache. Returns the graphs' paths."""
    (folder / "onnx").mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        onnx_export_from_model(model.eval(), scratch, task=f"{task}-with-past", do_validation=False)
        written = sorted(Path(scratch).iterdir())
        for file in written:
            if file.name.endswith("config.json"):
                shutil.copy(file, folder)
        return [Path(shutil.copy(file, folder / "onnx")) for file in written if file.name in GRAPHS]


def write_q8(graph):
    """Writes the graph that Transformers.js loads for the dtype q8, as published models have it."""
    quantize_dynamic(
        graph,
        graph.with_stem(f"{graph.stem}_quantized"),
        op_types_to_quantize=["Gather", "MatMul", "Transpose"],
        weight_type=QuantType.QUInt8,
        extra_options={"EnableSubgraph": True, "MatMulConstBOnly": True},
    )
