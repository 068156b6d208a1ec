"""Mock catalogues: a known population through the engine, keeping only what a survey would list. Tests use them too."""

import numpy as np
import pandas as pd

from c4dask.core.settings import NebularSettings
from c4dask.library.builtin import with_magnitudes

LOG_MASS, LOG_AGE, ABOVE = (3.0, 6.5), (6.0, 10.0), 3.7
RANGES = f"population.log_mass={list(LOG_MASS)}", f"population.log_age={list(LOG_AGE)}"
# Radii are (pc at 1e4 Msun, slope, scatter). None of these has the fit's starting radii or extinction.
POPULATIONS = {
    "usual": {"mass_slope": -2.0, "age_slope": -0.7, "mean_av": 0.5, "radii": (3.6, 0.14, 0.21)},
    "flat": {"mass_slope": -1.7, "age_slope": -0.3, "mean_av": 1.0, "radii": (1.8, 0.3, 0.18)},
    "broken": {
        "mass_slope": -2.16,
        "age_slope": -1.41,
        "log_cutoff": 5.61,
        "log_break": 8.22,
        "mean_av": 0.3,
        "radii": (4.5, 0.05, 0.2),
    },
}


def _draw(log_density, limits, count, random):
    grid = np.linspace(*limits, 20_001)
    cumulative = np.cumsum(10 ** log_density(grid))
    return np.interp(random.random(count), cumulative / cumulative[-1], grid)


def population(count, random, mass_slope, age_slope, mean_av, radii, log_cutoff=99, log_break=0, log_age=LOG_AGE):
    """dN/dT is flat before ``log_break``."""
    masses = _draw(lambda m: (1 + mass_slope) * m - 10 ** (m - log_cutoff) / np.log(10), LOG_MASS, count, random)
    ages = _draw(lambda t: t + age_slope * np.maximum(t, log_break), log_age, count, random)
    av = _draw(lambda av: -av / mean_av / np.log(10), (0, 3), count, random)
    r_eff = radii[0] * 10 ** (radii[1] * (masses - 4) + random.normal(0, radii[2], count))
    return pd.DataFrame({"log_mass": masses, "log_age": ages, "av": av, "feh": 0.0, "r_eff": r_eff.clip(0.5, 20)})


def observe(survey, clusters, seed, nebular=0.5, offsets=None):
    """The clusters with their labels. ``offsets`` makes the stellar models wrong in some bands."""
    gas = NebularSettings(fraction=nebular, max_log_age=7, extinction_factor=2.1)
    clusters = with_magnitudes(clusters, survey.field, gas, np.random.default_rng([seed, 1]))
    for band, offset in (offsets or {}).items():
        clusters[f"mag_{band}"] += offset
    return survey.inject(clusters, seed=seed)


def listed(labelled):
    """The recovered rows, chance matches and all, with their measured values alone."""
    measured = [name for name in labelled if name.startswith(("measured_mag_", "phot_err_")) or name == "ci"]
    return labelled.loc[labelled["recovered"], measured].rename(columns=lambda name: name.removeprefix("measured_"))
