"""One index of FAISS, ScaNN or SymphonyQG, on one thread. Builds are timed in CPU seconds."""

import json
import time
from pathlib import Path

import numpy as np

from common import options, serve, timed

job = options()
k, dimension, metric, shape = job["k"], job["dimension"], job["metric"], job["shape"]
points, queries = (np.fromfile(f"{job['folder']}/{n}", np.float32).reshape(-1, dimension) for n in ["points", "queries"])
if metric == "cosine":
    points, queries = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in [points, queries])


def build_faiss():
    import faiss

    kind = faiss.METRIC_L2 if metric == "euclidean" else faiss.METRIC_INNER_PRODUCT
    if "lists" in shape:
        index = faiss.index_factory(dimension, f"IVF{shape['lists']},Flat", kind)
        index.cp.max_points_per_centroid = 64
    else:
        index = faiss.index_factory(dimension, f"HNSW{shape['M']}", kind)
        index.hnsw.efConstruction = shape["efConstruction"]
    _, seconds = timed(lambda: (index.train(points), index.add(points)), time.process_time)

    def searcher(**setting):
        for name, value in setting.items():
            faiss.ParameterSpace().set_index_parameter(index, name, value)
        return lambda rows: index.search(rows, k)[1]

    return searcher, seconds


def build_scann():
    import scann

    builder = scann.scann_ops_pybind.builder(points, k, "dot_product").set_n_training_threads(1)
    spilling = {"soar_lambda": shape["SOAR"], "overretrieve_factor": 2.0} if "SOAR" in shape else {}
    builder = builder.tree(shape["leaves"], 100, training_sample_size=100_000, spherical=True, quantize_centroids=True, **spilling)
    builder = builder.score_ah(2, anisotropic_quantization_threshold=0.2).reorder(100)
    index, seconds = timed(builder.build, time.process_time)

    def searcher(searched, reorder):
        def find(rows):
            if len(rows) == 1:
                return index.search(rows[0], k, reorder, searched)[0]
            return index.search_batched(rows, k, reorder, searched)[0]

        return find

    return searcher, seconds


def build_symphonyqg():
    """Its build is long, so the graph is kept, with the time that it took."""
    from rabitqlib import SymqgIndex

    graph, record = Path(job["keepAs"]), Path(f"{job['keepAs']}.json")
    if not record.exists():
        index = SymqgIndex(dimension, max_degree=shape["degree"], metric="l2", seed=1)
        _, seconds = timed(lambda: index.add(points, num_threads=1), time.process_time)
        index.save(graph)
        record.write_text(json.dumps(seconds))
    index = SymqgIndex.load(graph)
    return lambda ef: lambda rows: index.search(rows, k, ef)[0], json.loads(record.read_text())


searcher, seconds = {"faiss": build_faiss, "scann": build_scann, "rabitqlib": build_symphonyqg}[job["module"]]()


def build_seconds():
    return seconds


def search(setting, half, batch):
    """Answers one half of the queries, all in one call or one in each."""
    rows = np.split(queries, 2)[half]
    calls = [rows] if batch else np.split(rows, len(rows))
    find = searcher(**setting)
    found, seconds = timed(lambda: [find(call) for call in calls])
    ids = np.concatenate([np.ravel(part) for part in found])
    return {"ids": ids.tolist(), "seconds": seconds / len(rows)}


serve(build_seconds, search)
