"""The report's histograms, whose bins are regular. The goodness of fit tests them, and the fit does not use them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from c4train.population.data.coordinates import Coordinates, Space

LINE_BINS = 24
PLANE_BINS = 12


class Histogram(NamedTuple):
    """Even bins between the ``edges`` of each axis. As a ``View``, each bin is a function that is 1 inside it."""

    axes: tuple[str, ...]
    edges: tuple[np.ndarray, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def evaluate(self, coordinates: Coordinates) -> tuple[np.ndarray, np.ndarray]:
        count = len(coordinates[self.axes[0]])
        index = np.zeros(count)
        inside = np.ones(count, bool)
        for name, edges, bins in zip(self.axes, self.edges, self.shape, strict=True):
            place = np.floor((coordinates[name] - edges[0]) / (edges[1] - edges[0]))
            inside &= (place >= 0) & (place < bins)
            index = index * bins + place
        return np.where(inside, index, 0).astype(np.int32)[:, None], inside.astype(np.float32)[:, None]

    def describe_bin(self, index: int) -> str:
        places = zip(self.axes, self.edges, np.unravel_index(index, self.shape), strict=True)
        return ", ".join(f"{name} {edges[at]:.2f} to {edges[at + 1]:.2f}" for name, edges, at in places)


def report_histograms(space: Space, coordinates: Coordinates) -> list[Histogram]:
    """Over the range that a catalogue with these coordinates fills."""

    def histogram(axes: tuple[str, ...], bins: int) -> Histogram:
        ends = (np.nanpercentile(coordinates[name], [0.2, 99.8]) for name in axes)
        return Histogram(axes, tuple(np.linspace(low - 0.1, high + 0.1, bins + 1) for low, high in ends))

    known = [name for name in (*space.bands, *space.names[1:]) if np.isfinite(coordinates[name]).any()]
    colours = [name for name in space.colours if name in known]
    planes = pairwise(colours[::-1]) if len(colours) > 1 else [(name, space.lead) for name in colours]
    return [histogram((name,), LINE_BINS) for name in known] + [histogram(axes, PLANE_BINS) for axes in planes]
