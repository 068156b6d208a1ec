"""From stored measurements to labels. Only this step knows the cuts, so changing them is cheap."""

import numpy as np
import pandas as pd

from c4dask.core.cuts import PASSED, STEPS
from c4dask.field.store import Store
from c4dask.injection.plan import Plan
from c4dask.injection.stamps import Stamps
from c4dask.measurement.aperture_correction import model_photometry
from c4dask.measurement.catalogue import Calibration
from c4dask.measurement.matching import Matches
from c4dask.measurement.photometry import Apertures, blank_sources
from c4dask.measurement.pipeline import Pipeline
from c4dask.measurement.surroundings import coverage_at

# A recovery is confused when the injected cluster gives less than this share of the measured light.
OWN_SHARE = 0.5


def label(
    plan: Plan, matches: Matches, stamps: Stamps, pipeline: Pipeline, calibration: Calibration, bands: list[str]
) -> pd.DataFrame:
    """A row for each injection, with the match that got farthest through the cuts; of those, the nearest."""
    planned = np.isin(matches.injection, plan.injection)
    owner, found = np.searchsorted(plan.injection, matches.injection[planned]), matches.sources[planned]
    reached = calibration.last_step(found)
    distance = np.hypot(found["x"] - plan.x[owner], found["y"] - plan.y[owner])
    order = np.lexsort((distance, -reached, owner))
    best = order[np.diff(owner[order], prepend=-1) > 0]

    step = np.full(len(plan.injection), STEPS.index("detection"), np.int8)
    step[owner[best]] = reached[best]
    sources = blank_sources(len(step), len(bands))
    sources[owner[best]] = found[best]
    covered = coverage_at(Store(pipeline.store), plan.x, plan.y)
    step[(step != PASSED) & ~calibration.cuts.can_pass(covered)] = STEPS.index("no_coverage")

    columns = {
        "recovered": step == PASSED,
        "lost_at": pd.Categorical.from_codes(step, STEPS),
        "confused": (step == PASSED) & (_own_share(plan, sources, stamps, pipeline.apertures) < OWN_SHARE),
        "x_measured": sources["x"],
        "y_measured": sources["y"],
        "ci": sources["ci"].astype(np.float32),
    }
    for kind, values in (
        ("measured_mag", calibration.magnitudes(sources)),
        ("phot_err", sources["errors"]),
    ):
        columns |= {f"{kind}_{band}": values[:, index].astype(np.float32) for index, band in enumerate(bands)}
    return pd.DataFrame(columns)


def _own_share(plan: Plan, sources: np.ndarray, stamps: Stamps, apertures: Apertures) -> np.ndarray:
    """What the cluster alone would give in the reference band's aperture, over what was measured."""
    band, nodes = apertures.reference, range(len(stamps.wings))
    in_aperture = [model_photometry(stamps, node, apertures, 1.0)[1][band] for node in nodes]
    expected = plan.rates[plan.row, band] * np.interp(plan.node[plan.row], nodes, in_aperture)
    return expected / 10 ** (0.4 * (apertures.zeropoints[band] - sources["magnitudes"][:, band]))
