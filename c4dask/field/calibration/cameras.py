"""Published properties of HST's and JWST's detectors, from STScI's instrument handbooks."""

from typing import NamedTuple

from c4dask.field.calibration.header import Witnesses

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


def detector_of(camera: str | None, pivot: float) -> Detector | None:
    if camera and camera.startswith("NIRCAM"):
        camera = "NIRCAM/SHORT" if pivot < NIRCAM_DICHROIC else "NIRCAM/LONG"
    return DETECTORS.get(camera or "")


def camera_of(source: Witnesses) -> str | None:
    if source.given.camera:
        return source.given.camera.upper()
    instrument, detector = source.text("INSTRUME").upper(), source.text("DETECTOR").upper()
    if instrument in ("ACS", "WFC3") and detector:
        return f"{instrument}/{detector}"
    return instrument or source.text("TELESCOP").upper() or None
