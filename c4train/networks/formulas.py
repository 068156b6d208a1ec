"""The two one-line formulas by which completeness is usually quoted, fitted to a network's curve."""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

# The fit, and the comparison, span this many magnitudes to each side of the half-way point.
REACH = 2.5


def logistic(u: np.ndarray) -> np.ndarray:
    """1 / (1 + exp(u))"""
    return expit(-u)


def pritchet(u: np.ndarray) -> np.ndarray:
    """[1 - u / sqrt(1 + u²)] / 2"""
    return (1 - u / np.sqrt(1 + u**2)) / 2


FORMULAS = {"logistic": logistic, "pritchet": pritchet}


def fit_formulas(magnitudes: np.ndarray, curve: np.ndarray) -> dict[str, dict[str, float]]:
    """Each is ``plateau`` times its function of u = a (m - m50). The curve runs from faint to bright.

    There are none if it never falls to half of its peak.
    """
    if not curve[0] < curve.max() / 2:
        return {}
    middle = magnitudes[np.argmax(curve >= curve.max() / 2)]
    near, fits = np.abs(magnitudes - middle) <= REACH, {}
    for name, formula in FORMULAS.items():
        found = least_squares(
            lambda p, formula=formula: p[2] * formula(p[1] * (magnitudes[near] - p[0])) - curve[near],
            [middle, 3, min(curve.max(), 0.99)],
            bounds=([-np.inf, 0, 0], [np.inf, 100, 1]),
        )
        fits[name] = dict(zip(("m50", "a", "plateau"), found.x.tolist(), strict=True))
        fits[name]["largest_difference"] = float(np.abs(found.fun).max())
    return fits
