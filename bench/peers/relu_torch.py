"""Trains weighted bags, a linear layer, a ReLU layer and a full softmax in plain PyTorch.

It writes the last two layers, and their inputs for the held-out splits, as float32 files.
"""

import numpy as np
import torch

from common import emit, options, precision_at_1, read_split
from dense_torch import BATCH, WIDTH, as_torch

DROPOUT = 0.2


def main():
    settings = options()
    folder = settings["folder"]
    torch.set_num_threads(settings["threads"])
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    x, y = read_split(folder, "train")
    embedding = torch.nn.Parameter(0.1 * torch.randn(x.shape[1], WIDTH))
    hidden, output = torch.nn.Linear(WIDTH, WIDTH), torch.nn.Linear(WIDTH, y.shape[1])
    parameters = [embedding, *hidden.parameters(), *output.parameters()]
    optimizer = torch.optim.Adam(parameters, lr=0.01, fused=True)
    logits = torch.empty(BATCH, y.shape[1])

    random = np.random.default_rng(0)
    for _ in range(settings["epochs"]):
        order = random.permutation(x.shape[0])
        for start in range(0, len(order) - BATCH + 1, BATCH):
            batch = order[start : start + BATCH]
            optimizer.zero_grad()
            h = torch.relu(hidden(torch.dropout(as_torch(x[batch]) @ embedding, DROPOUT, True)))
            # The softmax's gradient is written out, in one buffer: autograd would take twice as long.
            with torch.no_grad():
                torch.addmm(output.bias, h, output.weight.T, out=logits)
                error, labels = torch.softmax(logits, 1, out=logits), y[batch].tocoo()
                share = 1 / np.bincount(labels.row, minlength=BATCH)[labels.row]
                error[labels.row, labels.col] -= torch.from_numpy(share).float()
                output.weight.grad, output.bias.grad = error.T @ (h / BATCH), error.mean(0)
                upstream = error @ output.weight / BATCH
            h.backward(upstream)
            optimizer.step()

    with torch.no_grad():
        arrays = {}
        for name in ["validation", "test"]:
            x, y = read_split(folder, name)
            arrays[name] = as_torch(x) @ embedding
        guesses = output(torch.relu(hidden(arrays["test"]))).numpy().argmax(1)
        for name, layer in {"hidden": hidden, "output": output}.items():
            arrays[f"{name}-kernel"], arrays[f"{name}-bias"] = layer.weight.T, layer.bias
        for name, array in arrays.items():
            array.detach().contiguous().numpy().tofile(f"{folder}/{name}.f32")
    emit(precision=precision_at_1(guesses, y))


if __name__ == "__main__":
    main()
