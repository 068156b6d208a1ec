"""The fit of globular clusters on many ellipticals, each drawn whole without C-4's renderer and then catalogued.

One campaign serves them all, since they share a host. It is made on a galaxy that is not among those that are fitted.
"""

import logging
import os
import shutil
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

from benchmarks import ellipticals
from benchmarks.measure import WORKERS, cost_of, report
from c4dask import open_survey
from c4dask.tables.folder import RunFolder
from c4train import Sample, fit_population
from c4train.survey.run import SurveyRun

GALAXIES = int(os.environ.get("C4_BENCH_GALAXIES", 30))
# The range of radii is the one that the manual advises at this distance.
WORDS = "galaxy=elliptical", "library=globular", "selection=globular", "library.radii.range=[0.5,120]"
# So far that a turnover at the images' limit has the absolute magnitude of real ones, about -7.2 in this band.
MODULUS = 33.9


def run(out):
    home = out.resolve() / "globulars"
    shutil.rmtree(home, ignore_errors=True)
    ellipticals.write_galaxy(home, 26.2, 0, MODULUS)
    cost_of(
        "c4dask.run", "--config-dir", home, *WORDS, "campaign=lean", "campaign.test_clusters=0", f"out={home / 'run'}"
    )
    limit = SurveyRun.open(RunFolder(home / "run")).response.limit
    for label, turnover in (("at the turnover", limit), ("1 mag past it", limit - 1)):
        with ProcessPoolExecutor(WORKERS, get_context("spawn")) as pool:
            fits = pd.DataFrame(pool.map(partial(_fit, home, turnover), range(1, GALAXIES + 1)))
        fits.to_csv(home / f"{label}.csv")
        report(
            f"a limit of {limit:.2f}, {label}",
            f"{fits['sources'].mean():.0f} sources; {fits['is_poor'].mean():.0%} poor",
        )
        for name, scale in (("turnover", 1), ("width", 1), ("total_clusters", ellipticals.CLUSTERS)):
            errors = fits[name] / scale
            report(
                f"  {name}",
                f"mean error {errors.mean():+.3f} ± {errors.sem():.3f}, median {errors.median():+.3f}; scatter "
                f"{errors.std():.3f}, quoted {fits[f'{name}_error'].mean() / scale:.3f}; held "
                f"{fits[f'{name}_held'].mean():.0%}",
            )


def _fit(home, turnover, seed):
    logging.disable(logging.WARNING)
    folder = home / f"galaxy_{seed}"
    ellipticals.write_galaxy(folder, turnover, [seed, round(100 * turnover)], MODULUS)
    sources = open_survey([*WORDS, f"out={folder / 'run'}"], folder).catalogue().query("in_catalogue")
    shutil.rmtree(folder)
    fit = fit_population(Sample(home / "run", sources), "globular", compare_populations=False, seed=seed)
    found = pd.concat([fit.parameters, fit.derived])
    row = {
        "sources": len(sources),
        "is_poor": fit.goodness_of_fit["is_poor"],
        "contaminants": found.value["contaminant_share"],
    }
    for name, true in (("turnover", turnover), ("width", ellipticals.WIDTH), ("total_clusters", ellipticals.CLUSTERS)):
        value, error, low, high = found.loc[name, ["value", "error", "low", "high"]]
        row |= {name: value - true, f"{name}_error": error, f"{name}_held": bool(np.clip(true, low, high) == true)}
    return row
