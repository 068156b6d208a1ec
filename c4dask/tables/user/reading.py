"""Reading and writing users' own tables, in whatever format they come."""

import csv
import gzip
import io
import re
import warnings
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from astropy.table import Column, MaskedColumn, Table

from c4dask.core.errors import C4Error
from c4dask.tables.files import atomic
from c4dask.tables.user.legus import is_legus_catalogue, read_legus_catalogue
from c4dask.tables.user.text import decode, split_table

BINARY_FORMATS = {b"SIMPLE  =": "fits", b"\x89HDF": "hdf5"}
# Text formats that describe themselves, by what their first lines look like.
TEXT_FORMATS = (
    (r"\A\s*# %ECSV", "ascii.ecsv"),
    (r"(?i)<VOTABLE", "votable"),
    (r"(?i)<table[ >]", "ascii.html"),
    (r"Byte-by-byte Description", "ascii.cds"),
    (r"\\begin\{deluxetable", "ascii.aastex"),
    (r"\\begin\{tabular", "ascii.latex"),
    (r"\A#\s+1 \w+.*\n#\s+2 \w+", "ascii.sextractor"),
    (r"(?m)^\|\s*(double|real|float|int|long|char)\s*\|", "ascii.ipac"),
    (r"(?m)^\d*[NS](\t\d*[NS])+$", "ascii.rdb"),
    (r"(?m)\A.+\n *-{2,}( +-+)+ *$", "ascii.fixed_width_two_line"),
)
DELIMITED = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " ", ".tab": " "}
TYPED = {
    ".ecsv": "ascii.ecsv",
    ".fits": "fits",
    ".fit": "fits",
    ".vot": "votable",
    ".xml": "votable",
    ".votable": "votable",
}
READERS_NOTES = ("delimiter", "first_pixel", "doubts", "unnamed_flags")
NUMBER = re.compile(r"\s*[-+]?(\d[\d.,]*|[.,]\d+)([eEdD][-+]?\d+)?\s*|[-+]?inf")


def read_user_table(path: Path, is_known: Callable[[str], bool], bands: Sequence[str] = ()) -> Table:
    """A table, told by its content. ``is_known`` recognises column names, to find a text table's header.

    Cells of delimited text stay strings, so that they can be written back unchanged.
    """
    if not path.is_file():
        raise C4Error(f"{path} does not exist.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _read(path, is_known, bands)
    except C4Error:
        raise
    except (
        ValueError,
        TypeError,
        KeyError,
        IndexError,
        OSError,
        EOFError,
        zlib.error,
        pa.ArrowException,
    ) as error:
        reason = str(error).strip().partition("\n")[0]
        raise C4Error(f"{path} is damaged or not a table ({reason}). Save it again, as CSV, ECSV or FITS.") from None


def _read(path: Path, is_known: Callable[[str], bool], bands: Sequence[str]) -> Table:
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(b"PAR1"):
        return _from_arrow(path)
    raw = gzip.decompress(path.read_bytes()) if start.startswith(b"\x1f\x8b") else None
    for magic, name in BINARY_FORMATS.items():
        if (raw or start).startswith(magic):
            options = {"character_as_bytes": False} if name == "fits" else {}
            return Table.read(str(path), format=name, **options)

    text = decode(raw or path.read_bytes(), path)
    name = next((name for pattern, name in TEXT_FORMATS if re.search(pattern, text[:20_000])), "")
    if name == "votable":
        xml = re.sub(r"\A\s*<\?xml.*?\?>", "", text).encode()
        return Table.read(io.BytesIO(xml), format=name, use_names_over_ids=True)
    if name:
        return Table.read(text.strip().split("\n"), format=name)
    if is_legus_catalogue(text):
        return read_legus_catalogue(text, path, bands)

    names, rows, delimiter = split_table(text, is_known, path)
    table = Table(meta={"delimiter": delimiter})
    for index, name in enumerate(names):
        cells = [row[index] for row in rows]
        if name in table.colnames:
            raise C4Error(f"{path} has two columns named {name!r}. Rename one.")
        if name or any(cells):
            table[name or f"column_{index + 1}"] = Column(cells, dtype=object)
    return table


def _from_arrow(path: Path) -> Table:
    arrow = pq.read_table(path)
    if b"table_meta_yaml" in (arrow.schema.metadata or {}):
        return Table.read(str(path), format="parquet")
    table = Table()
    for name, column in zip(arrow.column_names, arrow.columns, strict=True):
        if column.null_count and pa.types.is_integer(column.type):
            table[name] = MaskedColumn(column.fill_null(0).to_numpy(), mask=column.is_null().to_numpy())
        else:
            table[name] = MaskedColumn(column.to_numpy(), mask=column.is_null().to_numpy())
    return table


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
        columns.append([as_spreadsheet_text(cell) for cell in [column.name, *cells]])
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
    return typed
