"""The fit of the real NGC 628c catalogue with other seeds and library sizes, on the simulated field's completeness."""

import logging

import numpy as np
import pandas as pd

from benchmarks.measure import FIELD, ROOT, report
from c4dask import run_survey
from c4train import Sample, fit_population

CATALOGUE = ROOT.parent / "shared/data/legus/hlsp_legus_hst_acs-wfc3_ngc628-c_multiband_v1_padagb-mwext-avgapcor.tab"
WORDS = FIELD, "selection=legus", "campaign=aimed", "library.radii.law=bg21", "campaign.train_clusters=100000"
NAMES = "mass_slope", "age_slope", "log_cutoff"
# Each multiple of the size that the fit chooses for its library, and the seeds that are tried with it.
CASES = {0.5: range(6, 9), 2: range(9, 11)}


def run(out):
    if not CATALOGUE.exists():
        report("skipped", f"{CATALOGUE} is not there")
        return
    folder = run_survey([*WORDS, "campaign.test_clusters=0", f"out={out / 'legus'}"])
    usual = pd.DataFrame([fit_once(folder, None, seed) for seed in range(6)])
    size = usual["size"].mean()
    others = ([fit_once(folder, round(times * size), seed) for seed in seeds] for times, seeds in CASES.items())
    summarise(usual, *map(pd.DataFrame, others))


def fit_once(folder, size, seed):
    logging.disable(logging.WARNING)
    settings = {"library_size": size, "seed": seed, "variations": False, "compare_populations": False}
    fit = fit_population(Sample(folder, CATALOGUE), "schechter", **settings)
    row = {
        "size": fit.result["convergence"]["library_sizes"][0],
        "seed": seed,
        "p_value": fit.goodness_of_fit["p_value"],
    }
    for name in NAMES:
        row |= {name: fit.parameters.value[name], f"{name}_error": fit.parameters.error[name]}
    return row | {
        key: fit.result["convergence"][key] for key in ("converged", "is_settled", "steps", "rounds", "library_noise")
    }


def summarise(usual, *others):
    """The usual fits' scatter, and how far the others lie from their mean. Both are in quoted errors."""
    for own in (usual, *others):
        print(f"  {len(own)} seeds with a library of {own['size'].mean():,.0f}")
        for name in NAMES:
            error = usual[f"{name}_error"].mean()
            apart = own[name].std() if own is usual else np.sqrt(((own[name] - usual[name].mean()) ** 2).mean())
            report(f"  {name}", f"{own[name].mean():.3f} ± {error:.3f}; moved by {apart / error:.2f} of that error")
        report("  p", f"{own['p_value'].min():.2g} to {own['p_value'].max():.2g}")
