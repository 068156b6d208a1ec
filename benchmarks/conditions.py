"""The fit and its verdict on mocks that are wrong in ways that it is not told of, and on some that were inspected."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from benchmarks import fits, mocks
from benchmarks.measure import report
from c4train import Sample, fit_population

# The verdict's test for a cut was made after the mocks of seed 8000 were seen.
SEED, SIZE = 8001, 2000
TRUTH = mocks.POPULATIONS["usual"] | {"log_age": mocks.ALL_AGES}


def with_a_burst(clusters):
    """Those of 30 to 50 Myr are doubled."""
    return pd.concat([clusters, clusters[clusters["log_age"].between(7.5, 7.7)]], ignore_index=True)


def blurred(clusters):
    """As a wider PSF would make them: by 1.5 pc, which is 0.8 of a pixel."""
    return clusters.assign(r_eff=np.hypot(clusters["r_eff"], 1.5))


def with_stars(survey, catalogue, random):
    return pd.concat([catalogue, mocks.contaminants(survey, len(catalogue) // 3, int(random.integers(2**31)))])


# What each case does to the clusters and their models, and what it does to the catalogue.
MISFITS = {
    "an untold cut on CI": ({}, lambda survey, rows, random: rows.query("ci < 1.75")),
    "an untold cut on colour": ({}, lambda survey, rows, random: rows.query("mag_F555W - mag_F814W < 1.2")),
    "a bent colour": (
        {},
        lambda survey, rows, random: rows.eval("mag_F435W = mag_F435W + 0.15 * (mag_F435W - mag_F555W > 0.3)"),
    ),
    "a burst": ({"change": with_a_burst}, None),
    "Bruzual & Charlot's colours": ({"stars": "bc03"}, None),
    "a wrong PSF": ({"change": blurred, "offsets": {"F275W": 0.1, "F336W": 0.1}}, None),
}
FORESEEN = {
    "an inspector who rejects true clusters": ({}, lambda survey, rows, random: mocks.inspected(rows, random)),
    "a quarter of contaminants": ({}, with_stars),
    "PARSEC alone": ({"stars": "parsec"}, None),
}
CASES = MISFITS | FORESEEN


def run(out):
    jobs = [*product(MISFITS, range(fits.how_many(4))), *product(FORESEEN, range(fits.how_many(2)))]
    rows = fits.side_by_side(partial(fit_once, out), jobs, out / "conditions.csv")
    for case, own in rows.groupby("case", sort=False):
        fits.summarise(case, own)
    passed = rows[rows["case"].isin(MISFITS) & (rows["verdict"] != "poor")]
    near = fits.pulls(passed).abs() < 2
    report("misfits called good or usable", f"{len(passed)}; all three within two errors for {near.all(axis=1).sum()}")
    report("  each number", ", ".join(f"{name} {count}" for name, count in near.sum().items()))


def fit_once(out, job):
    case, index = job
    survey = fits.showcase(out)
    random = np.random.default_rng([SEED, list(CASES).index(case), index])
    flaws, alter = CASES[case]
    catalogue, clusters = mocks.galaxy(survey, TRUTH, SIZE, random, **flaws)
    if alter:
        catalogue = alter(survey, catalogue, random)
    fit = fit_population(Sample(out / "analyse", catalogue), seed=index, **fits.QUICKLY)
    row = {"case": case, "cause": fit.goodness_of_fit.get("likeliest_cause")}
    return row | fits.scored(fit, mocks.truths(TRUTH, clusters))
