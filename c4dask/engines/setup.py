"""What a task needs to know besides its clusters, and what it hands back. Light to import: workers do."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from c4dask.injection.drawing import Brush, Clusters, make_brush
from c4dask.injection.plan import Plan
from c4dask.injection.stamps import Stamps
from c4dask.measurement.pipeline import Pipeline


@dataclass(frozen=True)
class Setup:
    """A pipeline, and the means to put clusters through it."""

    pipeline: Pipeline
    stamps: Stamps
    match_radius: float

    def brush(self) -> Brush:
        return make_brush(self.stamps, self.pipeline.apertures.exposure_times.astype(float))


class Batch(NamedTuple):
    """Injections, and their clusters."""

    injection: np.ndarray
    clusters: Clusters

    @staticmethod
    def of(plan: Plan, index: np.ndarray) -> "Batch":
        return Batch(plan.injection[index], plan.clusters(index))
