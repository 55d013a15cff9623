"""Fit an `MLP` to examples. Needs PyTorch."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict

import numpy as np
import torch
from storing import FOLDER, save

from gsbl._learned.mlp import MLP

MOST_STEPS = np.inf
"""A quick run of refit.py lowers it."""


def fit_rule(statistics, loss, *labels, hidden=16, steps=4000, decay=0.05, batch=512, outputs=1, jitter=0.0):
    """Lower the mean of `loss(rule(statistics), *labels)` by AdamW. `jitter` is noise on the inputs."""
    steps = min(steps, MOST_STEPS)
    torch.manual_seed(0)
    torch.set_num_threads(1)
    others = tuple(range(statistics.ndim - 1))
    lowest, highest = np.quantile(statistics, [0.001, 0.999], axis=others)
    held = np.clip(statistics, lowest, highest)
    centre, width = held.mean(axis=others), held.std(axis=others) + 1e-6
    inputs, *labels = (torch.tensor(each, dtype=torch.float32) for each in ((held - centre) / width, *labels))
    first, last = torch.nn.Linear(len(centre), hidden), torch.nn.Linear(hidden, outputs)
    optimiser = torch.optim.AdamW([*first.parameters(), *last.parameters()], 0.01, weight_decay=decay)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        some = torch.randint(len(inputs), (batch,))
        shown = inputs[some] + jitter * torch.randn(inputs[some].shape) if jitter else inputs[some]
        optimiser.zero_grad()
        loss(last(first(shown).relu()).squeeze(-1), *(label[some] for label in labels)).mean().backward()
        optimiser.step()
        schedule.step()
    inner = first.weight.detach().numpy().T / width[:, None]
    bias = first.bias.detach().numpy() - centre @ inner
    return MLP(
        lowest,
        highest,
        inner,
        bias,
        last.weight.detach().numpy().T.squeeze(),
        last.bias.detach().numpy().squeeze()[()],
    )


def examples(function, count):
    """The columns of `function(seed)`, for the seeds that give one."""
    with ProcessPoolExecutor() as pool:
        rows = [row for row in pool.map(function, range(count), chunksize=8) if row is not None]
    return [*map(np.array, zip(*rows, strict=True))]


def keep(rule, name):
    save(asdict(rule), FOLDER / f"{name}.json")


def quantiles(values):
    return np.percentile(values, [5, 25, 50, 75, 95]).round(2)
