"""A PSF from a user's FITS file, checked for holes and for a sky that was left in."""

import math
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from astropy.io import fits
from scipy import ndimage

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.core.paths import split_extension
from c4dask.field.calibration.header import as_number
from c4dask.field.images import NOT_SCIENCE, file_digest, open_fits
from c4dask.field.model import Band
from c4dask.field.psf.model import Psf, half_maximum_width, windowed_centroid
from c4dask.field.psf.sampling import LIBRARY_SAMPLES, is_stsci_library, stated_oversampling
from c4dask.settings.inputs import BandSettings

WIDEST_NATIVE_FWHM = 4.5
# STPSF writes the ideal optics first, and then these, which have the detector's effects.
WITH_DETECTOR = ("OVERDIST", "DET_DIST")
# Shares of the light. Either would move magnitudes by about 0.01.
MOST_IN_HOLES, MOST_IN_SKY = 0.005, 0.015
# Of the peak: noise makes no exact zeros where the star is this bright, and does not reach so far below zero.
CORE, FLAG = 0.02, 0.1


def read_psf(given: BandSettings, band: Band, pixel_scale: float) -> Psf:
    """The PSF in a FITS file, of any size and centring. A cube's planes are combined by their median."""
    path = split_extension(str(given.psf))[0]

    def refuse(cause: str, key: str = "psf") -> NoReturn:
        raise C4Error(f"the PSF {path} {cause}. Set galaxy.bands.{band.name}.{key}.")

    image, header, skipped = _read(given, band)
    # An exact zero is no measurement: it frames a PSF, or is a hole in it.
    image = np.where(image == 0, 0, image - (given.psf_sky or 0.0))
    whole = np.nan_to_num(image)
    if not whole.max() > 0 or min(image.shape) < 5:
        refuse("is not a PSF: it needs a positive peak and at least 5 x 5 pixels")
    fwhm, peak = half_maximum_width(whole), np.unravel_index(whole.argmax(), image.shape)
    centre = windowed_centroid(whole, float(peak[1]), float(peak[0]), max(fwhm, 2.0))
    radius = np.hypot(*np.meshgrid(np.arange(image.shape[1]) - centre[0], np.arange(image.shape[0]) - centre[1]))
    if (lost := _light_in_holes(image, radius)) > MOST_IN_HOLES:
        refuse(f"has holes (NaN, zeros or flag values) that take about {lost:.1%} of its light. Fill them")
    sky = _pedestal(image, radius, centre) if given.psf_sky is None else 0.0
    if (share := abs(sky) * np.count_nonzero(whole) / max(abs(whole.sum()), 1e-300)) > MOST_IN_SKY or whole.sum() <= 0:
        refuse(f"stands on a sky of about {sky:.3g} a sample, {share:.0%} of its sum. Name the level, or 0", "psf_sky")
    stated = given.psf_oversampling or stated_oversampling(header, path, band, pixel_scale)
    if stated is None and fwhm > WIDEST_NATIVE_FWHM:
        refuse(
            f"has a FWHM of {fwhm:.1f} samples, and its header does not say whether it is oversampled (1 if not)",
            "psf_oversampling",
        )
    name = header.get("EXTNAME", skipped)
    origin = f"{path.name}{f'[{name}]' * bool(skipped)}, {stated or 1:.3g} samples a pixel" + (
        ", not drizzled" if is_stsci_library(header) else ""
    )
    if is_optical := _is_optical(given, header):
        whole = _with_wider_pixel(whole, as_number(header.get("DET_SAMP")) or 1.0, stated or 1.0)
        origin += ", convolved with the pixel"
    includes_pixel = not is_optical and given.psf_includes_pixel is not False
    return Psf(whole / whole.sum(), stated or 1.0, centre, includes_pixel, origin)


def _is_optical(given: BandSettings, header: fits.Header) -> bool:
    """STPSF convolves the PSFs of a grid with the pixel, but not the oversampled ones of calc_psf."""
    is_oversampled = str(header.get("EXTNAME")).upper() in ("OVERSAMP", "OVERDIST")
    return given.psf_includes_pixel is None and is_oversampled and "NUM_PSFS" not in header


def _with_wider_pixel(image: np.ndarray, of_detector: float, of_mosaic: float) -> np.ndarray:
    """Clusters are drawn with the mosaic's pixel. This adds what a detector's wider one has beyond it, in samples."""
    width = math.sqrt(max(of_detector**2 - of_mosaic**2, 0))
    steps = np.arange(-math.ceil(width), math.ceil(width) + 1)
    box = np.clip(max(width, 1) / 2 + 0.5 - np.abs(steps), 0, 1)
    return np.asarray(ndimage.convolve(image, np.outer(box, box) / box.sum() ** 2, mode="constant"))


def psf_identity(given: BandSettings, band: Band, pixel_scale: float) -> list[object]:
    """Changes whenever the PSF would. Folders of version 1 took STScI's library to be sampled for their pixels."""
    path, sampling, (_, header, skipped) = (
        split_extension(str(given.psf))[0],
        given.psf_oversampling,
        _read(given, band),
    )
    if sampling is None and is_stsci_library(header):
        rescaled = stated_oversampling(header, path, band, pixel_scale) or LIBRARY_SAMPLES
        sampling = round(rescaled, 3) if abs(rescaled / LIBRARY_SAMPLES - 1) > 0.02 else None
    rare = [*([given.psf_sky] if given.psf_sky else []), *([f"image {skipped}"] if skipped else [])]
    pixel = "the detector's is added" if _is_optical(given, header) else given.psf_includes_pixel is not False
    return [file_digest(path), sampling, pixel, *rare]


def _read(given: BandSettings, band: Band) -> tuple[np.ndarray, fits.Header, int]:
    """The image, with NaN for no data; its header over the primary one; and how many images come before it."""
    path, in_name = split_extension(str(given.psf))
    extension = in_name if given.psf_extension is None else str(given.psf_extension)
    with open_fits(path) as hdus:
        usable = [
            hdu
            for hdu in hdus
            if (hdu.is_image and len(hdu.shape) >= 2)
            or (isinstance(hdu, fits.BinTableHDU) and "PSF_MASK" in hdu.columns.names)
        ]
        if extension is None:
            chosen = [hdu for name in WITH_DETECTOR for hdu in usable if hdu.name.upper() == name]
            chosen = chosen or _first_of_several(usable, path, band)
        else:
            chosen = [hdu for hdu in usable if extension.upper() in (hdu.name.upper(), str(hdus.index(hdu)))]
        if not chosen:
            raise C4Error(f"{path} holds no image to use as a PSF{f' in an HDU {extension}' if extension else ''}.")
        hdu = chosen[0]
        # PSFEx: the first term of its polynomial is the PSF in the middle of the field.
        data = np.array(hdu.data if hdu.is_image else hdu.data["PSF_MASK"][0][0], float)
        header = hdus[0].header.copy()
        header.remove("EXTNAME", ignore_missing=True)
        header.extend(hdu.header, update=True)
    planes = np.ma.masked_invalid(data.reshape(-1, *data.shape[-2:]))
    # Flag values, such as the -0.1 round the edge of STScI's library PSFs.
    planes[planes < -FLAG * planes.max()] = np.ma.masked
    return np.ma.median(planes, axis=0).filled(np.nan), header, usable.index(hdu)


def _first_of_several(usable: list[Any], path: Path, band: Band) -> list[Any]:
    """The first, unless the file says that it is another band's."""
    names = [{hdu.name.upper(), str(hdu.header.get("FILTER", "")).upper()} for hdu in usable]
    setting = f"galaxy.bands.{band.name}.psf_extension"
    if any(band.name in each for each in names[1:]) and band.name not in names[0]:
        raise C4Error(f"{path} holds several PSFs, and that of {band.name} is not the first. Set {setting}.")
    rivals = [each for each in names[1:] if not each & {*NOT_SCIENCE, "DET_SAMP"}]
    if rivals and band.name not in names[0]:
        warn(f"{path} holds {len(rivals) + 1} images, and the first is taken for the PSF. To choose, set {setting}")
    return usable[:1]


def _light_in_holes(image: np.ndarray, radius: np.ndarray) -> float:
    """The share of the light that bad samples would hold, were they like the good ones at their radius."""
    peak = np.nanmax(image)
    bad = np.isnan(image)
    ring = (2 * radius).astype(int)
    rings = np.unique(ring[~bad & (image != 0)])
    profile = [np.median(image[(ring == each) & ~bad & (image != 0)]) for each in rings]
    expected = np.interp(ring, rings, profile, right=0).clip(0)
    # Zeros round the outside only frame a PSF that has been cut off.
    holes = bad | ((image == 0) & (expected > CORE * peak) & (ring < rings[-1] - 1))
    missing = (expected - np.nan_to_num(image))[holes].sum()
    return float(missing / (missing + max(image[~holes].sum(), 1e-300)))


def _pedestal(image: np.ndarray, radius: np.ndarray, centre: tuple[float, float]) -> float:
    """The least sky that the edge shows. Wings fall at least as 1/r², so they cannot stand for a flat level."""
    edge = min(*centre, image.shape[1] - 1 - centre[0], image.shape[0] - 1 - centre[1])
    known = np.isfinite(image) & (image != 0)
    edge = min(edge, np.percentile(radius[known], 90))
    outer, inner = image[known & (radius > 0.9 * edge)], image[known & (np.abs(radius - 0.6 * edge) < 0.1 * edge + 0.5)]
    if not (outer.size and inner.size):
        return 0.0
    level, fall = np.median(outer), max(np.median(inner) - np.median(outer), 0)
    error = 3 * 1.25 * np.std(outer[outer <= np.percentile(outer, 90)]) / np.sqrt(outer.size)
    # From 0.6 of the edge to the edge, such wings lose 0.64 of their light, and so keep 0.57 of what they lose.
    return float(max(level - 0.57 * fall - error, 0) + min(level + error, 0))
