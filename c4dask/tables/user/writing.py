"""Writing a user's table back, in the format that its ending names, with its text still text."""

import csv
import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from astropy import units as u
from astropy.table import MaskedColumn, Table

from c4dask.core.errors import C4Error
from c4dask.tables.files import atomic
from c4dask.tables.user.units import is_unit, parse_unit

DELIMITED = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " ", ".tab": " "}
TYPED = {
    ".ecsv": "ascii.ecsv",
    ".fits": "fits",
    ".fit": "fits",
    ".vot": "votable",
    ".xml": "votable",
    ".votable": "votable",
}
READERS_NOTES = ("delimiter", "first_pixel", "fake_inputs", "doubts", "unnamed_flags", "is_vizier", "units", "unit_row")
NUMBER = re.compile(r"\s*[-+]?(\d[\d.,]*|[.,]\d+)([eEdD][-+]?\d+)?\s*|[-+]?inf")


def check_writable_format(path: Path) -> None:
    if path.suffix.lower() not in (*DELIMITED, *TYPED, ".parquet"):
        raise C4Error(
            f"{path} has no ending that names a format. Use one of {', '.join([*DELIMITED, *TYPED])}, .parquet."
        )


def write_user_table(table: Table, path: Path) -> None:
    """Write in the format that the file's ending names."""
    check_writable_format(path)
    suffix = path.suffix.lower()
    with atomic(path) as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if suffix in DELIMITED:
            _write_delimited(table, temporary, DELIMITED[suffix])
            return
        typed = _typed(table)
        try:
            if suffix == ".parquet" and not any(column.unit or column.ndim > 1 for column in typed.itercols()):
                arrays = [
                    pa.array(np.asarray(column, column.dtype.newbyteorder("=")), mask=np.ma.getmaskarray(column))
                    for column in typed.itercols()
                ]
                pq.write_table(pa.table(arrays, names=typed.colnames), temporary)
            else:
                typed.write(str(temporary), format=TYPED.get(suffix, "parquet"))
        except (ValueError, TypeError) as error:
            raise C4Error(f"{path} cannot hold this table ({error}). Write .ecsv or .csv instead.") from None


def as_spreadsheet_text(cell: str) -> str:
    """A spreadsheet would run text that starts with = + - or @; behind an apostrophe it shows it."""
    risky = cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) and not NUMBER.fullmatch(cell)
    return f"'{cell}" if risky and cell.strip("- ") else cell


def _write_delimited(table: Table, path: Path, delimiter: str) -> None:
    # A semicolon file stays one, with its decimal commas.
    commas = delimiter == "," and table.meta.get("delimiter") == ";"
    decimal_commas = commas and uses_decimal_commas(table)
    columns = []
    for column in table.itercols():
        hidden: Any = np.ma.getmaskarray(column).reshape(len(column), -1).all(axis=1) if len(column) else []
        cells = ["" if masked else _cell(value) for value, masked in zip(np.asarray(column), hidden, strict=True)]
        if column.dtype.kind == "f" and decimal_commas:
            cells = [cell.replace(".", ",") for cell in cells]
        units = [table.meta["unit_row"].get(column.name, "")] if "unit_row" in table.meta else []
        columns.append([as_spreadsheet_text(cell) for cell in [column.name, *units, *cells]])
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=";" if commas else delimiter, lineterminator="\n")
        if delimiter == " ":
            file.writelines(" ".join(map(_quoted, row)) + "\n" for row in zip(*columns, strict=True))
        else:
            writer.writerows(zip(*columns, strict=True))


def uses_decimal_commas(table: Table) -> bool:
    text_columns = (column for column in table.itercols() if column.dtype.kind in "OU" and column.ndim == 1)
    return any(
        re.fullmatch(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*", str(cell))
        for column in text_columns
        for cell in column[:1000]
    )


def _cell(value: object) -> str:
    if isinstance(value, np.ndarray):
        return str(value.tolist())
    return value.decode() if isinstance(value, bytes) else str(value)


def _quoted(cell: str) -> str:
    return cell if re.fullmatch(r'[^\s"]+', cell) else '"' + cell.replace('"', '""') + '"'


def _typed(table: Table) -> Table:
    """Text columns that hold only plain numbers become numbers. ``007`` is a name, and stays text."""
    typed = Table(table, copy=False)
    typed.meta = {key: value for key, value in table.meta.items() if key not in READERS_NOTES}
    for column in table.itercols():
        if column.dtype.kind != "O" or not all(isinstance(cell, str | None) for cell in np.asarray(column)):
            continue
        cells = [cell or "" for cell in np.asarray(column)]
        empty = [not cell.strip() for cell in cells]
        typed[column.name] = MaskedColumn(cells, dtype=str, mask=np.ma.getmaskarray(column))
        patterns = (
            (int, r"-?(0|[1-9]\d{0,17})"),
            (float, r"(?!-?\d{16,}$)-?(0|[1-9]\d*)(\.\d*)?([eE][-+]?\d+)?|nan"),
        )
        for kind, pattern in patterns if "delimiter" in table.meta and not all(empty) else ():
            if all(blank or re.fullmatch(pattern, cell.strip()) for cell, blank in zip(cells, empty, strict=True)):
                typed[column.name] = MaskedColumn([kind(cell.strip() or 0) for cell in cells], mask=empty)
                break
    for name, text in table.meta["units"].items() if "unit_row" in table.meta else ():
        if (
            typed[name].dtype.kind in "if"
            and is_unit(text)
            and (stated := parse_unit(text)).unit
            and stated.base != math.e
        ):
            typed[name].unit = stated.unit if stated.base is None else u.dex(stated.unit)
            if stated.system:
                typed[name].unit = u.Unit(f"mag({stated.system.upper()})", parse_strict="silent")
    return typed
