"""A galaxy from FITS mosaics."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.core.paths import split_extension
from c4dask.field.calibration.bands import calibrate
from c4dask.field.calibration.header import Witnesses
from c4dask.field.coverage import CoveredImage, with_coverage
from c4dask.field.images import FitsImage, file_digest, file_stem, find_image
from c4dask.field.model import Field, Galaxy, Grid, Original
from c4dask.field.sky import grids_of, physical_pixels, pixel_scale_of
from c4dask.settings.groups import MAX_BANDS, GalaxySettings

# No pixel on an asinh scale is larger. Images that were made linear often keep the cards.
LARGEST_ASINH = 25


def open_mosaics(
    galaxy: GalaxySettings,
    reference: Callable[[Field], int] = lambda _: 0,
    find_gaps: bool = True,
    as_begun: bool = False,
) -> Galaxy:
    """Check and calibrate a galaxy's images. Their pixels are read later, a strip at a time.

    The field's pixels are those of the band that ``reference`` picks. ``as_begun`` is for a run folder that a release
    before 0.3 began: it goes on with the calibration that its injections were made with.
    """
    if galaxy.distance_modulus is None:
        raise C4Error("galaxy.distance_modulus is required: give it a value.")
    if not 1 <= len(galaxy.bands) <= MAX_BANDS:
        raise C4Error(f"galaxy.bands lists {len(galaxy.bands)} bands; it needs 1 to {MAX_BANDS}.")
    given = {name.strip().upper(): band for name, band in galaxy.bands.items()}
    if len(set(map(file_stem, given))) < len(galaxy.bands):
        raise C4Error(f"galaxy.bands lists a band twice, in another case or spelling: {', '.join(galaxy.bands)}.")
    if odd := [name for name in given if not (name and name.isprintable())]:
        raise C4Error(f"galaxy.bands has the name {odd[0]!r}, which is empty or cannot be printed. Rename that band.")
    if as_begun:
        given = {
            name: replace(band, psf_includes_pixel=band.psf_includes_pixel is not False) for name, band in given.items()
        }
    images = {}
    for name, band in sorted(given.items()):
        if band.image is None:
            raise C4Error(f"galaxy.bands.{name}.image is required: give it a value.")
        path, extension = split_extension(band.image)
        images[name] = find_image(path, band.extension if extension is None else extension)
        _refuse_asinh(images[name])

    grids = grids_of(images, galaxy.check_alignment)
    if len(grids) > 1 and galaxy.pixel_scale:
        raise C4Error(
            "the bands lie on several pixel grids, whose scales their WCS give. Leave galaxy.pixel_scale out."
        )
    calibrated, grid_of = [], {}
    for names, wcs in grids:
        grid = Grid(
            pixel_scale_of(galaxy, wcs), images[names[0]].shape, wcs.to_header_string(relax=True) if wcs else ""
        )
        for name in names:
            source, grid_of[name] = Witnesses(name, given[name], images[name], as_begun), grid
            calibrated.append(calibrate(source, given.keys() - {name}, galaxy.magnitude_system, grid.pixel_scale))
    calibrated.sort(key=lambda pair: (pair[0].pivot_wavelength, pair[0].name))
    covered = {
        name: with_coverage(name, image, given[name].weight, use_flags=not as_begun)
        if find_gaps
        else CoveredImage(replace(image, quanta=None), None, ())
        for name, image in images.items()
    }

    def strips(rows: int, indices: list[int]) -> Iterator[tuple[int, int, np.ndarray]]:
        for index in indices:
            band, factor = calibrated[index]
            for start, pixels in covered[band.name].strips(rows):
                yield index, start, (pixels * factor).astype(np.float32)

    field = Field(
        name=galaxy.name,
        distance_modulus=galaxy.distance_modulus,
        magnitude_system=galaxy.magnitude_system,
        bands=tuple(band for band, _ in calibrated),
        simulated=any(image.header.get("SIMULATD") is True for image in images.values()),
        **grid._asdict(),
    )
    grid = grid_of[field.band_names[reference(field)]]
    field = replace(
        field,
        bands=tuple(
            band if grid_of[band.name] is grid else replace(band, grid=grid_of[band.name]) for band in field.bands
        ),
        physical=physical_pixels({name: image for name, image in images.items() if grid_of[name] is grid}),
        **grid._asdict(),
    )
    _check_overlap(field, images)
    identity = {
        band.name: {
            "image": f"content {file_digest(images[band.name].path)}, HDU {images[band.name].index}",
            "electrons_per_second": factor,
            "position": index,
            **({"own_grid": True} if field.bands[index].grid else {}),
            **covered[band.name].identity(),
        }
        for index, (band, factor) in enumerate(calibrated)
    }
    for first, second in combinations(identity, 2):
        if identity[first]["image"] == identity[second]["image"]:
            warn(f"{first} and {second} have the same image, {images[second].path}")
    originals = (Original(images[b.name].path.resolve(), images[b.name].index, factor) for b, factor in calibrated)
    return Galaxy(field, tuple(given[band.name] for band in field.bands), identity, strips, tuple(originals))


def _check_overlap(field: Field, images: dict[str, FitsImage]) -> None:
    probes = np.indices((200, 200)).reshape(2, -1).T * np.array(field.shape[::-1]) / 199
    for index, band in enumerate(field.bands):
        if band.grid is None:
            continue
        places = field.on_band(index, probes)
        if not ((places >= 0) & (places < band.grid.shape[::-1])).all(axis=1).any():
            raise C4Error(
                f"by its WCS, {band.name} ({images[band.name].path}) does not overlap {field.detectable[0]}. If the "
                "images share their pixels and only the headers are wrong, set galaxy.check_alignment=false."
            )
        if band.grid.shape == field.shape and abs(band.grid.pixel_scale / field.pixel_scale - 1) < 0.01:
            warn(
                f"by their WCS, {band.name} and {field.detectable[0]} are up to {np.abs(places - probes).max():.1f} "
                f"pixels apart, so {band.name} is kept on a grid of its own and left out of detection. If only the "
                "headers are wrong, set galaxy.check_alignment=false"
            )


def _refuse_asinh(image: FitsImage) -> None:
    has_cards = "BSOFTEN" in image.header and "BOFFSET" in image.header
    if has_cards and all(np.abs(strip).max() < LARGEST_ASINH for _, strip in image.strips(512)):
        raise C4Error(
            f"{image.path} is on Pan-STARRS's asinh scale. Save BOFFSET + 2 BSOFTEN sinh(pixel / 1.0857) as a new "
            "image, without the cards BSOFTEN and BOFFSET."
        )
