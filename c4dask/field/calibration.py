"""A band's calibration, from the galaxy file first and the FITS header second."""

import logging
import math
import re
from typing import NoReturn

from c4dask.errors import C4Error
from c4dask.field.images import FitsImage
from c4dask.field.model import Band
from c4dask.field.passbands import known_pivot, system_offset
from c4dask.settings import BandSettings

log = logging.getLogger(__name__)

AB_JANSKY = 3631.0
_PER_SECOND = r"((/|per)(s|sec|secs|second|seconds)|(s|sec|second)-1)"
UNIT_PATTERNS = {
    "electrons": r"electrons?|elec|el|e-?",
    "electrons/s": rf"(electrons?|elec|el|e-?){_PER_SECOND}|eps",
    "counts": r"counts?|cts?|dn|adus?",
    "counts/s": rf"(counts?|cts?|dn|adus?){_PER_SECOND}|cps",
    "MJy/sr": r"(mjy|megajanskys?)((/|per)(sr|ster|steradian)|(sr|steradian)-1)",
}


def parse_unit(text: str) -> str | None:
    """One of ``UNIT_PATTERNS``'s names for a BUNIT in any usual spelling, or None."""
    if "mJy" in text:  # milli, not mega
        return None
    bare = re.sub(r"[\s_.*^(){}\[\]]", "", text.lower())
    bare = re.sub(r"(/|per)pix(el)?|pix(el)?-1", "", bare)
    return next((unit for unit, pattern in UNIT_PATTERNS.items() if re.fullmatch(pattern, bare)), None)


class _Calibration:
    """Looks up one band's numbers, and remembers where each came from."""

    def __init__(self, name: str, given: BandSettings, image: FitsImage) -> None:
        self.name, self.given, self.image = name, given, image
        self.notes: list[str] = []

    def optional(self, key: str, *keywords: str) -> float | None:
        if (value := getattr(self.given, key, None)) is not None:
            self.notes.append(f"{key} {value:.6g} (given)")
            return float(value)
        for keyword in keywords:
            value = self.image.header.get(keyword)
            if isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < math.inf:
                self.notes.append(f"{key} {value:.6g} ({keyword})")
                return float(value)
        return None

    def required(self, key: str, *keywords: str) -> float:
        return self.optional(key, *keywords) or self.refuse(key, f"has no usable {' or '.join(keywords)}")

    def refuse(self, key: str, cause: str) -> NoReturn:
        raise C4Error(f"{self.name} ({self.image.path}) {cause}. Set galaxy.bands.{self.name}.{key}.")

    def unit(self) -> str:
        text = self.given.unit or str(self.image.header.get("BUNIT") or "")
        unit = parse_unit(text)
        if unit is None:
            cause = f"is in the unit {text!r}, which is" if text else "has no BUNIT, so its unit is"
            self.refuse("unit", f"{cause} not known to be one of {', '.join(UNIT_PATTERNS)}")
        self.notes.append(f"unit {unit} ({'given' if self.given.unit else 'BUNIT'})")
        return unit

    def pivot(self, camera: str | None) -> float:
        if pivot := self.optional("pivot_wavelength", "PHOTPLAM"):
            return pivot
        pivot = known_pivot(self.name, camera) or self.refuse("pivot_wavelength", "has no PHOTPLAM")
        self.notes.append(f"pivot_wavelength {pivot:.0f} ({camera} filter curve)")
        return pivot

    def gain(self) -> float:
        return self.required("gain", "ATODGAIN", "GAIN", "CCDGAIN", "EGAIN")

    def zeropoint(self, pivot: float, ab_offset: float) -> float | None:
        """The magnitude of one count or electron a second, whichever the image is in."""
        if self.given.zeropoint is not None:
            return self.optional("zeropoint")
        if f_lambda := self.optional("inverse sensitivity", "PHOTFLAM"):
            return -2.5 * math.log10(f_lambda) - 5 * math.log10(pivot) - 2.408 - ab_offset
        return None


def calibrate(name: str, given: BandSettings, image: FitsImage, system: str, pixel_scale: float) -> tuple[Band, float]:
    """A band's calibration, and the factor that takes its pixels to electrons per second."""
    source = _Calibration(name, given, image)
    camera = _camera(given, image)
    unit = source.unit()
    exposure = source.required("exposure_time", "EXPTIME", "TEXPTIME", "XPOSURE", "EFFEXPTM", "EXPOSURE")
    pivot = source.pivot(camera)
    ab_offset = system_offset(name, pivot, system)
    zeropoint = source.zeropoint(pivot, ab_offset)

    if unit == "MJy/sr":
        pixel_jansky = 1e6 * math.radians(pixel_scale / 3600) ** 2
        unit_magnitude = -2.5 * math.log10(pixel_jansky / AB_JANSKY) - ab_offset
        if zeropoint is None:
            per_count = source.optional("MJy/sr per count/s", "PHOTMJSR") or source.refuse(
                "zeropoint", "is in MJy/sr, and shot noise needs the magnitude of one electron a second"
            )
            zeropoint = unit_magnitude + 2.5 * math.log10(source.gain() / per_count)
        factor = 10 ** (0.4 * (zeropoint - unit_magnitude))
    else:
        if zeropoint is None:
            source.refuse("zeropoint", "has no PHOTFLAM to give its zero point")
        gain = source.gain() if unit.startswith("counts") else 1.0
        zeropoint += 2.5 * math.log10(gain)
        factor = gain if unit.endswith("/s") else gain / exposure

    saturation = source.optional("saturation", "SATURATE")
    foreground = source.optional("foreground_extinction")
    if foreground is None:
        source.notes.append("no foreground_extinction given, so none is applied")
    log.info(f"{name}: {'; '.join(source.notes)}; 1 e-/s is {zeropoint:.3f} {system} mag")
    limit = saturation * factor if saturation else None
    return Band(name, camera, pivot, zeropoint, exposure, foreground or 0.0, limit), factor


def _camera(given: BandSettings, image: FitsImage) -> str | None:
    if given.camera:
        return given.camera.upper()
    instrument = str(image.header.get("INSTRUME") or "").strip().upper()
    if instrument in ("ACS", "WFC3") and (detector := image.header.get("DETECTOR")):
        return f"{instrument}/{str(detector).strip().upper()}"
    return instrument or str(image.header.get("TELESCOP") or "").strip().upper() or None
