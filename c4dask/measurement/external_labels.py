"""Labels from another pipeline's matches. Its magnitudes are taken as it lists them."""

import dataclasses
import logging
from collections.abc import Mapping

import numpy as np

from c4dask.core.doubts import warn
from c4dask.injection.plan import Plan
from c4dask.measurement.catalogue import Calibration
from c4dask.measurement.matching import Matches, nearest
from c4dask.measurement.photometry import positions
from c4dask.photometry.cuts import Cuts
from c4dask.photometry.measurements import is_confused

log = logging.getLogger(__name__)

# A frame looks broken with under this share of the recoveries that the others promise, and this many errors short.
BROKEN_SHARE, BROKEN_ERRORS = 0.35, 4.0
MAGNITUDE_BINS, LISTED = 8, 12


def aligned(plan: Plan, matches: Matches, radius: float) -> tuple[Matches, float]:
    """The plan's matches with pixels counted from 0, and the number that the pipeline gives its first pixel."""
    planned = np.isin(matches.injection, plan.injection)
    owner, sources = np.searchsorted(plan.injection, matches.injection[planned]), matches.sources[planned]
    offsets = positions(sources) - np.column_stack([plan.x, plan.y])[owner]
    # Whole pixels, as a peak finder gives them, are up to 0.7 from the centre.
    first = max((0, 1, 0.5), key=lambda each: np.count_nonzero(np.abs(offsets - each).max(axis=1) < 0.5))
    if first:
        log.info(f"By their match with the clusters, the pipeline's pixels count from {first}")
    near = np.hypot(*(offsets - first).T) <= radius
    return Matches(plan.injection[owner[near]], from_zero(sources[near], first)), first


def from_zero(sources: np.ndarray, first: float) -> np.ndarray:
    sources = sources.copy()
    sources["x"] -= first
    sources["y"] -= first
    return sources


def as_listed(ours: Calibration, sources: np.ndarray) -> Calibration:
    """With no corrections, and only the cuts that the pipeline's columns allow."""
    none = np.zeros(len(ours.foreground))
    record = ours.cuts.as_record()
    if record["where"]:
        record["where"]["correction_errors"] = tuple(none)
    plain = Calibration(none, none, none, Cuts.from_record(record), ours.mask, ours.extras)
    cuts = plain.cuts.for_table(plain.photometry(sources), "the pipeline's catalogues")
    if skipped := plain.cuts.settings_that_differ(cuts):
        warn(
            f"the pipeline's catalogues lack columns for {', '.join(skipped)}, so that is left to the pipeline. If "
            "they have other names, set engine.columns"
        )
    return dataclasses.replace(plain, cuts=cuts)


def were_there(found: np.ndarray, untouched: np.ndarray, radius: float, band: int) -> tuple[np.ndarray, np.ndarray]:
    """Which of these sources the untouched images have too; and which of those are confused."""
    known = np.isfinite(found["x"])
    before = np.full(len(found), -1)
    before[known] = nearest(positions(found[known]), positions(untouched), radius)
    there, gain = before >= 0, np.full(found["magnitudes"].shape, np.nan)
    gain[there] = untouched["magnitudes"][before[there]] - found["magnitudes"][there]
    gain = np.where(np.isnan(gain[:, band]), np.fmax.reduce(gain, axis=1), gain[:, band])
    return there, there & is_confused(1 - 10 ** (-0.4 * np.nan_to_num(gain)))


def check_frames(frames: Mapping[str, np.ndarray], magnitudes: np.ndarray, found: np.ndarray) -> None:
    """Warn of catalogues that do not belong to their ``frames``, each of which holds these injections."""
    rank = np.argsort(np.argsort(magnitudes)) * MAGNITUDE_BINS // len(magnitudes)
    if (share := found[rank == 0].mean()) < BROKEN_SHARE / 2:
        few = f"only {share:.0%} of even the brightest clusters" if found.any() else "no cluster"
        warn(f"the pipeline recovered {few}. Are its x and y swapped? Does it read each frame's own images?")
        return
    # Broken frames must not lower the bar, so it is set by the better half.
    usual = np.bincount(rank, found) / np.bincount(rank).clip(1)
    scores = {name: found[index].sum() / max(usual[rank[index]].sum(), 1e-9) for name, index in frames.items()}
    middle = np.median([score for score in scores.values() if score])
    good = np.concatenate([index for name, index in frames.items() if scores[name] >= middle])
    chance = (np.bincount(rank[good], found[good], MAGNITUDE_BINS) + 0.5) / (
        np.bincount(rank[good], None, MAGNITUDE_BINS) + 1
    )
    broken = []
    for name, index in frames.items():
        odds, count = chance[rank[index]], found[index].sum()
        if count < min(BROKEN_SHARE * odds.sum(), odds.sum() - BROKEN_ERRORS * np.sqrt(odds @ (1 - odds))):
            broken.append(name)
    if broken:
        warn(
            f"the catalogues of {len(broken):,} frames miss the clusters that the others recover, which lowers the "
            f"completeness: {', '.join(broken[:LISTED])}. Were they cut short or swapped? Run those again"
        )
