"""Cutting the space of brightness, colours and CI into cells that the model fills about evenly."""

from itertools import pairwise

import numpy as np

from c4dask.core.compiled import compiled
from c4dask.core.photometry import Photometry

# The first cuts are in brightness, at these shares from the bright end, where a cutoff in mass shows.
SLABS = (0.006, 0.02, 0.06, 0.16, 0.36, 0.66)
# A cell is cut where it is widest in these units: those of brightness, colours, the bluest colour, and CI.
BRIGHTNESS_UNIT, COLOUR_UNIT, NOISY_COLOUR_UNIT, CI_UNIT = 0.7, 0.2, 0.45, 0.09
# Stands for a missing value, so that such sources get cells of their own, beside the reddest.
MISSING = 1e3


class Space:
    """The axes that a catalogue has: its reference magnitude, the colours of neighbouring bands, and perhaps CI."""

    def __init__(self, bands: list[str], used: list[int], reference: int, has_ci: bool) -> None:
        self.used, self.has_ci = used, has_ci
        self.first = reference if reference in used else used[len(used) // 2]
        self.pairs = list(pairwise(used))
        self.names = [
            bands[self.first],
            *(f"{bands[blue]} − {bands[red]}" for blue, red in self.pairs),
            *["CI"] * has_ci,
        ]
        colours = [NOISY_COLOUR_UNIT if blue == 0 and len(used) > 3 else COLOUR_UNIT for blue, _ in self.pairs]
        self.units = np.array([BRIGHTNESS_UNIT, *colours, *[CI_UNIT] * has_ci])

    def points(self, sources: Photometry) -> np.ndarray:
        """(axis, source)."""
        magnitudes = sources.magnitudes.T
        colours = (magnitudes[blue] - magnitudes[red] for blue, red in self.pairs)
        return np.nan_to_num(np.array([magnitudes[self.first], *colours, *[sources.ci] * self.has_ci]), nan=MISSING)


class Cells:
    """A k-d tree. Made from the model and not the catalogue, its cells' counts are plain Poisson numbers."""

    def __init__(self, space: Space, points: np.ndarray, weights: np.ndarray, most: int) -> None:
        self.space, self._points, self._weights = space, points, weights / weights.sum()
        self._least = 1 / most
        self._nodes: list[tuple[int, float, int, int]] = []
        self.bounds: list[np.ndarray] = []
        slabs = [share for share in SLABS if share >= self._least]
        cuts = np.quantile(points[0], slabs, weights=weights, method="inverted_cdf").tolist()
        self._grow(np.arange(len(weights)), np.tile([-np.inf, np.inf], (len(points), 1)), sorted(set(cuts)))
        self._axis, self._value, self._below, self._above = (
            np.array(column) for column in zip(*self._nodes, strict=True)
        )
        del self._points, self._weights

    def __len__(self) -> int:
        return len(self.bounds)

    def find(self, points: np.ndarray) -> np.ndarray:
        """Each point's cell."""
        return _descend(points, self._axis, self._value, self._below, self._above)

    def describe(self, cell: int) -> str:
        parts = []
        for name, (low, high) in zip(self.space.names, self.bounds[cell], strict=True):
            if np.isfinite(low) and np.isfinite(high):
                parts.append(f"{name} from {low:.2f} to {high:.2f}")
            elif np.isfinite(low) or np.isfinite(high):
                parts.append(f"{name} over {low:.2f}" if np.isfinite(low) else f"{name} under {high:.2f}")
        return ", ".join(parts)

    def _grow(self, rows: np.ndarray, bounds: np.ndarray, slab_cuts: list[float]) -> int:
        number = len(self._nodes)
        self._nodes.append((-1, 0.0, len(self.bounds), 0))
        axis, value = (0, slab_cuts[0]) if slab_cuts else self._cut(rows)
        below = self._points[axis, rows] <= value
        if below.all() or not below.any():
            self.bounds.append(bounds)
            return number
        lower, upper = bounds.copy(), bounds.copy()
        lower[axis, 1] = upper[axis, 0] = value
        children = self._grow(rows[below], lower, []), self._grow(rows[~below], upper, slab_cuts[1:])
        self._nodes[number] = (axis, value, *children)
        return number

    def _cut(self, rows: np.ndarray) -> tuple[int, float]:
        weights, points = self._weights[rows], self._points[:, rows]
        if weights.sum() < 2 * self._least:
            return 0, np.inf
        held = weights * (points < MISSING / 2)
        mean = (held * points).sum(axis=1, keepdims=True) / np.maximum(held.sum(axis=1, keepdims=True), 1e-300)
        axis = int(((held * np.abs(points - mean)).sum(axis=1) / self.space.units).argmax())
        median = np.quantile(points[axis], 0.5, weights=weights, method="inverted_cdf")
        return axis, float(min(median, points[axis, held[axis] > 0].max(initial=-np.inf)))


@compiled
def _descend(
    points: np.ndarray, axis: np.ndarray, value: np.ndarray, below: np.ndarray, above: np.ndarray
) -> np.ndarray:
    """A leaf has no axis, and its cell's number in ``below``."""
    cells = np.empty(points.shape[1], np.int64)
    for point in range(len(cells)):
        node = 0
        while axis[node] >= 0:
            node = below[node] if points[axis[node], point] <= value[node] else above[node]
        cells[point] = below[node]
    return cells
