"""A window of age, on mocks whose clusters outside it have another mass function."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks import fits, mocks
from c4train import Sample, fit_population

SEED, SIZE, WINDOW = 9000, 3000, (7.0, 8.5)
YOUNG = {"mass_slope": -1.8, "age_slope": -0.6, "log_cutoff": 4.8, "mean_av": 0.4, "radii": (3.0, 0.2, 0.22)}
OLD = {"mass_slope": -1.6, "age_slope": -1.2, "log_age": (8.5, 10.1), "mean_av": 0.4, "radii": (3.0, 0.2, 0.22)}
# The old clusters, for each young one. They are then about a third of the catalogue.
OLD_SHARE = 0.2


def run(out):
    rows = fits.side_by_side(partial(fit_once, out), range(fits.how_many(6)), out / "windows.csv")
    fits.summarise(f"age_window={list(WINDOW)}", rows)


def galaxy(survey, size, random):
    """A catalogue, and the truth in the window."""

    def with_old_ones(young):
        old = mocks.population(round(OLD_SHARE * len(young)), random, **OLD)
        return pd.concat([young, old], ignore_index=True)

    catalogue, clusters = mocks.galaxy(survey, YOUNG | {"log_age": (6, WINDOW[1])}, 0.7 * size, random, with_old_ones)
    counted = clusters[clusters["log_age"].between(*WINDOW)]
    return catalogue, mocks.truths(YOUNG, counted, ("mass_slope", "age_slope", "log_cutoff"))


def fit_once(out, index):
    catalogue, truths = galaxy(fits.showcase(out), SIZE, np.random.default_rng([SEED, index]))
    sample = Sample(out / "analyse", catalogue)
    return fits.scored(fit_population(sample, "schechter", age_window=WINDOW, seed=index, **fits.QUICKLY), truths)
