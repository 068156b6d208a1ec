"""A point-spread function, and the model of a camera's."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.field.model import Band


class Camera(NamedTuple):
    """The ``mirror`` is in m, and ``least_fwhm`` is what the detector and drizzling allow, in arcsec.

    A ``halo`` of scattered light has a share of the light and a FWHM in arcsec, which hardly depends on the band.
    Without one, the halo is that of the diffraction rings. No star is narrower than ``least_pixels``.
    """

    mirror: float
    least_fwhm: float
    halo: tuple[float, float] | None = None
    least_pixels: float = 0.0


CAMERAS = {
    "ACS/WFC": Camera(2.4, 0.096),
    "WFC3/UVIS": Camera(2.4, 0.096),
    "WFC3/IR": Camera(2.4, 0.15, (0.2, 0.75)),
    # Charge spreads between its pixels, which matters on the wide-field chips.
    "WFPC2": Camera(2.4, 0.08, (0.22, 0.6), least_pixels=1.3),
    "ACS/HRC": Camera(2.4, 0.05),
    "ACS": Camera(2.4, 0.096),
    "WFC3": Camera(2.4, 0.096),
    "HST": Camera(2.4, 0.096),
    "NIRCAM": Camera(6.5, 0.045, (0.33, 0.2)),
    "NIRISS": Camera(6.5, 0.07),
    "MIRI": Camera(6.5, 0.2),
}
# The core and the halo are Moffat profiles with these exponents.
CORE_BETA, HALO_BETA = 3.0, 1.8
# The halo of the diffraction rings: its share of the light, and its FWHM over the core's.
RINGS = (0.20, 3.2)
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

    @property
    def fwhm(self) -> float:
        """In pixels."""
        return half_maximum_width(self.image) / self.oversampling


def camera_fwhm(band: Band, pixel_scale: float, is_plain: bool = False) -> float | None:
    """The model's FWHM in pixels. A band that names no camera but has an HST filter's name gets HST's."""
    if (camera := CAMERAS.get(_camera(band))) is None:
        return None
    diffraction = 1.03 * math.degrees(band.pivot_wavelength * 1e-10 / camera.mirror) * 3600
    return max(max(camera.least_fwhm, diffraction) / pixel_scale, 0 if is_plain else camera.least_pixels)


def camera_psf(band: Band, pixel_scale: float, is_plain: bool = False) -> Psf:
    """A plain one has no scattered light. The simulated fields and earlier releases use it."""
    if (fwhm := camera_fwhm(band, pixel_scale, is_plain)) is None:
        raise C4Error(
            f"{band.name} has no PSF, and there is no model of the camera {band.camera or '(not named)'}. Set "
            f"galaxy.bands.{band.name}.psf to a FITS file, or .camera to one of {', '.join(CAMERAS)}."
        )
    oversampling = max(MODEL_OVERSAMPLING, math.ceil(3 / fwhm))
    half, halo = math.ceil(min(MODEL_RADIUS * oversampling, 14 * fwhm * oversampling)), RINGS
    if not is_plain and (scattered := CAMERAS[_camera(band)].halo):
        half, halo = MODEL_RADIUS * oversampling, (scattered[0], scattered[1] / pixel_scale / fwhm)
    image = model_image(fwhm, oversampling, half, halo)
    return Psf(image, oversampling, (half, half), False, f"a model of {_camera(band)}")


def model_image(fwhm: float, oversampling: int, half: int, halo: tuple[float, float] = RINGS) -> np.ndarray:
    """A round PSF that sums to 1, on ``2 half + 1`` samples a side."""
    offset = np.arange(-half, half + 1) / oversampling
    radius = np.hypot(*np.meshgrid(offset, offset))
    image = np.zeros_like(radius)
    for share, beta, width in ((1 - halo[0], CORE_BETA, 1.0), (halo[0], HALO_BETA, halo[1])):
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
