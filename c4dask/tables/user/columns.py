"""Finding masses, ages, extinctions and magnitudes in a user's table, whatever they are called."""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error, suggest
from c4dask.tables.user.reading import read_user_table
from c4dask.tables.user.writing import uses_decimal_commas

log = logging.getLogger(__name__)

R_V = 3.1
MISSING = (44.444, 66.666, 99.999, -99.999, -999.0, -9999.0)
MISSING_MAGNITUDE = 90.0
YEARS = {"yr": 1.0, "year": 1.0, "years": 1.0, "a": 1.0, "myr": 1e6, "ma": 1e6, "gyr": 1e9}
# Other spellings of our names, in lower case and without punctuation.
ALIASES = {
    "log_mass": r"(log|log10|lg)(m|mass)(msun)?",
    "mass": r"mass(msun)?|bestmass",
    "log_age": r"(log|log10|lg)(t|age)(yr)?",
    "age": r"(best)?age(yr|myr|gyr)?",
    "av": r"av(mag)?",
    "ebv": r"(best)?ebv",
    "r_eff": r"reff(pc)?",
    "feh": r"feh|metallicity",
    "x": r"x(pix|image|centroid)?",
    "y": r"y(pix|image|centroid)?",
    "ra": r"ra(deg|j2000)?",
    "dec": r"dec(deg|j2000)?|dej2000",
    "ci": r"ci",
    "class": r"class|classmode|clusterclass",
    "by_eye": r"byeye",
    "surface_brightness": r"surfacebrightness",
    "galactocentric_distance": r"galactocentricdistance",
}
# The same for each band, which stands at the @.
BY_BAND = {
    "mag": "(mag|m)?@|@mag",
    "measured_mag": "measuredmag@",
    "err": "(e|err|error|magerr|emag|errmag|sigma)@|@(mag)?(err|error)|e@mag",
    "phot_err": "photerr@",
}
_UNIT = re.compile(
    r"(?<=.)[(\[]\s*(m_?sun|solmass|[mg]?yr|years?|mag|pc|kpc|deg|pix|dex|log.*?)\s*[)\]]\s*$", re.IGNORECASE
)


def plain(name: str) -> str:
    """A column's name without case, spaces, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name.strip()).lower())


class Columns:
    """A user's table. ``mapping`` gives the table's name for any of ours."""

    def __init__(
        self,
        path: str | Path,
        bands: Sequence[str] = (),
        mapping: Mapping[str, str] | None = None,
        setting: str = "columns",
    ) -> None:
        self.path, self.setting = Path(path).expanduser(), setting
        self._patterns = ALIASES | {
            f"{kind}_{band}": pattern.replace("@", plain(band)) for band in bands for kind, pattern in BY_BAND.items()
        }
        ours = {name.lower(): name for name in self._patterns}
        self._mapping = {}
        for key, theirs in (mapping or {}).items():
            name = ours.get(key.lower()) or ours.get(f"mag_{key.lower()}")
            if name is None:
                raise C4Error(f"{setting}.{key} is not a column that C-4 uses.{suggest(key, self._patterns)}")
            self._mapping[name] = theirs
        known = re.compile("|".join([*self._patterns.values(), *map(plain, self._mapping.values())]))
        self.table = read_user_table(self.path, lambda name: known.fullmatch(plain(name)) is not None, bands)

    def __len__(self) -> int:
        return len(self.table)

    def find(self, name: str) -> str | None:
        """The table's name for one of ours."""
        wanted = self._mapping.get(name, name)
        names = self.table.colnames
        found = [column for column in names if column == wanted]
        found = found or [column for column in names if plain(column) == plain(wanted)]
        if not found and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        if name not in self._mapping and (doubt := self.table.meta.get("doubts", {}).get(name)):
            raise C4Error(f"{self.path} {doubt} Set {self.setting}.{name} to its number.")
        if not found and name in self._mapping:
            raise C4Error(f"{self.path} has no column {wanted!r}.{suggest(wanted, names)}")
        found = found or [column for column in names if re.fullmatch(self._patterns[name], plain(column))]
        if len(found) > 1:
            raise C4Error(f"in {self.path}, {' and '.join(found)} could both be {name}. Set {self.setting}.{name}.")
        return found[0] if found else None

    def choose(self, *names: str) -> str | None:
        """Which of these alternatives the table has; one that the user mapped comes first."""
        return next(
            (name for name in sorted(names, key=lambda name: name not in self._mapping) if self.find(name)),
            None,
        )

    def require(self, *names: str) -> str:
        if (name := self.choose(*names)) is None:
            raise C4Error(
                f"{self.path} has no column for {' or '.join(names)}; it has {', '.join(self.table.colnames[:40])}. "
                f"Name one with {self.setting}.{names[0]}=COLUMN."
            )
        return name

    def numbers(self, name: str) -> np.ndarray:
        """A column as floats, with NaN for empty cells, text and the usual markers of missing data."""
        column = self.table[self.find(self.require(name))]
        if column.ndim != 1:
            raise C4Error(f"in {self.path}, {column.name} holds arrays; it needs one number a row.")
        values = np.array(column, float) if column.dtype.kind in "fiub" else self._parse(column.name)
        missing = np.ma.getmaskarray(column) | ~np.isfinite(values)
        for marker in MISSING:
            missing |= np.abs(values - marker) < 1e-4
        if "mag_" in name or "err_" in name:
            missing |= np.abs(values) >= MISSING_MAGNITUDE
        return np.where(missing, np.nan, values)

    def not_from_pipeline(self, classes: Sequence[int] | None, keep_by_eye: bool) -> dict[str, np.ndarray]:
        """The rows to leave out of a catalogue of clusters, under each reason."""
        reasons = {}
        if classes is not None and self.find("class"):
            reasons[f"not of class {', '.join(map(str, classes))}"] = ~np.isin(self.numbers("class"), classes)
        if not keep_by_eye and self.find("by_eye"):
            reasons["added by eye"] = self.numbers("by_eye") > 0
        elif not keep_by_eye and (flags := self.table.meta.get("unnamed_flags")):
            log.warning(
                f"without its readme, sources that were added by eye to {self.path.name} cannot be told. If one of "
                f"the columns {', '.join(map(str, flags))} flags them, set {self.setting}.by_eye to its number"
            )
        return reasons

    def assume_system(self, system: str | None) -> None:
        """The user's word on the magnitudes' system, which counts before the table's."""
        if system is not None:
            self.table.meta["magnitude_system"] = system

    def magnitudes(self, name: str, system: str) -> np.ndarray:
        """A column of magnitudes, which must be in this system if the table says."""
        if (theirs := self.table.meta.get("magnitude_system", system)) != system:
            raise C4Error(f"{self.path} has {theirs} magnitudes, but the model takes {system}. Convert them first.")
        return self.numbers(name)

    def log_mass(self) -> np.ndarray:
        name = self.require("log_mass", "mass")
        values = self.numbers(name)
        if name == "log_mass" or self._is_logarithm(name):
            if _typical(values) > 12:
                raise self._ambiguous(name, "is too large for log masses", f"{self.setting}.mass={self.find(name)}")
            return values
        if 0 < np.nanmax(values, initial=0) < 10:
            raise self._ambiguous(name, "is too small for masses in Msun", f"{self.setting}.log_mass={self.find(name)}")
        return _log10(values)

    def log_age(self, unit: str | None, unit_setting: str = "age_unit") -> np.ndarray:
        """log10 of the age in years. ``unit`` is the user's word on it, for a column of plain ages."""
        name = self.require(*(("age", "log_age") if unit in YEARS else ("log_age", "age")))
        values = self.numbers(name)
        stated = self._unit(name)
        per_unit = next((YEARS[word] for word in re.findall("[a-z]+", stated) if word in YEARS), None)
        if name == "log_age" or unit == "log" or (unit is None and self._is_logarithm(name)):
            if _typical(values) > 11:
                raise self._ambiguous(name, "is too large for log ages", f"{self.setting}.age={self.find(name)}")
            return values + np.log10(per_unit or 1)
        suffix = re.search("[mg]?yr$", plain(str(self.find(name))))
        per_unit = YEARS.get(unit or "") or per_unit or (suffix and YEARS[suffix[0]])
        # No age in Myr is this large.
        if not per_unit and _typical(values) < 2e4:
            raise self._ambiguous(name, "does not give its unit", f"{unit_setting}=yr, Myr, Gyr or log")
        return _log10(values * (per_unit or 1))

    def av(self) -> np.ndarray:
        name = self.require("av", "ebv")
        return self.numbers(name) * (R_V if name == "ebv" else 1)

    def positions(self) -> np.ndarray:
        """Rows of (x, y), counted from 0. LEGUS's and SExtractor's count from 1."""
        from_one = self.table.meta.get("first_pixel") == 1 or plain(str(self.find("x"))) == "ximage"
        return np.column_stack([self.numbers("x"), self.numbers("y")]) - from_one

    def _unit(self, name: str) -> str:
        column = self.table[self.find(name)]
        in_name = _UNIT.search(column.name)
        return str(column.unit or (in_name[1] if in_name else "")).lower()

    def _is_logarithm(self, name: str) -> bool:
        return self._unit(name).startswith(("dex", "log"))

    def _ambiguous(self, name: str, problem: str, fix: str) -> C4Error:
        return C4Error(f"in {self.path}, the column {self.find(name)} {problem}. Set {fix}.")

    def _parse(self, column: str) -> np.ndarray:
        cells = pd.Series(np.asarray(self.table[column]).astype(str), dtype=object)
        cells = cells.str.strip().str.replace("\u2212", "-").str.replace(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", regex=True)
        cells = cells.str.replace("(?<=\\d)[ \u00a0\u202f](?=\\d{3}\\b)", "", regex=True)
        numeric = cells[cells.str.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")]
        commas, points = numeric[numeric.str.contains(",")], numeric[numeric.str.contains(".", regex=False)]
        grouped = r"[-+]?[1-9]\d{0,2}([.,]\d{3})+"
        doubtful = commas[:0]
        if (len(commas) and (len(points) or (commas.str.count(",") > 1).any())) or (
            len(commas) and self.table.meta.get("delimiter") != ";" and commas.str.fullmatch(grouped).all()
        ):
            doubtful = commas
        elif len(points) and points.str.fullmatch(grouped).all() and uses_decimal_commas(self.table):
            doubtful = points
        if len(doubtful):
            raise C4Error(
                f"in {self.path}, {doubtful.iloc[0]!r} (column {column}, row {doubtful.index[0] + 1}) may have a "
                "decimal mark or a thousands separator. Save the table with decimal points and no separators."
            )
        values = np.full(len(cells), np.nan)
        valid = numeric[numeric.str.count("[.,]") <= 1]
        values[valid.index] = valid.str.replace(",", ".").astype(float)
        return values


def _typical(values: np.ndarray) -> float:
    usable = values[values > 0]
    return float(np.median(usable)) if len(usable) else np.nan


def _log10(values: np.ndarray) -> np.ndarray:
    return np.log10(np.where(values > 0, values, np.nan))
