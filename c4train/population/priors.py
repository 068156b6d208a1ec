"""Priors. The fit works in coordinates ``z`` where each prior is a unit normal."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr

# Each parameter's value in a batch of trials.
Values = Mapping[str, np.ndarray]


class Prior(NamedTuple):
    """Uniform from ``first`` to ``second``; or with that middle and width, the width in ln for a lognormal.

    An ``internal`` parameter means little by itself, and is kept only in the posterior's table. With a ``rough`` one
    the posterior can have several peaks, so the search starts from several places.
    """

    kind: Literal["uniform", "normal", "lognormal"]
    first: float
    second: float
    internal: bool = False
    rough: bool = False

    def value(self, z: np.ndarray) -> np.ndarray:
        if self.kind == "uniform":
            return self.first + (self.second - self.first) * ndtr(z)
        return self.first + self.second * z if self.kind == "normal" else self.first * np.exp(self.second * z)

    def __str__(self) -> str:
        words = {"uniform": "uniform from {:g} to {:g}", "normal": "normal, {:g} ± {:g}"}
        return words.get(self.kind, "lognormal, {:g} times e^±{:g}").format(self.first, self.second)


def fixed_at(value: float) -> Prior:
    return Prior("normal", value, 0)


def hats(values: np.ndarray, knots: tuple[float, ...]) -> np.ndarray:
    """(..., knot): the weights that interpolate linearly between knots, and stay level beyond the last."""
    return np.stack([np.interp(values, knots, row) for row in np.eye(len(knots))], axis=-1)
