"""What the Python peers share. Each takes one JSON argument and prints one JSON object a line."""

import json
import sys
import time
from statistics import median

import numpy as np
from scipy.sparse import csr_matrix


def options():
    return json.loads(sys.argv[1])


def emit(**result):
    print(json.dumps(result), flush=True)


def serve(*functions):
    """Says that the peer is ready, and then answers each line of input, [name, arguments]."""
    by_name = {function.__name__: function for function in functions}
    emit(result=None)
    for line in sys.stdin:
        name, arguments = json.loads(line)
        emit(result=by_name[name](*arguments))


def timed(action, clock=time.perf_counter):
    """What `action` returns, and the seconds that it took."""
    start = clock()
    return action(), clock() - start


def read_split(folder, name):
    """Reads an Extreme Classification file as (features, labels), two sparse matrices."""
    with open(f"{folder}/{name}.txt") as file:
        rows, feature_count, label_count = map(int, next(file).split())
        labels, pairs, label_offsets, offsets = [], [], [0], [0]
        for line in file:
            head, _, tail = line.rstrip("\n").partition(" ")
            labels += map(int, filter(None, head.split(",")))
            pairs += tail.replace(":", " ").split()
            label_offsets.append(len(labels))
            offsets.append(len(pairs) // 2)
    values, ids = np.array(pairs[1::2], np.float32), np.array(pairs[::2], np.int64)
    ones = np.ones(len(labels), np.float32)
    return (
        csr_matrix((values, ids, offsets), (rows, feature_count)),
        csr_matrix((ones, labels, label_offsets), (rows, label_count)),
    )


def precision_at_1(guesses, labels):
    return float((labels[np.arange(len(guesses)), np.asarray(guesses)] > 0).mean())


def median_seconds(action, repeats):
    """The median time of `action`, after one call to warm up."""
    action()
    return median(timed(action)[1] for _ in range(repeats))
