"""The forward fit, on mock catalogues that went through the engine with another seed and hold only measured values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import refusal, succeed

from benchmarks import mocks
from c4dask.tables.files import read_json
from c4train.demographics.forward.population import Axis, mass_and_age
from c4train.demographics.forward.sampling import check_convergence

TRUTH = mocks.POPULATIONS["usual"]
QUICK = "compare_populations=false", "sampler.max_steps=1"


def infer(analysed, catalogue, *words):
    if not Path("train.parquet").exists():
        Path("train.parquet").symlink_to(analysed / "train.parquet")
    catalogue.to_csv("mock.csv", index=False)
    printed = succeed("c4train.infer", "out=.", "catalogue=mock.csv", *mocks.RANGES, *words)
    return read_json(Path("inference.json")), printed


def assert_slopes(result):
    for name in ("mass_slope", "age_slope"):
        found = result["parameters"][name]
        assert abs(found["value"] - TRUTH[name]) < 3 * found["error"]


def test_the_population_and_each_cluster_are_found(analysed, mock_truth, mock):
    result, printed = infer(analysed, mock, "sampler.max_steps=200")
    assert_slopes(result)
    parameters = result["parameters"]
    assert parameters["mass_slope"]["constrained"]
    assert parameters["mass_slope"]["error"] < 0.07
    assert not parameters["offset_F555W"]["constrained"]
    assert parameters["log_radius"]["value"] == pytest.approx(np.log10(TRUTH["radii"][0]), abs=0.15)
    assert parameters["mean_av"]["value"] == pytest.approx(TRUTH["mean_av"], abs=0.2)
    for name, true in (("total_clusters", len(mock_truth)), ("clusters_above", (mock_truth.log_mass > 3.7).sum())):
        assert abs(result[name]["value"] - true) < 2 * result[name]["error"] < 0.8 * true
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


def test_the_cuts_are_applied_and_a_missing_band_is_kept(analysed, mock):
    rows = mock[mock.filter(like="phot_err").max(axis=1, skipna=False) < 0.2][:200].reset_index(drop=True)
    rows.loc[:2, "ci"], rows.loc[3:4, "mag_F555W"], rows.loc[5:9, "mag_F275W"] = 1.2, 25.0, 99.999
    rows.loc[10, ["mag_F275W", "mag_F336W"]] = np.nan
    result, _ = infer(analysed, rows.assign(**{"class": [1] * 199 + [4]}), *QUICK)
    assert list(result["dropped"].values()) == [1, 3, 1, 2]
    assert (result["clusters_used"], result["clusters_dropped"]) == (193, 7)
    assert pd.read_parquet("inferred_clusters.parquet").query("5 <= row <= 9").log_age.notna().sum() == 5


def test_a_fit_with_no_freedom_left_does_not_pass_for_tested(analysed, mock):
    result, printed = infer(analysed, mock[:30], *QUICK)
    assert not result["goodness_of_fit"]["is_testable"]
    assert "cannot be tested" in printed


@pytest.mark.slow
def test_a_single_burst_is_flagged(analysed, demo_survey):
    burst = mocks.population(3000, np.random.default_rng(5), **TRUTH, log_age=(7.7, 7.75))
    result, printed = infer(analysed, mocks.listed(mocks.observe(demo_survey, burst, 5)), *QUICK)
    assert result["goodness_of_fit"]["is_poor"]
    assert "warning: this is a poor fit" in printed
    # Few of this short campaign's injections are of that age.
    assert "cannot be tested" in printed


@pytest.mark.slow
@pytest.mark.parametrize("flaws", [{"offsets": {"F336W": 0.05}}, {"nebular": 0.05}])
def test_flaws_of_the_models_leave_the_slopes(analysed, demo_survey, flaws):
    clusters = mocks.population(9000, np.random.default_rng(6), **TRUTH)
    result, _ = infer(analysed, mocks.listed(mocks.observe(demo_survey, clusters, 6, **flaws)), *QUICK)
    assert_slopes(result)
    assert (result["parameters"]["nebular_share"]["value"] < 0.2) == ("nebular" in flaws)


@pytest.mark.parametrize(
    ("rows", "words", "named"),
    [
        (5, (), "has 5 clusters to fit"),
        (99, ("population.log_mass=[1,6]",), "injections span 2 to 8"),
    ],
)
def test_what_cannot_be_fitted_is_refused(analysed, mock, rows, words, named):
    mock[:rows].to_csv("mock.csv", index=False)
    assert named in refusal("c4train.infer", f"out={analysed}", "catalogue=mock.csv", *words)


def test_the_populations_are_their_formulas():
    log_mass, log_age = (Axis(np.linspace(*span, 9), np.ones(9)) for span in ((3, 6), (6, 10)))
    m, t = 10 ** log_mass.centres[:, None], 10**log_age.centres
    e = (1 + 0.6 * (100 / m) ** 0.6 * t / 1e7) ** (1 / 0.6)
    formulas = {
        "mid": m**-1.1 * np.exp(-m / 1e5) * np.where(t < 1e8, t / 1e8, (t / 1e8) ** -0.4),
        "mdd": m**-1.1 * e ** (-1.1 - 0.6) * np.exp(-m * e / 1e5) * t,
    }
    values = {"mass_slope": -2.1, "age_slope": -1.4, "log_cutoff": 5, "log_break": 8}
    values |= {"disruption_exponent": 0.6, "log_disruption_time": 7}
    for name, formula in formulas.items():
        shares = mass_and_age(name, {key: np.array([value]) for key, value in values.items()}, log_mass, log_age)
        assert shares[..., 0] == pytest.approx(formula / formula.sum())


def test_walkers_that_have_not_mixed_are_not_converged():
    independent = np.random.default_rng(0).normal(size=(100, 64, 2))
    assert check_convergence(independent)["effective_draws"] == pytest.approx(6400, rel=0.4)
    assert check_convergence(independent)["converged"]
    assert not check_convergence(independent.cumsum(axis=0))["converged"]
