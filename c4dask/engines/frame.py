"""The reference engine: the paper's procedure, on whole frames, whose clusters can hide one another."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from c4dask.engines.setup import Batch, Setup
from c4dask.field.store import Store
from c4dask.injection.drawing import inject
from c4dask.injection.plan import Plan, frame_bounds
from c4dask.measurement.matching import Matches, pairs_within
from c4dask.measurement.photometry import positions
from c4dask.measurement.pipeline import find_sources

FRAMES_PER_TASK = 4


def frame_batches(plan: Plan, pending: np.ndarray, size: int | None) -> Iterator[Batch]:
    """Whole frames that hold a ``pending`` injection."""
    frames = [np.arange(*span) for span in pairwise(frame_bounds(plan.injection)) if pending[slice(*span)].any()]
    step = FRAMES_PER_TASK if size is None else math.ceil(size / len(frames[0]))
    for first in range(0, len(frames), step):
        yield Batch.of(plan, np.concatenate(frames[first : first + step]))


def run_frames(setup: Setup, batch: Batch) -> Matches:
    untouched = Store(setup.pipeline.store).read()
    pixels, brush = np.empty_like(untouched), setup.brush()
    parts = []
    for start, stop in pairwise(frame_bounds(batch.injection)):
        clusters = batch.clusters.take(slice(start, stop))
        pixels[:] = untouched
        inject(pixels, brush, clusters)
        sources = find_sources(pixels, setup.pipeline)
        injected = np.column_stack([clusters.x, clusters.y])
        cluster, source = pairs_within(injected, positions(sources), setup.match_radius)
        for grid in setup.pipeline.grids:
            own = setup.drawing(grid.band, clusters)
            inject(image := own.store.read(), own.brush, own.clusters)
            grid.measure_on(image, (0, 0), sources, np.unique(source))
        parts.append(Matches(batch.injection[start + cluster], sources[source]))
    return Matches.join(parts)
