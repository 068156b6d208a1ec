"""Numbers in text cells, and rows that hold no source: units under the header, and sums at the foot."""

import logging
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.table import Column, Table

from c4dask.core.errors import C4Error
from c4dask.tables.user.limits import ANY_SIGN, without_signs, words_in
from c4dask.tables.user.units import NO_UNIT, is_unit, without_brackets
from c4dask.tables.user.writing import NUMBER, uses_decimal_commas

log = logging.getLogger(__name__)

SUMMARY = r"(?i)\s*((grand |sub-?)?totals?|sums?|summe|gesamt|somme|totale|mean|average|median|Σ)\s*(\(.*\))?\s*:?\s*"
FEWEST_SUMMED = 3
# A true minus, and the full-width characters of East Asian keyboards.
PLAIN_SIGNS = {0x2212: "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}


def parse_numbers(table: Table, column: str, path: Path) -> np.ndarray:
    """NaN for a cell that holds no number. A limit gives its number, without the sign."""
    cells = pd.Series(np.asarray(table[column]).astype(str), dtype=object)
    if cells.str.contains(ANY_SIGN).any():
        cells = without_signs(cells)
    cells = cells.str.strip().str.translate(PLAIN_SIGNS).str.replace(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", regex=True)
    cells = cells.str.replace("(?<=\\d)[ \u00a0\u202f](?=\\d{3}\\b)", "", regex=True)
    numeric = cells[cells.str.fullmatch(r"[-+]?[0-9.,]*[0-9][0-9.,]*([eE][-+]?[0-9]+)?")]
    commas, points = numeric[numeric.str.contains(",")], numeric[numeric.str.contains(".", regex=False)]
    grouped = r"[-+]?[1-9]\d{0,2}([.,]\d{3})+"
    doubtful = commas[:0]
    if (len(commas) and (len(points) or (commas.str.count(",") > 1).any())) or (
        len(commas) and table.meta.get("delimiter") != ";" and commas.str.fullmatch(grouped).all()
    ):
        doubtful = commas
    elif len(points) and points.str.fullmatch(grouped).all() and uses_decimal_commas(table):
        doubtful = points
    if len(doubtful):
        raise C4Error(
            f"in {path}, {doubtful.iloc[0]!r} (column {column}, row {doubtful.index[0] + 1}) may have a "
            "decimal mark or a thousands separator. Save the table with decimal points and no separators."
        )
    values = np.full(len(cells), np.nan)
    valid = numeric[numeric.str.count("[.,]") <= 1]
    values[valid.index] = valid.str.replace(",", ".").astype(float)
    return values


def garbled_cells(column: Column, numbers: np.ndarray, is_sum: np.ndarray) -> list[str]:
    """The cells that have digits or a spreadsheet's error, and gave none of the ``numbers``."""
    if column.dtype.kind not in "OUS":
        return []
    cells = words_in(column)[np.isnan(numbers) & ~is_sum]
    return list(cells[cells.str.contains(r"\d|^#(?!n/a)")])


def are_units(cells: list[str]) -> bool:
    """Whether these cells, of columns that we know, hold no number and some unit."""
    if any(NUMBER.fullmatch(cell) for cell in cells):
        return False
    return any(
        re.fullmatch(r"\[.+\]", cell.strip()) or (not NO_UNIT.fullmatch(unit) and is_unit(unit))
        for cell in cells
        if (unit := without_brackets(cell))
    )


def take_unit_row(table: Table, is_known: Callable[[str], bool]) -> Table:
    """The table without the rules and the units under its header. Those go to ``meta["unit_row"]``."""
    if not all(column.dtype.kind in "OU" for column in table.itercols() if is_known(column.name)):
        return table
    rows = [
        {name: "" if row[name] is np.ma.masked else str(row[name]).strip() for name in table.colnames}
        for row in table[:3]
    ]
    rules = [all(re.fullmatch(r"[-=:]{2,}|-|", cell) for cell in row.values()) for row in rows] + [False] * 3
    first, units = int(rules[0]), None
    if first < len(rows):
        known = [cell for name, cell in rows[first].items() if is_known(name)]
        if are_units(known) or (rules[first + 1] and not any(NUMBER.fullmatch(cell) for cell in known)):
            units, first = rows[first], first + 1 + rules[first + 1]
    table = table[first:]
    if units:
        table.meta["unit_row"] = units
        # VizieR, like CDS, marks logarithms by square brackets. Elsewhere every unit has them, or none.
        stated = [cell for cell in units.values() if not NO_UNIT.fullmatch(cell)]
        is_cds = (rules[first - 1] and table.meta.get("is_vizier")) or not all(cell[0] in "[(" for cell in stated)
        table.meta["units"] = {
            name: cell if is_cds and cell.startswith("[") else without_brackets(cell) for name, cell in units.items()
        }
    return table


def summary_rows(table: Table, is_known: Callable[[str], bool], path: Path) -> np.ndarray:
    """Rows that a word such as "Total" marks, and a last one that holds the sums of the others."""
    rows, sums = np.zeros(len(table), bool), 0
    for column in table.itercols():
        if column.ndim == 1 and column.dtype.kind in "OU" and not rows.any():
            marked = pd.Series(np.asarray(column).astype(str), dtype=object).str.fullmatch(SUMMARY).to_numpy(bool)
            # A column in which many rows say "mean" describes its sources.
            is_label = column.name == table.colnames[0] or (marked[-1:].all() and marked.sum() <= FEWEST_SUMMED)
            rows |= marked & (is_label and marked.mean() <= 0.5) if len(table) else False
    for column in table.itercols() if len(table) > FEWEST_SUMMED and "delimiter" in table.meta else ():
        if is_known(column.name) and not rows.any():
            values = pd.to_numeric(pd.Series(column, dtype=object).str.replace(",", "."), errors="coerce").to_numpy(
                float
            )
            sums += int(
                np.count_nonzero(values[:-1] > 0) >= FEWEST_SUMMED
                and abs(np.nansum(values[:-1]) - values[-1]) < 1e-4 * values[-1]
            )
    rows[-1:] |= sums >= 2
    if rows.any():
        log.info(f"Row {', '.join(map(str, np.flatnonzero(rows)[:9] + 1))} of {path.name} is a total, and is left out")
    return rows
