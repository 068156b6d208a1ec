"""Other programs' tables of artificial stars: which columns hold each band's input and recovered magnitudes."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np
from astropy import units as u
from astropy.table import Table

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.tables.user.columns import Columns
from c4dask.tables.user.flags import as_flag, is_flag_name, is_truth
from c4dask.tables.user.names import bare, y_beside
from c4dask.tables.user.roles import BARE, ERROR, IN_A_SYSTEM, INPUT, MAGNITUDE, OUTPUT, Role, role_of
from c4dask.tables.user.sources import error_of

KEYS = re.compile(r"(?:(?:measured_)?mag|(?:phot_)?err)_(.+)|recovered|x|y", re.IGNORECASE)
# A later kind of name counts only if no column has an earlier one.
INPUT_KINDS = (INPUT, MAGNITUDE, IN_A_SYSTEM, BARE)
OUTPUT_KINDS = (OUTPUT, IN_A_SYSTEM, MAGNITUDE, BARE)
# These read as B_in and m_u, but are words.
NO_BANDS = ("bin", "mu")
# MATCH marks a lost star by 99.999, less its input magnitude or not, and some of its versions by 9.999.
MATCH_LOST = 9.0
# Magnitudes: none is fainter; no two bands' inputs lie further apart; and two cameras' of one filter agree this well.
NO_MAGNITUDE, WIDEST_COLOUR, SAME_INPUT = 50.0, 6.0, 0.3
# Positive numbers whose median is smaller, or whose range is wider, are fluxes.
BRIGHTEST, WIDEST = 5.0, 20.0
DOLPHOT, MATCH, BEAST = "DOLPHOT's fake stars", "MATCH's fake stars", "BEAST's tests"


class BandTests(NamedTuple):
    """One band's magnitudes and errors, with NaN for none. ``is_found`` is the band's own flag of recovery."""

    given: np.ndarray
    measured: np.ndarray | None
    error: np.ndarray | None
    is_found: np.ndarray | None
    measured_name: str | None


class StarTests(Columns):
    """A table of tests. ``bands`` holds what it says of each band, and ``format`` names its kind."""

    def __init__(self, path: str, bands: Sequence[str] | None, mapping: Mapping[str, str]) -> None:
        keys = {key: KEYS.fullmatch(key) for key in mapping}
        if unknown := [key for key, match in keys.items() if not match]:
            raise C4Error(
                f"columns.{unknown[0]} is not one of mag_<BAND>, measured_mag_<BAND>, err_<BAND>, recovered, x and y."
            )
        named = list(dict.fromkeys(match[1].upper() for match in keys.values() if match and match[1]))
        listed = [band.strip().upper() for band in bands or ()]
        if len(set(listed)) < len(listed):
            raise C4Error(f"bands lists a band twice: {', '.join(listed)}.")
        self._chosen: dict[str, str] = {}
        super().__init__(path, list(dict.fromkeys([*listed, *named])), mapping, further=["recovered"])
        if not len(self):
            raise C4Error(f"{self.path} has no rows.")
        self.format = DOLPHOT if "fake_inputs" in self.table.meta else "a table"
        if self.format != DOLPHOT and not mapping and all(re.fullmatch(r"column_\d+", each) for each in self.names):
            self.table, self.format = self._from_match(listed), MATCH
        self._find_places()
        labels = {band: self._labels_of(band) for band in listed or self._guess_bands(named)}
        for label in (label for each in labels.values() for label in each):
            self._find_band(label, is_alone=len(labels) == 1)
        self.bands = {band: self._joined(band, each) for band, each in labels.items()}
        self.systems = {band: self._system_of(each) for band, each in labels.items()}
        columns = [self.find(f"mag_{label}") or "" for each in labels.values() for label in each]
        if self.format == "a table" and all(each.endswith("_IN") for each in columns) and any(self.systems.values()):
            self.format = BEAST

    @property
    def names(self) -> list[str]:
        return list(self.table.colnames)

    @property
    def used(self) -> dict[str, str]:
        """The table's name for each of ours."""
        return self._chosen | {name: str(self.find(name)) for name in self._mapping}

    def find(self, name: str) -> str | None:
        return super().find(name) if name in self._mapping else self._chosen.get(name)

    def values_of(self, column: str) -> np.ndarray:
        """Any column's numbers, with NaN for missing ones."""
        self._chosen[name := f"column {column}"] = column
        return self.as_written(name)

    def is_outcome(self, column: str) -> bool:
        """Whether it is known only once the star has been looked for."""
        if self.format == DOLPHOT:
            return self.names.index(column) >= self.table.meta["fake_inputs"]
        is_mapped = column in (theirs for ours, theirs in self.used.items() if re.match("measured_|.*err_|recov", ours))
        return is_mapped or is_flag_name(column) or role_of(column).kind == OUTPUT

    def _is_known(self, name: str) -> bool:
        role = role_of(name)
        # A title may well hold the word "in", but not beside a band's name and nothing else.
        is_magnitude = role.kind != BARE and (role.is_filter or role.says_magnitude or " " not in name.strip())
        return is_magnitude or is_flag_name(name) or super()._is_known(name)

    @cached_property
    def _roles(self) -> dict[str, Role]:
        """Of the columns that may be a band's: not the positions, nor those that the user has named."""
        roles = {name: role_of(name) for name in self.names}
        places = [name for name, role in roles.items() if role.band in ("X", "RA", "DEC")]
        # A recovered magnitude may be given as the input plus a difference.
        named = [theirs for ours, theirs in self.used.items() if not self._terms.get(ours) or ours.startswith("mag_")]
        taken = {*places, *(y_beside(name, self.names) for name in places), *named}
        return {name: role for name, role in roles.items() if name not in taken and not is_flag_name(name)}

    def _find_places(self) -> None:
        for kind in (INPUT, BARE):
            for x in (name for name in self.names if role_of(name)[:3] == (kind, "", "X")):
                if y := y_beside(x, self.names):
                    self._chosen = {"x": x, "y": y} | self._chosen

    def _guess_bands(self, named: list[str]) -> list[str]:
        roles = {name: role for name, role in self._roles.items() if role.band and not self.find(f"mag_{role.band}")}
        recovered = {role.band for role in roles.values() if role.kind in (OUTPUT, IN_A_SYSTEM)}
        roles = {name: role for name, role in roles.items() if name.lower() not in NO_BANDS or role.band in recovered}
        inputs = {name: role for name, role in roles.items() if role.kind == INPUT}
        bands_in = {role.band for role in inputs.values()}
        for name, role in roles.items():
            is_paired = role.band in recovered and role.is_filter and role.kind in (MAGNITUDE, BARE)
            is_plain = role.kind == MAGNITUDE or (role.kind == BARE and role.is_filter and len(role.band) > 3)
            if role.band not in bands_in and (is_paired or (is_plain and not bands_in)):
                inputs[name] = role
        if named:
            inputs = {name: role for name, role in inputs.items() if role.is_filter or role.band in named}
        self._check_guess(inputs, recovered)
        columns = {str(self.find(f"mag_{band}")): band for band in named if self.find(f"mag_{band}")}
        columns |= {name: role.band for name, role in inputs.items()}
        if not (bands := list(dict.fromkeys([*(columns[name] for name in self.names if name in columns), *named]))):
            self._refuse_unnamed()
        return bands

    def _check_guess(self, inputs: dict[str, Role], recovered: set[str]) -> None:
        """A name such as size_in is no band's, and Ha_in is. Only their numbers can tell them apart."""
        typical = {name: _median(self.values_of(name)) for name in inputs}
        sure = {name: role.band for name, role in inputs.items() if role.is_filter}
        for name, role in inputs.items():
            is_like = any(abs(typical[name] - typical[other]) < WIDEST_COLOUR for other in sure)
            if sure and not role.is_filter and not (is_like and (role.band in recovered or role.says_magnitude)):
                raise C4Error(
                    f"the bands of {self.path} could be {', '.join(sure.values())}, with or without {name}. "
                    "Name them with bands=."
                )

    def _refuse_unnamed(self) -> NoReturn:
        if self.format == DOLPHOT:
            raise C4Error(
                f"the description of {self.path} names no filter, as for ground-based images. Give each band's columns "
                f"by number: columns.mag_<BAND> is one of the inputs 6, 8, ... {self.table.meta['fake_inputs']}, and "
                f"columns.measured_mag_<BAND> is {self.table.meta['fake_inputs']} more than its number in that file."
            )
        if unnamed := [name for name, role in self._roles.items() if role.kind == INPUT and not role.band]:
            raise C4Error(f"the column {unnamed[0]} of {self.path} names no band. Give its name, as bands=[V].")
        raise C4Error(
            f"the input magnitudes of {self.path} cannot be told among {', '.join(self.names[:40])}. Name the bands "
            "with bands=, or their columns with columns.mag_<BAND>."
        )

    def _labels_of(self, band: str) -> list[str]:
        """The band itself; or each camera's, if several have its filter."""
        inputs = (role for role in self._roles.values() if role.kind == INPUT and role.band == band)
        labels = list(dict.fromkeys(role.label for role in inputs))
        return labels if len(labels) > 1 and band not in labels and not self.find(f"mag_{band}") else [band]

    def _find_band(self, label: str, is_alone: bool) -> None:
        wanted = role_of(label)
        own = {name: role for name, role in self._roles.items() if _is_of(role, wanted) or bare(name) == bare(label)}
        if is_alone:
            own |= {name: role for name, role in self._roles.items() if not role.band and role.kind != BARE}
        flags = [name for name, role in own.items() if role.kind == OUTPUT and is_truth(self.table[name])]
        numbers = {name: role for name, role in own.items() if name not in flags}
        self._pick(f"mag_{label}", numbers, INPUT_KINDS)
        if not self.find(f"mag_{label}"):
            if self.format == DOLPHOT and not any(role.kind == INPUT for role in self._roles.values()):
                self._refuse_unnamed()
            raise C4Error(
                f"{self.path} has no input magnitudes in {label}; it has {', '.join(self.names[:40])}. Set "
                f"columns.mag_{label}."
            )
        self._pick(f"measured_mag_{label}", numbers, OUTPUT_KINDS)
        self._pick(f"flag_{label}", {name: own[name] for name in flags}, [OUTPUT])
        if (measured := self.find(f"measured_mag_{label}")) and not self.find(f"phot_err_{label}"):
            alike = {name: role for name, role in numbers.items() if role.is_flux == role_of(measured).is_flux}
            self._pick(f"err_{label}", alike, [ERROR])
        if not role_of(str(self.find(f"mag_{label}"))).band:
            self._refuse_a_row_for_each_band()

    def _pick(self, ours: str, candidates: dict[str, Role], kinds: Sequence[str]) -> None:
        free = {name: role for name, role in candidates.items() if name not in self._magnitude_columns()}
        for kind in () if ours in self._mapping else kinds:
            found = [name for name, role in free.items() if role.kind == kind]
            # A magnitude comes before a flux, and a name with the band before one without.
            rank = {name: (not free[name].band, free[name].is_flux) for name in found}
            if len(found := [name for name in found if rank[name] == min(rank.values())]) > 1:
                raise C4Error(f"in {self.path}, {' and '.join(found)} could both be {ours}. Set columns.{ours}.")
            if found:
                self._chosen[ours] = found[0]
                return

    def _magnitude_columns(self) -> list[str]:
        return [theirs for ours, theirs in self._chosen.items() if ours.startswith(("mag_", "measured_mag_"))]

    def _refuse_a_row_for_each_band(self) -> None:
        for name in self.names:
            if bare(name) in ("band", "filter") and len(set(as_flag(self.table[name])[~self.sums])) > 1:
                raise C4Error(
                    f"the rows of {self.path} are of several bands, by its column {name}. Save one band's rows, or "
                    "give each band columns of its own."
                )

    def _joined(self, band: str, labels: list[str]) -> BandTests:
        """Each star takes its values from the first camera that measured it."""
        parts = [self._read_band(label) for label in labels]
        if len(parts) == 1:
            return parts[0]
        given = np.array([part.given for part in parts])
        apart = np.fmax.reduce(given) - np.fmin.reduce(given)
        if _median(apart) > SAME_INPUT or any(part.measured is None or part.is_found is not None for part in parts):
            raise C4Error(f"{self.path} has {band} from several cameras, {', '.join(labels)}. Name them with bands=.")
        warn(
            f"{self.path.name} has {band} from several cameras, {' and '.join(labels)}. A star counts as seen in "
            f"{band} if any of them measured it. To keep them apart, name them in bands="
        )
        measured = np.array([part.measured for part in parts])
        errors = np.array([np.full(len(self), np.nan) if part.error is None else part.error for part in parts])
        camera = (2 * np.isfinite(measured) + np.isfinite(given)).argmax(axis=0)
        each = camera, np.arange(len(self))
        error = errors[each] if np.isfinite(errors).any() else None
        return BandTests(given[each], measured[each], error, None, parts[0].measured_name)

    def _read_band(self, label: str) -> BandTests:
        name, flag = f"measured_mag_{label}", self.find(f"flag_{label}")
        error = self.choose(f"phot_err_{label}", f"err_{label}")
        return BandTests(
            self._magnitudes(f"mag_{label}"),
            self._magnitudes(name) if self.find(name) else None,
            error_of(self, error, name) if error and self.find(name) else None,
            as_flag(self.table[flag]) == "1" if flag else None,
            self.find(name),
        )

    def _magnitudes(self, name: str) -> np.ndarray:
        values, column = self.magnitudes(name, None), str(self.find(name))
        if self.stated(name).unit is None and (role_of(column).is_flux or self._are_fluxes(name)):
            raise C4Error(
                f"{column} of {self.path} looks like fluxes, and has no unit. Set {self.with_unit(name)}: the unit may "
                f"be {u.uJy} or the like, or {u.mag}."
            )
        return np.where(np.abs(values) < NO_MAGNITUDE, values, np.nan)

    def _are_fluxes(self, name: str) -> bool:
        values = self.as_written(name)
        # A marker of a star that was not put in is one value, which many rows have.
        values = np.unique(values[np.isfinite(values) & (values != 0)])
        if not name.startswith("mag_") or len(values) < 20 or values.min() < 0:
            return False
        low, median, high = np.percentile(values, [10, 50, 90])
        return bool(median < BRIGHTEST or median > NO_MAGNITUDE or high - low > WIDEST)

    def _system_of(self, labels: list[str]) -> str | None:
        names = [name for label in labels for name in (f"mag_{label}", f"measured_mag_{label}") if self.find(name)]
        stated = {system: str(self.find(name)) for name in names if (system := self.system_of(name))}
        if len(stated) > 1:
            raise C4Error(
                f"in {self.path}, {' and '.join(stated.values())} are in different magnitude systems, "
                f"{' and '.join(stated)}. Convert one of them."
            )
        return next(iter(stated), None)

    def _from_match(self, bands: Sequence[str]) -> Table:
        """Each band's input magnitude, and then each band's recovered minus input."""
        count = len(self.names)
        if not bands or count != 2 * len(bands):
            in_order = f"give its {count // 2} bands in order, as bands=[F555W,F814W]"
            raise C4Error(
                f"{self.path} has {count} columns and no header. If it is MATCH's, "
                f"{'it would have two for each band' if count % 2 else in_order}. For DOLPHOT's, put the .columns file "
                "beside it. Otherwise give the columns' numbers, as columns.mag_F555W=1."
            )
        given, offsets = np.split(np.array([self._floats(name) for name in self.names]), 2)
        if not (is_found := np.abs(offsets) < MATCH_LOST).any() or np.median(np.abs(offsets[is_found])) > 1:
            raise C4Error(
                f"the last {len(bands)} columns of {self.path} are not small differences of magnitude, as MATCH's are. "
                f"Give the columns' numbers, as columns.mag_{bands[0]}=1 "
                f"columns.measured_mag_{bands[0]}={len(bands) + 1}."
            )
        names = [f"{kind}_{band}" for kind in ("mag", "measured_mag") for band in bands]
        self._mapping |= {name: name for name in names}
        columns = [*given, *np.where(is_found, given + offsets, np.nan)]
        return Table(columns, names=names, units=[u.mag] * count)


def _is_of(role: Role, wanted: Role) -> bool:
    """A name without a camera may be any camera's."""
    return (
        bool(role.band)
        and role.band == wanted.band
        and (role.camera == wanted.camera or "" in (role.camera, wanted.camera))
    )


def _median(values: np.ndarray) -> float:
    return float(np.median(values[np.isfinite(values)])) if np.isfinite(values).any() else np.nan
