"""Fitting one network with Lightning: AdamW, a linear warm-up and a cosine decay, on slices of one tensor."""

import logging
import math
import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from torch import nn
from torch.nn.functional import binary_cross_entropy_with_logits

from c4dask.core.errors import C4Error
from c4dask.core.memory import keep_freed_memory
from c4train.networks.network import chunks
from c4train.settings import TrainingSettings

Examples = tuple[torch.Tensor, ...]  # inputs, labels, and weights whose mean is 1
# Layers this narrow gain nothing from threads, which spin and stall when the other cores are busy.
ONE_THREAD_WIDTH = 128


class Diverged(C4Error):
    """The loss stopped being a number."""


@dataclass
class Batches:
    """Shuffled slices. A DataLoader would fetch and collate each row by itself."""

    examples: Examples
    size: int
    generator: torch.Generator

    def __len__(self) -> int:
        return math.ceil(len(self.examples[0]) / self.size)

    def __iter__(self) -> Iterator[Examples]:
        order = torch.randperm(len(self.examples[0]), generator=self.generator)
        return zip(*(tensor[order].split(self.size) for tensor in self.examples), strict=True)


def learning_rate_factor(step: int, steps: int, warmup: float) -> float:
    rising = round(warmup * steps)
    if step < rising:
        return (step + 1) / rising
    return (1 + math.cos(math.pi * (step - rising) / max(steps - rising, 1))) / 2


class Classifier(pl.LightningModule):
    """One of Lightning's steps is a whole epoch, since its hooks would take as long as so small a batch does."""

    def __init__(
        self,
        module: nn.Module,
        settings: TrainingSettings,
        batches: Batches,
        validation: Examples,
        advance: Callable[[int], object],
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.module, self.settings, self.advance = module, settings, advance
        self.batches, self.validation = batches, validation
        self.is_halved = hardware(settings)[1] == "bfloat16"
        self.losses: dict[str, list[float]] = {"training": [], "validation": []}

    def training_step(self, *_: object) -> None:
        (optimiser,) = self.trainer.optimizers
        device, steps = self.device, len(self.batches)
        peak_rate = optimiser.defaults["lr"]
        losses = []
        for step, batch in enumerate(self.batches, start=self.current_epoch * steps):
            values, labels, *weights = (tensor.to(device) for tensor in batch)
            with torch.autocast(device.type, torch.bfloat16, enabled=self.is_halved):
                logits = self.module(values)[:, 0].float()
            loss = binary_cross_entropy_with_logits(logits, labels, weights[0] if weights else None)
            optimiser.zero_grad()
            loss.backward()
            factor = learning_rate_factor(step, self.settings.epochs * steps, self.settings.warmup)
            optimiser.param_groups[0]["lr"] = peak_rate * factor
            optimiser.step()
            losses.append((loss.detach(), len(values)))
        self.losses["training"].append(sum(float(loss) * size for loss, size in losses) / len(self.batches.examples[0]))

    def on_train_epoch_end(self) -> None:
        # The last epoch is scored in float32, as the network will be used.
        halved = self.is_halved and self.current_epoch + 1 < self.settings.epochs
        values, labels, weights = (tensor.to(self.device) for tensor in self.validation)
        with torch.no_grad(), torch.autocast(self.device.type, torch.bfloat16, enabled=halved):
            logits = torch.cat([self.module(values[part])[:, 0].float() for part in chunks(len(values))])
        self.losses["validation"].append(float(binary_cross_entropy_with_logits(logits, labels, weights)))
        if not math.isfinite(self.losses["validation"][-1]):
            raise Diverged(f"training diverged in epoch {self.current_epoch + 1}. Lower training.learning_rate.")
        self.advance(1)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        rate, decay = self.settings.learning_rate, self.settings.weight_decay
        assert not isinstance(rate, dict) and not isinstance(decay, dict)
        return torch.optim.AdamW(self.parameters(), lr=rate, weight_decay=decay, fused=True)


def hardware(settings: TrainingSettings) -> tuple[str, str]:
    """The device and the precision. Emulated bfloat16 is far slower than float32."""
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    device = next(name for name in present if present[name]) if settings.device == "auto" else settings.device
    if not present[device]:
        raise C4Error(f"training.device is {device}, but torch finds no such device here. Set it to auto.")
    if settings.precision != "auto":
        return device, settings.precision
    if device == "cuda":
        native = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        native = device == "cpu" and torch.cpu._is_avx512_bf16_supported()
    return device, "bfloat16" if native else "float32"


def fit_module(
    module: nn.Module,
    training: Examples,
    validation: Examples,
    settings: TrainingSettings,
    generator: torch.Generator,
    advance: Callable[[int], object],
) -> dict[str, list[float]]:
    """Train ``module`` in place. Returns each epoch's ``training`` and ``validation`` loss."""
    batches = Batches(training, settings.batch_size or min(max(len(training[0]) // 100, 64), 1024), generator)
    classifier = Classifier(module, settings, batches, validation, advance)
    keep_freed_memory()
    with _contained(1 if max(settings.hidden, default=0) <= ONE_THREAD_WIDTH else torch.get_num_threads()):
        trainer = pl.Trainer(
            accelerator=hardware(settings)[0],
            devices=1,
            max_epochs=settings.epochs,
            barebones=True,
            # Or Lightning takes a Slurm allocation for a distributed job.
            plugins=[LightningEnvironment()],
        )
        try:
            trainer.fit(classifier, ["an epoch"])
        except SystemExit:  # Lightning's answer to Ctrl-C and SIGTERM
            raise KeyboardInterrupt from None
    return classifier.losses


@contextmanager
def _contained(threads: int) -> Iterator[None]:
    """Keeps Lightning quiet, and undoes what it and we change in the process."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric", "lightning")]
    levels, on_interrupt = [logger.level for logger in loggers], signal.getsignal(signal.SIGINT)
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    # Saturated units have subnormal gradients, which slow a CPU several times over.
    torch.set_flush_denormal(True)
    usual_threads = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(usual_threads)
        if signal.getsignal(signal.SIGINT) != on_interrupt:
            signal.signal(signal.SIGINT, on_interrupt)
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
