"""Catalogues as real ones are: inspected by eye, contaminated, or made of other stars than the fit expects."""

import numpy as np
import pandas as pd
import pytest
from support import QUICK_FIT, assert_slopes

from benchmarks import mocks
from c4train import Sample, fit_population
from c4train.population.wording import doubts_of

pytestmark = pytest.mark.slow
SETTINGS = QUICK_FIT | {"library_size": 150_000}


def observed(survey, count, seed, log_mass=mocks.LOG_MASS, log_age=mocks.LOG_AGE, **flaws):
    random = np.random.default_rng(seed)
    clusters = mocks.population(count, random, **mocks.POPULATIONS["usual"], log_mass=log_mass, log_age=log_age)
    return mocks.listed(mocks.observe(survey, clusters, seed, **flaws)), (clusters.log_mass > mocks.ABOVE).sum()


def assert_right(fit, above):
    assert_slopes(fit.result)
    assert abs(fit.derived.value["clusters_above"] - above) < 3 * fit.derived.error["clusters_above"]


def test_clusters_that_an_inspector_rejected_are_counted(analysed, demo_survey):
    listed, above = observed(demo_survey, 110_000, 11)
    sample = Sample(analysed, mocks.inspected(listed, np.random.default_rng(0)))
    fit = fit_population(sample, **SETTINGS | {"variations": True})
    assert_right(fit, above)
    counts = {row["name"]: row["clusters_above"]["value"] for row in fit.result["variations"]}
    assert counts["no reject was a cluster"] < 0.85 * counts["every reject was a cluster"]
    assert {"a limit 0.7 mag brighter", "classes 1 and 2 only", "MIST alone", "PARSEC alone"} < set(counts)
    assert fit_population(sample, inspection="none", **SETTINGS).derived.value["clusters_above"] < 0.85 * above


@pytest.mark.parametrize("classes", [True, False])
def test_contaminants_are_not_counted(analysed, demo_survey, classes):
    listed, above = observed(demo_survey, 60_000, 12)
    stars = mocks.contaminants(demo_survey, len(listed) // 3, 12)
    rows = pd.concat([listed.assign(**{"class": 1}), stars.assign(**{"class": 4})])
    fit = fit_population(Sample(analysed, rows if classes else rows.drop(columns="class")), **SETTINGS)
    assert_right(fit, above)
    # With the few stars of so small a field, the share comes out low. Its prior's middle is 0.02.
    assert classes or 0.06 < fit.parameters.value["contaminant_share"] < 0.35
    if not classes:
        for share, error, is_warned in ((0.3, 0.05, True), (0.05, 0.05, False), (0.3, 0.2, False)):
            fit.result["parameters"]["contaminant_share"]["value"] = share
            fit.result["derived"]["mass_slope_1e4"]["error"] = error
            assert any("stars and blends" in doubt for doubt in doubts_of(fit.result)) == is_warned


@pytest.mark.parametrize("flaws", [{"stars": "parsec"}, {"offsets": {"F336W": 0.05}}, {"nebular": 0.05}], ids=str)
def test_other_stars_leave_the_slopes(analysed, demo_survey, flaws):
    listed, above = observed(demo_survey, 50_000, 6, **flaws)
    fit = fit_population(Sample(analysed, listed), **SETTINGS)
    assert_right(fit, above)
    assert (fit.parameters.value["nebular_share"] < 0.2) == ("nebular" in flaws)
    assert (fit.parameters.value["parsec_share"] > 0.5) == ("stars" in flaws)


def test_a_bent_colour_is_flagged_and_named(analysed, demo_survey):
    listed = observed(demo_survey, 90_000, 13)[0].eval("mag_F435W = mag_F435W + 0.1 * (mag_F435W - mag_F555W > 0.3)")
    fit = fit_population(Sample(analysed, listed), **SETTINGS)
    assert fit.goodness_of_fit["is_poor"]
    assert "F435W − F555W" in fit.goodness_of_fit["failing"][0]


def test_a_single_burst_is_flagged(analysed, demo_survey):
    fit = fit_population(Sample(analysed, observed(demo_survey, 40_000, 5, log_age=(7.7, 7.75))[0]), **SETTINGS)
    assert "this is a poor fit" in fit.warnings[0]


def test_a_mass_function_that_stops_is_named_as_the_cause(analysed, demo_survey):
    fit = fit_population(Sample(analysed, observed(demo_survey, 3000, 14, log_mass=(3.3, 7))[0]), **SETTINGS)
    assert any("seems to stop or turn over" in warning for warning in fit.warnings)
    assert fit.result["turnover"]["best"]["log_lowest_mass"] == pytest.approx(3.3, abs=0.2)


def test_free_form_functions_find_the_power_laws(analysed, mock):
    fit = fit_population(Sample(analysed, mock), "free", **SETTINGS)
    for name, true in (("mass_slope", -2), ("age_slope", -0.7)):
        bins = fit.parameters.filter(like=f"{name}_", axis=0)
        assert len(bins) >= 5
        assert (abs(bins.value - true) < 3 * bins.error).all()
    assert_slopes(fit.result, widest=0.3)


def test_a_cut_that_the_run_lacks_is_named_and_where_mends_it(analysed, demo_survey):
    rows = observed(demo_survey, 110_000, 11)[0].query("ci < 1.75")
    untold = fit_population(Sample(analysed, rows), **QUICK_FIT).goodness_of_fit
    assert untold["verdict"] == "poor"
    assert "no source with CI above 1.75" in untold["reason"]
    assert fit_population(Sample(analysed, rows, where="ci < 1.75"), **QUICK_FIT).goodness_of_fit["verdict"] != "poor"
