"""The dense model in PyTorch: weighted bags, 128 linear units, dropout, a full softmax.

The backward pass is written out, in buffers made once, and the optimisers are the fused ones:
autograd would allocate several batch × labels tensors a step. A timed step may also take its
products from NumPy, whose OpenBLAS is quicker than PyTorch's MKL on some processors.
"""

import itertools
import math

import numpy as np
import torch

from common import emit, median_seconds, options, precision_at_1, read_split, serve

WIDTH, BATCH = 128, 256


def as_torch(matrix):
    coo = matrix.tocoo()
    indices = torch.from_numpy(np.stack([coo.row, coo.col]).astype(np.int64))
    return torch.sparse_coo_tensor(indices, coo.data, coo.shape, check_invariants=False)


def numpy_product(a, b, out):
    np.matmul(a.numpy(), b.numpy(), out=out.numpy())
    return out


class DenseModel:
    def __init__(self, features, labels, settings):
        self.embedding = torch.randn(features, WIDTH) * settings["initialScale"]
        self.weights = torch.nn.init.xavier_uniform_(torch.empty(labels, WIDTH))
        self.bias = torch.zeros(labels)
        self.logits = torch.empty(BATCH, labels)
        self.upstream = torch.empty(BATCH, WIDTH)
        self.dropout = settings["dropout"]
        parameters = [self.embedding, self.weights, self.bias]
        for parameter in parameters:
            parameter.grad = torch.zeros_like(parameter)
        kind = {"adagrad": torch.optim.Adagrad, "adam": torch.optim.Adam}[settings["optimizer"]]
        self.optimizer = kind(
            parameters, lr=settings["learningRate"], eps=settings["epsilon"], fused=True
        )

    def forward(self, hidden, product=torch.mm):
        return product(hidden, self.weights.T, out=self.logits[: len(hidden)]).add_(self.bias)

    def step(self, x, y, product=torch.mm):
        x, y, rows = as_torch(x), y.tocoo(), x.shape[0]
        mask = (torch.rand(rows, WIDTH) >= self.dropout) / (1 - self.dropout)
        hidden = (x @ self.embedding) * mask
        logits = self.forward(hidden, product)
        error = torch.softmax(logits, 1, out=logits)
        share = 1 / np.bincount(y.row, minlength=rows)[y.row]
        error[y.row, y.col] -= torch.from_numpy(share).float()
        product(error.T, hidden / rows, out=self.weights.grad)
        torch.mv(error.T, torch.full([rows], 1 / rows), out=self.bias.grad)
        upstream = product(error, self.weights, out=self.upstream[:rows])
        self.embedding.grad.zero_().addmm_(x.t(), upstream * mask / rows)
        self.optimizer.step()

    def precision(self, x, y):
        batches = (as_torch(x[i : i + BATCH]) for i in range(0, x.shape[0], BATCH))
        guesses = [self.forward(batch @ self.embedding).numpy().argmax(1) for batch in batches]
        return precision_at_1(np.concatenate(guesses), y)


def train(model, x, y, settings):
    """Prints validation and test P@1 after every half epoch."""
    held_out = {name: read_split(settings["folder"], name) for name in ["validation", "test"]}
    random, steps = np.random.default_rng(0), 0
    for epoch in range(math.ceil(settings["epochs"])):
        order = random.permutation(x.shape[0])
        batches = [order[i : i + BATCH] for i in range(0, len(order), BATCH)]
        for done, batch in enumerate(batches, 1):
            if settings["decay"]:
                scale = min(1, 1.9 - 1.8 * steps / (settings["epochs"] * len(batches)))
                model.optimizer.param_groups[0]["lr"] = scale * settings["learningRate"]
            model.step(x[batch], y[batch])
            steps += 1
            if done in (len(batches) // 2, len(batches)):
                scores = {name: model.precision(*split) for name, split in held_out.items()}
                epochs = round(epoch + done / len(batches), 1)
                emit(steps=steps, epochs=epochs, **scores)
                if epochs >= settings["epochs"]:
                    return


def main():
    settings = options()
    torch.set_num_threads(settings["threads"])
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    x, y = read_split(settings["folder"], "train")
    model = DenseModel(x.shape[1], y.shape[1], settings)

    def step_seconds(steps):
        batches = (np.random.choice(x.shape[0], BATCH) for _ in itertools.count())
        inputs = ((x[batch], y[batch]) for batch in batches)
        products = [torch.mm, numpy_product]
        return min(median_seconds(lambda: model.step(*next(inputs), p), steps) for p in products)

    def version():
        return torch.__version__.split("+")[0]

    if settings.get("timed"):
        serve(step_seconds, version)
    else:
        train(model, x, y, settings)


if __name__ == "__main__":
    main()
