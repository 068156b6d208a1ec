"""How far predicted completeness is from what repeated injections measured.

Each test cluster was recovered in the share ``measured`` of its ``repeats``.
"""

import numpy as np

PERCENTILES = (50, 90, 95)
FLOOR_DRAWS = 50


def percentile(values: np.ndarray, level: float, weights: np.ndarray | None = None) -> float:
    """``weights`` are along the last axis."""
    if weights is None or np.ptp(weights) == 0:
        return float(np.percentile(values, level))
    return float(np.percentile(values, level, weights=np.broadcast_to(weights, values.shape), method="inverted_cdf"))


def error_percentiles(errors: np.ndarray, weights: np.ndarray) -> dict[str, float | None]:
    return {f"p{level}": percentile(errors, level, weights) if errors.size else None for level in PERCENTILES}


def binomial_errors(measured: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """(draw, cluster): the errors that a perfect model would show, from the repeats' noise alone."""
    draws = np.random.default_rng(0).binomial(repeats, measured, (FLOOR_DRAWS, len(measured)))
    return np.abs(draws / repeats - measured)


def brier_score(predicted: np.ndarray, recovered: np.ndarray, weights: np.ndarray) -> float:
    return float(np.average((predicted - recovered) ** 2, weights=weights))


def binned_means(
    position: np.ndarray, edges: np.ndarray, values: dict[str, np.ndarray], weights: np.ndarray
) -> dict[str, list[float | None]]:
    """Each bin's ``count`` and its mean of each of ``values``; None where it is empty."""
    count, held = (np.histogram(position, edges, weights=each)[0] for each in (None, weights))
    sums = {name: np.histogram(position, edges, weights=column * weights)[0] for name, column in values.items()}
    means = {
        name: [float(total / n) if n else None for total, n in zip(totals, held, strict=True)]
        for name, totals in sums.items()
    }
    return {"edges": edges.tolist(), "count": count.tolist(), **means}


def calibration_error(
    predicted: np.ndarray, recovered: np.ndarray, bins: int, weights: np.ndarray | None = None
) -> float:
    """The mean, over injections, of |predicted - recovered share| in equal bins of the prediction."""
    weights = np.ones(len(predicted)) if weights is None else weights
    excess = np.histogram(predicted, bins, (0, 1), weights=(predicted - recovered) * weights)[0]
    return float(np.abs(excess).sum() / weights.sum())
