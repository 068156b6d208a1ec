"""The sampler and its test of convergence, on distributions that are known."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal, stats

from c4train.population.inference.convergence import check_convergence, effective_draws, r_hat
from c4train.population.inference.sampler import sample_posterior


def sample(log_posterior, mean, width, most_steps, seed):
    covariance = width**2 * np.eye(len(mean))
    reported = np.ones(len(mean), bool)
    return sample_posterior(log_posterior, mean, covariance, reported, [0], most_steps, np.random.default_rng(seed))


def test_the_sampler_finds_a_skewed_and_curved_distribution():
    known = [stats.loggamma(1), stats.norm(0, 0.5), stats.t(6), *[stats.norm(3, 2)] * 17]

    def unbent(z):
        return [z[0], z[1] - 0.3 * z[2] ** 2 / (1 + 0.1 * z[2] ** 2), *z[2:]]

    def log_posterior(z):
        first, second, third, *rest = unbent(z)
        return (
            first
            - np.exp(first)
            - 2 * second**2
            - 3.5 * np.log1p(third**2 / 6)
            - ((np.array(rest) - 3) ** 2).sum(axis=0) / 8
        )

    # The first guess is poor on purpose.
    posterior = sample(log_posterior, np.ones(20), 1, 2500, 0)
    assert posterior.convergence["converged"]
    levels = [0.025, 0.16, 0.5, 0.84, 0.975]
    for each, draws in zip(known, unbent(posterior.z), strict=True):
        assert np.quantile(each.cdf(draws), levels) == pytest.approx(levels, abs=0.045)


@pytest.mark.parametrize("seed", range(8))
def test_a_second_peak_gets_its_share_or_the_sampler_says_that_it_has_not_converged(seed):
    def log_posterior(z):
        first, *rest = z / 0.1
        peaks = np.logaddexp(np.log(0.7) - first**2 / 2, np.log(0.3) - (first - 7) ** 2 / 2)
        return peaks - (np.array(rest) ** 2).sum(axis=0) / 2

    posterior = sample(log_posterior, np.zeros(20), 0.1, 600, seed)
    share = (posterior.z[0] > 0.35).mean()
    assert share > 0.05
    assert abs(share - 0.3) < 0.07 or not posterior.convergence["converged"]


def chains():
    """By name, (walker, step)."""
    random = np.random.default_rng(0)
    noise = random.normal(size=(32, 400))
    sticky = signal.lfilter([1], [1, -0.9], noise)
    is_odd = np.arange(32)[:, None] % 2 == 1
    return {
        "independent": noise,
        "sticky": sticky,
        "heavy tails": np.exp(sticky),
        "apart": np.where(is_odd, noise + 1.5, noise),
        "of unlike widths": np.where(is_odd, 4 * noise, noise),
        "with rejected steps": np.repeat(noise[:, :80], 5, axis=1),
    }


@pytest.mark.parametrize("name", chains())
def test_r_hat_and_the_effective_draws_are_those_of_arviz(name):
    draws = chains()[name]
    assert r_hat(draws) == pytest.approx(array_stats.rhat(draws, method="rank"), rel=1e-6)
    assert effective_draws(draws) == pytest.approx(array_stats.ess(draws, method="bulk"), rel=0.03)


@pytest.mark.parametrize(("name", "converged"), [("independent", True), ("apart", False), ("of unlike widths", False)])
def test_walkers_that_have_not_mixed_are_not_converged(name, converged):
    assert check_convergence(chains()[name].T[..., None], np.array([True]))["converged"] == converged
