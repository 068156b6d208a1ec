"""What a task needs to know besides its clusters, and what it hands back. Light to import: workers do."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from c4dask.core.settings import DetectionSettings
from c4dask.injection.drawing import Brush, Clusters, make_brush
from c4dask.injection.stamps import Stamps
from c4dask.measurement.photometry import Apertures
from c4dask.measurement.white_light import WhiteLight


@dataclass(frozen=True)
class Pipeline:
    """The catalogue pipeline, with everything that is taken once from the untouched images.

    ``nodes`` are the background meshes' levels before filling and filtering, NaN where uncovered.
    ``excess`` is each mesh's white light above that level.
    """

    store: Path
    recipe: WhiteLight
    detection: DetectionSettings
    threshold: float
    nodes: np.ndarray
    excess: np.ndarray
    apertures: Apertures
    duplicate_radius: float


@dataclass(frozen=True)
class Survey:
    """A pipeline, and the means to put clusters through it."""

    pipeline: Pipeline
    stamps: Stamps
    match_radius: float

    def brush(self) -> Brush:
        return make_brush(self.stamps, self.pipeline.apertures.exposure_times.astype(float))


class Batch(NamedTuple):
    """Clusters in order of injection number. Those not ``wanted`` are there only for their light."""

    injection: np.ndarray
    clusters: Clusters
    wanted: np.ndarray


class Matches(NamedTuple):
    """A row of ``sources`` for each source within the match radius of an injection."""

    injection: np.ndarray
    sources: np.ndarray

    @staticmethod
    def join(parts: list["Matches"]) -> "Matches":
        return Matches(*(np.concatenate(column) for column in zip(*parts, strict=True)))
