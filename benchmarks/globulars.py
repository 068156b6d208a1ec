"""The fit of globular clusters on many ellipticals, each drawn whole without C-4's renderer and then catalogued.

One campaign serves them all, since they share a host. It is made on a galaxy that is not among those that are fitted.
"""

import shutil
from functools import partial

from benchmarks import ellipticals, fits
from benchmarks.measure import cost_of
from c4dask import open_survey
from c4dask.tables.folder import RunFolder
from c4train import Sample, fit_population
from c4train.survey.run import SurveyRun

WORDS = "galaxy=elliptical", "library=globular", "selection=globular"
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
        seeds = range(1, fits.how_many(30) + 1)
        rows = fits.side_by_side(partial(_fit, home, turnover), seeds, home / f"{label}.csv")
        fits.summarise(f"a limit of {limit:.2f}, {label}", rows)


def _fit(home, turnover, seed):
    folder = home / f"galaxy_{seed}"
    ellipticals.write_galaxy(folder, turnover, [seed, round(100 * turnover)], MODULUS)
    sources = open_survey([*WORDS, f"out={folder / 'run'}"], folder).catalogue().query("in_catalogue")
    shutil.rmtree(folder)
    fit = fit_population(Sample(home / "run", sources), "globular", compare_populations=False, seed=seed)
    return fits.scored(fit, {"turnover": turnover, "width": ellipticals.WIDTH, "total_clusters": ellipticals.CLUSTERS})
