"""From what the pipeline measures to what the catalogue lists: total magnitudes, and the cuts on them."""

from dataclasses import dataclass

import numpy as np

from c4dask.measurement.errors import MeasuredErrors
from c4dask.measurement.photometry import positions
from c4dask.photometry.cuts import STEPS, Cuts
from c4dask.photometry.measurements import Photometry
from c4dask.tables.areas import Area


@dataclass(frozen=True)
class Calibration:
    """From what the pipeline measures to what the catalogue lists. Arrays are over the bands."""

    aperture_corrections: np.ndarray
    correction_errors: np.ndarray
    foreground: np.ndarray
    cuts: Cuts
    mask: Area | None
    extras: tuple[str, ...]
    # Those that the user chose to detect in, which all need data.
    detection_bands: tuple[int, ...] = ()
    # In place of the formula's.
    measured_errors: MeasuredErrors | None = None
    star_ci: float | None = None

    def magnitudes(self, sources: np.ndarray) -> np.ndarray:
        """Total, and free of foreground extinction."""
        return sources["magnitudes"] + self.aperture_corrections - self.foreground

    def photometry(self, sources: np.ndarray) -> Photometry:
        errors = self.measured_errors.of(sources) if self.measured_errors else sources["errors"]
        return Photometry(self.magnitudes(sources), errors, sources["ci"], positions(sources), sources["extras"])

    def can_find(self, covered: np.ndarray) -> np.ndarray:
        """Whether any source could be listed where only the bands ``covered`` (source, band) have data."""
        return self.cuts.can_pass(covered) & covered[:, list(self.detection_bands)].all(axis=1)

    def is_masked(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.mask.contains(x, y) if self.mask else np.zeros(len(x), bool)

    def last_step(self, sources: np.ndarray) -> np.ndarray:
        step = self.cuts.last_step(self.photometry(sources))
        step[self.is_masked(sources["x"], sources["y"])] = STEPS.index("no_coverage")
        return step
