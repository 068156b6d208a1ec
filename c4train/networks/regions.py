"""The injections in one part of a field."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from c4dask.core.errors import C4Error
from c4dask.tables.areas import Area, read_area
from c4dask.tables.parquet import read_table

log = logging.getLogger(__name__)


class Part(NamedTuple):
    """A table's rows in the ``area``. ``about`` names it, under ``region`` and in the title."""

    table: pd.DataFrame
    about: dict[str, Any]
    area: Area | None


def read_part(path: Path, region: str | None) -> Part:
    table, about = read_table(path)
    if region is None:
        return Part(table, about, None)
    if "ingested" in about:
        raise C4Error(f"{path} has no images to lay a region on. Ingest only the rows that you want.")
    if "stated" in about:
        raise C4Error(f"{path} has no images to lay a region on. To fit a part of the catalogue, set rows= or where=.")
    area = read_area(region, about["field"], "region")
    if not (inside := area.contains(table["x"], table["y"])).any() and len(table):
        raise C4Error(f"none of the injections of {path} lies in the region {region}.")
    log.info(f"{inside.sum():,} of the {len(table):,} injections of {path.name} lie in {area.name}")
    record = {"file": str(Path(region).expanduser().resolve()), "digest": area.digest}
    return Part(table[inside], about | {"region": record, "title": f"{about['title']}, in {area.name}"}, area)


def region_of(about: Mapping[str, Any]) -> Area | None:
    """The one that a network was trained in."""
    if not (record := about.get("region")):
        return None
    area = read_area(record["file"], about["field"], "the networks' region")
    if area.digest != record["digest"]:
        raise C4Error(f"{record['file']} has changed since the networks were trained. Run c4 train again.")
    return area
