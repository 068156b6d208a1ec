"""Other programs' tables of artificial stars, as input magnitudes with recovered ones or a flag."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from c4dask.core.errors import C4Error, suggest
from c4dask.core.text import read_text
from c4dask.tables.user.cells import parse_numbers
from c4dask.tables.user.dolphot import description_of, read_dolphot
from c4dask.tables.user.names import bare
from c4dask.tables.user.reading import read_user_table

# A band's name stands at the @, and case and punctuation do not count. A later pattern counts only if no earlier one
# does.
INPUTS = (
    "(?:mag|m)?@(?:mag)?(?:in|input|true|injected)(?:mag)?|(?:mag|m)?(?:in|input|true|injected)(?:mag)?@",
    "mag@|@mag",
)
OUTPUTS = (
    "(?:mag|m)?@(?:mag)?(?:out|output|rec|recovered|measured|obs)(?:mag)?|(?:mag|m)?(?:out|output|rec|recovered|measured)(?:mag)?@",
    "@(?:vega|ab)",
)
# These say by their name that true or 1 is a recovery.
PLAIN_FLAGS = "(is)?(recovered|detected|found|matched)"
OTHER_FLAGS = "(cut|recovery|detection|det)?flag|status|(is)?lost"
PLACES = {"x": "x(in|input|true)?", "y": "y(in|input|true)?"}
# MATCH marks a lost star by 99.999, less its input magnitude or not, and some of its versions by 9.999.
MATCH_LOST = 9.0
FILTER = re.compile(r"F\d{3,4}[A-Z]+2?|[UBVRIJHKGZY]", re.IGNORECASE)
FEWEST_OF_DOLPHOT = 12  # columns
NUMBERED = re.compile(r"column_\d+")


class StarTests(NamedTuple):
    """``given`` and ``measured`` name each band's column. ``flag`` names the one that says whether a star was found."""

    format: str
    table: Table
    given: dict[str, str]
    measured: dict[str, str]
    flag: str | None
    places: dict[str, str]
    system: str | None

    def numbers(self, name: str, path: Path) -> np.ndarray:
        column = self.table[name]
        values = np.array(column, float) if column.dtype.kind in "fiub" else parse_numbers(self.table, name, path)
        return np.where(np.ma.getmaskarray(column), np.nan, values)


def read_star_tests(path: Path, bands: Sequence[str] | None, mapping: Mapping[str, str]) -> StarTests:
    named = [key.upper().partition("MAG_")[2] for key in mapping if "MAG_" in key.upper()]
    if unknown := [key for key in mapping if not re.fullmatch(r"(measured_)?mag_.+|recovered|x|y", key.lower())]:
        raise C4Error(f"columns.{unknown[0]} is not one of mag_<BAND>, measured_mag_<BAND>, recovered, x and y.")
    bands = [band.strip().upper() for band in bands or ()]
    if len(set(bands)) < len(bands):
        raise C4Error(f"bands lists a band twice: {', '.join(bands)}.")
    if not mapping and (description := _dolphots_description(path, 2 * len(bands))):
        table, kind = _from_dolphot(path, description), "DOLPHOT's fake stars"
    else:
        wanted = re.compile("|".join([*INPUTS, *OUTPUTS]).replace("@", r"\w+") + f"|{PLAIN_FLAGS}|{OTHER_FLAGS}")
        theirs = {bare(name) for name in mapping.values()}
        table = read_user_table(
            path, lambda name: bool(wanted.fullmatch(bare(name))) or (bare(name) in theirs and not name.isdigit()), ()
        )
        kind = "a table"
    if kind == "a table" and all(map(NUMBERED.fullmatch, table.colnames)) and not mapping:
        return _from_match(table, bands, path)
    lower = {key.lower(): name for key, name in mapping.items()}

    def find(ours: str, patterns: Sequence[str]) -> str | None:
        if ours.lower() in lower:
            return column_named(table, lower[ours.lower()], path)
        for pattern in patterns:
            if len(found := [name for name in table.colnames if re.fullmatch(pattern, bare(name))]) > 1:
                raise C4Error(f"in {path}, {' and '.join(found)} could both be {ours}. Set columns.{ours}.")
            if found:
                return found[0]
        return None

    if is_guessed := not bands:
        taken = {column_named(table, name, path) for name in mapping.values()}
        others = _bands_of([name for name in table.colnames if name not in taken])
        if not (bands := list(dict.fromkeys([*filter(FILTER.fullmatch, others), *named] if named else others))):
            raise C4Error(
                f"the input magnitudes of {path} cannot be told among {', '.join(table.colnames[:40])}. Set "
                "columns.mag_<BAND>."
            )
    given, measured = {}, {}
    for band in bands:
        # BEAST may put the telescope and the camera first.
        spelt = f"(?:(?:hst|jwst)\\w*?)?{bare(band)}"
        if (name := find(f"mag_{band}", [each.replace("@", spelt) for each in (*INPUTS, "@")])) is None:
            raise C4Error(
                f"{path} has no input magnitudes in {band}; it has {', '.join(table.colnames[:40])}. Set "
                f"columns.mag_{band}."
            )
        given[band] = name
        outputs = [each.replace("@", spelt) for each in (*OUTPUTS, INPUTS[1])]
        if (other := find(f"measured_mag_{band}", outputs)) and other != name:
            measured[band] = other
    if is_guessed:
        given = dict(sorted(given.items(), key=lambda pair: table.colnames.index(pair[1])))
    # An input that has no recovered value beside it may be no magnitude at all, such as size_in.
    if is_guessed and measured and not all(map(FILTER.fullmatch, given.keys() - measured.keys() - set(named))):
        raise C4Error(
            f"the bands of {path} could be {', '.join(given)}, or only {', '.join(measured)}. Name them with bands=."
        )
    systems = {match[1] for name in measured.values() if (match := re.search(r"[\W_](vega|ab)$", name.lower()))}
    if kind == "a table" and measured and all(name.endswith("_IN") for name in given.values()) and systems:
        kind = "BEAST's tests"
    flag = find("recovered", [PLAIN_FLAGS, OTHER_FLAGS])
    places = {axis: name for axis, pattern in PLACES.items() if (name := find(axis, [f"{axis}in(put)?", pattern]))}
    return StarTests(kind, table, given, measured, flag, places if len(places) == 2 else {}, min(systems, default=None))


def column_named(table: Table, wanted: str, path: Path) -> str:
    """By its name, whatever the case and punctuation, or by its number."""
    names = table.colnames
    found = [name for name in names if name == wanted] or [name for name in names if bare(name) == bare(wanted)]
    if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    if len(found) != 1:
        raise C4Error(f"{path} has no column {wanted!r}.{suggest(wanted, names)}")
    return found[0]


def _bands_of(names: Sequence[str]) -> list[str]:
    for pattern in (
        r"(?:mag_)?(?:\w+_)??([^\W_]+)_(?:in|input|true)|(?:mag_)?(?:in|input|true)_(?:mag_)?([^\W_]+)",
        r"mag_([^\W_]+)",
    ):
        matches = (re.fullmatch(pattern, name, re.IGNORECASE) for name in names)
        found = [next(filter(None, match.groups())).upper() for match in matches if match]
        if bands := [
            band
            for band in dict.fromkeys(found)
            if band not in ("X", "RA", "DEC", "IN", "OUT", *["Y"] * ("X" in found))
        ]:
            return bands
    return []


def _from_match(table: Table, bands: Sequence[str], path: Path) -> StarTests:
    """Each band's input magnitude, and then each band's recovered minus input."""
    count = len(table.colnames)
    if not bands or count != 2 * len(bands):
        fix = (
            f"give its {count // 2} bands in order, as bands=[F555W,F814W]"
            if count % 2 == 0
            else "it would have two for each band"
        )
        raise C4Error(
            f"{path} has {count} columns and no header. If it is MATCH's, {fix}. For DOLPHOT's, put the .columns file "
            "beside it. Otherwise give the columns' numbers, as columns.mag_F555W=1."
        )
    values = np.array([parse_numbers(table, name, path) for name in table.colnames])
    given, offsets = np.split(values, 2)
    if not (is_found := np.abs(offsets) < MATCH_LOST).any() or np.median(np.abs(offsets[is_found])) > 1:
        raise C4Error(
            f"the last {len(bands)} columns of {path} are not small differences of magnitude, as MATCH's are. Give the "
            f"columns' numbers, as columns.mag_{bands[0]}=1 columns.measured_mag_{bands[0]}={len(bands) + 1}."
        )
    names = [{band: f"{band}_{part}" for band in bands} for part in ("in", "out")]
    columns = [*given, *np.where(is_found, given + offsets, 99.999)]
    return StarTests(
        "MATCH's fake stars",
        Table(columns, names=[*names[0].values(), *names[1].values()]),
        names[0],
        names[1],
        None,
        {},
        None,
    )


def _dolphots_description(path: Path, columns_of_match: int) -> Path | None:
    """The fake stars share that of the real photometry, whose name usually lacks only their ending."""
    candidates = (path, path.with_suffix(""), path.with_suffix(".phot"))
    if not (path.is_file() and (found := next(filter(None, map(description_of, candidates)), None))):
        return None
    with path.open("rb") as file:
        first = file.readline()
    is_numbers = re.fullmatch(rb"[-+.\deEnaif\s]+", first)
    return found if is_numbers and len(first.split()) > max(columns_of_match, FEWEST_OF_DOLPHOT) else None


def _from_dolphot(path: Path, description: Path) -> Table:
    """The usual columns follow the inputs: the extension, chip, x and y, and then each image's counts and magnitude."""
    text, words = read_text(path), read_text(description)
    try:
        values = np.loadtxt(text.splitlines(), ndmin=2)
    except ValueError as error:
        raise C4Error(f"{path} is cut short or damaged: {str(error).partition(';')[0]}.") from None
    # Each single image's columns name its filter in brackets.
    filters = re.findall(r"(?m)^\s*\d+\.\s+Measured counts,.*\(\W*(?:\w+_)?(F\d{3,4}[A-Z]+2?)\b", words)
    first, listed = 4 + 2 * len(filters), len(re.findall(r"(?m)^\s*\d+\.\s", words))
    if not filters or values.shape[1] != first + listed:
        raise C4Error(
            f"{path} has {values.shape[1]} columns, but DOLPHOT's fake stars would have {first + listed}: the "
            f"{listed} of {description}, and before them 4, and 2 for each of its {len(filters)} images."
        )
    table = read_dolphot("", path, description)
    table = Table(
        values[:, first:], names=[{"X": "x_found", "Y": "y_found"}.get(name, name) for name in table.colnames]
    )
    table["x_in"], table["y_in"] = values[:, 2] - 0.5, values[:, 3] - 0.5
    for band in dict.fromkeys(filters):
        table[f"{band}_in"] = values[:, 5 + 2 * filters.index(band)]
    return table
