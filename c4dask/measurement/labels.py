"""From stored measurements to labels. Only this step knows the cuts, so changing them is cheap."""

import numpy as np
import pandas as pd

from c4dask.engines.setup import Matches, Survey
from c4dask.field.model import Field
from c4dask.field.store import SKY_MESH, Store
from c4dask.measurement.aperture_correction import model_photometry
from c4dask.measurement.photometry import CI, FIRST_MAGNITUDE, X, Y
from c4dask.measurement.pipeline import Calibration
from c4dask.measurement.selection import PASSED, STEPS
from c4dask.scheduling.tasks import Plan

# A recovery is confused when the injected cluster gives less than this share of the measured light.
OWN_SHARE = 0.5


def label(plan: Plan, matches: Matches, survey: Survey, calibration: Calibration, field: Field) -> pd.DataFrame:
    """A row for each injection, with the match that got farthest through the cuts; of those, the nearest."""
    planned = np.isin(matches.injection, plan.injection)
    owner, found = np.searchsorted(plan.injection, matches.injection[planned]), matches.sources[planned]
    reached = calibration.cuts.last_step(found[:, CI], calibration.magnitudes(found), calibration.errors(found))
    distance = np.hypot(found[:, X] - plan.x[owner], found[:, Y] - plan.y[owner])
    order = np.lexsort((distance, -reached, owner))
    best = order[np.diff(owner[order], prepend=-1) > 0]

    step = np.full(len(plan.injection), STEPS.index("detection"), np.int8)
    step[owner[best]] = reached[best]
    sources = np.full((len(step), found.shape[1]), np.nan)
    sources[owner[best]] = found[best]
    covered = coverage_at(Store(survey.pipeline.store), plan.x, plan.y)
    step[(step != PASSED) & ~calibration.cuts.can_pass(covered)] = STEPS.index("no_coverage")

    columns = {
        "recovered": step == PASSED,
        "lost_at": pd.Categorical.from_codes(step, STEPS),
        "confused": (step == PASSED) & (_own_share(plan, sources, survey) < OWN_SHARE),
        "x_measured": sources[:, X],
        "y_measured": sources[:, Y],
        "ci": sources[:, CI].astype(np.float32),
    }
    for kind, values in (
        ("measured_mag", calibration.magnitudes(sources)),
        ("phot_err", calibration.errors(sources)),
    ):
        columns |= {
            f"{kind}_{band}": values[:, index].astype(np.float32) for index, band in enumerate(field.band_names)
        }
    return pd.DataFrame(columns)


def coverage_at(store: Store, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(position, band): whether the pixel there has data."""
    row, column = (y + 0.5).astype(int), (x + 0.5).astype(int)
    return np.column_stack(
        [store.coverage(band)[row, column >> 3] & (128 >> (column & 7)) > 0 for band in range(store.bands)]
    )


def surroundings(
    x: np.ndarray, y: np.ndarray, store: Store, field: Field, band: int, centre: tuple[float, float]
) -> dict[str, np.ndarray]:
    """The local ``surface_brightness`` in one band, floored at its noise, and the projected distance in kpc."""
    sky, floor = store.sky(band), 0.1 * store.statistic("sky_scatter")[band]
    row, column = (
        (np.clip(value, 0, length - 1) + 0.5).astype(int) // SKY_MESH
        for value, length in zip((y, x), store.shape, strict=True)
    )
    per_arcsec2 = np.fmax(sky[row, column], floor) / field.pixel_scale**2
    return {
        "surface_brightness": (field.bands[band].zeropoint - 2.5 * np.log10(per_arcsec2)).astype(np.float32),
        "galactocentric_distance": (np.hypot(x - centre[0], y - centre[1]) * field.parsec_per_pixel / 1e3).astype(
            np.float32
        ),
    }


def _own_share(plan: Plan, sources: np.ndarray, survey: Survey) -> np.ndarray:
    """What the cluster alone would give in the reference band's aperture, over what was measured."""
    apertures = survey.pipeline.apertures
    band, nodes = apertures.reference, range(len(survey.stamps.wings))
    in_aperture = [model_photometry(survey.stamps, node, apertures, 1.0)[1][band] for node in nodes]
    expected = plan.rates[plan.row, band] * np.interp(plan.node[plan.row], nodes, in_aperture)
    return expected / 10 ** (0.4 * (apertures.zeropoints[band] - sources[:, FIRST_MAGNITUDE + band]))
