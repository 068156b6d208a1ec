"""A galaxy from FITS mosaics."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.core.paths import split_extension
from c4dask.core.settings import MAX_BANDS, GalaxySettings
from c4dask.field.calibration.bands import calibrate
from c4dask.field.calibration.header import Witnesses
from c4dask.field.coverage import CoveredImage, with_coverage
from c4dask.field.images import FitsImage, file_digest, find_image
from c4dask.field.model import Field, Galaxy, Original
from c4dask.field.sky import common_grid, physical_pixels, pixel_scale_of

log = logging.getLogger(__name__)

# No pixel on an asinh scale is larger. Images that were made linear often keep the cards.
LARGEST_ASINH = 25


def open_mosaics(galaxy: GalaxySettings, find_gaps: bool = True) -> Galaxy:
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
        path, extension = split_extension(band.image)
        images[name] = find_image(path, band.extension if extension is None else extension)
        _refuse_asinh(images[name])

    wcs = common_grid(images, galaxy.check_alignment)
    pixel_scale = pixel_scale_of(galaxy, wcs)
    calibrated = [
        calibrate(Witnesses(name, given[name], image), given.keys() - {name}, galaxy.magnitude_system, pixel_scale)
        for name, image in images.items()
    ]
    calibrated.sort(key=lambda pair: pair[0].pivot_wavelength)

    covered = {
        name: with_coverage(name, image, given[name].weight)
        if find_gaps
        else CoveredImage(replace(image, quanta=None), None, ())
        for name, image in images.items()
    }

    def strips(rows: int) -> Iterator[tuple[int, int, np.ndarray]]:
        for index, (band, factor) in enumerate(calibrated):
            for start, pixels in covered[band.name].strips(rows):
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
        physical=physical_pixels(images),
    )
    identity = {
        band.name: {
            "image": f"content {file_digest(images[band.name].path)}, HDU {images[band.name].index}",
            "electrons_per_second": factor,
            "position": index,
            **covered[band.name].identity(),
        }
        for index, (band, factor) in enumerate(calibrated)
    }
    for first, second in combinations(identity, 2):
        if identity[first]["image"] == identity[second]["image"]:
            log.warning(f"{first} and {second} have the same image, {images[second].path}")
    originals = (Original(images[b.name].path.resolve(), images[b.name].index, factor) for b, factor in calibrated)
    return Galaxy(field, tuple(given[band.name] for band in field.bands), identity, strips, tuple(originals))


def _refuse_asinh(image: FitsImage) -> None:
    has_cards = "BSOFTEN" in image.header and "BOFFSET" in image.header
    if has_cards and all(np.abs(strip).max() < LARGEST_ASINH for _, strip in image.strips(512)):
        raise C4Error(
            f"{image.path} is on Pan-STARRS's asinh scale. Save BOFFSET + 2 BSOFTEN sinh(pixel / 1.0857) as a new "
            "image, without the cards BSOFTEN and BOFFSET."
        )
