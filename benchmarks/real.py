"""One ``c4 analyse`` of each real image, and the injections' scatter against their errors."""

import numpy as np
import pandas as pd

from benchmarks import real_fields
from benchmarks.measure import cost_of, report
from c4dask import open_survey
from c4dask.tables.files import read_json
from c4dask.tables.parquet import read_about
from c4train import Completeness
from c4train.population.wording import describe_inference

# Magnitudes brighter than the 50% limit. Nearer to it, only the clusters that noise brightens are seen.
ABOVE_THE_LIMIT = (1.0, 2.0, 3.0)


def run(out):
    home = out.resolve() / "real"
    for name in real_fields.GALAXIES:
        words = real_fields.write_galaxy(home, name)
        cost = cost_of("c4train.analyse", "--config-dir", home, *words, "catalogue=own", "overwrite=true")
        about, sources = read_about(home / name / "sources.parquet"), pd.read_parquet(home / name / "sources.parquet")
        limit = Completeness.load(home / name).magnitude_limit(usable_area=True)
        distance = np.hypot(*(sources[["x", "y"]] - about["centre"]).to_numpy().T) * about["field"]["pixel_scale"]
        inner = (sources["in_catalogue"] & (distance > 3) & (distance < 12)).sum()
        report(name, f"{cost.seconds:.0f} s; a 50% limit of {limit:.2f}; {about['false_detections']} false detections")
        report("  sources", f"{about['listed']}, of which {inner} lie 3 to 12 arcsec from the centre")
        survey = open_survey(words, home)
        ratios = (scatter_over_error(survey, about["reference_band"], limit - step) for step in ABOVE_THE_LIMIT)
        report("  scatter over error", ", ".join(f"{each:.2f}" for each in ratios))
        result = read_json(home / name / "inference.json")
        print(describe_inference(result), *result["warnings"], sep="\n")


def scatter_over_error(survey, band, magnitude, count=3000):
    """Of clusters of 3 pc: half of the range that holds 68% of their deviations, each in its own error."""
    found = survey.inject({"r_eff": [3.0] * count} | {f"mag_{each}": magnitude for each in survey.bands})
    found = found.query("recovered and not confused")
    deviations = found[f"measured_mag_{band}"] - found[f"measured_mag_{band}"].median()
    return np.ptp((deviations / found[f"phot_err_{band}"]).quantile([0.1587, 0.8413])) / 2
