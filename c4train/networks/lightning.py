"""Fitting one network with Lightning: AdamW, a linear warm-up and a cosine decay, on slices of one tensor."""

import logging
import math
import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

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
    def __init__(
        self,
        module: nn.Module,
        settings: TrainingSettings,
        validation: Examples,
        steps: int,
        advance: Callable[[int], object],
    ) -> None:
        super().__init__()
        self.module, self.settings, self.validation = module, settings, validation
        self.steps, self.advance = steps, advance
        self.losses: dict[str, list[float]] = {"training": [], "validation": []}
        self._epoch: list[tuple[torch.Tensor, int]] = []

    def training_step(self, batch: Examples, _: int) -> torch.Tensor:
        loss = binary_cross_entropy_with_logits(
            self.module(batch[0])[:, 0].float(), batch[1], batch[2] if len(batch) > 2 else None
        )
        self._epoch.append((loss.detach(), len(batch[1])))
        return loss

    def on_train_epoch_end(self) -> None:
        rows = sum(size for _, size in self._epoch)
        self.losses["training"].append(sum(float(loss) * size for loss, size in self._epoch) / rows)
        self._epoch.clear()
        # The last epoch is scored in float32, as the network will be used.
        halved = self.trainer.precision == "bf16-mixed" and self.current_epoch + 1 < self.settings.epochs
        values, labels, weights = (tensor.to(self.device) for tensor in self.validation)
        with torch.no_grad(), torch.autocast(self.device.type, torch.bfloat16, enabled=halved):
            logits = torch.cat([self.module(values[part])[:, 0].float() for part in chunks(len(values))])
        self.losses["validation"].append(float(binary_cross_entropy_with_logits(logits, labels, weights)))
        if not math.isfinite(self.losses["validation"][-1]):
            raise Diverged(f"training diverged in epoch {self.current_epoch + 1}. Lower training.learning_rate.")
        self.advance(1)

    def configure_optimizers(self) -> Any:
        rate, decay = self.settings.learning_rate, self.settings.weight_decay
        assert not isinstance(rate, dict) and not isinstance(decay, dict)
        optimiser = torch.optim.AdamW(self.parameters(), lr=rate, weight_decay=decay, fused=True)
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimiser, lambda step: learning_rate_factor(step, self.steps, self.settings.warmup)
        )
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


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
    classifier = Classifier(module, settings, validation, settings.epochs * len(batches), advance)
    device, name = hardware(settings)
    precision: Literal["bf16-mixed", "32-true"] = "bf16-mixed" if name == "bfloat16" else "32-true"
    keep_freed_memory()
    with _contained(1 if max(settings.hidden, default=0) <= ONE_THREAD_WIDTH else torch.get_num_threads()):
        trainer = pl.Trainer(
            accelerator=device,
            devices=1,
            precision=precision,
            max_epochs=settings.epochs,
            barebones=True,
            # Or Lightning takes a Slurm allocation for a distributed job.
            plugins=[LightningEnvironment()],
        )
        try:
            trainer.fit(classifier, batches)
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
