"""Whether the fit's intervals hold the truth, over mock galaxies whose populations are drawn widely.

Each mock goes through the engine on the field that ``analyse`` leaves, and is fitted with a Schechter function.
"""

import logging
import os

import numpy as np
import pandas as pd

from benchmarks import mocks
from benchmarks.measure import FIELD, report
from c4dask import open_survey
from c4train import Sample, fit_population

GALAXIES = int(os.environ.get("C4_BENCH_GALAXIES", 60))
SEED = 7000
# The ages that the fit counts by default.
LOG_AGE = (6.0, 10.1)
SIZES = (400, 1500)
# To save time, with a smaller library than usual and with fewer steps than the test of convergence needs.
QUICKLY = {"variations": False, "library_size": 150_000, "max_steps": 300}
NAMES = "mass_slope", "age_slope", "log_cutoff", "clusters_above"


def run(out):
    survey = open_survey([FIELD, f"out={out / 'analyse'}"])
    fits = pd.DataFrame([fit_once(survey, out / "analyse", index) for index in range(GALAXIES)])
    fits.to_csv(out / "calibration.csv")
    summarise(fits)


def draw_truth(random):
    return {
        "mass_slope": random.uniform(-2.5, -1.5),
        "age_slope": random.uniform(-1.2, -0.2),
        "log_cutoff": random.uniform(4, 6),
        "mean_av": random.uniform(0.2, 1.0),
        "radii": (random.uniform(2.0, 4.5), random.uniform(0.05, 0.3), random.uniform(0.18, 0.3)),
        "log_age": LOG_AGE,
    }


def fit_once(survey, folder, index):
    logging.disable(logging.WARNING)
    random = np.random.default_rng([SEED, index])
    truth = draw_truth(random)
    catalogue, above = mocks.galaxy(survey, truth, np.exp(random.uniform(*np.log(SIZES))), random)
    fit = fit_population(Sample(folder, catalogue), "schechter", seed=index, **QUICKLY)
    found = pd.concat([fit.parameters, fit.derived.loc[["clusters_above"]]])
    row = {
        "sources": len(catalogue),
        "p_value": fit.goodness_of_fit["p_value"],
        "log_evidence": fit.result["populations"]["schechter"]["log_evidence"],
        "is_settled": fit.result["convergence"]["is_settled"],
    }
    for name in NAMES:
        row[f"{name}_true"] = (truth | {"clusters_above": above})[name]
        row |= {f"{name}_{key}": found.loc[name, key] for key in ("value", "error", "low", "high")}
    return row


def summarise(fits):
    print(f"  {len(fits)} catalogues of {fits['sources'].min():,} to {fits['sources'].max():,} sources")
    for name in NAMES:
        true = fits[f"{name}_true"]
        held = true.between(fits[f"{name}_low"], fits[f"{name}_high"]).mean()
        pulls = (fits[f"{name}_value"] - true) / fits[f"{name}_error"]
        bias = f"{pulls.mean():+.2f} ± {pulls.sem():.2f}"
        report(name, f"held by {held:.0%}; off by {bias} errors, with a scatter of {pulls.std():.2f}")
    report("the true population", f"within 3 of the best in log evidence for {(fits['log_evidence'] > -3).mean():.0%}")
    report(
        "goodness of fit",
        f"p < 0.05 for {(fits['p_value'] < 0.05).mean():.0%}, and p < 0.01 for {(fits['p_value'] < 0.01).mean():.0%}",
    )
