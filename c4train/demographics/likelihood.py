"""Mass and age functions by maximum likelihood, as a Poisson process thinned by the completeness p.

The population has the density N f(log M) g(log T) h(A_V). With N at its best value for n observed clusters,

    ln L = Σ ln(f g h) - n ln ∫ f g h p,

plus a constant that holds p at the clusters themselves. h is fitted too: its logarithm is free at a few knots.
"""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from c4dask.core.errors import C4Error
from c4train.demographics.catalogue import Clusters
from c4train.demographics.shapes import log_age_density, log_mass_density, midpoints, normalised

GRID = (128, 128, 15)
AV_KNOTS = 4
FEWEST_CLUSTERS = 20
SLOPE_BOUNDS, KNOT_BOUNDS = (-8.0, 6.0), (-15.0, 15.0)
CUTOFF_REACH = 2.0  # dex above the fitted range, past which a cutoff changes nothing
STEP = 1e-5

Limits = tuple[float, float]


class PopulationModel:
    """``completeness(log_mass, log_age, av)`` broadcasts, and is evaluated once, on a grid over ``limits``."""

    def __init__(self, completeness: Any, limits: tuple[Limits, Limits, Limits], mass: str, age: str) -> None:
        self.limits = limits
        self.axes = [midpoints(*span, count) for span, count in zip(limits, GRID, strict=True)]
        self.p = completeness(self.axes[0][:, None, None], self.axes[1][:, None], self.axes[2])
        self.bounds = {"mass_slope": SLOPE_BOUNDS}
        if mass == "schechter":
            self.bounds["log_cutoff"] = (limits[0][0], limits[0][1] + CUTOFF_REACH)
        self.bounds["age_slope"] = SLOPE_BOUNDS
        if age == "broken":
            margin = 0.05 * (limits[1][1] - limits[1][0])
            self.bounds["log_break"] = (limits[1][0] + margin, limits[1][1] - margin)
            self.bounds["age_slope_after"] = SLOPE_BOUNDS
        self.names = list(self.bounds)
        self.bounds |= {f"knot_{index}": KNOT_BOUNDS for index in range(1, AV_KNOTS)}

    def fit(self, clusters: Clusters) -> dict[str, Any]:
        """Values with standard errors from the Fisher information. The clusters must lie within the limits."""
        count = len(clusters.av)
        if count < FEWEST_CLUSTERS:
            raise C4Error(f"only {count} clusters lie in its range, and it needs {FEWEST_CLUSTERS}")
        bounds = np.array(list(self.bounds.values()))
        attempts = [
            minimize(self._loss, start, (clusters,), "L-BFGS-B", True, bounds=bounds, options={"ftol": 1e-12})
            for start in self._starts()
        ]
        best = min(attempts, key=lambda attempt: attempt.fun)
        if not np.isfinite(best.fun):
            raise C4Error("the model's completeness is zero over its range")

        # A weak prior, as wide as the bounds, keeps a parameter that the data do not fix from making this singular.
        information, scores_seen, scores_all = self._information(best.x)
        covariance = np.linalg.inv(count * information + np.diag(np.ptp(bounds, axis=1) ** -2.0))
        errors = np.sqrt(np.diag(covariance))
        free = (best.x - errors > bounds[:, 0]) & (best.x + errors < bounds[:, 1])
        weights = [normalised(density) for density in self._log_densities(best.x, self.axes)]
        total = count / self._seen(weights).sum()
        sensitivity = scores_all - scores_seen
        return {
            "clusters": count,
            "log_mass_range": list(self.limits[0]),
            "log_age_range": list(self.limits[1]),
            "av_range": list(self.limits[2]),
            "parameters": {
                name: {"value": float(best.x[i]), "error": float(errors[i]), "constrained": bool(free[i])}
                for i, name in enumerate(self.names)
            },
            "covariance": covariance[: len(self.names), : len(self.names)].tolist(),
            "total_clusters": float(total),
            "total_clusters_error": float(total * np.sqrt(1 / count + sensitivity @ covariance @ sensitivity)),
            "log_likelihood": float(-best.fun * count),
            "shares": {
                name: {"at": axis.tolist(), "share": share.tolist()}
                for name, axis, share in zip(Clusters._fields, self.axes, weights, strict=True)
            },
        }

    def _starts(self) -> list[np.ndarray]:
        """A break or a cutoff can have several local maxima."""
        usual = {"mass_slope": -2.0, "age_slope": -0.5, "age_slope_after": -1.0}
        movable = {"log_cutoff", "log_break"} & set(self.bounds)
        return [
            np.array(
                [
                    low + share * (high - low) if name in movable else usual.get(name, 0.0)
                    for name, (low, high) in self.bounds.items()
                ]
            )
            for share in ((0.2, 0.35, 0.5, 0.65, 0.8) if movable else (0,))
        ]

    def _log_densities(self, vector: np.ndarray, at: Any) -> list[np.ndarray]:
        value = dict(zip(self.bounds, vector, strict=True))
        return [
            log_mass_density(at[0], value["mass_slope"], value.get("log_cutoff")),
            log_age_density(at[1], value["age_slope"], value.get("log_break"), value.get("age_slope_after")),
            np.interp(at[2], np.linspace(*self.limits[2], AV_KNOTS), [0, *vector[len(self.names) :]]),
        ]

    def _scores(self, vector: np.ndarray, at: Any) -> list[np.ndarray]:
        """For each variable, (parameter, point): the derivatives of its log density."""
        pairs = [
            (self._log_densities(vector + step, at), self._log_densities(vector - step, at))
            for step in STEP * np.eye(len(vector))
        ]
        return [np.array([up[axis] - down[axis] for up, down in pairs]) / (2 * STEP) for axis in range(3)]

    def _seen(self, weights: list[np.ndarray]) -> np.ndarray:
        return self.p * np.outer(weights[0], weights[1])[..., None] * weights[2]

    def _loss(self, vector: np.ndarray, clusters: Clusters) -> tuple[float, np.ndarray]:
        """-ln L for each cluster, and its gradient."""
        on_grid = self._log_densities(vector, self.axes)
        f, g, h = (np.exp(density - density.max()) for density in on_grid)
        plane = self.p @ h
        marginals = f * (plane @ g), g * (f @ plane), h * (g @ np.tensordot(f, self.p, 1))
        integral = marginals[0].sum() + 1e-300
        observed = sum(density.mean() for density in self._log_densities(vector, clusters))
        loss = np.log(integral) + sum(density.max() for density in on_grid) - observed
        expected = sum(s @ m for s, m in zip(self._scores(vector, self.axes), marginals, strict=True)) / integral
        return float(loss), expected - sum(score.mean(axis=1) for score in self._scores(vector, clusters))

    def _information(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The scores' covariance among the clusters seen; their mean there, and among all."""
        weights = [normalised(density) for density in self._log_densities(vector, self.axes)]
        seen = self._seen(weights).ravel()
        seen /= seen.sum()
        scores = self._scores(vector, self.axes)
        summed = scores[0][:, :, None, None] + scores[1][:, None, :, None] + scores[2][:, None, None, :]
        centred = summed.reshape(len(vector), -1)
        mean = centred @ seen
        centred -= mean[:, None]
        overall = np.sum([score @ weight for score, weight in zip(scores, weights, strict=True)], axis=0)
        return (centred * seen) @ centred.T, mean, overall
