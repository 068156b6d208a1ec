"""Eight small simulated galaxies, from their pixels to their reports, on one worker and on two."""

import shutil

import pandas as pd

from benchmarks.analyse import SMALL as WARM_UP
from benchmarks.measure import cost_of, report

GALAXIES = 8
SHORT = "campaign.train_clusters=12000", "campaign.test_clusters=200", "campaign.test_repeats=5", "max_injections=12000"
SHORT += "training.epochs=8", "training.library_rows=5000", "library_size=40000", "sampler.max_steps=1"
SHORT += "variations=false", "compare_populations=false"
TABLES = ("train", "test", "sources", "posterior", "inferred_clusters", "predictions")


def run(out):
    home = out.resolve() / "workers"
    shutil.rmtree(home, ignore_errors=True)
    cost_of("c4train.analyse", *WARM_UP, f"out={home / 'warm-up'}")
    names = [f"spiral_{number}" for number in range(GALAXIES)]
    pd.DataFrame({"name": names, "galaxy.simulation.seed": range(GALAXIES)}).to_csv(home / "survey.csv", index=False)
    words = f"survey={home / 'survey.csv'}", "galaxy=demo", *SHORT
    one, two = (cost_of("c4train.analyse", *words, f"cluster.workers={n}", f"out={home / str(n)}") for n in (1, 2))
    report("one worker", f"{one.seconds:.0f} s, {one.core_seconds:.0f} core-s")
    report(
        "two workers",
        f"{two.seconds:.0f} s, {two.core_seconds:.0f} core-s: {two.seconds / one.seconds:.2f} of the time",
    )
    report("the driver, with two", f"{two.driver_seconds / two.core_seconds:.0%} of the CPU")
    paths = [f"{name}/{table}.parquet" for name in names for table in TABLES]
    same = sum(pd.read_parquet(home / "1" / path).equals(pd.read_parquet(home / "2" / path)) for path in paths)
    report("tables that are the same", f"{same} of {len(paths)}")
