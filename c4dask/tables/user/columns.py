"""Finding masses, ages, extinctions and magnitudes in a user's table, whatever their names and units."""

import logging
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce
from typing import Any

import numpy as np
from astropy import units as u

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error, suggest
from c4dask.core.paths import split_extension
from c4dask.photometry.passbands import system_offset
from c4dask.tables.user.cells import garbled_cells, parse_numbers, summary_rows, take_unit_row
from c4dask.tables.user.limits import (
    ABOVE,
    BELOW,
    FAINT,
    FLAG_NAMES,
    MEASURED,
    NOTE_NAMES,
    flagged_limits,
    flags_of,
    signs_in,
    words_in,
)
from c4dask.tables.user.names import (
    JOINED,
    WEAK,
    bare,
    patterns_for,
    plain,
    split_name,
    unit_in_brackets,
    unit_in_words,
    y_beside,
)
from c4dask.tables.user.reading import copied, read_user_table
from c4dask.tables.user.units import Stated, UnknownUnit, parse_unit

log = logging.getLogger(__name__)

R_V = 3.1
MISSING = (44.444, 66.666, 99.999, -99.999, -99.0, -999.0, -9999.0)
MISSING_MAGNITUDE = 90.0
# What NumPy and SExtractor write for a missing number.
FILL_VALUES = (1e20, 1e30)
# A term that the user adds to a column of magnitudes, as in "MAG475 + APCOR - 0.13".
TERM = re.compile(r"\s+([-+])\s+")
LARGEST_CORRECTION = 9.0
APERTURE_CORRECTION = re.compile(r"ap(er|erture)?corr?(ection)?")
AGE_UNITS = {"yr": u.yr, "myr": u.Myr, "gyr": u.Gyr}
# Our units, by the start of our names.
OUR_UNITS = {
    r"mag_|measured_mag_|err_|phot_err_|av|ebv|ci": u.mag,
    r"r_eff": u.pc,
    r"galactocentric_distance": u.kpc,
    r"surface_brightness": u.mag / u.arcsec**2,
    r"x|y": u.pix,
    r"feh": u.one,
}
# PHANGS's machine catalogues have a human class too, but for fewer of their rows than this.
CLASSIFIED_SHARE = 0.95


class Undecided(C4Error):
    """Both tables of a join have a column, and they differ."""


class Columns:
    """A user's table, in a file or in memory.

    ``mapping`` gives the table's name for any of ours, and may add its unit in brackets. ``field`` is the run's field
    as its tables record it, for the units that depend on the galaxy or the filters. ``further`` names any
    other columns that are wanted.
    """

    def __init__(
        self,
        path: Any,
        bands: Sequence[str] = (),
        mapping: Mapping[str, str] | None = None,
        setting: str = "columns",
        field: Mapping[str, Any] | None = None,
        further: Sequence[str] = (),
    ) -> None:
        is_file = isinstance(path, str | os.PathLike)
        self.path, part = split_extension(path if is_file else "the table")
        self.setting, self.field = setting, field or {}
        self._patterns = {name: (re.escape(plain(name)),) for name in further} | patterns_for(bands)
        self._system: str | None = None
        ours = {name.lower(): name for name in self._patterns}
        self._mapping = {}
        self._terms: dict[str, list[str]] = {}
        self._said: set[str] = set()
        self._parsed: dict[str, np.ndarray] = {}
        for key, theirs in (mapping or {}).items():
            name = (
                ours.get(key.lower())
                or ours.get(f"mag_{key.lower()}")
                or (key if key.startswith("aperture_") else None)
            )
            if name is None:
                raise C4Error(f"{setting}.{key} is not a column that C-4 uses.{suggest(key, self._patterns)}")
            self._mapping[name] = theirs
        patterns = [pattern for name, each in self._patterns.items() if name not in WEAK for pattern in each]
        named = [plain(part) for theirs in self._mapping.values() for part in (theirs, TERM.split(theirs)[0])]
        self._known = re.compile("|".join([*patterns, "glon|glat", *named]))
        is_known = cache(self._is_known)
        table = read_user_table(self.path, is_known, bands, part) if is_file else copied(path)
        self.table = take_unit_row(table, is_known)
        self.sums = summary_rows(self.table, is_known, self.path)
        for name, theirs in self._mapping.items():
            if "mag_" in name and theirs not in self.table.colnames:
                self._mapping[name], *self._terms[name] = TERM.split(theirs)
        self._choose_class()

    def __len__(self) -> int:
        return len(self.table)

    def find(self, name: str) -> str | None:
        """The table's name for one of ours."""
        wanted = self._mapping.get(name, name)
        names, found = self.table.colnames, self._named(wanted)
        if name not in self._mapping and (doubt := self.table.meta.get("doubts", {}).get(name)):
            raise C4Error(f"{self.path} {doubt} Set {self.setting}.{name} to its number.")
        if not found and name in self._mapping:
            raise C4Error(f"{self.path} has no column {wanted!r}.{suggest(wanted, names)}")
        if name not in self._mapping:
            found = self._by_pattern(name, found)
        if len(found) > 1:
            raise C4Error(f"in {self.path}, {' and '.join(found)} could both be {name}. Set {self.setting}.{name}.")
        return found[0] if found else None

    def _is_known(self, name: str) -> bool:
        stems = [name, split_name(name)[0], *([joined[1]] if (joined := JOINED.fullmatch(name)) else [])]
        return any(self._known.fullmatch(bare(stem)) for stem in stems)

    def _by_pattern(self, name: str, named: list[str]) -> list[str]:
        """The columns that may be this one, given those that are ``named`` just so."""
        names, patterns = self.table.colnames, self._patterns.get(name, ())
        if name == "y" or name.upper().endswith("_Y"):
            position = self._position_y()
            if name == "y" and position:
                return [position]
            names = [column for column in names if column != position]
        found = named
        for pattern in patterns:
            found = found or [column for column in names if re.fullmatch(pattern, plain(column))]
        return found or self._from_a_join(name, "|".join(patterns))

    def _position_y(self) -> str | None:
        try:
            x = self.find("y" if "y" in self._mapping else "x")
        except C4Error:
            return None
        return x if "y" in self._mapping else x and y_beside(x, self.table.colnames)

    def _from_a_join(self, name: str, pattern: str) -> list[str]:
        """Such as class_1 and class_2. Either will do if they are the same."""
        matches = filter(None, map(JOINED.fullmatch, self.table.colnames if pattern and name not in WEAK else ()))
        found = [match[0] for match in matches if re.fullmatch(pattern, plain(match[1]))]
        if len(found) == 1:
            self._say(
                warn, f"{found[0]} of {self.path.name} is not taken for {name}. If it is, set {self.setting}.{name}"
            )
            return []
        if any(not words_in(self.table[each]).equals(words_in(self.table[found[0]])) for each in found[1:]):
            raise Undecided(f"in {self.path}, {' and '.join(found)} could both be {name}. Set {self.setting}.{name}.")
        return found[:1]

    def column_named(self, wanted: str) -> str:
        """One that the user names, whatever the case and punctuation, or gives the number of."""
        if len(found := self._named(wanted)) != 1:
            raise C4Error(f"{self.path} has no column {wanted!r}.{suggest(wanted, self.table.colnames)}")
        return found[0]

    def _named(self, wanted: str) -> list[str]:
        names = self.table.colnames
        found = [column for column in names if column == wanted]
        found = found or [column for column in names if plain(column) == plain(wanted)]
        number = plain(wanted).removeprefix("column")
        if not found and number.isdecimal() and 1 <= int(number) <= len(names):
            return [names[int(number) - 1]]
        return found

    def choose(self, *names: str) -> str | None:
        """Which of these alternatives the table has; one that the user mapped comes first."""
        found = next(
            (name for name in sorted(names, key=lambda name: name not in self._mapping) if self.find(name)), None
        )
        for name in () if found else names:
            for column in self.table.colnames:
                stem, text = split_name(column)
                if text and any(re.fullmatch(pattern, bare(stem)) for pattern in self._patterns.get(name, ())):
                    raise self._unknown_unit(name, column, text)
        return found

    def require(self, *names: str) -> str:
        if (name := self.choose(*names)) is None:
            raise C4Error(
                f"{self.path} has no column for {' or '.join(names)}; it has {', '.join(self.table.colnames[:40])}. "
                f"Name one with {self.setting}.{names[0]}=COLUMN."
            )
        return name

    def as_written(self, name: str) -> np.ndarray:
        """A column as floats, with NaN for empty cells, text, limits and the usual markers of missing data."""
        return np.where(self._kinds(name) == MEASURED, self._cells(name), np.nan)

    def numbers(self, name: str) -> np.ndarray:
        """A column in our unit for it."""
        return self._in_our_unit(name, self.as_written(name))

    def _cells(self, name: str) -> np.ndarray:
        """With the numbers of the limits."""
        values = self._floats(str(self.find(self.require(name))))
        # A position can have any value but the negative markers.
        for marker in MISSING[-2:] if name in ("x", "y", "ra", "dec", *WEAK) else MISSING:
            values[np.abs(values - marker) < 1e-4] = np.nan
        for fill in FILL_VALUES:
            values[np.abs(np.abs(values) / fill - 1) < 1e-6] = np.nan
        return values

    def _floats(self, theirs: str) -> np.ndarray:
        column = self.table[theirs]
        if column.ndim != 1:
            raise C4Error(f"in {self.path}, {column.name} holds arrays; it needs one number a row.")
        if column.dtype.kind not in "fiub" and theirs not in self._parsed:
            self._parsed[theirs] = parse_numbers(self.table, column.name, self.path)
        values = self._parsed[theirs] if theirs in self._parsed else np.array(column, float)
        return np.where(np.ma.getmaskarray(column) | ~np.isfinite(values) | self.sums, np.nan, values)

    def _kinds(self, name: str) -> np.ndarray:
        """For each row, whether its number is a measurement, or which kind of limit."""
        theirs, names = str(self.find(self.require(name))), self.table.colnames
        # A magnitude that was put into a test has no error or flag: those are the measured one's.
        band = name.partition("mag_")[2] if "mag_" in name and not self.find(f"measured_{name}") else None
        flags = [self.find(f"limit_{band}")] if band else []
        said = [signs_in(self.table[each]) for each in (theirs, *flags_of(names, theirs, NOTE_NAMES))]
        said += [flagged_limits(self.table[each]) for each in (*flags, *flags_of(names, theirs, FLAG_NAMES)) if each]
        if band and (error := self.find(f"phot_err_{band}") or self.find(f"err_{band}")):
            errors = self._floats(error)
            # A column in which no error is positive only lacks its errors.
            said.append(np.where((errors < 0) & (errors > 0).any(), FAINT, MEASURED))
        return reduce(lambda first, later: np.where(first == MEASURED, later, first), said)

    def _in_our_unit(self, name: str, values: np.ndarray) -> np.ndarray:
        if ours := next((unit for start, unit in OUR_UNITS.items() if re.match(start, name)), None):
            stated = self.stated(name)
            if stated.base and name != "feh":
                values = stated.base ** np.clip(values, -99, 99)
            values = values * self.factor(name, stated.unit, ours)
        if "err_" in name or name in ("av", "ebv", "ci", "r_eff"):
            values = np.where((values <= -9) | ((values < 0) & ("err_" in name)), np.nan, values)
        return np.where(np.abs(values) >= MISSING_MAGNITUDE, np.nan, values) if re.search("mag_|err_", name) else values

    def stated(self, name: str) -> Stated:
        """What the user, or else the file and the column's name, say of its unit. They must agree."""
        column, mapped = self.table[self.find(name)], self._mapping.get(name, "")
        if mapped != column.name and (text := unit_in_brackets(mapped)) is not None:
            return parse_unit(text)
        texts = [self.table.meta.get("units", {}).get(column.name) or str(column.unit or "")]
        texts += [unit_in_brackets(column.name) or "", unit_in_words(column.name) or ""]
        if (
            mapped
            and not any(texts)
            and (text := split_name(column.name)[1])
            and not bare(column.name).startswith(("log", "ebv", "av"))
        ):
            warn(f"in {self.path.name}, the {text!r} of {column.name} is not taken for a unit")
        said = []
        for text in texts:
            try:
                said.append(parse_unit(text))
            except UnknownUnit:
                raise self._unknown_unit(name, column.name, text) from None
        parts = [[part for part in each if part is not None] for each in zip(*said, strict=True)]
        if any(part != each[0] for each in parts for part in each):
            raise self._ambiguous(name, f"has two units, {' and '.join(filter(None, texts))}", self.with_unit(name))
        return Stated(*(each[0] if each else None for each in parts))

    def factor(self, name: str, unit: u.UnitBase | None, ours: u.UnitBase) -> float:
        """Angles and pixels are lengths at the galaxy's distance."""
        if unit is None or unit.is_equivalent(ours):
            return 1.0 if unit is None else float(unit.to(ours))
        if ours.is_equivalent(u.pc) and self.field and unit.is_equivalent((u.rad, u.pix)):
            scale = self.field.get("pixel_scale")
            if not scale and unit.is_equivalent(u.pix):
                raise self._ambiguous(name, "is in pixels, whose size is not known", self.with_unit(name))
            angle = (1 * unit).to_value(u.rad, u.pixel_scale(scale * u.arcsec / u.pix) if scale else [])
            return float(angle * 10 ** (self.field["distance_modulus"] / 5 + 1) * u.pc.to(ours))
        raise self._ambiguous(name, f"is in {unit}, which cannot be converted to {ours or 'dex'}", self.with_unit(name))

    def assume_system(self, system: str | None) -> None:
        """The user's word on the magnitudes' system, for the columns that do not state one."""
        self._system = system

    def magnitudes(self, name: str, system: str | None) -> np.ndarray:
        """A column of magnitudes or flux densities, as magnitudes in this system. A limit gives NaN."""
        values, is_measured, _ = self._photometry(name, system)
        return np.where(is_measured, values, np.nan)

    def limits(self, name: str, system: str) -> np.ndarray:
        """The upper limits of such a column: the magnitudes that its sources are fainter than, and NaN elsewhere."""
        values, _, is_faint = self._photometry(name, system)
        return np.where(is_faint, values, np.nan)

    def system_of(self, name: str) -> str | None:
        """That of a column of magnitudes or flux densities, if the table or the user states it."""
        if self.is_flux(name):
            return "ab"
        return self.stated(name).system or self._system or self.table.meta.get("magnitude_system")

    def is_flux(self, name: str) -> bool:
        unit = self.stated(self.require(name)).unit
        return unit is not None and bool(unit.is_equivalent(u.Jy))

    def _photometry(self, name: str, system: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every number as a magnitude; which are measurements; and which are upper limits."""
        values, kinds = self._in_system(name, system) + self._corrections(name), self._kinds(name)
        is_faint = np.isin(kinds, (FAINT, BELOW if self.is_flux(name) else ABOVE))
        where = f"in {self.find(name)} of {self.path.name}"
        if count := np.count_nonzero(is_faint & np.isfinite(values)):
            self._say(log.info, f"{count:,} values {where} are upper limits, by a sign, a flag or a negative error")
        if count := np.count_nonzero((kinds != MEASURED) & ~is_faint & np.isfinite(values)):
            self._say(
                warn,
                f"{count:,} values {where} are marked as limits, but not as upper limits on the light, and are taken "
                "as missing. An upper limit is marked by > on a magnitude, or by < on a flux",
            )
        numbers = self._floats(column := str(self.find(name)))
        if garbled := garbled_cells(self.table[column], numbers, self.sums):
            cause = f"{len(garbled):,} cells {where} are no plain numbers, such as {garbled[0]!r}"
            if len(garbled) > np.isfinite(numbers).sum():
                raise C4Error(f"{cause}. Keep units and errors out of the cells.")
            self._say(warn, f"{cause}, and count as empty")
        return values, kinds == MEASURED, is_faint

    def _corrections(self, name: str) -> np.ndarray:
        """The sum of the columns and numbers that the user added to a magnitude."""
        total, terms = np.zeros(len(self)), self._terms.get(name, [])
        for sign, term in zip(terms[::2], terms[1::2], strict=True):
            values = float(term) if re.fullmatch(r"\d*\.?\d+", term) else self._floats(self.column_named(term))
            total += np.where(np.abs(values) < LARGEST_CORRECTION, values, np.nan) * (-1 if sign == "-" else 1)
        unused = [each for each in self.table.colnames if APERTURE_CORRECTION.fullmatch(plain(each))]
        if unused and name not in self._mapping:
            self._say(
                warn,
                f"{self.path.name} has a column {unused[0]}, which is not added to its magnitudes. If they are not "
                f'total yet, set "{self.setting}.mag_<BAND>=COLUMN + {unused[0]}" for each band',
            )
        return total

    def _say(self, tell: Callable[[str], None], sentence: str) -> None:
        if sentence not in self._said:
            self._said.add(sentence)
            tell(sentence)

    def _in_system(self, name: str, system: str | None) -> np.ndarray:
        stated = self.stated(self.require(name))
        if self.is_flux(name):
            fluxes = self._logarithm(name, stated, u.Unit(3631 * u.Jy), bool(stated.base), self._cells(name))
            values = -2.5 * fluxes
        else:
            values = self._in_our_unit(name, self._cells(name))
            # Among apparent magnitudes, these can only mark a missing one.
            marker = np.isin(np.abs(values), (0, 9.9, 9.99, 9.999))
            values[marker & (_typical(values[~marker]) > 10 and not (values[~marker] < 0).any())] = np.nan
        theirs = self.system_of(name) or system
        if self._system not in (None, theirs):
            raise self._ambiguous(
                name, f"has {theirs} magnitudes, but magnitude_system is {self._system}", "it to null"
            )
        if theirs == system or system is None:
            return values
        band = name.partition("mag_")[2]
        known = next((each for each in self.field.get("bands", ()) if each["name"] == band), None)
        if not known or theirs not in ("ab", "vega"):
            raise C4Error(f"{self.path} has {theirs} magnitudes, but the model takes {system}. Convert them first.")
        offset = partial(system_offset, band, known["pivot_wavelength"], own=known.get("curve"))
        step = offset(theirs) - offset(system)
        self._say(log.info, f"{self.find(name)} is in the {theirs} system: adding {step:+.3f} for {system}")
        return values + step

    def log_mass(self) -> np.ndarray:
        name = self.require("log_mass", "mass")
        values, stated = self.as_written(name), self.stated(name)
        if (is_log := name == "log_mass" or bool(stated.base)) and _typical(values, stated.base) > 12:
            raise self._ambiguous(name, "is too large for log masses", f"{self.setting}.mass={self.find(name)}")
        if not is_log and 0 < np.nanmax(values, initial=0) * self.factor(name, stated.unit, u.solMass) < 10:
            raise self._ambiguous(name, "is too small for masses in Msun", f"{self.setting}.log_mass={self.find(name)}")
        return self._logarithm(name, stated, u.solMass, is_log, values)

    def log_age(self, unit: str | None, unit_setting: str = "age_unit") -> np.ndarray:
        """log10 of the age in years. ``unit`` is the user's word on it, for a column of plain ages."""
        name = self.require(*(("age", "log_age") if unit in AGE_UNITS else ("log_age", "age")))
        values = self.as_written(name)
        stated = Stated(AGE_UNITS[unit]) if unit in AGE_UNITS and name == "age" else self.stated(name)
        if (is_log := name == "log_age" or unit == "log" or bool(stated.base)) and _typical(values, stated.base) > 11:
            raise self._ambiguous(name, "is too large for log ages", f"{self.setting}.age={self.find(name)}")
        # No age in Myr is this large.
        if not is_log and stated.unit is None and _typical(values) < 2e4:
            raise self._ambiguous(name, "does not give its unit", f"{unit_setting}=yr, Myr, Gyr or log")
        return self._logarithm(name, stated, u.yr, is_log, values)

    def av(self) -> np.ndarray:
        name = self.require("av", "ebv")
        return self.numbers(name) * (R_V if name == "ebv" else 1)

    def _logarithm(self, name: str, stated: Stated, ours: u.UnitBase, is_log: bool, values: np.ndarray) -> np.ndarray:
        values = values * math.log10(stated.base or 10) if is_log else np.log10(np.where(values > 0, values, np.nan))
        return values + math.log10(self.factor(name, stated.unit, ours))

    def _choose_class(self) -> None:
        names = {bare(name): name for name in self.table.colnames}
        if "class" not in self._mapping and (machine := names.get("phangsclusterclassmlvgg")):
            if np.count_nonzero(self.numbers("class") > 0) < CLASSIFIED_SHARE * len(self):
                self._mapping["class"] = machine
            log.info(f"The class is {self.find('class')}")

    def with_unit(self, name: str) -> str:
        return f'{self.setting}.{name}="COLUMN [UNIT]", or mend the file'

    def _unknown_unit(self, name: str, column: str, text: str) -> C4Error:
        return C4Error(f"in {self.path}, the unit {text!r} of {column} is not understood. Set {self.with_unit(name)}.")

    def _ambiguous(self, name: str, problem: str, fix: str) -> C4Error:
        return C4Error(f"in {self.path}, the column {self.find(name)} {problem}. Set {fix}.")


def account_for(reasons: dict[str, np.ndarray], length: int) -> tuple[np.ndarray, dict[str, int]]:
    """The rows that no reason drops, and how many each does. A row counts under its first."""
    kept, dropped = np.ones(length, bool), {}
    for reason, rows in reasons.items():
        if count := int(np.count_nonzero(rows & kept)):
            dropped[reason] = count
        kept &= ~rows
    return kept, dropped


def _typical(values: np.ndarray, base: float | None = None) -> float:
    usable = values[values > 0]
    return float(np.median(usable)) * math.log10(base or 10) if len(usable) else np.nan
