"""Trends from posteriors whose likelihoods are known in closed form."""

import numpy as np
import pytest
from scipy import stats

from c4train.population.results.stored import PRIOR_Z
from c4train.trends.likelihood import without_prior
from c4train.trends.line import Line, fit_line
from c4train.trends.trend import Trend

DRAWS = 4000
CUTOFFS = np.linspace(3.5, 8, 901)
UNIFORM = 3.5 + 4.5 * stats.norm.cdf(PRIOR_Z)


def height_at(likelihood, values):
    return likelihood.heights[np.searchsorted(likelihood.edges, values)]


def normal_posterior(measured, error, prior_mean, prior_width, random):
    variance = 1 / (error**-2 + prior_width**-2)
    return random.normal(variance * (measured / error**2 + prior_mean / prior_width**2), np.sqrt(variance), DRAWS)


def test_the_prior_is_divided_out():
    draws = normal_posterior(2.0, 0.3, 1.0, 0.6, np.random.default_rng(0))
    assert draws.mean() == pytest.approx(1.8, abs=0.02)
    values = np.linspace(0, 4, 2001)
    heights = height_at(without_prior(draws, 1 + 0.6 * PRIOR_Z, PRIOR_Z), values)
    mean = np.average(values, weights=heights)
    assert mean == pytest.approx(2.0, abs=0.04)
    assert np.sqrt(np.average((values - mean) ** 2, weights=heights)) == pytest.approx(0.3, rel=0.12)


def test_a_lower_limit_agrees_with_any_higher_value_even_past_its_prior():
    likelihood = without_prior(np.random.default_rng(0).uniform(6, 8, DRAWS), UNIFORM, PRIOR_Z)
    assert height_at(likelihood, [6.5, 7.9, 12]).min() > 0.7
    assert height_at(likelihood, [2, 5.2]).max() < 0.01


def test_the_line_is_that_of_the_measurements_and_not_of_the_posteriors():
    """Against the exact posterior on a grid. The prior would halve the slope."""
    random = np.random.default_rng(1)
    x = np.linspace(-2, 2, 40)
    measured = random.normal(1 + 0.15 * x, np.hypot(0.25, 0.1))
    draws = [normal_posterior(each, 0.25, 1.0, 0.3, random) for each in measured]
    line = fit_line(x, [without_prior(each, 1 + 0.3 * PRIOR_Z, PRIOR_Z) for each in draws], draws)

    value, slope, scatter = np.meshgrid(np.linspace(0.7, 1.3, 41), np.linspace(-0.1, 0.4, 51), np.linspace(0, 0.5, 26))
    means, widths = value[..., None] + slope[..., None] * x, np.hypot(0.25, scatter)[..., None]
    weights = np.exp(stats.norm.logpdf(measured, means, widths).sum(axis=-1))
    assert line.pivot == 0
    for ours, grid in ((line.value, value), (line.slope, slope), (line.scatter, scatter)):
        exact = np.average(grid, weights=weights)
        error = np.sqrt(np.average((grid - exact) ** 2, weights=weights))
        assert ours.mean() == pytest.approx(exact, abs=0.4 * error)
        assert ours.std() == pytest.approx(error, rel=0.2)
    assert np.polyfit(x, np.mean(draws, axis=1), 1)[0] < 0.75 * line.slope.mean()


def cutoff_posterior(log_cutoff, count, random):
    """From the masses above 10^3.5 of a Schechter function with a slope of -2, under the fit's own uniform prior."""
    log_mass = np.linspace(3.5, 8, 451)

    def log_shares(cutoff):
        log_density = -np.log(10) * log_mass - 10 ** (log_mass - np.asarray(cutoff)[..., None])
        return log_density - np.log(np.exp(log_density).sum(axis=-1, keepdims=True))

    log_likelihood = log_shares(CUTOFFS) @ random.multinomial(count, np.exp(log_shares(log_cutoff)))
    odds = np.exp(log_likelihood - log_likelihood.max())
    return random.choice(CUTOFFS, DRAWS, p=odds / odds.sum())


def mock_survey(seed, value=5.8, slope=1.0, scatter=0.25):
    """The misses of the value, slope and scatter in their errors; the lower limits; and a slope that ignores those."""
    random = np.random.default_rng([2, seed])
    x = np.linspace(-1.5, 1.5, 20)
    draws = [cutoff_posterior(each, 300, random) for each in random.normal(value + slope * x, scatter)]
    line = fit_line(x, [without_prior(each, UNIFORM, PRIOR_Z) for each in draws], draws)
    found = zip((line.value, line.slope, line.scatter), (value, slope, scatter), strict=True)
    misses = [(np.median(each) - true) / each.std() for each, true in found]
    is_limit = np.quantile(draws, 0.975, axis=1) > 7
    assert line.slope.std() < 0.5
    return (
        *misses,
        is_limit.sum(),
        np.median(line.slope),
        np.polyfit(x[~is_limit], np.median(draws, 1)[~is_limit], 1)[0],
    )


def test_a_trend_comes_back_from_galaxies_with_lower_limits():
    *misses, limits, _, _ = mock_survey(0)
    assert limits >= 5
    assert np.abs(misses).max() < 3


@pytest.mark.slow
def test_the_errors_hold_the_truth_as_often_as_they_should():
    results = np.array([mock_survey(seed) for seed in range(1, 31)])
    misses, (limits, slope, plain_slope) = results[:, :3], results[:, 3:].mean(axis=0)
    held = (np.abs(misses) < 1).mean(axis=0)
    print(f"mean misses {misses.mean(axis=0).round(2)}, held {held}; {limits=:.1f}, {slope=:.2f}, {plain_slope=:.2f}")
    assert np.abs(misses.mean(axis=0)).max() < 0.55
    assert 0.5 < held.min() <= held.max() < 0.9
    assert abs(slope - 1) < abs(plain_slope - 1)


def test_a_slope_against_large_numbers_keeps_its_digits():
    draws = np.random.default_rng(0).normal([[1.2], [3e-12], [0.1]], [[0.03], [5e-13], [0.01]], (3, DRAWS))
    slope = Trend("width", "mass", [], {}, Line(1e11, *draws, True), []).answers()[0]
    assert float(slope.value.replace("−", "-")) == pytest.approx(3e-12, rel=0.05, abs=0)


def test_galaxies_that_all_have_only_a_lower_limit_constrain_no_line():
    random = np.random.default_rng(3)
    draws = [random.uniform(5, 8, DRAWS) for _ in range(8)]
    assert not fit_line(np.arange(8.0), [without_prior(each, UNIFORM, PRIOR_Z) for each in draws], draws).is_constrained
