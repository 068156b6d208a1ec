"""The forward fit, on mock catalogues that went through the engine with another seed and hold only measured values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import MOCK_CLUSTERS, assert_slopes, refusal, succeed

from benchmarks import mocks
from c4dask.tables.files import read_json

TRUTH = mocks.POPULATIONS["usual"]
QUICK = "compare_populations=false", "sampler.max_steps=1", "variations=false", "library_size=40000"


def infer(analysed, catalogue, *words):
    if not Path("train.parquet").exists():
        Path("train.parquet").symlink_to(analysed / "train.parquet")
    catalogue.to_csv("mock.csv", index=False)
    printed = succeed("c4train.infer", "out=.", "catalogue=mock.csv", *words)
    return read_json(Path("inference.json")), printed


@pytest.mark.slow
def test_the_population_and_each_cluster_are_found(analysed, mock_truth, mock):
    result, printed = infer(
        analysed, mock, "sampler.max_steps=100", "library_size=150000", "variations=false", "sfr=0.1"
    )
    assert_slopes(result)
    parameters = result["parameters"]
    assert parameters["mass_slope"]["constrained"]
    assert parameters["mass_slope"]["error"] < 0.07
    assert not parameters["offset_F555W"]["constrained"]
    assert parameters["log_radius"]["value"] == pytest.approx(np.log10(TRUTH["radii"][0]), abs=0.15)
    assert parameters["mean_av"]["value"] == pytest.approx(TRUTH["mean_av"], abs=0.2)
    # By hand, for dN/dM = 100 N / M² from 100 Msun up, and dN/dT ∝ T^-0.7 from 1 Myr to 10 Gyr.
    per_dex, light = 100 * MOCK_CLUSTERS * np.log(10), 10 ** (-0.4 * mock_truth.mag_F555W[mock_truth.mag_F555W < 23.9])
    expected = {
        "total_clusters": MOCK_CLUSTERS * 10**-0.5,
        "clusters_above": (mock_truth.log_mass > 3.7).sum(),
        "mass_slope_1e4": -2,
        "log_total_mass": np.log10(4.5 * per_dex),
        "log_largest_mass": -np.log10(1 / (100 * MOCK_CLUSTERS) + 1e-7),
        "formation_efficiency_10_100": 5 * per_dex * (10**0.6 - 10**0.3) / (10**1.2 - 1) / 9e7 / 0.1,
        "luminosity_slope": -1 - 1 / np.log(light / light.min()).mean(),
    }
    for name, true in expected.items():
        found = (result | result["derived"])[name]
        assert abs(found["value"] - true) < 2.5 * found["error"] < 0.8 * abs(true), name
    assert "no rejects to learn from" in printed
    assert not result["turnover"]["is_likely"]
    assert result["goodness_of_fit"]["p_value"] > 0.01
    assert ("has not converged" in printed) != result["convergence"]["converged"]
    assert result["populations"]["power_laws"]["log_evidence"] > -3
    assert "poor fit" not in printed
    assert pd.read_parquet("posterior.parquet").mass_slope.median() == pytest.approx(parameters["mass_slope"]["value"])

    clusters = pd.read_parquet("inferred_clusters.parquet")
    true = mock_truth[mock_truth.recovered].iloc[clusters.row].reset_index()
    for name in ("log_mass", "log_age", "av"):
        assert true[name].between(clusters[f"{name}_low"], clusters[f"{name}_high"]).mean() == pytest.approx(
            0.68, abs=0.1
        )


def test_two_bands_without_ci_give_a_fit_that_says_what_it_lacks(analysed, mock):
    result, printed = infer(analysed, mock[["mag_F555W", "mag_F814W"]], *QUICK)
    assert_slopes(result)
    assert not result["parameters"]["log_radius"]["constrained"]
    assert "has no CI" in printed
    assert "has no F336W" in printed
    assert "cannot tell age from extinction" in printed


@pytest.mark.slow
def test_the_cuts_are_applied_and_a_missing_band_is_kept(analysed, mock):
    rows = mock[mock.filter(like="phot_err").max(axis=1, skipna=False) < 0.2][:200].reset_index(drop=True)
    rows.loc[:2, "ci"], rows.loc[3:4, "mag_F555W"], rows.loc[5:9, "mag_F275W"] = 1.2, 25.0, 99.999
    rows.loc[10, ["mag_F275W", "mag_F336W"]] = np.nan
    result, _ = infer(analysed, rows.assign(**{"class": [1] * 199 + [4]}), *QUICK)
    assert list(result["dropped"].values()) == [1, 3, 1, 2]
    assert (result["clusters_used"], result["clusters_dropped"]) == (193, 7)
    assert pd.read_parquet("inferred_clusters.parquet").query("5 <= row <= 9").log_age.notna().sum() == 5


@pytest.mark.slow
def test_a_fit_with_no_freedom_left_does_not_pass_for_tested(analysed, mock):
    result, printed = infer(analysed, mock[:30], *QUICK)
    assert not result["goodness_of_fit"]["is_testable"]
    assert "cannot be tested" in printed


@pytest.mark.parametrize(
    ("rows", "words", "named"),
    [
        (5, (), "has 5 clusters to fit"),
        (99, ("population.log_mass=[1,6]",), "injections span 2 to 8"),
        (99, ("name=../elsewhere",), "it names a folder"),
        (99, ("fields.east.out=.",), "fields.east.catalogue is required"),
        (99, ("zones.radii=[2,1]",), "from the inside out"),
    ],
)
def test_what_cannot_be_fitted_is_refused(analysed, mock, rows, words, named):
    mock[:rows].to_csv("mock.csv", index=False)
    assert named in refusal("c4train.infer", f"out={analysed}", "catalogue=mock.csv", *words)
