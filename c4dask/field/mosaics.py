"""A galaxy from FITS mosaics."""

import logging
import warnings
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np
from astropy.wcs import WCS
from astropy.wcs.utils import proj_plane_pixel_area

from c4dask.core.errors import C4Error
from c4dask.core.settings import MAX_BANDS, GalaxySettings
from c4dask.field.calibration.bands import calibrate
from c4dask.field.calibration.header import Witnesses, ratio
from c4dask.field.images import FitsImage, file_digest, find_image
from c4dask.field.model import Field, Galaxy

log = logging.getLogger(__name__)

MAX_MISALIGNMENT = 0.7  # pixels
LIKE_SCALES = 1.02
ONE_GRID = "All bands must share one pixel grid: drizzle or reproject them first."


def open_mosaics(galaxy: GalaxySettings) -> Galaxy:
    """Check and calibrate a galaxy's images. Their pixels are read later, a strip at a time."""
    if galaxy.distance_modulus is None:
        raise C4Error("galaxy.distance_modulus is required: give it a value.")
    if not 1 <= len(galaxy.bands) <= MAX_BANDS:
        raise C4Error(f"galaxy.bands lists {len(galaxy.bands)} bands; it needs 1 to {MAX_BANDS}.")
    given = {name.strip().upper(): band for name, band in galaxy.bands.items()}
    if len(given) < len(galaxy.bands):
        raise C4Error(f"galaxy.bands lists a band twice, in another case: {', '.join(galaxy.bands)}.")
    images = {}
    for name, band in sorted(given.items()):
        if band.image is None:
            raise C4Error(f"galaxy.bands.{name}.image is required: give it a value.")
        images[name] = find_image(Path(band.image), band.extension)

    wcs = _common_grid(images, galaxy.check_alignment)
    pixel_scale = _pixel_scale(galaxy, wcs)
    calibrated = [
        calibrate(Witnesses(name, given[name], image), given.keys() - {name}, galaxy.magnitude_system, pixel_scale)
        for name, image in images.items()
    ]
    calibrated.sort(key=lambda pair: pair[0].pivot_wavelength)

    def strips(rows: int) -> Iterator[tuple[int, int, np.ndarray]]:
        for index, (band, factor) in enumerate(calibrated):
            for start, pixels in images[band.name].strips(rows):
                yield index, start, (pixels * factor).astype(np.float32)

    field = Field(
        name=galaxy.name,
        distance_modulus=galaxy.distance_modulus,
        magnitude_system=galaxy.magnitude_system,
        pixel_scale=pixel_scale,
        shape=next(iter(images.values())).shape,
        bands=tuple(band for band, _ in calibrated),
        wcs=wcs.to_header_string(relax=True) if wcs else "",
        simulated=any(image.header.get("SIMULATD") is True for image in images.values()),
    )
    identity = {
        band.name: {
            "image": f"content {file_digest(images[band.name].path)}, HDU {images[band.name].index}",
            "electrons_per_second": factor,
            "position": index,
        }
        for index, (band, factor) in enumerate(calibrated)
    }
    for first, second in combinations(identity, 2):
        if identity[first]["image"] == identity[second]["image"]:
            log.warning(f"{first} and {second} have the same image, {images[second].path}")
    return Galaxy(field, tuple(given[band.name] for band in field.bands), identity, strips)


def _celestial(image: FitsImage) -> WCS | None:
    header = image.header.copy()
    # Look-up distortions live in other HDUs, and are far below a pixel.
    for keyword in {key for key in header if key.startswith(("D2IM", "CPDIS", "CPERR", "DP1", "DP2"))}:
        header.remove(keyword, remove_all=True, ignore_missing=True)
    # Drizzled images often keep the detector's SIP terms, which no longer apply.
    if not str(header.get("CTYPE1")).endswith("-SIP"):
        for keyword in ("A_ORDER", "B_ORDER", "AP_ORDER", "BP_ORDER"):
            header.remove(keyword, remove_all=True, ignore_missing=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            wcs = WCS(header, naxis=2)
        except (ValueError, KeyError, MemoryError) as error:
            log.warning(f"{image.path} has a WCS that cannot be read ({' '.join(str(error).split())})")
            return None
    return wcs if wcs.has_celestial else None


def _common_grid(images: dict[str, FitsImage], check_alignment: bool) -> WCS | None:
    first_name, first = next(iter(images.items()))
    for name, image in images.items():
        if image.shape != first.shape:
            raise C4Error(
                f"{name} ({image.path}) is {image.shape[1]} x {image.shape[0]} pixels, but {first_name} "
                f"({first.path}) is {first.shape[1]} x {first.shape[0]}.\n{ONE_GRID}"
            )
    solutions = [(name, wcs) for name, image in images.items() if (wcs := _celestial(image))]
    if not solutions:
        return None
    first_name, reference = solutions[0]
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * first.shape[::-1]
    for name, wcs in solutions[1:] if check_alignment else ():
        shift = np.abs(reference.wcs_world2pix(wcs.wcs_pix2world(corners, 0), 0) - corners).max()
        if not shift <= MAX_MISALIGNMENT:
            raise C4Error(
                f"by their WCS, {name} ({images[name].path}) and {first_name} ({images[first_name].path}) are up "
                f"to {shift:.1f} pixels apart.\n{ONE_GRID} If only the headers are wrong, set "
                "galaxy.check_alignment=false."
            )
    return reference


def _pixel_scale(galaxy: GalaxySettings, wcs: WCS | None) -> float:
    scale = wcs and round(float(np.sqrt(proj_plane_pixel_area(wcs)) * 3600), 9)
    if galaxy.pixel_scale is not None:
        if scale and ratio(scale, galaxy.pixel_scale) > LIKE_SCALES:
            log.warning(
                f"the WCS has pixels of {scale:.4g} arcsec, but galaxy.pixel_scale={galaxy.pixel_scale:g} is used"
            )
        return galaxy.pixel_scale
    if not scale:
        raise C4Error(f"no image of {galaxy.name} has a WCS to give the pixel size. Set galaxy.pixel_scale (arcsec).")
    log.info(f"pixel_scale {scale:.5f} arcsec (WCS)")
    return scale
