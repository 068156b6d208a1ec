"""A mock survey whose cutoff mass follows the star formation rate, through ``c4 analyse`` to its trend."""

import shutil

import numpy as np
import pandas as pd
import yaml
from scipy.special import expit

from benchmarks import fits, mocks
from benchmarks.measure import cost_of, report
from c4dask.jobs.configuration import load_settings
from c4dask.stated.field import stated_field
from c4dask.tables.files import read_json

SEED = 7000
# log10 of the cutoff mass at 1 Msun a year, its slope with log10 of that rate, and its scatter in dex.
VALUE, SLOPE, SCATTER = 5.5, 0.9, 0.2
LOG_RATES = (-1.2, 1.3)
TRUTH = mocks.POPULATIONS["usual"] | {"log_age": mocks.ALL_AGES}
CAMERAS = {"F336W": "WFC3/UVIS", "F435W": "ACS/WFC", "F555W": "ACS/WFC", "F814W": "ACS/WFC"}
GALAXY = {
    "distance_modulus": 29.0,
    "magnitude_system": "vega",
    "bands": {band: {"camera": camera} for band, camera in CAMERAS.items()},
    "completeness": {"band": "F555W", "m50": 23.0, "slope": 4.0},
}
# The error of a source at that limit, and the least that any has.
ERROR, FLOOR = 0.08, 0.02
QUICKLY = "variations=false", "compare_populations=false", "library_size=150000", "campaign.test_clusters=0"


def run(out):
    home = out.resolve() / "trends"
    shutil.rmtree(home, ignore_errors=True)
    survey = write_survey(home, fits.how_many(20))
    words = f"survey={home / 'survey.csv'}", "galaxy=mock", "population=schechter", "trends.log_cutoff=log(SFR)"
    cost = cost_of("c4train.analyse", "--config-dir", home, *words, *QUICKLY, f"out={home}")
    (trend,) = read_json(home / "trends.json")["trends"]
    limits = sum(each["lower_limit"] is not None for each in trend["galaxies"])
    report(
        f"{len(survey)} galaxies", f"{cost.seconds:.0f} s; {len(trend['galaxies'])} used, {limits} of them lower limits"
    )
    for name, true in (("slope", SLOPE), ("value", VALUE + SLOPE * trend["pivot"]), ("scatter", SCATTER)):
        report(name, f"{trend[name]['value']:.2f} ± {trend[name]['error']:.2f}; the truth is {true:.2f}")


def write_survey(home, count):
    """The table holds no truth: only each galaxy's name, catalogue and rate."""
    (home / "galaxy").mkdir(parents=True)
    (home / "galaxy/mock.yaml").write_text(yaml.safe_dump({"name": "mock"} | GALAXY))
    field = stated_field(load_settings(["galaxy=mock", f"out={home}"], home).galaxy)
    rows = []
    for index, log_rate in enumerate(np.linspace(*LOG_RATES, count)):
        random = np.random.default_rng([SEED, index])
        log_cutoff = random.normal(VALUE + SLOPE * log_rate, SCATTER)
        clusters = mocks.population(round(25_000 * 10 ** (0.15 * log_rate)), random, **TRUTH, log_cutoff=log_cutoff)
        _listed(field, clusters, random).to_csv(home / f"mock_{index}.csv", index=False)
        rows.append({"name": f"mock_{index}", "catalogue": f"mock_{index}.csv", "SFR": round(10**log_rate, 4)})
    pd.DataFrame(rows).to_csv(home / "survey.csv", index=False)
    return rows


def _listed(field, clusters, random):
    """With the mean colours of stellar models that the fit does not have."""
    clusters = mocks.with_light(field, mocks.worth_filling(clusters), int(random.integers(2**31)), stars="bc03")
    curve = GALAXY["completeness"]
    listed = clusters[random.random(len(clusters)) < expit(curve["slope"] * (curve["m50"] - clusters["mag_F555W"]))]
    columns = {}
    for band in CAMERAS:
        error = np.hypot(FLOOR, ERROR * 10 ** (0.4 * (listed[f"mag_{band}"] - curve["m50"])))
        columns |= {f"mag_{band}": random.normal(listed[f"mag_{band}"], error), f"err_{band}": error.to_numpy()}
    return pd.DataFrame(columns)
