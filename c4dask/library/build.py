"""From library settings to the table of clusters, whichever kind of library it is."""

import dataclasses
import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error
from c4dask.field.model import Field
from c4dask.library.builtin import builtin_library
from c4dask.library.radii import draw_radii, masses_of
from c4dask.library.slug import slug_files, slug_library
from c4dask.library.table import table_library
from c4dask.settings.groups import BuiltinLibrary, LibrarySettings, SlugLibrary, TableLibrary
from c4dask.tables.files import as_json

log = logging.getLogger(__name__)

CLUSTER_STREAM, RADIUS_STREAM = 1, 2


def build_library(settings: LibrarySettings, field: Field, seed: int) -> pd.DataFrame:
    """Radii have a random stream of their own, so the two radius laws share their clusters."""
    random = np.random.default_rng([seed, CLUSTER_STREAM])
    if isinstance(settings, BuiltinLibrary):
        log.info(f"Drawing {settings.size:,} library clusters")
        clusters = builtin_library(settings, field, random)
    else:
        clusters = read_library(settings, field, random)
    if own_radii := "r_eff" in clusters:
        log.info("Radii are the table's own")
    else:
        radii = draw_radii(settings.radii, masses_of(clusters), np.random.default_rng([seed, RADIUS_STREAM]))
        clusters.insert(3 * ("log_mass" in clusters), "r_eff", radii)
    clusters = clusters.rename_axis("cluster_id").reset_index()
    clusters.attrs["own_radii"] = own_radii
    return clusters


def read_library(settings: SlugLibrary | TableLibrary, field: Field, random: np.random.Generator) -> pd.DataFrame:
    read = slug_library(settings, field) if isinstance(settings, SlugLibrary) else table_library(settings, field)
    return _usable(read, settings.path, settings.size, random)


def decisive_settings(settings: LibrarySettings) -> dict[str, Any]:
    """Those that bear on the clusters. Folders of version 1 know only these, where they apply."""
    values = dataclasses.asdict(settings)
    if settings.radii.law != "bg21":
        del values["radii"]["radius"]
    if isinstance(settings, BuiltinLibrary) and not settings.nebular.varies:
        del values["nebular"]["varies"]
    if isinstance(settings, BuiltinLibrary) and settings.isochrones in (None, ("mist",)):
        del values["isochrones"]
    return values


def library_identity(settings: LibrarySettings, field: Field, seed: int) -> dict[str, Any]:
    """Changes whenever other settings or files would make ``build_library`` give another table.

    The edition of the PARSEC table is left out, so that a run goes on with the clusters that it has stored. If they
    must be drawn again, the manifest's ``library_content`` or its aim refuses those of another edition.
    """
    files = []
    if isinstance(settings, SlugLibrary):
        files = slug_files(settings.path)
    elif not isinstance(settings, BuiltinLibrary):
        files = [path for path in [Path(settings.path).expanduser()] if path.exists()]
    return as_json(
        {
            "settings": decisive_settings(settings),
            "files": [(path.stat().st_size, path.stat().st_mtime_ns) for path in files],
            "bands": [(band.name, band.camera, band.pivot_wavelength, *(band.curve or ())) for band in field.bands],
            "field": (field.name, field.distance_modulus, field.magnitude_system),
            "seed": seed,
        }
    )


def _usable(clusters: pd.DataFrame, path: str, size: int | None, random: np.random.Generator) -> pd.DataFrame:
    complete = np.logical_and.reduce([np.isfinite(clusters[name].to_numpy()) for name in clusters.columns])
    rows = np.flatnonzero(complete)
    if len(rows) < len(clusters):
        log.warning(
            f"{len(clusters) - len(rows):,} of the {len(clusters):,} rows of {path} lack a value, and are left out"
        )
    if len(rows) < (size or 1):
        wish = f", fewer than library.size={size}" if size else ""
        raise C4Error(f"{path} holds {len(rows):,} usable clusters{wish}.")
    return clusters.iloc[np.sort(random.choice(rows, size, replace=False)) if size else rows]
