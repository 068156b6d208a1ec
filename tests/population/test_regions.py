"""One part of a galaxy: a mock whose inner and outer discs have different age slopes."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import QUICK_FIT, refusal, succeed

from benchmarks import mocks
from c4dask.tables.files import read_json
from c4dask.tables.parquet import read_about, write_table
from c4train import Completeness, Sample, fit_population

pytestmark = pytest.mark.slow
SLOPES, RADIUS = {"inner": -1.1, "outer": -0.3}, 420


@pytest.fixture(scope="module")
def discs(shared, demo_survey):
    def make(out):
        parts = []
        for seed, (name, slope) in enumerate(SLOPES.items(), start=20):
            truth = mocks.POPULATIONS["usual"] | {"age_slope": slope}
            clusters = mocks.population(25_000 if name == "inner" else 250_000, np.random.default_rng(seed), **truth)
            rows = mocks.observe(demo_survey, clusters, seed)
            parts.append(rows[(np.hypot(rows.x - 750, rows.y - 750) < RADIUS) == (name == "inner")].assign(disc=name))
            (out / f"{name}.reg").write_text(f"image\n{'-' * (name == 'outer')}circle(751,751,{RADIUS})\n")
        rows = pd.concat(parts, ignore_index=True)
        rows[rows.recovered].to_parquet(out / "truth.parquet")
        mocks.listed(rows).assign(x=rows.x_measured, y=rows.y_measured).to_csv(out / "mock.csv", index=False)

    return shared("discs", make)


@pytest.mark.parametrize("name", SLOPES)
def test_each_disc_gives_its_own_slope(analysed, discs, name):
    shutil.copy(analysed / "train.parquet", ".")
    words = f"catalogue={discs / 'mock.csv'}", f"region={discs / name}.reg"
    succeed(
        "c4train.infer",
        "out=.",
        *words,
        "compare_populations=false",
        "sampler.max_steps=1",
        "variations=false",
        "library_size=100000",
        "faint_limit=null",
    )
    result, truth = read_json(Path("inference.json")), pd.read_parquet(discs / "truth.parquet")
    slope = result["parameters"]["age_slope"]
    print(f"{name}: {slope['value']:.3f} ± {slope['error']:.3f} for {SLOPES[name]}, {result['clusters_used']} clusters")
    assert abs(slope["value"] - SLOPES[name]) < 3 * slope["error"] < (SLOPES["outer"] - SLOPES["inner"]) / 2
    assert result["clusters_used"] == pytest.approx((truth.disc == name).sum(), rel=0.01)


def test_rings_are_fitted_side_by_side(analysed, discs):
    kpc = RADIUS * np.radians(0.03962 / 3600) * 10 ** (29.98 / 5 - 2)
    fit = fit_population(Sample(analysed, discs / "mock.csv"), zones={"radii": [0, round(kpc, 2), 50, 60]}, **QUICK_FIT)
    *zones, empty = fit.result["zones"]
    for zone, true in zip(zones, SLOPES.values(), strict=True):
        slope = zone["parameters"]["age_slope"]
        assert abs(slope["value"] - true) < 3 * slope["error"] < 0.5
        assert zone["name"] in repr(fit)
    assert empty["clusters_used"] == 0


def test_networks_are_trained_scored_and_used_in_a_region(analysed, discs):
    shutil.copytree(analysed, "run")
    truth = pd.read_parquet(discs / "truth.parquet")
    truth[["x", "y", "log_mass", "log_age", "av"]].to_csv("masses.csv", index=False)
    correct = "c4train.correct", "out=run", "catalogue=masses.csv", "likelihood.enabled=false"
    printed = succeed(*correct, f"region={discs}/inner.reg")
    assert "Training a physical network for that region" in printed
    assert "region" not in Completeness.load("run").provenance["physical"]

    # Labels that differ plainly between the discs, since the field's own hardly do.
    rows, about = pd.read_parquet("run/train.parquet"), read_about(Path("run/train.parquet"))
    rows["recovered"] &= (np.hypot(rows.x - 750, rows.y - 750) > RADIUS) | (rows.mag_F555W < 22)
    write_table(Path("run/train.parquet"), rows, about)
    limits = {}
    for name in SLOPES:
        succeed("c4train.fit", "out=run", f"region={discs / name}.reg", "training.epochs=8")
        limits[name] = Completeness.load("run").magnitude_limit()
    assert limits == pytest.approx({"inner": 22, "outer": 23.8}, abs=0.3)
    assert "in outer.reg" in succeed("c4train.evaluate", "out=run")
    assert "dropped: outside outer.reg" in succeed(*correct)
    truth[["log_mass", "log_age", "av"]].to_csv("masses.csv", index=False)
    assert "needs the clusters' positions" in refusal(*correct)
