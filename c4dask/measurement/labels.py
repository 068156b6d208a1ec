"""From stored measurements to labels. Only this step knows the cuts, so changing them is cheap."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from c4dask.field.store import Store
from c4dask.injection.plan import Plan
from c4dask.injection.stamps import Stamps
from c4dask.measurement.aperture_correction import model_photometry
from c4dask.measurement.catalogue import Calibration
from c4dask.measurement.matching import Matches
from c4dask.measurement.photometry import Apertures, blank_sources
from c4dask.measurement.surroundings import coverage_at
from c4dask.photometry.cuts import PASSED, STEPS, BrightCut, WrittenCut
from c4dask.photometry.measurements import AS_MEASURED, is_confused

CLASSIFIED = STEPS.index("classifier")
# Says which of some sources to keep, given the index in the plan of the injection that each one matches.
Judge = Callable[[np.ndarray, np.ndarray], np.ndarray]


def steps_of(sources: np.ndarray, owner: np.ndarray, calibration: Calibration, judge: Judge | None) -> np.ndarray:
    """The index in ``STEPS`` at which each source is lost."""
    step = calibration.last_step(sources)
    if judge and len(asked := np.flatnonzero(step > CLASSIFIED)):
        step[asked[~judge(sources[asked], owner[asked])]] = CLASSIFIED
    return step


def best_matches(
    plan: Plan, matches: Matches, calibration: Calibration, store: Store, judge: Judge | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each injection, the match that got farthest through the cuts, and of those the nearest; and its step."""
    planned = np.isin(matches.injection, plan.injection)
    owner, found = np.searchsorted(plan.injection, matches.injection[planned]), matches.sources[planned]
    reached = steps_of(found, owner, calibration, judge)
    distance = np.hypot(found["x"] - plan.x[owner], found["y"] - plan.y[owner])
    order = np.lexsort((distance, -reached, owner))
    best = order[np.diff(owner[order], prepend=-1) > 0]

    step = np.full(len(plan.injection), STEPS.index("detection"), np.int8)
    step[owner[best]] = reached[best]
    sources = blank_sources(len(step), store.bands, len(calibration.extras))
    sources[owner[best]] = found[best]
    unseen = ~calibration.can_find(coverage_at(store, plan.x, plan.y)) | calibration.is_masked(plan.x, plan.y)
    step[(step != PASSED) & unseen] = STEPS.index("no_coverage")
    return sources, step


def step_names(step: np.ndarray, calibration: Calibration, is_classified: bool) -> pd.Categorical:
    """Without the steps that this survey does not have."""
    is_used = {
        "classifier": is_classified,
        "bright": calibration.cuts.of_kind(BrightCut).brightest is not None,
        "where": calibration.cuts.of_kind(WrittenCut).where is not None,
    }
    return pd.Categorical.from_codes(step, STEPS).set_categories([name for name in STEPS if is_used.get(name, True)])


def label_table(
    sources: np.ndarray, lost_at: pd.Categorical, confused: np.ndarray, calibration: Calibration, bands: list[str]
) -> pd.DataFrame:
    labels = {"recovered": lost_at == "none", "lost_at": lost_at, "confused": (lost_at == "none") & confused}
    measured = calibration.photometry(sources).columns(bands, AS_MEASURED, calibration.extras)
    narrow = {name: np.float32 for name in measured if name not in AS_MEASURED["places"]}
    return pd.DataFrame(labels | measured).astype(narrow)


def outshone(plan: Plan, sources: np.ndarray, stamps: Stamps, apertures: Apertures) -> np.ndarray:
    """Where the cluster alone would give too little of what was measured in the reference band's aperture."""
    band, nodes = apertures.reference, range(len(stamps.wings))
    in_aperture = [model_photometry(stamps, node, apertures, 1.0, [band])[1][band] for node in nodes]
    expected = plan.rates[plan.row, band] * np.interp(plan.node[plan.row], nodes, in_aperture)
    return is_confused(expected / 10 ** (0.4 * (apertures.zeropoints[band] - sources["magnitudes"][:, band])))
