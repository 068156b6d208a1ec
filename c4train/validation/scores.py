"""How far predicted completeness is from what repeated injections measured.

Each test cluster was recovered in the share ``measured`` of its ``repeats``.
"""

import numpy as np

PERCENTILES = (50, 90, 95)
FLOOR_DRAWS = 50


def error_percentiles(errors: np.ndarray) -> dict[str, float | None]:
    return {f"p{level}": float(np.percentile(errors, level)) if errors.size else None for level in PERCENTILES}


def binomial_errors(measured: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """(draw, cluster): the errors that a perfect model would show, from the repeats' noise alone."""
    draws = np.random.default_rng(0).binomial(repeats, measured, (FLOOR_DRAWS, len(measured)))
    return np.abs(draws / repeats - measured)


def brier_score(predicted: np.ndarray, recovered: np.ndarray) -> float:
    return float(np.mean((predicted - recovered) ** 2))


def binned_means(
    position: np.ndarray, edges: np.ndarray, values: dict[str, np.ndarray]
) -> dict[str, list[float | None]]:
    """Each bin's ``count`` and its mean of each of ``values``; None where it is empty."""
    count = np.histogram(position, edges)[0]
    sums = {name: np.histogram(position, edges, weights=column.astype(float))[0] for name, column in values.items()}
    means = {
        name: [float(total / n) if n else None for total, n in zip(totals, count, strict=True)]
        for name, totals in sums.items()
    }
    return {"edges": edges.tolist(), "count": count.tolist(), **means}


def calibration_error(predicted: np.ndarray, recovered: np.ndarray, bins: int) -> float:
    """The mean, over injections, of |predicted - recovered share| in equal bins of the prediction."""
    excess = np.histogram(predicted, bins, (0, 1), weights=predicted - recovered)[0]
    return float(np.abs(excess).sum() / len(predicted))
