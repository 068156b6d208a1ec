"""Point-spread functions from a user's file or a camera model."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

from c4dask.errors import C4Error
from c4dask.field.images import open_fits
from c4dask.field.model import Band
from c4dask.settings import BandSettings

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
}
# (share of the light, Moffat beta, FWHM over the core's): a core, and the halo of the diffraction rings.
MODEL_TERMS = ((0.80, 3.0, 1.0), (0.20, 1.8, 3.2))
MODEL_RADIUS = 25
MODEL_OVERSAMPLING = 3
WIDEST_NATIVE_FWHM = 4.5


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


def read_psf(given: BandSettings, pixel_scale: float) -> Psf:
    """The PSF in a FITS file, of any size and centring. A cube's planes are combined by their median."""
    path = Path(str(given.psf))
    with open_fits(path) as hdus:
        hdu = next((hdu for hdu in hdus if hdu.is_image and len(hdu.shape) >= 2), None)
        if hdu is None:
            raise C4Error(f"{path} holds no image to use as a PSF.")
        data = np.nan_to_num(np.asarray(hdu.data, float), posinf=0, neginf=0)
        stated = given.psf_oversampling or _stated_oversampling(hdu.header, pixel_scale)
    image = np.median(data.reshape(-1, *data.shape[-2:]), axis=0)
    if image.sum() <= 0 or min(image.shape) < 5:
        raise C4Error(f"{path} is not a PSF: it needs a positive sum and at least 5 x 5 pixels.")
    fwhm = 2 * math.sqrt(np.count_nonzero(image > image.max() / 2) / math.pi)
    if stated is None and fwhm > WIDEST_NATIVE_FWHM:
        raise C4Error(
            f"{path} has a FWHM of {fwhm:.1f} samples, and its header does not say whether it is oversampled. "
            "Set the band's psf_oversampling (1 if it is not)."
        )
    peak = np.unravel_index(image.argmax(), image.shape)
    centre = windowed_centroid(image, float(peak[1]), float(peak[0]), max(fwhm, 2.0))
    origin = f"{path.name}, {stated or 1:.3g} samples a pixel"
    return Psf(image / image.sum(), stated or 1.0, centre, given.psf_includes_pixel, origin)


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


def _stated_oversampling(header: fits.Header, pixel_scale: float) -> float | None:
    for keyword in ("PIXELSCL", "PIXSCALE", "PIXSCL"):
        if isinstance(value := header.get(keyword), float) and value > 0:
            return pixel_scale / value
    for keyword in ("OVERSAMP", "OVERSAMPLING", "OVERSAMPLE", "OSAMPLE"):
        if isinstance(value := header.get(keyword), int | float) and value > 0:
            return float(value)
    # STScI's library PSFs are all sampled four times a pixel.
    return 4.0 if "NXPSFS" in header else None
