"""Whether the fit's intervals hold the truth, over mock galaxies whose populations are drawn widely.

Each mock goes through the engine on the field that ``analyse`` leaves, and is fitted with a Schechter function.
"""

from functools import partial

import numpy as np

from benchmarks import fits, mocks
from benchmarks.measure import report
from c4train import Sample, fit_population

SEED = 7000
SIZES = (500, 2500)
NAMES = "mass_slope", "age_slope", "log_cutoff"


def run(out):
    rows = fits.side_by_side(partial(fit_once, out), range(fits.how_many(60)), out / "calibration.csv")
    fits.summarise("Schechter functions", rows)
    report("the true population", f"within 3 of the best in log evidence for {(rows['log_evidence'] > -3).mean():.0%}")
    report("goodness of fit", "; ".join(f"p < {p} for {(rows['p_value'] < p).mean():.0%}" for p in (0.05, 0.01)))


def draw_truth(random):
    return {
        "mass_slope": random.uniform(-2.5, -1.5),
        "age_slope": random.uniform(-1.2, -0.2),
        "log_cutoff": random.uniform(4, 6),
        "mean_av": random.uniform(0.2, 1.0),
        "radii": (random.uniform(2.0, 4.5), random.uniform(0.05, 0.3), random.uniform(0.18, 0.3)),
        "log_age": mocks.ALL_AGES,
    }


def fit_once(out, index):
    random = np.random.default_rng([SEED, index])
    truth = draw_truth(random)
    catalogue, clusters = mocks.galaxy(fits.showcase(out), truth, np.exp(random.uniform(*np.log(SIZES))), random)
    settings = fits.QUICKLY | {"compare_populations": True, "seed": index}
    fit = fit_population(Sample(out / "analyse", catalogue), "schechter", **settings)
    evidence = fit.result["populations"]["schechter"]["log_evidence"]
    return fits.scored(fit, mocks.truths(truth, clusters, NAMES)) | {"log_evidence": evidence}
