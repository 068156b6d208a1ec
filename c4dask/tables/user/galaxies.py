"""A user's table with a row for each galaxy. Its columns are the user's own, so none has a meaning or a unit for us."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
from astropy.table import Column

from c4dask.core.errors import C4Error, suggest
from c4dask.core.paths import split_extension
from c4dask.tables.user.cells import garbled_cells, parse_numbers, summary_rows, take_unit_row
from c4dask.tables.user.columns import FILL_VALUES, MISSING
from c4dask.tables.user.limits import FLAG_NAMES, MEASURED, NOTE_NAMES, flagged_limits, flags_of, signs_in
from c4dask.tables.user.names import plain
from c4dask.tables.user.reading import read_user_table
from c4dask.tables.user.writing import NUMBER

NINES = re.compile(r"-?(99+(\.9+)?|9\.99+)")


class GalaxyTable:
    """``expected`` holds names that its header may have, by which that is found in a text file."""

    def __init__(self, path: str | Path, expected: Collection[str]) -> None:
        self.path, part = split_extension(path)
        known = set(map(plain, expected))
        table = read_user_table(self.path, lambda name: plain(name) in known, part=part)
        # Only a column of numbers can tell a row of units, since a name such as m83 is also a unit.
        numeric = {
            each.name for each in table.itercols() if each.ndim == 1 and any(map(NUMBER.fullmatch, _texts(each)))
        }
        table = take_unit_row(table, lambda name: name in numeric and plain(name) not in ("name", "galaxy"))
        self._table = table[~summary_rows(table, lambda name: False, self.path)]
        cells = {each.name: _texts(each) for each in self._table.itercols() if each.ndim == 1}
        self.columns = list(cells)
        self.rows = [dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
        if not self.rows:
            raise C4Error(f"{self.path} lists no galaxy.")

    def column_named(self, wanted: str, exactly: bool = False) -> str:
        """Unless ``exactly``, whatever its case and punctuation, if that leaves no doubt."""
        alike = [name for name in self.columns if plain(name) == plain(wanted) and not exactly]
        if wanted not in self.columns and len(alike) != 1:
            raise C4Error(
                f"{self.path} has no column {wanted!r}.{suggest(wanted, self.columns)} It has "
                f"{', '.join(self.columns[:40])}."
            )
        return wanted if wanted in self.columns else alike[0]

    def numbers(self, name: str) -> np.ndarray:
        """NaN for an empty cell, a limit, or one of the usual markers of a missing value."""
        table, column = self._table, self._table[name]
        if column.dtype.kind in "fiub":
            values = np.array(column, float)
        else:
            values = parse_numbers(table, name, self.path)
            if garbled := garbled_cells(column, values, np.zeros(len(values), bool)):
                raise C4Error(f"in {self.path}, the column {name} holds {garbled[0]!r}, which is not a number.")
        kinds = [signs_in(table[each]) for each in (name, *flags_of(self.columns, name, NOTE_NAMES))]
        kinds += [flagged_limits(table[each]) for each in flags_of(self.columns, name, FLAG_NAMES)]
        is_marker = np.isclose(values[:, None], [*MISSING, *FILL_VALUES], rtol=1e-6).any(axis=1)
        is_missing = np.ma.getmaskarray(column) | ~np.isfinite(values) | is_marker
        is_missing |= _are_stray_nines(np.where(is_missing, np.nan, values))
        return np.where(is_missing | (np.array(kinds) != MEASURED).any(axis=0), np.nan, values)


def _are_stray_nines(values: np.ndarray) -> np.ndarray:
    """Such as 99.99 or -9.99, where they lie farther from the other values than those reach."""
    are_nines = np.array([bool(NINES.fullmatch(f"{value:g}")) for value in values])
    others = values[np.isfinite(values) & ~are_nines]
    if not len(others):
        return are_nines
    reach = np.ptp(others)
    return are_nines & ((values < others.min() - reach) | (values > others.max() + reach))


def _texts(column: Column) -> list[str]:
    values = np.asarray(column)
    is_float = values.dtype.kind == "f"
    is_empty = np.ma.getmaskarray(column) | (np.isnan(values) if is_float else False)
    texts = [text.strip().removesuffix(".0" if is_float else "") for text in values.astype(str).tolist()]
    return ["" if empty else text for text, empty in zip(texts, is_empty, strict=True)]
