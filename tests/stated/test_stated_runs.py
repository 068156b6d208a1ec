"""A galaxy with no images: its curves, its noise, and its run folder."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from support import refusal, succeed

from c4dask.tables.parquet import read_about

BANDS = {"F336W": {"camera": "WFC3/UVIS"}, "F475W": {"camera": "ACS/WFC"}}
LOGISTIC = {"band": "F475W", "m50": 20.7, "slope": 3.3}
SHORT = "campaign=lean", "campaign.train_clusters=12000", "campaign.test_clusters=0", "campaign.aim.pilot_clusters=500"


def galaxy(completeness, **keys):
    Path("galaxy").mkdir(exist_ok=True)
    content = {"name": "near", "distance_modulus": 24.7, "bands": BANDS, "completeness": completeness} | keys
    Path("galaxy/near.yaml").write_text(yaml.safe_dump(content))
    return "--config-dir", ".", "galaxy=near", *SHORT


def run(completeness, *words):
    printed = succeed("c4dask.run", *galaxy(completeness), *words)
    return pd.read_parquet("runs/near/train.parquet"), printed


@pytest.mark.parametrize(
    ("completeness", "at_20", "at_21"),
    [
        (LOGISTIC, 0.910, 0.271),
        ({"band": "F475W", "form": "pritchet", "m50": 20.5, "slope": 2, "plateau": 0.8}, 0.683, 0.117),
        ({"band": "F475W", "table": [[20.5, 0.6], [19.5, 1], [20.75, 0.4]]}, 0.8, 0.2),
    ],
)
def test_clusters_are_recovered_as_the_curve_says(completeness, at_20, at_21):
    table, printed = run(completeness)
    for magnitude, share in ((20, at_20), (21, at_21)):
        near = table.recovered[(table.mag_F475W - magnitude).abs() < 0.1]
        assert near.mean() == pytest.approx(share, abs=3 * np.sqrt(0.25 / len(near)))
    assert "no errors or depths for F336W, F475W" in printed
    assert "stated and not measured" in read_about(Path("runs/near/train.parquet"))["warnings"][-1]


def test_a_depth_is_the_magnitude_at_five_sigma():
    table, printed = run(LOGISTIC | {"depths": {"F336W": 21, "F475W": 23}, "correlation": 0.6})
    table = table.query("recovered and 19.5 < mag_F475W < 21 and mag_F336W < 21")
    misses = [10 ** (-0.4 * table[f"measured_mag_{band}"]) - 10 ** (-0.4 * table[f"mag_{band}"]) for band in BANDS]
    assert misses[0].std() == pytest.approx(10 ** (-0.4 * 21) / 5, rel=0.1)
    assert misses[0].corr(misses[1]) == pytest.approx(0.6, abs=0.08)
    assert "no errors or depths" not in printed


def test_the_noise_the_limits_and_the_gaps_are_those_of_the_catalogue():
    random = np.random.default_rng(0)
    blue = random.uniform(17, 21.5, 1500)
    sigma, flux = 10 ** (-0.4 * 21) / 3, 10 ** (-0.4 * (blue + random.uniform(-1, 2, 1500)))
    flux += random.normal(0, sigma, 1500)
    is_limit, is_gap = flux < 3 * sigma, random.random(1500) < 0.2
    listed = {"F475W": blue, "e_F475W": 0.03, "l_F336W": np.where(is_limit & ~is_gap, ">", "")}
    listed["F336W"] = np.where(is_gap, np.nan, -2.5 * np.log10(np.where(is_limit, 3 * sigma, flux)))
    listed["e_F336W"] = np.where(is_limit | is_gap, np.nan, 1.0857 * sigma / flux)
    pd.DataFrame(listed).to_csv("listed.csv", index=False)
    table = run(LOGISTIC, "published=listed.csv")[0].query("recovered")
    assert (table.measured_mag_F475W - table.mag_F475W).std() == pytest.approx(0.03, rel=0.1)
    bright, at_the_limit, faint = (
        table[table.mag_F336W.between(*span)] for span in ((18, 19.5), (20.9, 21.1), (23, 30))
    )
    assert bright.measured_mag_F336W.isna().mean() == pytest.approx(0.2, abs=0.05)
    assert at_the_limit.measured_mag_F336W.notna().mean() == pytest.approx(0.8 * 0.5, abs=0.08)
    assert faint.measured_mag_F336W.notna().mean() < 0.02


def test_ingested_tests_give_their_completeness_and_their_bias():
    random = np.random.default_rng(0)
    blue = random.uniform(15, 24, 20_000)
    given = {"F475W_in": blue, "F336W_in": blue + random.uniform(-2, 3, len(blue))}
    found = blue + random.normal(0, 0.3, len(blue)) < 21
    out = {name.replace("in", "out"): np.where(found, each - 0.1, 99.999) for name, each in given.items()}
    pd.DataFrame(given | out).to_csv("tests.csv", index=False)
    succeed("c4dask.ingest", "table=tests.csv", "out=tests")
    table = run({"band": "F475W", "tests": "tests"})[0]
    assert table.recovered[table.mag_F475W.between(20.9, 21.1)].mean() == pytest.approx(0.5, abs=0.08)
    assert (table.measured_mag_F336W - table.mag_F336W)[table.recovered].to_numpy() == pytest.approx(-0.1, abs=1e-3)
    assert "have no F814W" in refusal(
        "c4dask.run", *galaxy({"band": "F475W", "tests": "tests"}, bands=BANDS | {"F814W": {"camera": "ACS/WFC"}})
    )


@pytest.mark.parametrize(
    ("completeness", "keys", "named"),
    [
        ({"band": "F475W", "m50": 20}, {}, "it should have m50 and slope"),
        (LOGISTIC | {"band": "F555W"}, {}, "needs the band F555W"),
        ({"band": "F475W", "table": [[19, 100], [21, 10]]}, {}, "Divide percentages by 100"),
        ({"band": "F475W", "table": [[19, 1], [21, 0.9]]}, {}, "does not show the limit"),
        (LOGISTIC, {"bands": {"F475W": {}}}, "needs its camera"),
        (LOGISTIC, {"bands": {"F475W": {"image": "g.fits"}}}, "takes the place of images"),
    ],
)
def test_what_cannot_be_meant_is_refused(completeness, keys, named):
    assert named in refusal("c4dask.run", *galaxy(completeness, **keys))


def test_a_command_that_needs_pixels_says_so_and_measured_injections_are_never_replaced():
    assert "this needs images" in refusal("c4dask.catalogue", *galaxy(LOGISTIC))
    Path("runs/near/injections").mkdir(parents=True)
    assert "would be lost" in refusal("c4dask.run", *galaxy(LOGISTIC), "overwrite=true")
