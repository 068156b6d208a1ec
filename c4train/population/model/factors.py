"""The distribution of a source's properties, as a product of factors (equation 2).

Each factor is a table over narrow cells, with a last axis for a batch of trials.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from c4train.population.model.parameters import Derived, Normal, Parameter, Trial, nuisance

# No cell has less than e to this power of the densest one's density. Processors are slow on smaller numbers.
LOG_FLOOR = -30


def linear_basis(values: np.ndarray, knots: Sequence[float]) -> np.ndarray:
    """(..., knot): the weights that interpolate linearly between knots, and stay level beyond the last."""
    return np.stack([np.interp(values, knots, row) for row in np.eye(len(knots))], axis=-1)


class Axis:
    """The cells of one property. A property that does not vary has a single cell of width 1."""

    def __init__(self, edges: Any) -> None:
        edges = np.asarray(edges, float)
        self.varies = bool(edges[-1] > edges[0])
        self.edges = edges if self.varies else edges[:2]
        self.centres = (self.edges[1:] + self.edges[:-1]) / 2
        self.widths = np.diff(self.edges) if self.varies else np.ones(1)

    @classmethod
    def even(cls, limits: tuple[float, float], step: float) -> "Axis":
        """Equal cells that are no wider than ``step``."""
        count = max(math.ceil(np.ptp(limits) / step - 1e-6), 1)
        return cls(np.linspace(*limits, count + 1))

    def __len__(self) -> int:
        return len(self.centres)

    def find(self, values: Any) -> np.ndarray:
        """Each value's cell. One beyond an end is in the cell at that end."""
        return np.digitize(values, self.edges[1:-1])


class Factor:
    """The distribution of the properties ``over``, which may depend on those that are ``given``."""

    # This share of a library is drawn evenly over the cells, so that no row's weight can grow without bound.
    even_share = 0.06

    def __init__(
        self, over: dict[str, Axis], given: dict[str, Axis] | None = None, parameters: Sequence[Parameter] = ()
    ) -> None:
        self.over = over
        self.axes = (given or {}) | over
        self.shape = tuple(len(axis) for axis in self.axes.values())
        self.own_axes = tuple(range(len(self.axes) - len(over), len(self.axes)))
        self.varies = any(len(axis) > 1 for axis in over.values())
        self.parameters = tuple(parameters) if self.varies else ()
        self.centres = _open_grid([axis.centres for axis in self.axes.values()])
        self.volume = math.prod(_open_grid([axis.widths for axis in over.values()]), start=np.ones(1))

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        """For a unit of each property, to within a constant. The centres are those of ``given``, then of ``over``."""
        raise NotImplementedError

    def summaries(self, trial: Trial, ages: np.ndarray, log_age: Axis) -> dict[Derived, np.ndarray]:
        """Numbers that describe it, for a population with these shares (age, trial) in the cells of ``log_age``."""
        return {}

    def table(self, trial: Trial) -> np.ndarray:
        """Equation 2: the share in each cell, which sums to 1 for each cell of what is given."""
        shape = (*self.shape, trial.size)
        if not self.varies:
            return np.ones(shape)
        centres = (each.astype(trial.precision) for each in self.centres)
        log_density = np.broadcast_to(self.log_density(trial, *centres), shape)
        shares = np.subtract(log_density, log_density.max(axis=self.own_axes, keepdims=True), dtype=trial.precision)
        np.maximum(shares, LOG_FLOOR, out=shares)
        np.exp(shares, out=shares)
        shares *= self.volume.astype(trial.precision)
        shares /= shares.sum(axis=self.own_axes, keepdims=True)
        return shares

    def cells(self, rows: Mapping[str, Any]) -> np.ndarray:
        """Each row's place in the flattened table."""
        indices = [axis.find(rows[name]) for name, axis in self.axes.items()]
        return np.asarray(np.ravel_multi_index(indices, self.shape))

    def stacked(self, trial: Trial, parameters: Sequence[Parameter]) -> np.ndarray:
        """(parameter, trial): the values of some parameters."""
        return np.array([trial.values[parameter.name] for parameter in parameters])


def _open_grid(vectors: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    """The vectors, each along an axis of its own, and with a last axis for the trials."""
    return tuple(np.meshgrid(*vectors, [0], indexing="ij", sparse=True)[:-1])


class NormalFactor(Factor):
    """One property that is normally distributed. Its mean and width are numbers or parameters."""

    def __init__(self, name: str, axis: Axis, mean: float | Parameter, width: float | Parameter) -> None:
        super().__init__({name: axis}, parameters=[each for each in (mean, width) if isinstance(each, Parameter)])
        self.mean = mean
        self.width = width

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        mean, width = (
            trial.values[each.name] if isinstance(each, Parameter) else each for each in (self.mean, self.width)
        )
        return -0.5 * ((centres[0] - mean) / width) ** 2


class Tilt(Factor):
    """A weight of exp(parameter × quantity), for rows that exist already. It is not normalised."""

    def __init__(self, name: str, axis: Axis, parameter: Parameter) -> None:
        super().__init__({name: axis}, parameters=[parameter])
        self.parameter = parameter

    def table(self, trial: Trial) -> np.ndarray:
        return np.exp(self.centres[0] * trial.values[self.parameter.name])


class Levels(Factor):
    """A free weight in each of a few cells, for rows that exist already. It is not normalised."""

    def __init__(self, name: str, axis: Axis, width: float, label: str) -> None:
        levels = [nuisance(f"{name}_odds_{index}", Normal(0, width), label) for index in range(len(axis))]
        super().__init__({name: axis}, parameters=levels)

    def table(self, trial: Trial) -> np.ndarray:
        return np.exp(self.stacked(trial, self.parameters))
