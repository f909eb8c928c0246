"""Checks cut models with onnx.checker and ONNX Runtime. runtime-check.ts makes the folders.

Each folder has model.onnx, and the body, head, weights and bias that were cut from it.
"""

import json
import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime

TYPES = {"float": "f4", "float16": "f2", "int64": "i8", "bool": "?"}
# The share of the largest logit by which scores may differ, as the model rounds or does not.
TOLERANCE = {"exact": 1e-5, "rounded": 3e-2}
ROUNDING = {"DynamicQuantizeLinear", "DynamicQuantizeMatMul"}


def feeds_for(session, cached):
    """Random inputs for two rows of one token, which follow three others if `cached`."""
    random = np.random.default_rng(1)
    past = 3 if cached else 0

    def size(given, dim):
        if isinstance(dim, int):
            return dim
        if dim in ("batch_size", "rows"):
            return 2
        if "encoder" in dim:
            return 5
        if given.name == "attention_mask":
            return past + 1
        return past if given.name.startswith("past") else 1

    feeds = {}
    for given in session.get_inputs():
        shape, kind = [size(given, dim) for dim in given.shape], TYPES[given.type[7:-1]]
        if kind == "?":
            feeds[given.name] = np.full(shape, cached)
        elif kind == "i8":
            feeds[given.name] = random.integers(10, 1000, shape) if given.name == "input_ids" else np.ones(shape, kind)
        else:
            feeds[given.name] = random.normal(0, 1, shape).astype(kind)
    return feeds


def open_session(path):
    options = onnxruntime.SessionOptions()
    # By default ONNX Runtime rounds the input of a product with dequantised weights to 8 bits.
    options.add_session_config_entry("session.qdq_matmulnbits_accuracy_level", "1")
    return onnxruntime.InferenceSession(path, options)


def run(session, feeds):
    return dict(zip((output.name for output in session.get_outputs()), session.run(None, feeds)))


def has_standard_operators(path):
    """ONNX Runtime's model builder puts operators of its own in ONNX's domain, which the checker refuses."""
    nodes = onnx.load(path, load_external_data=False).graph.node
    return all(node.domain or onnx.defs.has(node.op_type) for node in nodes)


def check(folder):
    outline = json.loads((folder / "outline.json").read_text())
    for part in ("body", "head") if has_standard_operators(folder / "model.onnx") else ("head",):
        onnx.checker.check_model(folder / f"{part}.onnx", full_check=True)
    model, body, head = (open_session(folder / f"{part}.onnx") for part in ("model", "body", "head"))
    weights = np.fromfile(folder / "weights.f32", "f4").reshape(outline["units"], outline["inputs"])
    bias = np.fromfile(folder / "bias.f32", "f4")
    graph = onnx.load(folder / "head.onnx").graph
    rounds = any(
        node.op_type in ROUNDING or any(item.name == "accuracy_level" and item.i > 1 for item in node.attribute)
        for node in graph.node
    )
    halves = any(item.name == "to" and item.i == onnx.TensorProto.FLOAT16 for node in graph.node for item in node.attribute)
    tolerance = TOLERANCE["rounded" if rounds or halves else "exact"]

    worst = 0
    for cached in False, True:
        feeds = feeds_for(model, cached)
        expected, found = run(model, feeds), run(body, feeds)
        logits, hidden = expected.pop("logits").astype("f4"), found.pop(outline["hidden"]["name"])
        assert list(found) == list(expected), "The other outputs differ."
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, rtol=1e-3, atol=1e-4, err_msg=name)
        results = [run(head, {outline["hidden"]["name"]: hidden})["logits"]]
        scores = hidden @ weights.T + bias
        results.append(np.interp(scores, *outline["curve"]) if "curve" in outline else scores)
        for result in results:
            assert result.shape == logits.shape
            worst = max(worst, np.abs(result - logits).max() / np.abs(logits).max())
    assert worst <= tolerance, f"The logits differ by {worst:.1e} of the largest."
    return worst


onnxruntime.set_default_logger_severity(3)
failures = 0
for folder in sorted(Path(sys.argv[1]).iterdir()):
    try:
        print(f"ok    {folder.name} ({check(folder):.0e})")
    except Exception as error:
        failures += 1
        print(f"FAIL  {folder.name}\n{error}")
sys.exit(failures > 0)
