"""Which camera took an image; and the properties of HST's and JWST's, from STScI's instrument handbooks."""

import re
from typing import NamedTuple

from c4dask.field.calibration.header import Witnesses
from c4dask.photometry.passbands import camera_named

NIRCAM_DICHROIC = 24_000.0  # Angstrom


class Detector(NamedTuple):
    """A pixel's side in arcsec; and the mean gain in e-/DN, where headers do not give it."""

    pixel: float
    gain: float | None = None


DETECTORS = {
    "ACS/WFC": Detector(0.05),
    "ACS/HRC": Detector(0.027),
    "WFC3/UVIS": Detector(0.03962),
    "WFC3/IR": Detector(0.128),
    "NIRCAM/SHORT": Detector(0.031, 2.05),
    "NIRCAM/LONG": Detector(0.063, 1.82),
    "NIRISS": Detector(0.0656, 1.61),
    "MIRI": Detector(0.11, 4.0),
}
JWST_CAMERAS = ("NIRCAM", "NIRISS", "MIRI")
INSTRUMENT_KEYWORDS = ("INSTRUME", "FPA.INSTRUMENT", "LSST BUTLER DATAID INSTRUMENT")
TELESCOPE_KEYWORDS = ("TELESCOP", "FPA.TELESCOPE")
# CFHT's stacks name no camera, but each of MegaCam's filters has such a number.
MEGACAM_NUMBER = re.compile(r"\.MP(9\d{3})")


def detector_of(camera: str | None, pivot: float) -> Detector | None:
    if camera and camera.startswith("NIRCAM"):
        camera = "NIRCAM/SHORT" if pivot < NIRCAM_DICHROIC else "NIRCAM/LONG"
    return DETECTORS.get(camera or "")


def camera_of(source: Witnesses) -> str | None:
    if not source.as_begun and (survey := _survey_camera(source)):
        return survey
    if source.given.camera:
        return source.given.camera.upper()
    instrument, detector = source.text("INSTRUME").upper(), source.text("DETECTOR").upper()
    if instrument in ("ACS", "WFC3") and detector:
        return f"{instrument}/{detector}"
    return instrument or source.text("TELESCOP").upper() or None


def megacam_number(source: Witnesses) -> str | None:
    """That of the filter: from its name, or else from the comment that gives its colour term."""
    words = (source.given.filter or "", source.text("FILTER"), source.text("COMMENT"))
    return match[1] if (match := MEGACAM_NUMBER.search(" ".join(words).upper())) else None


def _survey_camera(source: Witnesses) -> str | None:
    if source.given.camera:
        return camera_named(source.given.camera)
    if megacam_number(source):
        return "MEGACAM"
    # Euclid's tiles include other cameras' images, as DECAM_g. But many cameras have a filter "SDSS g".
    if (of_filter := camera_named(source.given.filter or source.text("FILTER"))) not in (None, "SDSS"):
        return of_filter
    instrument = " ".join(map(source.text, INSTRUMENT_KEYWORDS)).strip()
    telescope = " ".join(map(source.text, TELESCOPE_KEYWORDS)).strip()
    camera = camera_named(f"{instrument} {telescope}")
    if camera == "MEGACAM" and re.search("MMT|MAGELLAN|CLAY", telescope.upper()):
        return f"{telescope} {instrument}".upper()
    # Rubin's software also reduces other cameras' images, so a maker's name counts only for these two.
    maker = camera_named(f"{source.text('SOFTINST')} {source.text('ORIGIN')}")
    return camera or (maker if maker in ("EUCLID", "SDSS") and not instrument else None)
