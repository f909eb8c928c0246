"""FAISS's IVF and HNSW on one thread: recall against queries a second, for all queries in a call."""

import time

import faiss
import numpy as np

from common import emit, median_seconds, options

job = options()
faiss.omp_set_num_threads(job["threads"])
width, folder = job["dimension"], job["folder"]
base = np.fromfile(f"{folder}/base", np.float32).reshape(-1, width)
queries = np.fromfile(f"{folder}/queries", np.float32).reshape(-1, width)
truth = np.fromfile(f"{folder}/truth", np.int32).reshape(len(queries), -1)
k = truth.shape[1]
metric = {"l2": faiss.METRIC_L2, "ip": faiss.METRIC_INNER_PRODUCT}[job["metric"]]


def sweep(method, index, parameter, values):
    start = time.perf_counter()
    index.train(base)
    index.add(base)
    build = time.perf_counter() - start
    for value in values:
        faiss.ParameterSpace().set_index_parameter(index, parameter, value)
        found = index.search(queries, k)[1]
        recall = float((found[:, :, None] == truth[:, None, :]).any(1).mean())
        rate = len(queries) / median_seconds(lambda: index.search(queries, k), 3)
        emit(method=method, setting=f"{parameter} {value}", recall=recall, rate=rate, build=build)
        if recall >= 0.995:
            break


lists = 2 ** round(np.log2(2 * np.sqrt(len(base))))
ivf = faiss.index_factory(width, f"IVF{lists},Flat", metric)
ivf.cp.max_points_per_centroid = 64
sweep(f"FAISS IVF{lists}", ivf, "nprobe", [1, 2, 4, 8, 16, 32, 64, 128])
hnsw = faiss.index_factory(width, "HNSW16", metric)
sweep("FAISS HNSW16", hnsw, "efSearch", [10, 20, 40, 80, 160, 320])
