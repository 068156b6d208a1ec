"""From another program's artificial-star tests to ``train.parquet`` and ``test.parquet``."""

import dataclasses
import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error, suggest
from c4dask.settings.inputs import IngestSettings
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_about, table_digest, write_table
from c4dask.tables.star_tests import PLAIN_FLAGS, StarTests, column_named, read_star_tests
from c4dask.tables.user.names import bare

log = logging.getLogger(__name__)

# No star is measured this faint, or this many magnitudes from its input.
NO_MAGNITUDE, FAR_OFF = 50.0, 5.0
TRUE, FALSE = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
OURS = ("cluster_id", "recovered", "confused", "weight", "lost_at", "frame", "log_mass", "log_age", "av")


def ingest_tests(settings: IngestSettings) -> None:
    path = Path(settings.table).expanduser()
    tests = read_star_tests(path, settings.bands, settings.columns)
    bands, name = list(tests.given), settings.name or path.name.partition(".")[0]
    if (reference := (settings.reference_band or bands[0]).upper()) not in bands:
        raise C4Error(f"reference_band is {reference}, but the bands are {', '.join(bands)}.")
    if settings.magnitude_system and tests.system not in (None, settings.magnitude_system):
        raise C4Error(
            f"{path} has {tests.system} magnitudes, but magnitude_system is {settings.magnitude_system}. Leave it out."
        )
    table = pd.DataFrame(
        {f"mag_{band}": _magnitudes(tests.numbers(column, path)) for band, column in tests.given.items()}
    )
    inputs = _further_inputs(tests, settings, path)
    table = table.assign(**{axis: tests.numbers(column, path) for axis, column in (tests.places | inputs).items()})
    # Positions that only recovered stars have are of no use, and must not cost the others their rows.
    table = table.drop(
        columns=[*(tests.places.keys() - inputs.keys())] * bool(table[list(tests.places)].isna().any(axis=None))
    )
    usable = table.notna().all(axis=1)
    recovered, meaning = _flagged(tests, tests.flag, settings, path) if tests.flag else (np.ones(len(table), bool), "")
    measured = {
        band: _measured(tests, band, table[f"mag_{band}"].where(recovered).to_numpy(), settings, path)
        for band in tests.measured
    }
    if measured or not tests.flag:
        seen, words = _seen(tests, measured, settings, path)
        recovered, meaning = recovered & seen, ", and ".join(filter(None, [meaning, words]))
    elif settings.max_offset or [word.lower() for word in settings.recovered_in] != ["all"]:
        raise C4Error(
            f"{path} has no recovered magnitudes, so max_offset and recovered_in cannot apply. Leave them out."
        )
    for column in inputs:
        if _is_missing_when_lost(table[column], recovered):
            raise C4Error(f"inputs has {column}, which many lost stars lack. An input must be known for every star.")
    table = table.assign(
        recovered=recovered,
        confused=False,
        weight=1.0,
        **{f"measured_mag_{band}": each for band, each in measured.items()},
    )
    if not usable.all():
        warn(
            f"{np.count_nonzero(~usable):,} of the {len(table):,} rows of {path.name} lack an input, and are left "
            "out. If those stars were put into only some bands, name these with bands="
        )
    table = table.rename_axis("cluster_id").reset_index()[usable.to_numpy()]
    if table["recovered"].nunique() < 2:
        raise C4Error(
            f"{'every' if table['recovered'].any() else 'no'} star of {path} counts as recovered ({meaning}). Say "
            "what marks a lost one, with lost=VALUE or columns.recovered=COLUMN; or set recovered_in."
        )
    held = np.zeros(len(table), bool)
    held[np.random.default_rng(settings.seed).permutation(len(table))[: round(settings.test_share * len(table))]] = True
    about = {
        "title": name,
        "simulated": False,
        "bands": bands,
        "reference_band": reference,
        "magnitude_system": tests.system or settings.magnitude_system,
        "field": None,
        "config": {"ingest": dataclasses.asdict(settings)},
        "campaign": {"test_clusters": int(held.sum()), "test_repeats": 1},
        "ingested": {"file": path.name, "format": tests.format, "recovered": meaning, "inputs": list(inputs)},
    }
    folder = RunFolder(settings.out) if settings.out else RunFolder.for_galaxy(name)
    _check_folder(folder, table_digest(table[~held]), settings.overwrite)
    with folder.locked():
        for kind, file, rows in (("test", folder.test, table[held]), ("train", folder.train, table[~held])):
            write_table(file, rows, about | {"kind": kind, "digest": table_digest(rows)})
    log.info(f"Read {len(table):,} stars in {', '.join(bands)} from {path.name}, as {tests.format}")
    log.info(f"{table['recovered'].mean():.1%} were recovered: {meaning}. {held.sum():,} are held out as the test set")
    log.info(f"Wrote {folder.train} and {folder.test}. To train, score and report: c4 analyse out={folder.path}")


def _check_folder(folder: RunFolder, digest: str, overwrite: bool) -> None:
    stored = read_about(folder.train) if folder.train.exists() else {}
    if folder.injections.exists() or (stored and "ingested" not in stored):
        raise C4Error(f"{folder.path} holds C-4's own injections. Choose another out=.")
    if stored and stored["digest"] != digest and not overwrite:
        raise C4Error(
            f"{folder.path} holds other tests, or the same read otherwise. Choose another out=, or add overwrite=true."
        )


def _further_inputs(tests: StarTests, settings: IngestSettings, path: Path) -> dict[str, str]:
    """Our name for each, and the table's."""
    inputs = {}
    for wanted in settings.inputs:
        column = tests.places.get(wanted.lower()) or column_named(tests.table, wanted, path)
        if column in (tests.flag, *tests.measured.values()) or (
            tests.format.startswith("DOLPHOT") and not column.endswith("_in")
        ):
            raise C4Error(f"inputs has {wanted}, which is an outcome of the test and would give the label away.")
        ours = wanted.lower() if wanted.lower() in tests.places else column
        if ours in OURS or ours.startswith(("mag_", "measured_", "phot_err_")):
            raise C4Error(f"inputs has {wanted}, a name that C-4 uses for something else. Rename that column.")
        inputs[ours] = column
    return inputs


def _is_missing_when_lost(values: pd.Series, recovered: np.ndarray) -> bool:
    """As an empty cell, or as a marker that only lost stars have."""
    lost, found = values[~recovered], values[recovered]
    shares = lost.value_counts(normalize=True)
    is_marked = len(lost) > 10 and shares.max() > 0.3 and len(found) and not (found == shares.idxmax()).any()
    return bool(is_marked or lost.isna().mean() > found.isna().mean() + 0.1)


def _magnitudes(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < NO_MAGNITUDE, values, np.nan)


def _measured(tests: StarTests, band: str, given: np.ndarray, settings: IngestSettings, path: Path) -> np.ndarray:
    """NaN for a star that was lost in this band. ``given`` is NaN where a flag has said so already."""
    values = _magnitudes(tests.numbers(tests.measured[band], path))
    for marker in () if tests.flag else settings.lost or ():
        try:
            values[np.isclose(values, float(marker), atol=1e-4)] = np.nan
        except ValueError:
            raise C4Error(
                f"lost is {marker!r}, but {path} has no flag, so it should be a magnitude. Set columns.recovered."
            ) from None
    offsets = values - given
    if settings.max_offset:
        return np.where(np.abs(offsets) > settings.max_offset, np.nan, values)
    odd = np.abs(offsets) > FAR_OFF
    for words, numbers in (("is", values[odd]), ("differs from the input by", offsets[odd].round(3))):
        markers, counts = np.unique(numbers, return_counts=True)
        if counts.max(initial=0) > max(2, odd.sum() / 2):
            marker = f"{markers[counts.argmax()]:g}"
            cure = f"lost={marker}" if words == "is" and not tests.flag else f"max_offset={FAR_OFF:g}"
            raise C4Error(
                f"{tests.measured[band]} {words} {marker} for {counts.max():,} stars of {path}. If that marks a lost "
                f"star, add {cure}."
            )
    if odd.sum() > np.isfinite(offsets).sum() / 2:
        raise C4Error(
            f"{tests.measured[band]} of {path} is far from the input magnitudes, so it holds no recovered ones. "
            f"Set columns.measured_mag_{band}."
        )
    return values


def _seen(
    tests: StarTests, measured: dict[str, np.ndarray], settings: IngestSettings, path: Path
) -> tuple[np.ndarray, str]:
    """Which stars have the magnitudes that count, and in words what that means."""
    if not measured:
        raise C4Error(
            f"nothing in {path} says which stars were lost; it has {', '.join(tests.table.colnames[:40])}. Name a "
            "flag with columns.recovered=COLUMN, or recovered magnitudes with "
            f"columns.measured_mag_{next(iter(tests.given))}=COLUMN."
        )
    choice = [word.upper() for word in settings.recovered_in]
    bands = list(measured) if choice in (["ALL"], ["ANY"]) else choice
    if absent := [band for band in bands if band not in measured]:
        raise C4Error(
            f"recovered_in has {absent[0]}, but {path} has recovered magnitudes in "
            f"{', '.join(measured)}.{suggest(absent[0], measured)}"
        )
    if choice in (["ALL"], ["ANY"]) and not tests.flag and (unseen := sorted(tests.given.keys() - measured.keys())):
        raise C4Error(
            f"no column of {path} looks like the recovered magnitudes in {unseen[0]}. Name it with "
            f"columns.measured_mag_{unseen[0]}=COLUMN, or set recovered_in=[{','.join(measured)}] if there is none."
        )
    seen = np.isfinite([measured[band] for band in bands])
    words = f"they have a magnitude in {(' or ' if choice == ['ANY'] else ' and ').join(bands)}"
    words += f", within {settings.max_offset:g} of the input" if settings.max_offset else ""
    return np.asarray(seen.any(axis=0) if choice == ["ANY"] else seen.all(axis=0)), words


def _flagged(tests: StarTests, flag: str, settings: IngestSettings, path: Path) -> tuple[np.ndarray, str]:
    def word(cell: object) -> str:
        text = "" if cell is np.ma.masked else (cell.decode() if isinstance(cell, bytes) else str(cell)).strip().lower()
        text = re.sub(r"(?<=\d)\.0*$", "", text)
        return "1" if text in TRUE else "0" if text in FALSE else text

    cells = np.array([word(cell) for cell in tests.table[flag]])
    values = sorted(set(cells))
    if settings.lost is None and not (set(values) <= {"0", "1"} and re.fullmatch(PLAIN_FLAGS, bare(flag))):
        listing = ", ".join(value or "(empty)" for value in values[:12])
        raise C4Error(
            f"the column {flag} of {path} has the values {listing}. Which mark a lost star? Say so with lost=VALUE."
        )
    lost = [word(each) for each in settings.lost or "0"]
    if not np.isin(cells, lost).any() and settings.lost:
        raise C4Error(f"lost is {', '.join(lost)}, but the column {flag} of {path} has only {', '.join(values[:12])}.")
    # A flag of quality may be empty for a good star, but a flag of recovery is so only for a lost one.
    return ~np.isin(
        cells, lost + [""] * bool({"1", "0"} >= set(values) - {""} and "0" in lost)
    ), f"their {flag} is not {' or '.join(lost)}"
