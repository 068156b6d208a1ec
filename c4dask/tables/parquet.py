"""C-4's own tables: Parquet, with units and provenance in the metadata."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from c4dask.core.errors import C4Error
from c4dask.tables.files import atomic, check_version, package_versions

FORMAT_VERSION = 1
UNITS = {
    "log_mass": "dex(solMass)",
    "log_age": "dex(yr)",
    "av": "mag",
    "feh": "dex",
    "r_eff": "pc",
    "ci": "mag",
    "surface_brightness": "mag / arcsec2",
    "galactocentric_distance": "kpc",
}


class DamagedTable(C4Error):
    """A table that was cut short or overwritten."""


def unit_of(column: str) -> str | None:
    if column.partition("_")[0] in ("x", "y"):
        return "pix"
    return "mag" if {"mag", "err", "aperture"} & set(column.split("_")[:-1]) else UNITS.get(column)


def write_table(path: Path, table: pd.DataFrame, about: Mapping[str, Any]) -> None:
    """Write ``table``, with ``about`` as JSON under the metadata key ``c4``."""
    units = {column: unit for column in table.columns if (unit := unit_of(column))}
    record = {**about, "format_version": FORMAT_VERSION, "units": units, "versions": package_versions()}
    arrow = pa.Table.from_pandas(table, preserve_index=False).replace_schema_metadata({"c4": json.dumps(record)})
    repeated = [column for column in table.columns if table[column].dtype.kind != "f"]
    with atomic(path) as temporary:
        pq.write_table(arrow, temporary, use_dictionary=repeated, write_page_checksum=True)


def read_table(path: str | Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Read a Parquet table that C-4 wrote.

    Parameters
    ----------
    path : str or Path
        Such as ``runs/demo/train.parquet``.

    Returns
    -------
    table : pandas.DataFrame
    about : dict
        Its metadata: the units, the settings and the versions that it was made with.
    """
    path = Path(path)
    about = read_about(path)
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            return file.read().to_pandas(), about
    except (OSError, pa.ArrowInvalid) as error:
        raise _damaged(path, error) from None


def read_about(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise C4Error(f"{path} does not exist. Make it with: c4 run out={path.parent}")
    try:
        stored = pq.read_schema(path).metadata or {}
    except pa.ArrowInvalid as error:
        raise _damaged(path, error) from None
    if b"c4" not in stored:
        raise C4Error(f"{path} lacks C-4's metadata. To rewrite a table, use c4dask.tables.parquet.write_table.")
    about = json.loads(stored[b"c4"])
    check_version(about.get("format_version"), FORMAT_VERSION, path)
    return about


def of_one_pipeline(first: Mapping[str, Any], second: Mapping[str, Any], *further: str) -> bool:
    """Whether two tables were measured alike, by their metadata."""
    keys = "field", "threshold", "aperture_corrections", *further
    same_apertures = first.get("extras", []) == second.get("extras", [])
    return same_apertures and all(first.get(key) == second.get(key) for key in keys)


def weights_of(table: pd.DataFrame) -> np.ndarray:
    """What each row counts for in the library. Tables without the column are of an even draw."""
    return table["weight"].to_numpy(float) if "weight" in table else np.ones(len(table))


def table_digest(table: pd.DataFrame) -> str:
    """Changes whenever a column's name or a numeric value does. Tables of version 1 had no density, and no weights."""
    digest = hashlib.sha1()
    for column in table.select_dtypes(["number", "bool"]).columns:
        if column == "density" or (column == "weight" and (table[column] == 1).all()):
            continue
        digest.update(column.encode())
        digest.update(np.ascontiguousarray(table[column].to_numpy()).data)
    return digest.hexdigest()[:16]


def _damaged(path: Path, error: Exception) -> DamagedTable:
    return DamagedTable(f"{path} is damaged ({error}). Run the command that made it again.")
