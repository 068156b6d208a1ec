"""Reading users' own tables, in whatever format they come."""

import gzip
import io
import re
import warnings
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from astropy.table import Column, MaskedColumn, Table

from c4dask.core.errors import C4Error
from c4dask.core.text import decode
from c4dask.tables.user.legus import is_legus_catalogue, read_legus_catalogue
from c4dask.tables.user.text import split_table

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
