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
CHUNK_VALUES = 1 << 18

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
    """``members`` are the networks of an ensemble. ``sample`` holds some of the training clusters' inputs.

    The layers take the logarithms of the inputs named in ``logarithmic``; ``mean`` and ``scale`` are then of those.
    """

    inputs: list[str]
    members: list[Layers]
    mean: np.ndarray
    scale: np.ndarray
    low: np.ndarray
    high: np.ndarray
    sample: np.ndarray
    about: dict[str, Any]
    logarithmic: tuple[str, ...] = ()
    _converted: dict[tuple[torch.dtype, torch.device], list[Layers]] = field(default_factory=dict, repr=False)

    @property
    def extra_inputs(self) -> list[str]:
        return [name for name in self.inputs if name not in PHYSICAL_INPUTS and not name.startswith("mag_")]

    @property
    def width(self) -> int:
        return max(len(bias) for _, bias in self.members[0])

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
        scaled = torch.where(usable[:, None], rows, mean).clamp(low, high)
        if self.logarithmic:
            logged = torch.tensor([name in self.logarithmic for name in self.inputs], device=rows.device)
            scaled = torch.where(
                logged, torch.where(logged, scaled.clamp(min=rows.new_tensor(self.low)), 1).log(), scaled
            )
        scaled = (scaled - mean) / scale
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
        flats = [array.reshape(-1) if array.flags.c_contiguous else array.flat for array in arrays]
        for part in chunks(mean.size, self.width):
            rows = np.column_stack([flat[part] for flat in flats])
            members = self.probabilities(torch.as_tensor(rows).float()).double()
            mean.reshape(-1)[part] = members.mean(dim=0).numpy()
            if len(members) > 1:
                spread.reshape(-1)[part] = members.std(dim=0).numpy()
        return mean, spread

    def _members_like(self, rows: torch.Tensor) -> list[Layers]:
        if (key := (rows.dtype, rows.device)) not in self._converted:
            with torch.inference_mode(False):
                self._converted[key] = [
                    [(weight.to(rows), bias.to(rows)) for weight, bias in layers] for layers in self.members
                ]
        return self._converted[key]


def chunks(length: int, width: int = 512) -> Iterator[slice]:
    """Pieces small enough for their activations to stay in the cache."""
    size = min(max(CHUNK_VALUES // width, 1), 8192)
    return (slice(start, start + size) for start in range(0, length, size))
