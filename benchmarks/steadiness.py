"""The fit of the real NGC 628c catalogue with other seeds and library sizes, on the simulated field's completeness."""

from functools import partial

import numpy as np

from benchmarks import fits
from benchmarks.measure import DATA, FIELD, report
from c4dask import run_survey
from c4train import Sample, fit_population

CATALOGUE = DATA / "legus/hlsp_legus_hst_acs-wfc3_ngc628-c_multiband_v1_padagb-mwext-avgapcor.tab"
WORDS = FIELD, "selection=legus", "campaign=aimed", "library.radii.law=bg21", "campaign.train_clusters=100000"
NAMES = "mass_slope", "age_slope", "log_cutoff"
# Each multiple of the size that the fit chooses for its library, and the seeds that are tried with it.
CASES = {0.5: range(6, 8), 2: range(8, 10)}


def run(out):
    folder = run_survey([*WORDS, "campaign.test_clusters=0", f"out={out / 'legus'}"])
    usual = fits.side_by_side(partial(fit_once, folder, None), range(6), out / "steadiness.csv")
    size = usual["size"].mean()
    others = (
        fits.side_by_side(partial(fit_once, folder, round(times * size)), seeds, out / f"steadiness_{times}.csv")
        for times, seeds in CASES.items()
    )
    summarise(usual, *others)
    young = fit_population(Sample(folder, CATALOGUE), "schechter", age_window=[6, 8.3])
    young.save(folder / "fits/young")
    print(young)


def fit_once(folder, size, seed):
    settings = {"library_size": size, "seed": seed, "variations": False, "compare_populations": False}
    fit = fit_population(Sample(folder, CATALOGUE), "schechter", **settings)
    convergence = fit.result["convergence"]
    row = {"size": convergence["library_sizes"][0], "seed": seed}
    row |= {key: fit.goodness_of_fit[key] for key in ("p_value", "verdict")}
    for name in NAMES:
        row |= {name: fit.parameters.value[name], f"{name}_error": fit.parameters.error[name]}
    return row | {key: convergence[key] for key in ("converged", "is_settled", "steps", "rounds", "library_noise")}


def summarise(usual, *others):
    """The usual fits' scatter, and how far the others lie from their mean. Both are in quoted errors."""
    for own in (usual, *others):
        print(f"  {len(own)} seeds with a library of {own['size'].mean():,.0f}")
        for name in NAMES:
            error = usual[f"{name}_error"].mean()
            apart = own[name].std() if own is usual else np.sqrt(((own[name] - usual[name].mean()) ** 2).mean())
            report(f"  {name}", f"{own[name].mean():.3f} ± {error:.3f}; moved by {apart / error:.2f} of that error")
        report("  p", f"{own['p_value'].min():.2g} to {own['p_value'].max():.2g}; {', '.join(own['verdict'])}")
