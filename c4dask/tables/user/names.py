"""What other people call our columns, and what else a column's name says."""

import re
from collections.abc import Sequence

from c4dask.tables.user.units import is_unit

# In lower case and without punctuation. A later pattern counts only if no column has an earlier one.
ALIASES = {
    "log_mass": (r"(log|log10|lg)(m|mass)(msun)?",),
    "mass": (r"mass(msun)?|bestmass", r"phangs(massminchisq|dr5thilker25mass)"),
    "log_age": (r"(log|log10|lg)(t|age)([mg]?yr)?",),
    "age": (r"(best)?age(yr|myr|gyr)?", r"phangs(ageminchisq|dr5thilker25age)"),
    "av": (r"av(mag)?",),
    "ebv": (r"(best)?ebv", r"phangsebvminchisq"),
    "r_eff": (r"reff(pc)?", r"reff(arcsec|pix)"),
    "feh": (r"feh|metallicity",),
    **{axis: (rf"{axis}(pix|image|centroid)?", rf"phangs{axis}|{axis}(win|psf)image") for axis in "xy"},
    "ra": (r"ra(deg|j2000)?", r"phangsra|alphaj2000|ra(icrs|hms)", r"alpha(win|psf)j2000", r"(ra|alpha)b?1950"),
    "dec": (
        r"dec(deg|j2000)?|dej2000",
        r"phangsdec|deltaj2000|dec?(icrs|dms|deg)",
        r"delta(win|psf)j2000",
        r"(dec?|delta)b?1950",
    ),
    "glon": (r"glon|l",),
    "glat": (r"glat|b",),
    "ci": (r"ci", r"phangsci"),
    "class": (r"class|classmode|clusterclass", r"phangsclusterclasshuman", r"phangsclusterclassmlvgg"),
    "by_eye": (r"byeye",),
    "galaxy": (r"(phangs|host)?galaxy",),
    "surface_brightness": (r"surfacebrightness",),
    "galactocentric_distance": (r"galactocentricdistance",),
}
# The same for each band, which stands at the @.
BY_BAND = {
    "mag": ("(mag|m)?@|@mag", "(phangs|mag)?@(vega|ab)(mag|tot)?|(vega|ab)mag@"),
    "measured_mag": ("measuredmag@",),
    "err": ("(e|err|error|magerr|emag|errmag|sig|sigma)@|@(mag)?(err|error)|e@mag", "(phangs)?@(vega|ab)(tot)?err"),
    "phot_err": ("photerr@",),
    "limit": ("l(mag)?@(mag)?|(ul|uplim|upperlimit)@|@(ul|uplim|upperlimit)",),
}
# As the fifth release of PHANGS-HST names them.
PHANGS_BANDS = {"F275W": "nuv", "F336W": "u", "F435W": "b", "F438W": "b", "F555W": "v", "F814W": "i"}
FILTER_NUMBER = re.compile(r"F(\d{3,4})[A-Z]*")
# What may stand before a filter's name.
CAMERA = (
    "hst|jwst|acs|wfc3|wfc|hrc|wfpc2|uvis|ir|nircam|niriss|miri|roman|wfi|euclid|nisp|nir|"
    "decam|des|megacam|cfht|hsc|rubin|lsst|ps1|sdss|sloan"
)
# What TOPCAT, astropy and pandas add to a name that both tables of a join have.
JOINED = re.compile(r"(.+?)[_. ]([12]|[xy]|[ab]|left|right)", re.IGNORECASE)
# Too short to tell a table's header by.
WEAK = {"glon", "glat"}
# The first pixel's number, in programs that fix it.
FIRST_PIXEL = {r"x(win|psf)?image": 1, r"phangsx|xcentroid": 0}
UNITS_IN_NAMES = {
    r"(?:log|log10|lg)(?:t|age)([mg]?yr)|(?:best)?age([mg]?yr)|reff(pc|arcsec|pix)|(?:ra|dec?)(deg)": "{}",
    r"phangs(?:ageminchisq|dr5thilker25age)": "Myr",
    r"(?:phangs|mag)?f\d+[a-z]*?(vega|ab)(?:mag|tot)?|(vega|ab)magf\d+[a-z]*": "{}",
}
_BRACKETS = re.compile(r"(.*?\S)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[((?:[^\[\]]|\[[^\[\]]*\])*)\])")
_RATIO = re.compile(r"((?:log|lg)?_?(?:10)?\W*(?:m|mass|t|age))\s*/\s*(.+?)[)\]]*", re.IGNORECASE)
# Units to astropy, but in a name they say what the column is: "Age (min)", "log(M)", "A(V)".
NOT_UNITS = {"min", "m", "t", "v"}


def patterns_for(bands: Sequence[str]) -> dict[str, tuple[str, ...]]:
    patterns: dict[str, tuple[str, ...]] = dict(ALIASES)
    numbers = [match[1] if (match := FILTER_NUMBER.fullmatch(band)) else None for band in bands]
    for band, number in zip(bands, numbers, strict=True):
        # A name of signs alone is found only as it is written.
        word = bare(band) or "(?!)"
        spellings = [f"({word}|phangs{PHANGS_BANDS.get(band, word)})", f"({CAMERA})+{word}"]
        # A bare number would be a column's, so this needs a word before it, as in MAG475.
        if number and numbers.count(number) == 1:
            spellings.append(f"(?<=[a-z]){number}")
        for kind, forms in BY_BAND.items():
            patterns[f"{kind}_{band}"] = tuple(form.replace("@", each) for each in spellings for form in forms)
    return patterns


def bare(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def split_name(name: str) -> tuple[str, str | None]:
    """A name, and what follows it in brackets or after a slash, which may be a unit."""
    name = name.strip()[:200]
    if ratio := _RATIO.fullmatch(name):
        return ratio[1], ratio[2].lstrip("( ")
    match = _BRACKETS.fullmatch(name)
    return (match[1], match[2] or match[3] or "") if match else (name, None)


def unit_in_brackets(name: str) -> str | None:
    stem, text = split_name(name)
    is_operand = bare(stem) in ("log", "log10", "lg", "e", "a")
    return text if text is not None and not is_operand and text.lower() not in NOT_UNITS and is_unit(text) else None


def without_unit(name: str) -> str:
    return name if unit_in_brackets(name) is None else split_name(name)[0]


def plain(name: str) -> str:
    """A column's name without case, spaces, punctuation or a unit in brackets."""
    return bare(without_unit(name))


def y_beside(x: str, names: Sequence[str]) -> str | None:
    """The position that is spelt as this one is. It tells the position y from the band Y."""
    wanted = re.sub("[xX]", lambda match: "y" if match[0] == "x" else "Y", x, count=1)
    alike = [name for name in names if name == wanted] or [name for name in names if name.lower() == wanted.lower()]
    return alike[0] if wanted != x and len(alike) == 1 else None


def unit_in_words(name: str) -> str | None:
    """As in ``age_Myr`` or ``I_Vega``."""
    for pattern, unit in UNITS_IN_NAMES.items():
        if match := re.fullmatch(pattern, plain(name)):
            return unit.format(next(filter(None, match.groups()), ""))
    system = re.search(r"(?:[\W_\d](ab)|(vega))(?:mag|tot)?(?:[\W_]|$)|^(ab|vega)[\W_]?mag", name, re.IGNORECASE)
    return system and next(filter(None, system.groups()))
