"""The default fit of new draws of the simulated spiral, each with its own pixels, injections and contaminants."""

import shutil

import pandas as pd

from benchmarks import fits
from benchmarks.measure import FIELD, cost_of, report
from c4train import PopulationFit

# The fit does not use the networks.
WITHOUT_TRAINING = "training.epochs=1", "training.library_rows=0", "campaign.test_clusters=0"


def run(out):
    rows = []
    for seed in range(1, 1 + fits.how_many(5)):
        folder = out.resolve() / f"showcase_{seed}"
        cost_of("c4train.analyse", FIELD, f"galaxy.simulation.seed={seed}", *WITHOUT_TRAINING, f"out={folder}")
        shutil.rmtree(folder / "field.zarr", ignore_errors=True)
        fit = PopulationFit.load(folder)
        truth = fit.result["truth"]
        truths = {name: truth[name] for name in ("mass_slope", "age_slope")}
        rows.append(fits.scored(fit, truths | {"clusters_above": truth["clusters_above_3.7"]}))
        line = "{mass_slope_value:.3f} ± {mass_slope_error:.3f}, {age_slope_value:.3f} ± {age_slope_error:.3f}, "
        line += "{clusters_above_value:.0f} ± {clusters_above_error:.0f} for {clusters_above_true}; {sources} sources"
        report(f"seed {seed}", f"{line.format(**rows[-1])}; {rows[-1]['verdict']}")
    fits.summarise("new draws", pd.DataFrame(rows))
