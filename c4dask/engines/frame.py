"""The reference engine: the paper's procedure, on whole frames."""

from itertools import pairwise

import numpy as np

from c4dask.engines.setup import Batch, Matches, Pipeline, Survey
from c4dask.field.store import Store
from c4dask.injection.drawing import inject
from c4dask.injection.plan import frame_bounds
from c4dask.measurement.detection import detect
from c4dask.measurement.matching import duplicates, pairs_within
from c4dask.measurement.photometry import FLUX, X, Y, measure
from c4dask.measurement.white_light import white_image


def find_sources(pixels: np.ndarray, pipeline: Pipeline) -> np.ndarray:
    """Detect and measure every source of whole images (band, y, x)."""
    detections = detect(white_image(pixels, pipeline.recipe), pipeline.threshold, pipeline.detection)
    sources = measure(pixels, detections, pipeline.apertures)
    return sources[~duplicates(sources[:, [X, Y]], sources[:, FLUX], pipeline.duplicate_radius)]


def run_frames(survey: Survey, batch: Batch) -> Matches:
    untouched = Store(survey.pipeline.store).read()
    pixels, brush = np.empty_like(untouched), survey.brush()
    parts = []
    for start, stop in pairwise(frame_bounds(batch.injection)):
        clusters = batch.clusters.take(slice(start, stop))
        pixels[:] = untouched
        inject(pixels, brush, clusters)
        sources = find_sources(pixels, survey.pipeline)
        injected = np.column_stack([clusters.x, clusters.y])
        cluster, source = pairs_within(injected, sources[:, [X, Y]], survey.match_radius)
        wanted = batch.wanted[start + cluster]
        parts.append(Matches(batch.injection[start + cluster[wanted]], sources[source[wanted]]))
    return Matches.join(parts)
