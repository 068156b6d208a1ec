"""Our training against a plain float32 PyTorch loop with a DataLoader; and a million predictions."""

import dataclasses
import time
import tracemalloc

import numpy as np
import psutil
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from benchmarks.measure import report
from c4dask.settings.command import compose
from c4dask.settings.schema import validate
from c4train import Completeness
from c4train.networks.lightning import hardware, learning_rate_factor
from c4train.networks.rows import training_rows
from c4train.networks.training import settings_for, train_network
from c4train.settings import FitSettings

EPOCHS = 5


def run(out):
    settings = settings_for(
        "physical", validate(FitSettings, compose("fit", ["training=paper", f"training.epochs={EPOCHS}"])).training
    )
    rows = training_rows(out / "paper/train.parquet", "physical", settings, 0)
    plain_seconds, plain_loss = _timed(_plain_loop, rows, settings)
    report("plain loop", f"{plain_seconds / EPOCHS:.2f} s an epoch; validation loss {plain_loss:.4f}")
    for precision in dict.fromkeys(["float32", hardware(settings)[1]]):
        seconds, network = _timed(
            train_network, "physical", rows, dataclasses.replace(settings, precision=precision), 0
        )
        loss = network.about["validation_loss"]
        report(f"ours, {precision}", f"{plain_seconds / seconds:.2f} times as fast; validation loss {loss:.4f}")

    fast = validate(FitSettings, compose("fit")).training
    seconds, network = _timed(train_network, "physical", rows, fast, 0)
    report("training=fast, all its epochs", f"{seconds:.0f} s; validation loss {network.about['validation_loss']:.4f}")
    model = Completeness({"physical": network})
    inputs = dict(zip(rows.inputs, np.random.default_rng(0).uniform([2, 6, 0], [8, 10, 3], (10**6, 3)).T, strict=True))
    before, (seconds, _) = psutil.Process().memory_info().rss, _timed(lambda: model.physical(**inputs))
    tracemalloc.start()
    model.physical(**inputs)
    extra = max(tracemalloc.get_traced_memory()[1], psutil.Process().memory_info().rss - before)
    tracemalloc.stop()
    report("a million predictions", f"{seconds:.2f} s, {extra / 1e6:.0f} MB")


def _timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def _plain_loop(rows, settings):
    torch.manual_seed(0)
    seen = rows.values[rows.training]
    x, y = torch.tensor((rows.values - seen.mean(axis=0)) / seen.std(axis=0)), torch.tensor(rows.recovered).float()
    loader = DataLoader(TensorDataset(x[rows.training], y[rows.training]), settings.batch_size, shuffle=True)
    module = nn.Sequential(nn.Linear(3, 512), nn.GELU(), nn.Linear(512, 512), nn.GELU(), nn.Linear(512, 1))
    optimiser = torch.optim.AdamW(module.parameters(), settings.learning_rate, weight_decay=settings.weight_decay)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: learning_rate_factor(step, EPOCHS * len(loader), settings.warmup)
    )
    criterion = nn.BCEWithLogitsLoss()
    for _ in range(EPOCHS):
        for inputs, labels in loader:
            optimiser.zero_grad()
            criterion(module(inputs)[:, 0], labels).backward()
            optimiser.step()
            schedule.step()
        with torch.no_grad():
            loss = criterion(module(x[rows.validation])[:, 0], y[rows.validation])
    return float(loss)
