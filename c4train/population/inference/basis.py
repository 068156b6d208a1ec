"""The basis functions whose sums over a catalogue are the fit's data (equation 21).

They are histograms with soft walls: a source counts towards the knots on either side of it, by how near it is. So the
sums change smoothly when the knots or the magnitudes move, and few functions serve where many bins would be needed.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from c4dask.core.compiled import compiled, inlined
from c4train.population.data.coordinates import Coordinates, Space
from c4train.population.inference import tuning
from c4train.population.model.factors import linear_basis


class View(Protocol):
    """Some functions of one coordinate or of two."""

    @property
    def axes(self) -> tuple[str, ...]: ...

    @property
    def size(self) -> int:
        """The number of functions."""

    def evaluate(self, coordinates: Coordinates) -> tuple[np.ndarray, np.ndarray]:
        """(source, few): the indices of the functions that can be above zero at each source, and their values."""

    def describe_bin(self, index: int) -> str:
        """Where one function lies."""


class Everything:
    """A view with one function, which is 1 for every source."""

    axes = ()
    size = 1

    def evaluate(self, coordinates: Coordinates) -> tuple[np.ndarray, np.ndarray]:
        count = len(next(iter(coordinates.values())))
        return np.zeros((count, 1), np.int32), np.ones((count, 1), np.float32)

    def describe_bin(self, index: int) -> str:
        return "everywhere"


class Basis(NamedTuple):
    """Tent functions at the ``knots`` of the first axis. Each is multiplied by tents of its own across the ``ridge``.

    ``ridge`` is the median of the second axis at each knot. Knot k's own tents stand at
    ``across[starts[k]:starts[k + 1]]``. With one axis, each knot has one, which is level.
    """

    axes: tuple[str, ...]
    knots: np.ndarray
    ridge: np.ndarray
    across: np.ndarray
    starts: np.ndarray

    @property
    def size(self) -> int:
        return len(self.across)

    def evaluate(self, coordinates: Coordinates) -> tuple[np.ndarray, np.ndarray]:
        first = coordinates[self.axes[0]]
        second = coordinates[self.axes[-1]]
        return _tents(first, second, self.knots, self.ridge, self.across, self.starts)

    def describe_bin(self, index: int) -> str:
        knot = np.searchsorted(self.starts, index, side="right") - 1
        place = self.knots[knot], self.ridge[knot] + self.across[index]
        return ", ".join(f"{name} near {value:.2f}" for name, value in zip(self.axes, place, strict=False))


@inlined
def _between(value: float, knots: np.ndarray, first: int, last: int) -> tuple[int, int, float]:
    """The knots on either side of a value, from ``first`` to ``last``, and the share that goes to the upper one."""
    lower = first
    for inner in range(first + 1, last):
        lower += value >= knots[inner]
    if lower == last:
        return lower, lower, 0.0
    share = (value - knots[lower]) / (knots[lower + 1] - knots[lower])
    return lower, lower + 1, min(max(share, 0.0), 1.0)


@compiled
def _tents(
    x: np.ndarray, y: np.ndarray, knots: np.ndarray, ridge: np.ndarray, across: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    indices = np.zeros((len(x), 4), np.int32)
    values = np.zeros((len(x), 4), np.float32)
    for row in range(len(x)):
        if np.isnan(x[row] + y[row]):
            continue
        left, right, along = _between(x[row], knots, 0, len(knots) - 1)
        height = y[row] - (1 - along) * ridge[left] - along * ridge[right]
        for side in range(2):
            knot = right if side else left
            weight = along if side else 1 - along
            lower, upper, share = _between(height, across, starts[knot], starts[knot + 1] - 1)
            indices[row, 2 * side] = lower
            indices[row, 2 * side + 1] = upper
            values[row, 2 * side] = weight * (1 - share)
            values[row, 2 * side + 1] = weight * share
    return indices, values


def design_matrix(views: Sequence[View], coordinates: Coordinates) -> sparse.csr_array:
    """(source, function): the value of every view's functions at every source."""
    firsts = np.cumsum([0, *(view.size for view in views)]).tolist()
    evaluated = [view.evaluate(coordinates) for view in views]
    indices = np.hstack([own + first for (own, _), first in zip(evaluated, firsts, strict=False)])
    values = np.hstack([own for _, own in evaluated])
    above_zero = values > 0
    row_starts = np.concatenate([[0], np.cumsum(np.count_nonzero(above_zero, axis=1))]).astype(np.int32)
    return sparse.csr_array((values[above_zero], indices[above_zero], row_starts), shape=(len(values), firsts[-1]))


def planes_of(space: Space) -> list[tuple[str, str]]:
    """The pairs of coordinates that the fit looks at."""
    colours = space.colours
    # A colour across the Balmer jump tells age, and the reddest one dust.
    telling = list(dict.fromkeys([colours[len(colours) // 4], colours[-1]])) if colours else []
    planes = [*pairwise(colours[::-1]), *pairwise(telling[::-1])]
    # The magnitude comes second, so that the brightest few of each colour, which are the heaviest, have a function.
    planes += [(colour, space.lead) for colour in telling]
    planes += [(name, size) for name in (space.lead, *telling[:1]) for size in space.sizes]
    if space.centre:
        planes += [("distance", name) for name in (space.lead, *telling[-1:], *space.sizes)]
    for index, bridge in enumerate(space.bridges):
        others = colours[:index] + colours[index + 2 :]
        planes.append((others[-1] if others else space.lead, bridge))
    return list(dict.fromkeys(planes))


def bases_for(space: Space, coordinates: Coordinates, weights: np.ndarray) -> list[Basis]:
    """For a model whose rows stand for these numbers of sources. The first basis's functions sum to 1 everywhere."""
    knots = _knots(coordinates[space.lead], weights, _knots_for(weights, tuning.MOST_LINE_KNOTS))
    level = np.zeros(len(knots))
    bases = [Basis((space.lead,), knots, level, level, np.arange(len(knots) + 1))]
    for axes in planes_of(space):
        x, y = (coordinates[name] for name in axes)
        known = np.isfinite(x + y)
        if weights[known].sum() >= tuning.FEWEST_IN_A_PLANE:
            bases.append(_plane(axes, x[known], y[known], weights[known]))
    return bases


def _plane(axes: tuple[str, str], x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Basis:
    knots = _knots(x, weights, min(round(tuning.KNOTS_ALONG * weights.sum() ** (1 / 3)), tuning.MOST_PLANE_KNOTS))
    by_knot = (linear_basis(x, knots.tolist()) * weights[:, None]).T
    # The functions bend with the locus, so that they stay narrow across it.
    ridge = np.array([_quantiles(y, own, 0.5) for own in by_knot])
    heights = y - np.interp(x, knots, ridge)
    across = [_knots(heights, own, _knots_for(own, tuning.MOST_PLANE_KNOTS)) for own in by_knot]
    return Basis(axes, knots, ridge, np.concatenate(across), np.cumsum([0, *map(len, across)]))


def _knots_for(weights: np.ndarray, most: int) -> int:
    """As many as leave ``BEYOND_LAST_KNOT`` sources beyond each end."""
    return int(np.clip(round(math.pi / 4 * math.sqrt(weights.sum() / tuning.BEYOND_LAST_KNOT)), 2, most))


def _knots(values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Quantiles that crowd towards each end."""
    shares = np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** 2
    return np.unique(_quantiles(values, weights, shares))


def _quantiles(values: np.ndarray, weights: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
    counted = weights > 0
    return np.quantile(values[counted], shares, weights=weights[counted], method="inverted_cdf")
