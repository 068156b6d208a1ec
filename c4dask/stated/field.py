"""The field of a galaxy that has no images. Its bands are known by their cameras and filters."""

from pathlib import Path

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error, suggest
from c4dask.field.calibration.curves import read_curve
from c4dask.field.model import Band, Field
from c4dask.photometry.passbands import camera_named, filter_in, known_curve, known_filters, known_pivot, shipped_curve
from c4dask.settings.groups import MAX_BANDS, GalaxySettings
from c4dask.settings.inputs import BandSettings


def stated_field(galaxy: GalaxySettings) -> Field:
    """It has no pixels, so its shape is (0, 0), and its pixel scale and zero points mean nothing."""
    if galaxy.distance_modulus is None:
        raise C4Error("galaxy.distance_modulus is required: give it a value.")
    if not 1 <= len(galaxy.bands) <= MAX_BANDS:
        raise C4Error(f"galaxy.bands lists {len(galaxy.bands)} bands; it needs 1 to {MAX_BANDS}.")
    given = {name.strip().upper(): band for name, band in galaxy.bands.items()}
    if len(given) < len(galaxy.bands):
        raise C4Error(f"galaxy.bands lists a band twice, in another case: {', '.join(galaxy.bands)}.")
    if galaxy.simulation or galaxy.archive or galaxy.mask or any(band.image for band in given.values()):
        raise C4Error(
            "galaxy.completeness takes the place of images, but this galaxy has images or a mask too. Leave out one "
            "or the other."
        )
    if any(band.foreground_extinction for band in given.values()):
        warn(
            "foreground_extinction is used only with images. The catalogue's magnitudes and the stated completeness "
            "are taken to be free of it already"
        )
    bands = sorted((_band(name, band) for name, band in given.items()), key=lambda band: band.pivot_wavelength)
    return Field(galaxy.name, galaxy.distance_modulus, galaxy.magnitude_system, 1.0, (0, 0), tuple(bands), "", False)


def _band(name: str, given: BandSettings) -> Band:
    camera = given.camera and (camera_named(given.camera) or given.camera.upper())
    own = (given.filter or name).upper()
    own = own if known_pivot(own, camera) else filter_in(own)
    pivot = given.pivot_wavelength or known_pivot(own, camera)
    if pivot is None:
        known = known_filters(camera)
        cause = f"does not know the filter {own} of {camera}.{suggest(own, known)}" if known else "needs its camera."
        raise C4Error(
            f"for the band {name}, C-4 {cause} Set galaxy.bands.{name}.camera to one such as ACS/WFC, WFC3/UVIS, "
            "NIRCam or DECam; or give its .pivot_wavelength and .curve."
        )
    curve = read_curve(Path(given.curve), name, pivot) if given.curve else known_curve(own, camera)
    shipped = shipped_curve(own, pivot)
    if not (curve or shipped or known_pivot(own, camera)):
        warn(f"{name} has no known filter curve, so a top hat stands in for it. Set galaxy.bands.{name}.curve")
    return Band(name, camera, pivot, 0.0, 1.0, 0.0, curve=curve or (shipped if own != name else None))
