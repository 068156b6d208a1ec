"""A point-spread function, and the model of a camera's."""

import math
import re
from dataclasses import dataclass

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.field.model import Band

# Camera: (mirror in m, least FWHM in arcsec that detector and drizzling allow).
CAMERAS = {
    "ACS/WFC": (2.4, 0.096),
    "WFC3/UVIS": (2.4, 0.096),
    "WFC3/IR": (2.4, 0.15),
    "WFPC2": (2.4, 0.08),
    "ACS/HRC": (2.4, 0.05),
    "ACS": (2.4, 0.096),
    "WFC3": (2.4, 0.096),
    "HST": (2.4, 0.096),
    "NIRCAM": (6.5, 0.045),
    "NIRISS": (6.5, 0.07),
    "MIRI": (6.5, 0.2),
}
# (share of the light, Moffat beta, FWHM over the core's): a core, and the halo of the diffraction rings.
MODEL_TERMS = ((0.80, 3.0, 1.0), (0.20, 1.8, 3.2))
MODEL_RADIUS = 25
MODEL_OVERSAMPLING = 3


@dataclass(frozen=True, eq=False)
class Psf:
    """An image that sums to 1, with ``oversampling`` samples a pixel and the star at ``centre`` (x, y)."""

    image: np.ndarray
    oversampling: float
    centre: tuple[float, float]
    includes_pixel: bool
    origin: str


def camera_fwhm(band: Band, pixel_scale: float) -> float | None:
    """The model's FWHM in pixels. A band that names no camera but has an HST filter's name gets HST's."""
    if (camera := _camera(band)) not in CAMERAS:
        return None
    mirror, least_fwhm = CAMERAS[camera]
    diffraction = 1.03 * math.degrees(band.pivot_wavelength * 1e-10 / mirror) * 3600
    return max(least_fwhm, diffraction) / pixel_scale


def camera_psf(band: Band, pixel_scale: float) -> Psf:
    if (fwhm := camera_fwhm(band, pixel_scale)) is None:
        raise C4Error(
            f"{band.name} has no PSF, and there is no model of the camera {band.camera or '(not named)'}. Set "
            f"galaxy.bands.{band.name}.psf to a FITS file, or .camera to one of {', '.join(CAMERAS)}."
        )
    oversampling = max(MODEL_OVERSAMPLING, math.ceil(3 / fwhm))
    half = math.ceil(min(MODEL_RADIUS * oversampling, 14 * fwhm * oversampling))
    image = model_image(fwhm, oversampling, half)
    return Psf(image, oversampling, (half, half), False, f"a model of {_camera(band)}")


def model_image(fwhm: float, oversampling: int, half: int) -> np.ndarray:
    """A round PSF that sums to 1, on ``2 half + 1`` samples a side."""
    offset = np.arange(-half, half + 1) / oversampling
    radius = np.hypot(*np.meshgrid(offset, offset))
    image = np.zeros_like(radius)
    for share, beta, width in MODEL_TERMS:
        scale = width * fwhm / (2 * math.sqrt(2 ** (1 / beta) - 1))
        image += share * (beta - 1) / scale**2 * (1 + (radius / scale) ** 2) ** -beta
    image[radius > offset[-1]] = 0
    return image / image.sum()


def _camera(band: Band) -> str:
    return band.camera or ("HST" if re.fullmatch(r"F\d{3}[A-Z]+", band.name) else "")


def windowed_centroid(image: np.ndarray, x: float, y: float, sigma: float) -> tuple[float, float]:
    """The centroid under a Gaussian window that follows it."""
    rows, columns = np.arange(image.shape[0]), np.arange(image.shape[1])
    for _ in range(12):
        weighted = image * np.outer(
            np.exp(-0.5 * ((rows - y) / sigma) ** 2), np.exp(-0.5 * ((columns - x) / sigma) ** 2)
        )
        if (total := weighted.sum()) <= 0:
            break
        x, y = float(weighted.sum(axis=0) @ columns / total), float(weighted.sum(axis=1) @ rows / total)
    return x, y


def half_maximum_width(image: np.ndarray) -> float:
    """In samples, from the area above half of the peak."""
    return 2 * math.sqrt(np.count_nonzero(image > np.nanmax(image) / 2) / math.pi)
