"""The simple estimators of completeness that are in use today, to score the networks against."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

ROWS_PER_CELL = 100
GRID_PROPORTIONS = np.array([6, 5, 1])  # log mass, log age, A_V


def binned_grid(training: np.ndarray, recovered: np.ndarray, weights: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The recovered share in cells of (log mass, log age, A_V). An empty cell gets the overall share."""
    refinement = (len(training) / ROWS_PER_CELL / GRID_PROPORTIONS.prod()) ** (1 / 3)
    shape = np.maximum(np.round(GRID_PROPORTIONS * refinement), 1).astype(int)
    low, width = training.min(axis=0), np.maximum(np.ptp(training, axis=0), 1e-9)

    def cell(rows: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(((rows - low) / width * shape).astype(int).T), shape, mode="clip")

    count, hits = (np.bincount(cell(training), each, shape.prod()) for each in (weights, weights * recovered))
    return np.where(count > 0, hits / np.maximum(count, 1e-300), hits.sum() / count.sum())[cell(wanted)]


def logistic_curve(magnitude: np.ndarray, recovered: np.ndarray, weights: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """plateau / (1 + exp((m - middle) / width)), fitted by maximum likelihood."""

    def curve(parameters: np.ndarray, m: np.ndarray) -> np.ndarray:
        return expit(parameters[0]) * expit((parameters[1] - m) / np.exp(parameters[2]))

    def loss(parameters: np.ndarray) -> float:
        p = curve(parameters, magnitude)
        return float(-np.average(np.log(np.where(recovered, p, 1 - p) + 1e-12), weights=weights))

    start = [logit(0.9), np.quantile(magnitude, recovered.mean()), 0.0]
    return curve(minimize(loss, start, method="L-BFGS-B", bounds=[(-10, 20), (None, None), (-5, 5)]).x, wanted)
