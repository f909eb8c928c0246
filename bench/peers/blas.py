"""The exact top neuron by NumPy's BLAS: a matrix product, the bias if there is one, argmax."""

import itertools

import numpy as np
from threadpoolctl import threadpool_info

from common import median_seconds, options, serve

job = options()
weights, bias, x = (np.fromfile(f"{job['folder']}/{n}", np.float32) for n in ["weights", "bias", "x"])
weights, x = (array.reshape(-1, job["inputs"]) for array in [weights, x])
layouts = [weights.T, np.ascontiguousarray(weights.T)]
quickest = {}


def seconds_with(kernel, rows, repeats):
    scores = np.empty((rows, len(weights)), np.float32)
    starts = itertools.cycle(range(0, len(x) - rows + 1, rows))

    def answer():
        start = next(starts)
        np.matmul(x[start : start + rows], kernel, out=scores)
        return (np.add(scores, bias, out=scores) if len(bias) else scores).argmax(-1)

    return median_seconds(answer, repeats) / rows


def seconds_a_query(rows, repeats):
    """Which layout of the weights is quicker depends on the BLAS, so the first call tries both."""
    if rows not in quickest:
        quickest[rows] = min(layouts * 2, key=lambda kernel: seconds_with(kernel, rows, repeats))
    return seconds_with(quickest[rows], rows, repeats)


def name():
    blas = next(pool for pool in threadpool_info() if pool["user_api"] == "blas")
    return f"{blas['internal_api']} {blas['version']}"


serve(seconds_a_query, name)
