"""Histograms of a catalogue: the fit's, whose bins follow the model, and the report's, whose bins are regular."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from c4dask.core.compiled import compiled
from c4train.population.data.coordinates import Coordinates, Space

# The outermost bins expect about this many clusters.
SPARSEST = 2.0
MOST_BINS, MOST_LINE_BINS = 13, 40
REPORT_BINS, REPORT_PLANE_BINS = 24, 12


def planes_of(space: Space) -> list[tuple[str, str]]:
    """The planes that the fit looks at."""
    colours = space.colours
    # A colour across the Balmer jump tells age, and the reddest one dust.
    ends = list(dict.fromkeys([colours[len(colours) // 4], colours[-1]])) if colours else []
    pairs = [*pairwise(colours[::-1]), *pairwise(ends[::-1]), *((space.lead, colour) for colour in ends)]
    pairs += [(name, "CI") for name in (space.lead, *ends[:1]) if space.has_ci]
    pairs += [("distance", name) for name in (space.lead, *ends[-1:], *["CI"] * space.has_ci) if space.centre]
    for index, bridge in enumerate(space.bridges):
        others = colours[:index] + colours[index + 2 :]
        pairs.append((others[-1] if others else space.lead, bridge))
    return list(dict.fromkeys(pairs))


class View(NamedTuple):
    """Slices between ``edges`` of the first axis. In each, the second axis less the ``ridge`` is cut at ``rungs``.

    ``rungs`` is padded with NaN, and ``starts`` holds each slice's first bin, and last the number of bins.
    """

    axes: tuple[str, ...]
    edges: np.ndarray
    rungs: np.ndarray
    starts: np.ndarray
    ridge: np.ndarray

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def name(self) -> str:
        return " against ".join(self.axes[::-1])

    def find(self, coordinates: Coordinates) -> np.ndarray:
        """Each source's bin, or -1."""
        x, y = coordinates[self.axes[0]], coordinates[self.axes[-1]]
        return _find(x, y, self.edges, self.rungs, self.starts, self.ridge)


@compiled
def _find(
    x: np.ndarray, y: np.ndarray, edges: np.ndarray, rungs: np.ndarray, starts: np.ndarray, ridge: np.ndarray
) -> np.ndarray:
    bins = np.full(len(x), -1, np.int32)
    for row in range(len(x)):
        column, rung, knot = -1, -1, 0
        for edge in edges:
            column += x[row] >= edge
        if 0 <= column < len(edges) - 1:
            for inner in range(1, ridge.shape[1] - 1):
                knot += x[row] >= ridge[0, inner]
            along = min(max((x[row] - ridge[0, knot]) / (ridge[0, knot + 1] - ridge[0, knot]), 0), 1)
            across = y[row] - ridge[1, knot] - along * (ridge[1, knot + 1] - ridge[1, knot])
            for edge in rungs[column]:
                rung += across >= edge
            if 0 <= rung < starts[column + 1] - starts[column]:
                bins[row] = starts[column] + rung
    return bins


def _view(axes: tuple[str, ...], edges: np.ndarray, rungs: Sequence[np.ndarray], ridge: np.ndarray | None) -> View:
    padded = np.full((len(rungs), max(map(len, rungs))), np.nan)
    for row, each in zip(padded, rungs, strict=True):
        row[: len(each)] = each
    starts = np.cumsum([0, *(len(each) - 1 for each in rungs)])
    return View(axes, edges, padded, starts, np.array([[0.0, 1], [0, 0]]) if ridge is None else ridge)


def fitted_views(space: Space, coordinates: Coordinates, weights: np.ndarray) -> list[View]:
    """For a model whose sources stand for these numbers of clusters. The first holds every source."""
    whole = np.array([-np.inf, np.inf])
    edges = _edges(coordinates[space.lead], weights, min(_bins_for(weights), MOST_LINE_BINS))
    views = [_view((space.lead,), edges, [whole] * (len(edges) - 1), None)]
    for pair in planes_of(space):
        known = np.isfinite(coordinates[pair[0]] + coordinates[pair[1]])
        x, y, w = coordinates[pair[0]][known], coordinates[pair[1]][known], weights[known]
        if _bins_for(w) < 3:
            continue
        edges = _edges(x, w, min(round(w.sum() ** (1 / 3)), MOST_BINS))
        slices = [(x >= low) & (x < high) for low, high in pairwise(edges)]
        # The bins bend with the locus, so that they stay narrow across it.
        ridge = np.array([[_quantiles(values[inside], w[inside], 0.5) for inside in slices] for values in (x, y)])
        across = y - np.interp(x, *ridge)
        rungs = [_edges(across[inside], w[inside], min(_bins_for(w[inside]), MOST_BINS)) for inside in slices]
        views.append(_view(pair, edges, rungs, ridge if len(slices) > 1 else np.hstack([ridge, ridge + np.eye(2, 1)])))
    return views


def report_views(space: Space, coordinates: Coordinates) -> list[View]:
    """Over the range that a catalogue with these coordinates fills."""

    def edges(name: str, bins: int) -> np.ndarray:
        low, high = np.nanpercentile(coordinates[name], [0.2, 99.8])
        return np.linspace(low - 0.1, high + 0.1, bins + 1)

    known = [name for name in (*space.bands, *space.names[1:]) if np.isfinite(coordinates[name]).any()]
    colours, whole = [name for name in space.colours if name in known], np.array([-np.inf, np.inf])
    planes = pairwise(colours[::-1]) if len(colours) > 1 else [(name, space.lead) for name in colours]
    return [_view((name,), edges(name, REPORT_BINS), [whole] * REPORT_BINS, None) for name in known] + [
        _view((x, y), edges(x, REPORT_PLANE_BINS), [edges(y, REPORT_PLANE_BINS)] * REPORT_PLANE_BINS, None)
        for x, y in planes
    ]


def bins_of(views: Sequence[View], coordinates: Coordinates) -> np.ndarray:
    """(source, view): the bins, numbered through all the views, or -1."""
    found = np.column_stack([view.find(coordinates) for view in views])
    return np.where(found < 0, -1, found + np.cumsum([0, *(view.size for view in views[:-1])])).astype(np.int32)


def _bins_for(weights: np.ndarray) -> int:
    return max(int(math.pi / 2 * math.sqrt(weights.sum() / SPARSEST)), 1)


def _edges(values: np.ndarray, weights: np.ndarray, bins: int) -> np.ndarray:
    """Bins that hold fewer towards each end, where a cutoff or an odd kind of cluster would show."""
    shares = (1 - np.cos(np.pi * np.arange(1, bins) / bins)) / 2
    inner = np.unique(_quantiles(values, weights, shares))
    return np.concatenate([[-np.inf], inner[inner > values.min()], [np.inf]])


def _quantiles(values: np.ndarray, weights: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
    return np.quantile(values, shares, weights=weights, method="inverted_cdf")
