"""What a task needs to know besides its clusters, and what it hands back. Light to import: workers do."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from c4dask.field.store import Store
from c4dask.injection.drawing import Brush, Clusters, make_brush
from c4dask.injection.plan import Plan
from c4dask.injection.stamps import Stamps
from c4dask.measurement.forced import Drawing
from c4dask.measurement.pipeline import Pipeline

# Mixed into a cluster's key, so that two bands on like grids do not get the same noise.
KEY_STEP = 0x9E3779B97F4A7C15


@dataclass(frozen=True)
class Setup:
    """A pipeline, and the means to put clusters through it. A band on its own grid has its ``own_stamps``."""

    pipeline: Pipeline
    stamps: Stamps
    match_radius: float
    own_stamps: dict[int, Stamps]

    def brush(self) -> Brush:
        """For the reference band's grid."""
        exposure_times = self.pipeline.apertures.exposure_times.copy()
        exposure_times[list(self.own_stamps)] = 0
        return make_brush(self.stamps, exposure_times)

    def drawing(self, band: int, clusters: Clusters) -> Drawing:
        if (grid := next((each for each in self.pipeline.grids if each.band == band), None)) is None:
            return Drawing(Store(self.pipeline.store), band, self.brush(), clusters)
        x, y = np.ascontiguousarray(grid.field.on_band(band, np.column_stack([clusters.x, clusters.y])).T)
        key = clusters.key ^ np.uint64(KEY_STEP * (band + 1) % 2**64)
        moved = Clusters(x, y, clusters.rates[:, [band]].copy(), clusters.node, key)
        return Drawing(Store(grid.store), 0, make_brush(self.own_stamps[band], grid.apertures.exposure_times), moved)


class Batch(NamedTuple):
    """Injections, and their clusters."""

    injection: np.ndarray
    clusters: Clusters

    @staticmethod
    def of(plan: Plan, index: np.ndarray) -> "Batch":
        return Batch(plan.injection[index], plan.clusters(index))
