"""Whether an image was taken through its band's filter, and that filter's pivot wavelength."""

import re
from collections.abc import Collection
from typing import NoReturn

from c4dask.field.calibration.cameras import JWST_CAMERAS, megacam_number
from c4dask.field.calibration.header import Witnesses, ratio
from c4dask.field.model import ROLES
from c4dask.photometry.passbands import ROMAN_FILTER, SURVEY_CAMERAS, filter_in, known_filters, known_pivot

# NIRCam and NIRISS keep some filters in the pupil wheel, and those then decide the band.
FILTER_KEYWORDS = ("PUPIL", "FILTER", "FILTER1", "FILTER2", "FILTNAM1", "FILTNAM2", "FILTNAME", "FILTNAM", "PHOTMODE")
GROUND_KEYWORDS = ("FILTER", "FPA.FILTER", "FPA.FILTERID", "LSST BUTLER DATAID BAND", "FILTNAME", "FILTNAM", "BAND")
# Those that C-4 has curves of. CFHT has since replaced each with a similar filter.
MEGACAM_FILTERS = {"9301": "U", "9302": "U2", "9401": "G", "9601": "R", "9701": "I", "9801": "Z"}
SPACE_FILTER = re.compile(r"(?<![A-Z\d])F(\d{3,4})(W2?|M|N|LP|X)(?![A-Z\d])")
# F435W and F438W are twins. A filter's name gives its pivot to 7%.
TWINS, KNOWN_PIVOT, NAMED_PIVOT = 1.01, 1.05, 1.15


def check_filter(source: Witnesses, other_bands: Collection[str]) -> None:
    """Refuse a band that was given another filter's image, unless the galaxy file vouches for it."""
    if source.given.filter is not None:
        return
    for keyword, found in _filters_in_header(source).items():
        _check_name(source, keyword, found, other_bands)


def filter_named(source: Witnesses) -> str | None:
    """By the header, or else by the file's name."""
    file = source.image.path.name.upper()
    in_name = SPACE_FILTER.search(file) or ROMAN_FILTER.search(file)
    return next(iter(_filters_in_header(source).values())) or (filter_in(in_name[0]) if in_name else None)


def filter_of(source: Witnesses, camera: str | None) -> str:
    """The name under which the band's filter is looked up among its camera's."""
    name = (source.given.filter or source.name).upper()
    if camera not in SURVEY_CAMERAS or source.as_begun:
        return name
    name, known = filter_in(name), known_filters(camera)
    if source.given.filter is None and (in_header := next(iter(_filters_in_header(source).values()))):
        # HSC's r2 replaced its r, and a band may be called either.
        if name in known and name.removesuffix("2") != in_header.removesuffix("2"):
            _refuse_other(source, "FILTER", in_header)
        name = in_header
    if camera == "MEGACAM" and name in known and (number := megacam_number(source)):
        if MEGACAM_FILTERS.get(number, "").startswith(name):
            return MEGACAM_FILTERS[number]
        if not source.given.curve:
            source.warn("curve", f"names MegaCam's filter {number}; the curve of the first {name} stands in for it")
    return name


def _filters_in_header(source: Witnesses) -> dict[str, str]:
    named = {key: match[0] for key in FILTER_KEYWORDS if (match := SPACE_FILTER.search(source.text(key).upper()))}
    if "PUPIL" in named:
        return {"PUPIL": named["PUPIL"]}
    keyword = next((key for key in GROUND_KEYWORDS if source.text(key)), "FILTER")
    return named or {keyword: filter_in(source.text(keyword))}


def _check_name(source: Witnesses, keyword: str, found: str, other_bands: Collection[str]) -> None:
    ours, theirs = SPACE_FILTER.search(source.name), SPACE_FILTER.fullmatch(found)
    roles = [
        next((role for role, names in ROLES.items() if name in (role, *names)), None) for name in (source.name, found)
    ]
    if found in (source.name, ours[0] if ours else filter_in(source.name)):
        return
    if roles[0] and roles[0] == roles[1] and not (ours and theirs):
        return
    if ours and theirs and ours[2] == theirs[2] and ratio(int(ours[1]), int(theirs[1])) < TWINS:
        source.warn("image", f"has {keyword} = {found}, a filter much like {source.name}")
    elif (ours and theirs) or found in other_bands or all(roles):
        _refuse_other(source, keyword, found)


def _refuse_other(source: Witnesses, keyword: str, found: str) -> NoReturn:
    source.refuse(
        "image",
        f"has {keyword} = {found}, but is given as {source.name}. Rename the band; or, if the header is wrong or "
        f"you mean it, add filter: {source.name} to it; or name another file",
    )


def pivot_wavelength(source: Witnesses, camera: str | None, name: str) -> float:
    """In Angstrom, of the filter ``name``."""
    given = source.given
    if pivot := source.optional("pivot_wavelength", "PHOTPLAM"):
        known = known_pivot(name, camera)
        guesses, allowed = ((known,), KNOWN_PIVOT) if known else (_named_pivots(name), NAMED_PIVOT)
        vouched = given.pivot_wavelength is not None or given.filter is not None
        if not vouched and guesses and min(ratio(pivot, each) for each in guesses) > allowed:
            source.refuse("filter", f"has PHOTPLAM = {pivot:.0f} Angstrom, which is not that of the FILTER {name}")
        return pivot
    if narrow := source.narrow_band(camera, name):
        return source.use("pivot_wavelength", narrow[0], f"{camera} filter")
    if pivot := known_pivot(name, camera):
        return source.use("pivot_wavelength", pivot, f"{camera} filter curve")
    if camera in JWST_CAMERAS and (guesses := _named_pivots(name)):
        return source.use("pivot_wavelength", guesses[1], "the filter's name")
    instead = f"; or else set galaxy.bands.{source.name}.pivot_wavelength, in Angstrom"
    if camera is None:
        source.refuse("camera", "names no camera, and has no PHOTPLAM", f", such as WFC3/IR, DECam or Rubin{instead}")
    if (names := known_filters(camera)) and given.filter is None and filter_named(source) is None:
        source.refuse("filter", "names no filter, and has no PHOTPLAM", f" to one of {', '.join(names)}{instead}")
    source.refuse("pivot_wavelength", f"has no PHOTPLAM, and C-4 knows no filter {name} of {camera}", ", in Angstrom")


def _named_pivots(name: str) -> tuple[float, ...]:
    """A name counts nanometres, or tens of them in the infrared. Those of very wide filters mark an edge."""
    match = SPACE_FILTER.fullmatch(name)
    return (10.0 * int(match[1]), 100.0 * int(match[1])) if match and match[2] in ("W", "M", "N") else ()
