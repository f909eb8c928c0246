"""Omikuji or fastText: trains when asked, and then answers one input at a time."""

import tempfile
from importlib import metadata
from pathlib import Path

import numpy as np

from common import options, precision_at_1, read_split, serve, timed


def train_omikuji(folder, threads, settings):
    import omikuji

    parameters = omikuji.Model.default_hyper_param()
    parameters.cluster_k = settings["branches"]
    parameters.max_depth = settings["depth"]
    parameters.cluster_balanced = settings["branches"] == 2
    file = f"{folder}/train.txt"
    model, seconds = timed(lambda: omikuji.Model.train_on_data(file, parameters, n_threads=threads))

    def predictor():
        model.densify_weights(0.1, n_threads=threads)
        return lambda ids, values: model.predict(list(zip(ids, values)), top_k=1)[0][0]

    return seconds, model.save, predictor


def train_fasttext(folder, threads, settings):
    import fasttext

    # fastText takes tokens and no weights, so each feature's id becomes a token.
    x, y = read_split(folder, "train")
    with tempfile.NamedTemporaryFile("w") as file:
        # It reads rows in the order of the file, which is sorted by topic.
        for row in np.random.default_rng(0).permutation(x.shape[0]):
            print(*(f"__label__{i}" for i in y[row].indices), *x[row].indices, file=file)
        file.flush()
        arguments = {"dim": 128, "thread": threads, "verbose": 0, **settings}
        model, seconds = timed(lambda: fasttext.train_supervised(file.name, **arguments))

    def predict(ids, _values):
        # A list, because the one-string form fails on NumPy 2.
        [labels], _ = model.predict([" ".join(map(str, ids))])
        return int(labels[0].removeprefix("__label__")) if len(labels) else 0

    return seconds, model.save_model, lambda: predict


job = options()
trained = {}


def train():
    trained.clear()
    method = {"omikuji": train_omikuji, "fasttext": train_fasttext}[job["peer"]]
    seconds, trained["save"], trained["predictor"] = method(job["folder"], job["threads"], job["settings"])
    return seconds


def finish():
    """Readies the last model for queries, and gives its version and the bytes that it saves."""
    with tempfile.TemporaryDirectory() as scratch:
        trained["save"](f"{scratch}/model")
        size = sum(file.stat().st_size for file in Path(scratch).rglob("*") if file.is_file())
    trained["predict"] = trained["predictor"]()
    return {"version": metadata.version(job["peer"]), "bytes": size}


def answer(split, every=1):
    """P@1 and the mean seconds for a query, on one in `every` rows."""
    x, y = (part[::every] for part in read_split(job["folder"], split))
    rows = [(row.indices.tolist(), row.data.tolist()) for row in x]
    guesses, seconds = timed(lambda: [trained["predict"](*row) for row in rows])
    return {"precision": precision_at_1(guesses, y), "seconds": seconds / len(rows)}


serve(train, finish, answer)
