"""Units as tables spell them, turned into astropy's."""

import math
import re
import unicodedata
import warnings
from functools import lru_cache
from typing import NamedTuple

from astropy import units as u

NO_UNIT = re.compile(
    r"[-–—_.\s]*|1|none|n/?a|unitless|dimensionless|(fk5|icrs)? ?j? ?2000(\.0)?|icrs|fk5", re.IGNORECASE
)
# Whole words, in any case. To astropy, "myr" would be a thousandth of a year.
WORDS = {
    r"m_?\{?(sun|sol|o|odot|solar)\}?|solmass|solar[ _]?mass(es)?": "solMass",
    r"y|yrs?|years?": "yr",
    r"kyrs?": "kyr",
    r"my|myrs?|ma|megayears?": "Myr",
    r"gyrs?|ga|gigayears?": "Gyr",
    r"px|pix|pixels?": "pix",
    r"deg|degrees?": "deg",
    r"rad|radians?": "rad",
    r"hours?|hrs?|hourangle": "hourangle",
    r"arcsec(ond)?s?|asec": "arcsec",
    r"mags?|magnitudes?": "mag",
    r"pc|parsecs?": "pc",
    r"kpc": "kpc",
}
SEXAGESIMAL = {r"h+:?m+:?s+(\.s+)?|h m s|h": u.hourangle, r"[+-]?d+:?m+:?s+(\.s+)?|d m s": u.deg}
LONGEST = 80


class UnknownUnit(ValueError):
    pass


class Stated(NamedTuple):
    """Numbers in ``unit``, or their logarithms to ``base``. ``system`` is that of magnitudes, if it is said."""

    unit: u.UnitBase | None = None
    base: float | None = None
    system: str | None = None


def parse_unit(text: str) -> Stated:
    """Square brackets are read as CDS's, which mark a logarithm: take off any others first."""
    if len(text) > LONGEST:
        raise UnknownUnit(text)
    text = _plain_characters(text)
    if NO_UNIT.fullmatch(text):
        return Stated()
    if system := re.fullmatch(r"\[?(?:mags?)?[ _(,]*(ab|vega)[ _)]*(?:mags?|magnitudes?)?\]?", text, re.IGNORECASE):
        return Stated(u.mag, None, system[1].lower())
    for pattern, angle in SEXAGESIMAL.items():
        if re.fullmatch(pattern, text, re.IGNORECASE):
            return Stated(angle)
    if logarithm := re.fullmatch(r"(log_?10|log|lg|dex|ln)(?![a-z]) ?(.*)|()\[(.*)\]", text, re.IGNORECASE):
        inner = re.sub(r"^[(\[](.*)[)\]]$", r"\1", logarithm[2] or logarithm[4] or "")
        # As in log(M/Msun); and CDS writes abundances in [Sun].
        inner = re.sub(r"^(m|mass|t|age) ?/|^sun$", "", inner, flags=re.IGNORECASE)
        unit = None if NO_UNIT.fullmatch(inner) else _linear(inner)
        # Nobody takes the logarithm of a magnitude or a position, so there the brackets only set the unit off.
        if not logarithm[1] and unit is not None and unit.is_equivalent((u.mag, u.pix, u.deg, u.mag / u.arcsec**2)):
            return Stated(unit)
        return Stated(unit, math.e if (logarithm[1] or "").lower() == "ln" else 10)
    return Stated(_linear(text))


# astropy takes long to refuse a word, since it looks for a similar one.
@lru_cache(maxsize=1024)
def is_unit(text: str) -> bool:
    try:
        parse_unit(text)
    except UnknownUnit:
        return False
    return True


def without_brackets(text: str) -> str:
    """A unit as a heading or a row of units sets it off."""
    return re.sub(r"^\((.*)\)$|^\[(.*)\]$", lambda match: match[1] or match[2] or "", text.strip())


def _plain_characters(text: str) -> str:
    text = re.sub("[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: "^" + power[0], text.replace("″", '"'))
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("°", "deg").strip()
    text = re.sub(r"_?\{?(☉|⊙|\\odot|\\sun)\}?", "sun", text)
    text = re.sub(r"\\(mathrm|rm|text)|[${}]", "", re.sub(r"\\[,; ]|~", " ", text))
    return "arcsec" if text == '"' else " ".join(text.strip("\"'").split())


def _linear(text: str) -> u.UnitBase:
    scale, rest = 1.0, text
    if factor := re.match(
        r"[x×*]? ?(?:10(?:\^|\*\*|(?=[+-]))\(?([+-]?\d\d?)\)?|(\d+\.?\d*(?:e[+-]?\d\d?)?)) ?[x×*]? ?",
        text,
        re.IGNORECASE,
    ):
        scale, rest = 10.0 ** int(factor[1]) if factor[1] else float(factor[2]), text[factor.end() :]
    for pattern, word in WORDS.items():
        rest = re.sub(rf"(?<![a-z])({pattern})(?![a-z])", word, rest, flags=re.IGNORECASE)
    for style in ("generic", "cds"):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                unit = u.Unit(rest, format=style)
                if isinstance(unit, u.UnitBase) and 0 < scale < math.inf:
                    return u.Unit(scale * unit) if scale != 1 else unit
        except (ValueError, TypeError, ArithmeticError):
            continue
    raise UnknownUnit(text)
