"""The default fit against that of the last release, and against the size of the catalogue."""

import os
import shutil
import tempfile
from unittest import mock

import pandas as pd

from benchmarks.measure import RELEASE, cost_of, released_code, report
from c4train import PopulationFit

SIZES = (3000, 30_000)
WARM_UP = "sampler.max_steps=1", "library_size=20000", "variations=false", "compare_populations=false"


def run(out):
    made, folder = out.resolve() / "analyse", out.resolve() / "speed"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name in ("train.parquet", "sources.parquet"):
        (folder / name).symlink_to(made / name)

    def infer(catalogue, *words, code=None):
        return cost_of("c4train.infer", f"out={folder}", f"catalogue={catalogue}", *words, cwd=code)

    costs = {}
    own = made / "simulated_catalogue.ecsv"
    for label, code in ((f"commit {RELEASE}", released_code(out)), ("now", None)):
        # This compiles the kernels.
        infer(own, *WARM_UP, code=code)
        costs[label] = infer(own, code=code)
    fit = PopulationFit.load(folder)
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, C4_CACHE=empty):
        costs["now, with an empty cache"] = infer(own)
    costs["now, with faint_limit=null"] = infer(own, "faint_limit=null")

    rows = pd.concat([fit.simulate(seed) for seed in range(25)]).drop(columns=["x", "y"])
    for size in SIZES:
        rows[:size].to_parquet(folder / "mock.parquet")
        costs[f"{size:,} rows"] = infer(folder / "mock.parquet", "faint_limit=null")
    theirs = next(iter(costs.values()))
    for label, cost in costs.items():
        ratios = (
            f"{cost.seconds / theirs.seconds:.2f} of the time, {cost.peak_bytes / theirs.peak_bytes:.2f} of the memory"
        )
        report(label, f"{cost.seconds:.0f} s, {cost.peak_bytes / 1e9:.2f} GB: {ratios}")
