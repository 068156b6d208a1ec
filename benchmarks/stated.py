"""Mocks that went through the engine, fitted with only the report's one-line formula and their own errors."""

from functools import partial

import numpy as np
import yaml

from benchmarks import fits, mocks
from c4dask import run_survey
from c4dask.tables.folder import RunFolder
from c4train import Sample, fit_population
from c4train.figures.run import Run

SEED, SIZE = 6000, 1500
TRUTH = mocks.POPULATIONS["usual"] | {"log_age": mocks.ALL_AGES}
CAMPAIGN = "campaign=lean", "campaign.test_clusters=0", "cluster.workers=1"


def run(out):
    home = out.resolve() / "stated"
    (home / "galaxy").mkdir(parents=True, exist_ok=True)
    measured = Run(RunFolder(out / "analyse"))
    formula = measured.depth.formulas["logistic"]
    field = measured.about["field"]
    galaxy = {
        "name": "stated",
        **{key: field[key] for key in ("distance_modulus", "magnitude_system")},
        "bands": {band["name"]: {"camera": band["camera"]} for band in field["bands"]},
        "completeness": {"band": "F555W", "m50": formula["m50"], "slope": formula["a"], "plateau": formula["plateau"]},
    }
    (home / "galaxy/stated.yaml").write_text(yaml.safe_dump(galaxy))
    print(f"  {galaxy['completeness']}")
    rows = fits.side_by_side(partial(fit_once, out), range(fits.how_many(8)), out / "stated.csv")
    fits.summarise("a stated completeness", rows)


def fit_once(out, index):
    home = out.resolve() / "stated"
    catalogue, clusters = mocks.galaxy(fits.showcase(out), TRUTH, SIZE, np.random.default_rng([SEED, index]))
    path = home / f"mock_{index}.csv"
    catalogue.drop(columns="ci").to_csv(path, index=False)
    folder = run_survey(["galaxy=stated", f"published={path}", *CAMPAIGN, f"out={home / str(index)}"], home)
    return fits.scored(fit_population(Sample(folder, path), seed=index, **fits.QUICKLY), mocks.truths(TRUTH, clusters))
