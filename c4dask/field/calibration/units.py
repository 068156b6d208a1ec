"""What a pixel's value is a measure of, from a BUNIT in any usual spelling."""

import math
import re
from typing import NamedTuple

AB_JANSKY = 3631.0
_PER_SECOND = r"((/|per)(s|sec|secs|second|seconds)|(s|sec|second)-1)"
DETECTOR_UNITS = {
    "electrons": r"electrons?|elec|el|e-?",
    "electrons/s": rf"(electrons?|elec|el|e-?){_PER_SECOND}|eps",
    "counts": r"counts?|cts?|dn|adus?",
    "counts/s": rf"(counts?|cts?|dn|adus?){_PER_SECOND}|cps",
}
_JANSKY = "(jy|janskys?|janskies)"
JANSKYS = {
    _JANSKY: 1.0,
    f"mega{_JANSKY}": 1e6,
    f"milli{_JANSKY}": 1e-3,
    f"(u|µ|μ|mu|micro){_JANSKY}": 1e-6,
    f"(n|nano){_JANSKY}": 1e-9,
    "magg(y|ies|ie|ys)|mgy": AB_JANSKY,
    "(n|nano)(magg(y|ies|ie|ys)|mgy)": 1e-9 * AB_JANSKY,
}
ARCSEC2_PER_AREA = {"sr|ster|steradian": math.degrees(3600) ** 2, "arcsec2|sqarcsec": 1.0}
KNOWN_UNITS = f"{', '.join(DETECTOR_UNITS)}, MJy/sr, Jy, mJy, uJy, nJy, nanomaggies"
_SCALE = re.compile(r"\s*(?:10(?:\*\*|\^)\(?([-+]?\d{1,2})\)?|(\d+\.?\d*(?:[eE][-+]?\d{1,2})?))\s*\*?\s*")


class FluxUnit(NamedTuple):
    """A value of 1 is this many Jy in a pixel, or in a square arcsecond."""

    jansky: float
    per_arcsec2: bool

    def ab_magnitude(self, pixel_scale: float) -> float:
        """Of a pixel whose value is 1."""
        return -2.5 * math.log10(self.jansky * (pixel_scale**2 if self.per_arcsec2 else 1) / AB_JANSKY)


def parse_unit(text: str) -> str | FluxUnit | None:
    """One of ``DETECTOR_UNITS``'s names, a calibrated flux, or None."""
    bare = _bare(text)
    return next((unit for unit, pattern in DETECTOR_UNITS.items() if re.fullmatch(pattern, bare)), None) or _flux(text)


def _bare(text: str) -> str:
    return re.sub(r"(/|per)pix(el)?|pix(el)?-1", "", re.sub(r"[\s_.*^(){}\[\]]", "", text.lower()))


def _flux(text: str) -> FluxUnit | None:
    scale = 1.0
    if number := _SCALE.match(text):
        scale, text = 10.0 ** int(number[1]) if number[1] else float(number[2]), text[number.end() :]
    bare, area = _bare(text), None
    for name, arcsec2 in ARCSEC2_PER_AREA.items():
        if per_area := re.search(rf"((/|per)({name})|({name.replace('2', '-2')})(-1)?)$", bare):
            bare, area = bare[: per_area.start()], arcsec2
    if bare == "mjy":
        # Case alone tells milli from mega. Nobody uses mJy/sr or MJy a pixel, so those may be the other, mistyped.
        per_steradian = area is not None and area > 1
        if per_steradian == ("mJy" in text):
            return None
        bare = "megajy" if per_steradian else "millijy"
    jansky = next((value for pattern, value in JANSKYS.items() if re.fullmatch(pattern, bare)), None)
    return FluxUnit(scale * jansky / (area or 1), area is not None) if jansky and scale else None
