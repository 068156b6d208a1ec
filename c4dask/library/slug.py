"""Cluster libraries written by SLUG 2 (a pair of FITS tables) and SLUG 3 (HDF5)."""

import logging
import math
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error, suggest
from c4dask.field.images import open_fits
from c4dask.field.model import Band, Field
from c4dask.library.builtin import apparent
from c4dask.library.nebular import AB_ZERO_AT_10_PC, LIGHT_SPEED
from c4dask.settings.groups import SlugLibrary

log = logging.getLogger(__name__)

# Best first: (SLUG 2's column suffix, SLUG 3's dataset, whether it is extinguished, in words).
PHOTOMETRY = (
    ("_neb_ex", "phot_neb_extinct", True, "with nebular light and extinction"),
    ("_ex", "phot_extinct", True, "with extinction but no nebular light"),
    ("_neb", "phot_neb", False, "with nebular light but no extinction"),
    ("", "phot", False, "with neither nebular light nor extinction"),
)
GALAXY_RUN = "is the output of a galaxy run, not a cluster library. Run SLUG with sim_type cluster."
BLOCK_ROWS = 500_000


def slug_files(name: str) -> list[Path]:
    """The HDF5 file, or the ``_cluster_prop`` and ``_cluster_phot`` pair, that ``name`` stands for."""
    path = Path(name).expanduser()
    for candidate in (path, path.with_name(f"{path.name}.h5")):
        if candidate.is_file() and h5py.is_hdf5(candidate):
            return [candidate]
    prefix = re.sub(r"_(cluster|integrated)_(prop|phot)(\.fits(\.gz)?)?$", "", path.name)
    if any(path.with_name(f"{prefix}_integrated_{kind}.fits").exists() for kind in ("prop", "phot")):
        raise C4Error(f"{path} {GALAXY_RUN}")
    ending = ".fits.gz" if path.suffix == ".gz" else ".fits"
    pair = [path.with_name(f"{prefix}_cluster_{kind}{ending}") for kind in ("prop", "phot")]
    if missing := [file for file in pair if not file.is_file()]:
        raise C4Error(
            f"{path} is not a SLUG 3 HDF5 file, and SLUG 2's {missing[0]} does not exist. Check library.path."
        )
    return pair


def slug_library(settings: SlugLibrary, field: Field) -> pd.DataFrame:
    files = slug_files(settings.path)
    overrides = {
        field.band_names[field.band_index(band, "library.filters")]: name for band, name in settings.filters.items()
    }
    read = _read_slug3 if len(files) == 1 else _read_slug2
    try:
        properties, photometry = read(files, field, overrides)
    except (KeyError, OSError) as error:
        raise C4Error(f"{files[0]} is damaged or not SLUG's cluster output: {error}") from None

    keys = [key for key in ("trial", "uid", "time") if key in properties]
    if len(properties) == len(photometry) and properties[keys].equals(photometry[keys]):
        joined = pd.concat([photometry, properties.drop(columns=keys)], axis=1)
    elif properties.duplicated(keys).any():
        raise C4Error(f"{files[0]} repeats cluster ids, so its photometry cannot be matched to it.")
    else:
        joined = photometry.merge(properties, on=keys, how="left")
    with np.errstate(divide="ignore", invalid="ignore"):
        physical = {
            "log_mass": np.log10(joined["mass"]),
            "log_age": np.log10(joined["time"] - joined["formed"]),
        }
    rest = [name for name in ("av", "feh", *(f"mag_{band}" for band in field.band_names)) if name in joined]
    return pd.DataFrame(physical | {name: joined[name] for name in rest}, copy=False)


def _read_slug2(files: list[Path], field: Field, overrides: dict[str, str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    keys = {"trial": "Trial", "uid": "UniqueID", "time": "Time"}
    with open_fits(files[1], memmap=True) as hdus:
        columns = hdus[1].columns
        filters = [name for name in columns.names if name not in keys.values() and not name.endswith(("_neb", "_ex"))]
        chosen = [_match_filter(band, filters, overrides, files[1]) for band in field.bands]
        suffix, _, dusty, words = next(
            kind for kind in PHOTOMETRY if all(name + kind[0] in columns.names for name in chosen)
        )
        log.info(f"SLUG 2 photometry: the columns *{suffix}, {words}")
        photometry = _columns(hdus[1].data, keys)
        for band, name in zip(field.bands, chosen, strict=True):
            values = np.array(hdus[1].data[name + suffix], float)
            photometry[f"mag_{band.name}"] = _magnitudes(
                values, columns[name + suffix].unit or "", band, field, files[1]
            )
    with open_fits(files[0], memmap=True) as hdus:
        properties = _columns(
            hdus[1].data,
            keys | {"mass": "TargetMass", "formed": "FormTime"} | ({"av": "A_V"} if dusty else {}),
        )
    return properties if dusty else properties.assign(av=0.0), photometry


def _read_slug3(files: list[Path], field: Field, overrides: dict[str, str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    with h5py.File(files[0]) as file:
        if "galaxy" in file or "galaxy_phot" in file:
            raise C4Error(f"{files[0]} {GALAXY_RUN}")
        group = file["cluster_phot"]
        _, name, dusty, words = next((kind for kind in PHOTOMETRY if kind[1] in group), PHOTOMETRY[-1])
        log.info(f"SLUG 3 photometry: the dataset {name}, {words}")
        dataset, listed = group[name], _strings(group.attrs["filters"])
        filters = listed if len(listed) == dataset.shape[1] else [name for name in listed if name != "Lbol"]
        if len(filters) != dataset.shape[1]:
            raise C4Error(f"{files[0]} lists {len(listed)} filters, but {name} has {dataset.shape[1]} columns.")
        units = _strings(dataset.attrs["units"])
        unit_of = dict(zip(filters if len(units) == len(filters) else listed, units * len(listed), strict=False))
        chosen = [_match_filter(band, filters, overrides, files[0]) for band in field.bands]
        wanted = [filters.index(name) for name in chosen]
        values = np.vstack(
            [dataset[start : start + BLOCK_ROWS][:, wanted] for start in range(0, len(dataset) + 1, BLOCK_ROWS)]
        )
        photometry = _columns(group, {key: key for key in ("trial", "uid", "time")})
        for band, name, column in zip(field.bands, chosen, values.T, strict=True):
            unit = unit_of[name] if unit_of[name].strip() not in ("", "mag") else _deck_system(file)
            photometry[f"mag_{band.name}"] = _magnitudes(column, unit, band, field, files[0])
        names = {"trial": "trial", "uid": "uid", "mass": "target_mass", "formed": "form_time", "feh": "feh"}
        properties = _columns(file["clusters"], names | ({"av": "A_V"} if dusty else {}))
    return properties if dusty else properties.assign(av=0.0), photometry


def _columns(source: Any, names: dict[str, str]) -> pd.DataFrame:
    kinds = {"trial": np.int64, "uid": np.int64}
    return pd.DataFrame(
        {ours: np.array(source[theirs], kinds.get(ours, float)) for ours, theirs in names.items()}, copy=False
    )


def _strings(attribute: Iterable[str | bytes] | str) -> list[str]:
    return [item.decode() if isinstance(item, bytes) else str(item) for item in np.atleast_1d(np.asarray(attribute))]


def _deck_system(file: h5py.File) -> str:
    deck = tomllib.loads(file["input_deck/toml"][()].decode()) if "input_deck/toml" in file else {}
    return str(deck.get("phot", {}).get("system", "mag"))


def _match_filter(band: Band, filters: list[str], overrides: dict[str, str], path: Path) -> str:
    """SLUG's name for a band: the same filter, on the same camera if there is a choice."""
    fix = f"Name one with library.filters.{band.name}=NAME; it has {', '.join(filters)}."
    if band.name in overrides:
        if (name := overrides[band.name]) not in filters:
            raise C4Error(f"{path} has no filter {name}.{suggest(name, filters)} {fix}")
        log.info(f"{band.name} is SLUG's {name} (given)")
        return name
    same = [name for name in filters if re.search(rf"(^|[._/ ]){re.escape(band.name)}$", name.upper())]
    instrument = (band.camera or "").partition("/")[0]
    same = [name for name in same if instrument in name.upper()] or same
    if len(same) != 1:
        raise C4Error(f"{path} has {'several filters' if same else 'no filter'} for {band.name}. {fix}")
    if instrument in same[0].upper():
        log.info(f"{band.name} is SLUG's {same[0]}")
    else:
        log.warning(f"{band.name} is on {band.camera}, but SLUG's only {band.name} is {same[0]}; using that")
    return same[0]


def _magnitudes(values: np.ndarray, unit: str, band: Band, field: Field, path: Path) -> np.ndarray:
    """SLUG's absolute photometry, in any of its systems, as the field's apparent magnitudes."""
    words = set(re.findall("[a-z]+", unit.lower().replace("mag", " ")))
    if "vega" in words:
        return apparent(values, band, field, "vega")
    if "st" in words:
        values = values - 5 * math.log10(band.pivot_wavelength) + 18.692
    elif "erg" in words and words & {"hz", "a", "aa", "ang", "angstrom"} and "cm" not in words:
        l_nu = values if "hz" in words else values * band.pivot_wavelength**2 / LIGHT_SPEED
        values = -2.5 * np.log10(np.where(l_nu > 0, l_nu, np.nan) / AB_ZERO_AT_10_PC)
    elif "ab" not in words:
        raise C4Error(f"{path} gives {band.name} in {unit!r}. C-4 reads AB, Vega and ST magnitudes, L_nu and L_lambda.")
    return apparent(values, band, field)
