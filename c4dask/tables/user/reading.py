"""Reading users' own tables, in whatever format they come."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from astropy.coordinates import SkyCoord
from astropy.io import fits, votable
from astropy.table import Column, MaskedColumn, Table, vstack

from c4dask.core.errors import C4Error
from c4dask.core.text import decode
from c4dask.tables.containers import DAMAGED, mended, unpacked
from c4dask.tables.user.dolphot import description_of, read_dolphot
from c4dask.tables.user.legus import is_legus_catalogue, read_legus_catalogue
from c4dask.tables.user.several import Listed, one_of
from c4dask.tables.user.text import split_table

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
# Where each table of a file starts, in the text formats that may hold several.
TABLE_STARTS = {
    "ascii.html": r"(?i)(?=<table[ >])",
    "ascii.aastex": r"(?=\\begin\{deluxetable)",
    "ascii.latex": r"(?=\\begin\{tabular)",
    "": r"(?m)^(?=#Table\b)",
}


def read_user_table(
    path: Path, is_known: Callable[[str], bool], bands: Sequence[str] = (), part: str | None = None
) -> Table:
    """A table, told by its content. ``is_known`` recognises column names, to find a text table's header.

    ``part`` is the name or number of one of several tables in the file.
    Cells of delimited text stay strings, so that they can be written back unchanged.
    """
    if not path.is_file():
        raise C4Error(f"{path} does not exist.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _with_plain_columns(one_of(_read(path, is_known, bands), part, path, is_known))
    except C4Error:
        raise
    except (*DAMAGED, ValueError, TypeError, LookupError, OverflowError, fits.VerifyError, pa.ArrowException) as error:
        reason = str(error).strip().partition("\n")[0]
        raise C4Error(f"{path} is damaged or not a table ({reason}). Save it again, as CSV, ECSV or FITS.") from None


def copied(table: object) -> Table:
    """Of a table that is in memory already, since reading it may change it."""
    if isinstance(table, pd.DataFrame):
        if len(twice := table.columns[table.columns.duplicated()]):
            raise C4Error(f"the table has two columns named {twice[0]!r}. Rename one.")
        return Table.from_pandas(table.rename(columns=str).copy())
    if not isinstance(table, Table):
        raise C4Error(f"a catalogue should be a path, a DataFrame or an astropy table, not a {type(table).__name__}.")
    return _with_plain_columns(Table(table, copy=True))


def _read(path: Path, is_known: Callable[[str], bool], bands: Sequence[str]) -> list[Listed]:
    with unpacked(path) as file:
        raw = file.read()
    if raw.startswith(b"PAR1"):
        return [Listed(1, "", _from_arrow(raw))]
    if raw.startswith(b"SIMPLE  ="):
        return _from_fits(raw, path)
    if raw.startswith(b"\x89HDF"):
        return _from_hdf5(raw)

    text = decode(raw, path)
    name = next((name for pattern, name in TEXT_FORMATS if re.search(pattern, text[:20_000])), "")
    if name == "votable":
        return _from_votable(text, path)
    is_vizier = "VizieR" in text[:2000]
    parts = re.split(TABLE_STARTS[name], text)[1:] if name in TABLE_STARTS and (name or is_vizier) else []
    tables = []
    for number, part in enumerate(parts if len(parts) > 1 else [text], 1):
        if name:
            tables.append(Listed(number, "", Table.read(part.strip().split("\n"), format=name)))
        else:
            tables.append(Listed(number, "", _from_plain_text(part, path, is_known, bands, is_vizier)))
    return tables


def _from_plain_text(
    text: str, path: Path, is_known: Callable[[str], bool], bands: Sequence[str], is_vizier: bool
) -> Table:
    if description := description_of(path, text, len(bands)):
        return read_dolphot(text, path, description)
    # Nobody needs to number the columns of the positions in a LEGUS catalogue.
    if is_legus_catalogue(text) and not any(is_known(str(number)) for number in range(1, 5)):
        return read_legus_catalogue(text, path, bands)
    names, rows, delimiter = split_table(text, is_known, path)
    table = Table(meta={"delimiter": delimiter, "is_vizier": is_vizier})
    for index, name in enumerate(names):
        cells = [row[index] for row in rows]
        if name in table.colnames:
            raise C4Error(f"{path} has two columns named {name!r}. Rename one.")
        if name or any(cells):
            table[name or f"column_{index + 1}"] = Column(cells, dtype=object)
    return table


def _from_votable(text: str, path: Path) -> list[Listed]:
    if re.search(r"""value\s*=\s*["'](OVERFLOW|ERROR)""", text):
        raise C4Error(f"{path} says that its server cut it short, at a row limit or an error. Fetch all of it.")
    xml = re.sub(r"\A\s*<\?xml.*?\?>", "", text).encode()
    tables = []
    for number, element in enumerate(votable.parse(io.BytesIO(xml), verify="ignore").iter_tables(), 1):
        table = element.to_table(use_names_over_ids=True)
        if re.findall(r'<COOSYS[^>]*system="(\w+)"', text) == ["eq_FK4"]:
            table.meta["RADESYS"] = "FK4"
        tables.append(Listed(number, element.name or "", table))
    return tables


def _from_hdf5(raw: bytes) -> list[Listed]:
    import h5py

    with h5py.File(io.BytesIO(raw)) as file:
        paths: list[str] = []
        file.visit(paths.append)
        tables = [each for each in paths if isinstance(file[each], h5py.Dataset) and file[each].dtype.names]
        return [
            Listed(number, each, Table.read(file, path=each, format="hdf5")) for number, each in enumerate(tables, 1)
        ]


def _from_fits(raw: bytes, path: Path) -> list[Listed]:
    """FITS_LDAC has a table for each chip, which are joined, and others for their headers."""
    tables = []
    with fits.open(io.BytesIO(raw), character_as_bytes=False) as hdus:
        for number, hdu in enumerate(hdus):
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU) and hdu.name != "LDAC_IMHEAD":
                hdu.header = mended(hdu.header)
                table = Table.read(hdu, unit_parse_strict="silent")
                # As written: to astropy's parser of FITS units, "myr" is not Myr.
                table.meta["units"] = {column.name: column.unit for column in hdu.columns if column.unit}
                tables.append(Listed(number, hdu.name, table))
    if not tables:
        raise C4Error(f"{path} is a FITS file with no table in it.")
    if chips := [each for each in tables if each.name == "LDAC_OBJECTS"]:
        return [chips[0]._replace(table=vstack([each.table for each in chips], metadata_conflicts="silent"))]
    return tables


def _with_plain_columns(table: Table) -> Table:
    """astropy stores a SkyCoord as one column."""
    for name in [name for name in table.colnames if isinstance(table[name], SkyCoord)]:
        sky, prefix = table[name].icrs, f"{name}_" if {"ra", "dec"} & set(table.colnames) else ""
        table.remove_column(name)
        table[f"{prefix}ra"], table[f"{prefix}dec"] = (Column(angle.deg, unit="deg") for angle in (sky.ra, sky.dec))
    for name in [name for name in table.colnames if not isinstance(table[name], Column)]:
        table[name] = [str(value) for value in table[name]]
    return table


def _from_arrow(raw: bytes) -> Table:
    arrow = pq.read_table(pa.BufferReader(raw))
    if b"table_meta_yaml" in (arrow.schema.metadata or {}):
        return Table.read(io.BytesIO(raw), format="parquet")
    table = Table()
    for name, column in zip(arrow.column_names, arrow.columns, strict=True):
        if column.null_count and pa.types.is_integer(column.type):
            table[name] = MaskedColumn(column.fill_null(0).to_numpy(), mask=column.is_null().to_numpy())
        else:
            table[name] = MaskedColumn(column.to_numpy(), mask=column.is_null().to_numpy())
    return table
