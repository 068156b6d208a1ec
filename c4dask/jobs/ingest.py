"""From another program's artificial-star tests to ``train.parquet`` and ``test.parquet``."""

import dataclasses
import logging

import numpy as np
import pandas as pd

from c4dask.core.doubts import keeping_warnings, warn
from c4dask.core.errors import C4Error
from c4dask.settings.inputs import IngestSettings
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_about, table_digest, write_table
from c4dask.tables.recovery import Recovery, judge_recovery, never_injected
from c4dask.tables.star_tests import StarTests

log = logging.getLogger(__name__)

OURS = ("cluster_id", "recovered", "confused", "weight", "lost_at", "frame", "log_mass", "log_age", "av")


def ingest_tests(settings: IngestSettings) -> None:
    with keeping_warnings([]) as warnings:
        tests = StarTests(settings.table, settings.bands, settings.columns)
        system = _magnitude_system(tests, settings.magnitude_system)
        recovery = judge_recovery(tests, settings)
        inputs = _further_inputs(tests, settings)
        table = _table_of(tests, recovery, inputs)
    path, bands = tests.path, list(tests.bands)
    name = settings.name or path.name.partition(".")[0]
    if (reference := (settings.reference_band or bands[0]).upper()) not in bands:
        raise C4Error(f"reference_band is {reference}, but the bands are {', '.join(bands)}.")
    held = np.zeros(len(table), bool)
    held[np.random.default_rng(settings.seed).permutation(len(table))[: round(settings.test_share * len(table))]] = True
    about = {
        "title": name,
        "simulated": False,
        "bands": bands,
        "reference_band": reference,
        "magnitude_system": system,
        "field": None,
        "config": {"ingest": dataclasses.asdict(settings)},
        "campaign": {"test_clusters": int(held.sum()), "test_repeats": 1},
        "ingested": {"file": path.name, "format": tests.format, "recovered": recovery.meaning, "inputs": list(inputs)},
        "warnings": warnings,
    }
    folder = RunFolder(settings.out) if settings.out else RunFolder.for_galaxy(name)
    _check_folder(folder, _digest(table[~held]), settings.overwrite)
    with folder.locked():
        for kind, file, rows in (("test", folder.test, table[held]), ("train", folder.train, table[~held])):
            write_table(file, rows, about | {"kind": kind, "digest": _digest(rows)})
    log.info(f"Read {len(table):,} stars in {', '.join(bands)} from {path.name}, as {tests.format}")
    for band, each in tests.bands.items():
        if given := tests.find(f"mag_{band}"):
            log.info(
                f"  {band}: put in as {given}" + (f", recovered as {each.measured_name}" if each.measured_name else "")
            )
    share = table["recovered"].mean()
    log.info(f"{share:.1%} were recovered: {recovery.meaning}. {held.sum():,} are held out as the test set")
    log.info(f"Wrote {folder.train} and {folder.test}. To train, score and report: c4 analyse out={folder.path}")


def _table_of(tests: StarTests, recovery: Recovery, inputs: dict[str, str]) -> pd.DataFrame:
    """A row for each star that was put in, and whose inputs are known."""
    is_test = ~tests.sums
    for flag, skipped in never_injected(tests).items():
        if skipped.any():
            warn(f"by their {flag}, {skipped.sum():,} stars of {tests.path.name} were never put in, and are left out")
        is_test &= ~skipped
    recovered = recovery.is_recovered
    table = pd.DataFrame({f"mag_{band}": each.given for band, each in tests.bands.items()})
    needed = [*table, *inputs]
    for axis in "xy" if tests.find("x") and tests.find("y") else ():
        table[axis] = tests.as_written(axis)
    table = table.assign(**{ours: tests.values_of(theirs) for ours, theirs in inputs.items() if ours not in table})
    lacking = [name for name in table if _is_missing_when_lost(table[name][is_test], recovered[is_test])]
    for name in lacking:
        if name in inputs:
            raise C4Error(f"inputs has {name}, which many lost stars lack. An input must be known for every star.")
        if name in needed and name.removeprefix("mag_") not in recovery.measured:
            raise C4Error(
                f"many lost stars of {tests.path} lack {tests.find(name)}, so it holds no input magnitudes. Set "
                f"columns.{name}."
            )
    # Positions that only recovered stars have are of no use.
    if {"x", "y"} & set(lacking):
        table = table.drop(columns=[axis for axis in "xy" if axis in table and axis not in inputs])
    is_known = table[needed].notna().all(axis=1).to_numpy()
    if count := np.count_nonzero(is_test & ~is_known):
        warn(
            f"{count:,} of the {is_test.sum():,} rows of {tests.path.name} lack an input, and are left out. If those "
            "stars were put into only some bands, name these with bands="
        )
    table = table.assign(recovered=recovered, confused=False, weight=1.0)
    table = table.assign(**{f"measured_mag_{band}": values for band, values in recovery.measured.items()})
    for band, values in recovery.measured.items():
        if (error := tests.bands[band].error) is not None:
            table[f"phot_err_{band}"] = np.where(np.isnan(values), np.nan, error)
    table = table.rename_axis("cluster_id").reset_index()[is_test & is_known]
    if table.empty:
        raise C4Error(f"no row of {tests.path} has all of {', '.join(needed)}. Name fewer bands with bands=.")
    if table["recovered"].nunique() < 2:
        raise C4Error(
            f"{'every' if table['recovered'].any() else 'no'} star of {tests.path} counts as recovered "
            f"({recovery.meaning}). Say what marks a lost one, with lost=VALUE or columns.recovered=COLUMN; or set "
            "recovered_in."
        )
    return table


def _magnitude_system(tests: StarTests, given: str | None) -> str | None:
    stated = {system: band for band, system in tests.systems.items() if system}
    if given and stated.keys() - {given}:
        other = min(stated.keys() - {given})
        raise C4Error(f"{tests.path} has {other} magnitudes, but magnitude_system is {given}. Leave it out.")
    if len(stated) > 1:
        each = ", and ".join(f"{band} is in {system}" for system, band in stated.items())
        warn(f"in {tests.path.name}, {each}. Each band keeps its own system, so the stars that you score must too")
        return None
    return next(iter(stated), given)


def _digest(table: pd.DataFrame) -> str:
    """Without the errors, which no network learns from, and which earlier releases did not keep."""
    return table_digest(table[[name for name in table if not name.startswith("phot_err_")]])


def _check_folder(folder: RunFolder, digest: str, overwrite: bool) -> None:
    stored = read_about(folder.train) if folder.train.exists() else {}
    if folder.injections.exists() or (stored and "ingested" not in stored):
        raise C4Error(f"{folder.path} holds C-4's own injections. Choose another out=.")
    if stored and stored["digest"] != digest and not overwrite:
        raise C4Error(
            f"{folder.path} holds other tests, or the same read otherwise. Choose another out=, or add overwrite=true."
        )


def _further_inputs(tests: StarTests, settings: IngestSettings) -> dict[str, str]:
    """Our name for each, and the table's."""
    inputs = {}
    for wanted in settings.inputs:
        place = tests.find(wanted.lower()) if wanted.lower() in ("x", "y") else None
        column = place or tests.column_named(wanted)
        if tests.is_outcome(column):
            raise C4Error(f"inputs has {wanted}, which is an outcome of the test and would give the label away.")
        ours = wanted.lower() if place else column
        if ours in OURS or ours.startswith(("mag_", "measured_", "phot_err_")):
            raise C4Error(f"inputs has {wanted}, a name that C-4 uses for something else. Rename that column.")
        inputs[ours] = column
    return inputs


def _is_missing_when_lost(values: pd.Series, recovered: np.ndarray) -> bool:
    """As an empty cell, or as a marker that only lost stars have."""
    lost, found = values[~recovered], values[recovered]
    shares = lost.value_counts(normalize=True)
    # Tests on a grid of magnitudes may lose every star of its faintest step.
    may_be_marked = len(lost) > 10 and len(found) and not str(values.name).startswith("mag_")
    is_marked = may_be_marked and shares.max() > 0.3 and not (found == shares.idxmax()).any()
    return bool(is_marked or lost.isna().mean() > found.isna().mean() + 0.1)
