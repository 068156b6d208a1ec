"""From aperture magnitudes to total ones, by measuring model clusters as the survey measures real ones."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from c4dask.injection.drawing import noiseless_image
from c4dask.injection.stamps import Stamps
from c4dask.measurement.photometry import (
    Apertures,
    aperture_reach,
    aperture_sum,
    measure,
)
from c4dask.settings.groups import CiLimit

# Sub-pixel positions to average over.
OFFSETS = ((0.125, 0.375), (0.375, -0.125), (-0.125, -0.375), (-0.375, 0.125))
PHASES = (0.05, 0.15, 0.25, 0.35, 0.45)


def model_photometry(
    stamps: Stamps, node: int, apertures: Apertures, total_radius: float, wanted: Sequence[int] | None = None
) -> tuple[float, np.ndarray, np.ndarray]:
    """A model's CI; and in each band, the share of its light that is measured, and that within ``total_radius``."""
    bands = range(len(apertures.zeropoints))
    half = max(aperture_reach(apertures), int(total_radius)) + 3
    cis, measured, totals = [], [], []
    for x, y in OFFSETS:
        pixels = np.zeros((len(bands), 2 * half + 1, 2 * half + 1), np.float32)
        for band in wanted or bands:
            pixels[band] = noiseless_image(stamps, float(node), band, x, y, half)
        source = measure(pixels, np.array([[half + x, half + y, 1.0]]), apertures)[0]
        cis.append(source["ci"])
        measured.append(10 ** (0.4 * (apertures.zeropoints - source["magnitudes"])))
        totals.append([aperture_sum(image, half + x, half + y, float(total_radius))[0] for image in pixels])
    return float(np.mean(cis)), np.mean(measured, axis=0), np.mean(totals, axis=0)


def phase_scatter(stamps: Stamps, node: int, apertures: Apertures) -> np.ndarray:
    """In each band, the magnitudes by which a model's measurement varies with its place in a pixel."""
    half, magnitudes = aperture_reach(apertures) + 3, []
    for x, y in product(PHASES, repeat=2):
        pixels = np.array(
            [noiseless_image(stamps, float(node), band, x, y, half) for band in range(len(apertures.radii))]
        )
        magnitudes.append(measure(pixels, np.array([[half + x, half + y, 1.0]]), apertures)[0]["magnitudes"])
    return np.nan_to_num(np.std(magnitudes, axis=0))


def fit_ci_limit(
    cis: np.ndarray, corrections: np.ndarray, mean_correction: float, faintest: float, pivot: float
) -> CiLimit:
    """The line that a cut at ``faintest``, made with CI-dependent corrections, draws in mean-corrected magnitudes."""
    slope, intercept = np.polyfit(cis - pivot, faintest + mean_correction - corrections, 1)
    return CiLimit(magnitude=round(intercept, 3), slope=round(slope, 3), ci=pivot)
