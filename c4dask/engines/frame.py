"""The reference engine: the paper's procedure, on whole frames."""

from itertools import pairwise

import numpy as np

from c4dask.engines.setup import Batch, Setup
from c4dask.field.store import Store
from c4dask.injection.drawing import inject
from c4dask.injection.plan import frame_bounds
from c4dask.measurement.matching import Matches, pairs_within
from c4dask.measurement.photometry import positions
from c4dask.measurement.pipeline import find_sources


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
        wanted = batch.wanted[start + cluster]
        parts.append(Matches(batch.injection[start + cluster[wanted]], sources[source[wanted]]))
    return Matches.join(parts)
