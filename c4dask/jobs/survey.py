"""A galaxy made ready to be measured: stored, with its PSFs, threshold and calibration."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from c4dask.core.settings import Settings
from c4dask.field.calibration.sky_noise import check_sky_noise
from c4dask.field.model import Galaxy
from c4dask.field.psf.choice import choose_psfs
from c4dask.field.store import Store
from c4dask.injection.placement import smoothed_light
from c4dask.jobs.inputs import describe
from c4dask.measurement.labels import surroundings
from c4dask.measurement.pipeline import calibrate_catalogue, prepare_pipeline
from c4dask.tables.folder import RunFolder


@dataclass
class Instrument:
    settings: Settings
    galaxy: Galaxy
    store: Store
    folder: RunFolder

    def __post_init__(self) -> None:
        self.field = self.galaxy.field
        levels, scatters = map(self.store.statistic, ("covered_median", "sky_scatter"))
        for band, level, scatter in zip(self.field.bands, levels, scatters, strict=True):
            check_sky_noise(band, level, scatter, self.field.pixel_scale)
        self.pipeline, self.overview = prepare_pipeline(self.settings, self.field, self.store)
        self.psfs = choose_psfs(self.settings.galaxy, self.galaxy, self.store, self.folder.psfs)
        self.calibration = calibrate_catalogue(self.settings, self.galaxy, self.psfs, self.pipeline.apertures)

    @cached_property
    def light(self) -> np.ndarray:
        """The overview, smoothed as the placement of clusters wants it."""
        sigma = self.settings.injection.smoothing / self.field.parsec_per_pixel / self.overview.cell
        return smoothed_light(self.overview.white, sigma)

    @cached_property
    def centre(self) -> tuple[float, float]:
        y, x = (np.array(np.unravel_index(self.light.argmax(), self.light.shape)) + 0.5) * self.overview.cell - 0.5
        return self.settings.galaxy.centre or (float(x), float(y))

    def surroundings(self, x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
        return surroundings(x, y, self.store, self.field, self.pipeline.apertures.reference, self.centre)

    def describe(self, kind: str) -> dict[str, Any]:
        names = self.field.band_names
        return describe(kind, self.settings, self.field) | {
            "reference_band": names[self.pipeline.apertures.reference],
            "threshold": self.pipeline.threshold,
            "centre": self.centre,
            "psfs": {name: psf.origin for name, psf in zip(names, self.psfs, strict=True)},
            "aperture_corrections": dict(zip(names, self.calibration.aperture_corrections.tolist(), strict=True)),
        }
