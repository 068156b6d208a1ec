"""A trained network: its layers, its input scaling, and the range that it knows."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import nn

PHYSICAL_INPUTS = ("log_mass", "log_age", "av")
# The training clusters stop a little short of the library's limits; this share of the range makes up for it.
EDGE_MARGIN = 0.02
LEAST_MARGIN = 0.01
CHUNK = 512

Layers = list[tuple[torch.Tensor, torch.Tensor]]


def mlp(inputs: int, hidden: Sequence[int]) -> nn.Sequential:
    """Linear layers with GELU between them, ending in one logit."""
    modules: list[nn.Module] = []
    for before, after in pairwise([inputs, *hidden, 1]):
        modules += [nn.Linear(before, after), nn.GELU()]
    return nn.Sequential(*modules[:-1])


def layers_of(module: nn.Sequential) -> Layers:
    linear = (layer for layer in module if isinstance(layer, nn.Linear))
    return [(layer.weight.detach().cpu(), layer.bias.detach().cpu()) for layer in linear]


@dataclass(frozen=True, eq=False)
class Network:
    """``members`` are the networks of an ensemble. ``sample`` holds some of the training clusters' inputs."""

    inputs: list[str]
    members: list[Layers]
    mean: np.ndarray
    scale: np.ndarray
    low: np.ndarray
    high: np.ndarray
    sample: np.ndarray
    about: dict[str, Any]
    _converted: dict[tuple[torch.dtype, torch.device], list[Layers]] = field(default_factory=dict, repr=False)

    @property
    def extra_inputs(self) -> list[str]:
        return [name for name in self.inputs if name not in PHYSICAL_INPUTS and not name.startswith("mag_")]

    @cached_property
    def identity(self) -> str:
        """Tells this network from any that was trained otherwise."""
        weights = b"".join(member[0][0].numpy().tobytes() for member in self.members)
        return hashlib.sha1(weights).hexdigest()[:16]

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        margin = np.maximum(EDGE_MARGIN * (self.high - self.low), LEAST_MARGIN)
        return self.low - margin, self.high + margin

    def limits_of(self, name: str) -> tuple[float, float]:
        index = self.inputs.index(name)
        return float(self.limits[0][index]), float(self.limits[1][index])

    def describe_range(self, name: str) -> str:
        index = self.inputs.index(name)
        return f"{self.low[index]:.2f} to {self.high[index]:.2f}"

    def outside(self, name: str, values: Any) -> Any:
        low, high = self.limits_of(name)
        return (values < low) | (values > high)

    def probabilities(self, rows: torch.Tensor) -> torch.Tensor:
        """(member, row). An input outside the limits is taken at the nearest one.

        A row gets NaN if an input is NaN, or farther out than the range is wide: that is a mistake of units.
        """
        low, high, mean, scale = (rows.new_tensor(array) for array in (*self.limits, self.mean, self.scale))
        width = (high - low).clamp(min=1)
        usable = ((rows >= low - width) & (rows <= high + width)).all(dim=1)
        # Unusable rows are replaced first, or their NaN would spread through the gradients.
        scaled = (torch.where(usable[:, None], rows, mean).clamp(low, high) - mean) / scale
        logits = []
        for layers in self._members_like(rows):
            values = nn.functional.linear(scaled, *layers[0])
            for layer in layers[1:]:
                values = nn.functional.linear(nn.functional.gelu(values), *layer)
            logits.append(values[:, 0])
        return torch.where(usable, torch.stack(logits).sigmoid(), torch.nan)

    def predict(self, *columns: Any) -> np.ndarray:
        """The members' mean, for NumPy columns that broadcast together."""
        return self.predict_with_spread(*columns)[0]

    def predict_with_spread(self, *columns: Any) -> tuple[np.ndarray, np.ndarray]:
        arrays = np.broadcast_arrays(*columns)
        mean, spread = np.empty(arrays[0].shape), np.zeros(arrays[0].shape)
        for part in chunks(mean.size):
            rows = np.column_stack([array.flat[part] for array in arrays])
            members = self.probabilities(torch.as_tensor(rows).float()).double()
            mean.flat[part] = members.mean(dim=0).numpy()
            if len(members) > 1:
                spread.flat[part] = members.std(dim=0).numpy()
        return mean, spread

    def _members_like(self, rows: torch.Tensor) -> list[Layers]:
        if (key := (rows.dtype, rows.device)) not in self._converted:
            with torch.inference_mode(False):
                self._converted[key] = [
                    [(weight.to(rows), bias.to(rows)) for weight, bias in layers] for layers in self.members
                ]
        return self._converted[key]


def chunks(length: int) -> Iterator[slice]:
    """Pieces small enough for their activations to stay in the cache."""
    return (slice(start, start + CHUNK) for start in range(0, length, CHUNK))
