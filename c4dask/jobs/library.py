"""The run's cluster library, made once and reused until its settings change."""

import logging
from contextlib import suppress

import pandas as pd

from c4dask.core.settings import Settings
from c4dask.field.model import Field
from c4dask.jobs.inputs import describe, open_galaxy
from c4dask.library.build import build_library, library_identity
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import DamagedTable, read_about, read_table, write_table

log = logging.getLogger(__name__)


def stored_library(settings: Settings, field: Field, folder: RunFolder) -> pd.DataFrame | None:
    """The folder's library, if it is the one that these settings describe."""
    with suppress(DamagedTable):
        identity = library_identity(settings.library, field, settings.seed)
        if folder.library.exists() and read_about(folder.library).get("identity") == identity:
            return read_table(folder.library)[0]
    return None


def save_library(library: pd.DataFrame, settings: Settings, field: Field, folder: RunFolder) -> None:
    identity = library_identity(settings.library, field, settings.seed)
    write_table(folder.library, library, describe("library", settings, field) | {"identity": identity})


def make_library(settings: Settings) -> None:
    settings, galaxy = open_galaxy(settings)
    folder = RunFolder(settings.out)
    with folder.locked():
        library = build_library(settings.library, galaxy.field, settings.seed)
        save_library(library, settings, galaxy.field, folder)
    log.info(f"Wrote {len(library):,} clusters for {galaxy.field.title} to {folder.library}")
