"""Populations far from the priors' middles, with a cutoff, a break or disruption. Each must be measured rightly."""

import numpy as np
import pytest
from support import QUICK_FIT

from benchmarks import mocks
from c4train import Sample, fit_population

pytestmark = pytest.mark.slow
SETTINGS = QUICK_FIT | {"library_size": 100_000, "max_steps": 100, "compare_populations": True}
SURROUNDINGS = {"mean_av": 0.3, "radii": (3.0, 0.2, 0.22)}


def fitted(analysed, survey, clusters, population):
    catalogue = mocks.listed(mocks.observe(survey, clusters, 30))
    return fit_population(Sample(analysed, catalogue, contaminants="none"), population, **SETTINGS)


def assert_measured(fit, **truths):
    """Each truth comes with the widest error that counts as a measurement. The priors' are over 1."""
    print(fit)
    for name, (true, widest) in truths.items():
        assert fit.parameters.error[name] < widest, name
        assert abs(fit.parameters.value[name] - true) < 3 * fit.parameters.error[name], name
    rivals = fit.result["populations"]
    assert rivals[fit.result["population"]]["log_evidence"] > -3
    assert rivals["power_laws"]["log_evidence"] < -5


def test_a_cutoff_and_a_break_are_found(analysed, demo_survey):
    truth = {"mass_slope": -1.6, "age_slope": -1.6, "log_cutoff": 4.6, "log_break": 7.6}
    clusters = mocks.population(10_000, np.random.default_rng(30), **truth, **SURROUNDINGS)
    fit = fitted(analysed, demo_survey, clusters, "mid")
    assert_measured(fit, mass_slope=(-1.6, 0.15), age_slope=(-1.6, 0.4), log_cutoff=(4.6, 0.2), log_break=(7.6, 0.25))
    assert fit.result["derived"]["log_cutoff"]["is_measured"]
    assert fit.result["populations"]["schechter"]["log_evidence"] < -5


def test_a_disruption_time_is_found(analysed, demo_survey):
    """Clusters are born at a steady rate and then lose mass, as dM/dT = -(100/T0) (M/100)^(1-g)."""
    random = np.random.default_rng(31)
    born = mocks.population(1_500_000, random, -1.7, 0, log_cutoff=5.0, **SURROUNDINGS)
    exponent = 0.65
    log_time = 6.6
    remaining = 10 ** (exponent * (born.log_mass - 2)) - exponent * 10 ** (born.log_age - log_time)
    clusters = born[remaining > 1].assign(log_mass=2 + np.log10(remaining[remaining > 1]) / exponent)
    clusters["r_eff"] = (3 * 10 ** (0.2 * (clusters.log_mass - 4) + random.normal(0, 0.22, len(clusters)))).clip(
        0.5, 20
    )
    fit = fitted(analysed, demo_survey, clusters, "mdd")
    assert_measured(
        fit, mass_slope=(-1.7, 0.2), log_disruption_time=(log_time, 0.6), disruption_exponent=(exponent, 0.25)
    )
