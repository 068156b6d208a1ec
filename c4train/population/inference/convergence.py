"""Whether a sampler's walkers have mixed (equation 31).

The R-hat and the effective number of draws are the rank-normalised ones of Vehtari et al. (2021).
"""

import math
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import ndtri
from scipy.stats import rankdata

from c4train.population.inference import tuning

# A longer chain is thinned to about so many steps, which costs little since neighbouring steps are much alike.
MOST_STEPS = 200


def check_convergence(chain: np.ndarray, reported: np.ndarray) -> dict[str, Any]:
    """Of a chain (step, walker, parameter). ``r_hat`` and ``effective_draws`` are the worst ``reported`` one's."""
    by_parameter = _thinned(chain)
    r_hats = np.array([r_hat(draws) for draws in by_parameter])
    draws = min(effective_draws(each) for each in by_parameter[reported])
    worst = float(r_hats[reported].max())
    worst_of_all = float(r_hats.max())
    converged = worst < tuning.MOST_R_HAT and worst_of_all < tuning.MOST_NUISANCE_R_HAT and draws >= tuning.FEWEST_DRAWS
    return {"converged": converged, "r_hat": worst, "internal_r_hat": worst_of_all, "effective_draws": draws}


def may_have_converged(chain: np.ndarray, reported: np.ndarray) -> bool:
    """A part of that test, which ends at the first parameter that fails."""
    return all(r_hat(draws) < tuning.MOST_R_HAT for draws in _thinned(chain)[reported])


def _thinned(chain: np.ndarray) -> np.ndarray:
    """(parameter, walker, step)."""
    return chain[:: math.ceil(len(chain) / MOST_STEPS)].T


def r_hat(draws: np.ndarray) -> float:
    """Of one parameter's draws (walker, step). The distance from the median shows walkers of unlike widths."""
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves))
    return max(float(np.sqrt(pooled / within)) for within, pooled in map(_variances, map(_scores, (halves, folded))))


def effective_draws(draws: np.ndarray) -> float:
    """The independent draws that would give the middle of the distribution as well as these (walker, step) do."""
    scores = _scores(_halves(draws))
    steps = scores.shape[1]
    within, pooled = _variances(scores)
    spectrum = fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * steps)
    autocovariance = fft.irfft((np.abs(spectrum) ** 2).mean(axis=0))[:steps] / steps
    correlation = 1 - (within - autocovariance) / pooled
    correlation[0] = 1
    # Sums of neighbouring lags are positive and falling. Where they stop being so, only noise is left.
    pairs = correlation[: steps // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _scores(draws: np.ndarray) -> np.ndarray:
    """The values that a normal distribution has at the same ranks."""
    return np.asarray(ndtri((rankdata(draws).reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4)))


def _variances(scores: np.ndarray) -> tuple[float, float]:
    """The mean variance within a walker's half, and the estimate of the whole distribution's."""
    steps = scores.shape[1]
    within = max(float(scores.var(axis=1, ddof=1).mean()), 1e-300)
    return within, within * (steps - 1) / steps + float(scores.mean(axis=1).var(ddof=1))
