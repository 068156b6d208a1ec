"""The fitted clusters against the catalogue's, cell by cell in mass and age.

From that follow how much of a count is extrapolation, the corrected points that papers draw, and the formation
efficiency as papers find it (equations 41 and 42).
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from c4train.population.inference.posterior import Draws
from c4train.population.inference.solution import Solution
from c4train.population.model.factors import Axis
from c4train.population.results.kind import Sources
from c4train.population.results.summary import SEEN, band
from c4train.population.young.clusters import DRAWS
from c4train.population.young.derived import Ages, share_below
from c4train.population.young.factors import MassAndAge

# The mass function is drawn between these log ages, and the age function from so many dex above ``above_log_mass``.
AGE_BREAKS = (7.0, 8.0, 9.0)
MASS_STEPS = (0.0, 0.5, 1.0)
MOST_PANELS = 3
# The cells in one bin.
BIN_CELLS = {"log_mass": 3, "log_age": 4}


class Census:
    """``numbers`` (mass, age) are the best fit's clusters, and ``listed`` those of them that are fitted sources."""

    def __init__(self, solution: Solution, factor: MassAndAge, sources: Sources) -> None:
        self.model = solution.peak.model
        self.factor = factor
        self.masses, self.ages = factor.over.values()
        trial = solution.peak.trial
        self.listed = np.zeros(factor.shape)
        self.numbers = np.zeros(factor.shape)
        for prediction in solution.likelihood.predictions:
            rows = prediction.rows[0]
            shares = rows.weights(trial)
            total = trial.values[prediction.parts[0].count_name][0] / shares.sum()
            self.listed += total * np.bincount(rows.cells[:, 0], shares, self.listed.size).reshape(factor.shape)
            self.numbers += total * factor.table(trial)[..., 0]
        # A rare kind of cluster has few rows or none, but is no less complete than a lighter one of its age.
        for listed, numbers in zip(self.listed.T, self.numbers.T, strict=True):
            listed[:] = numbers * np.minimum(isotonic_regression(listed / numbers, weights=numbers).x, 1)
        self.draws = _of_fitted_clusters(sources)

    @property
    def other_ages_share(self) -> float:
        """Of the clusters that are listed."""
        return float(self.listed[:, ~self.factor.counted.any(axis=0)].sum() / self.listed.sum())

    def extrapolated(self, above: float = 0, younger_than: float = np.inf) -> float:
        """Equation 41: the share of a count that lies in cells of which the fit saw hardly anything."""
        chosen = np.outer(1 - share_below(self.masses, above), share_below(self.ages, younger_than))
        counted = chosen * self.factor.counted * self.numbers
        return float(counted[self.listed < SEEN * self.numbers].sum() / counted.sum())

    def efficiency(self, ages: Ages, above: float, posterior: Draws, table: pd.DataFrame) -> np.ndarray:
        """Equation 42, for each row of the posterior's ``table``."""
        in_range = share_below(self.ages, ages.log_age[1]) - share_below(self.ages, ages.log_age[0])
        lighter = share_below(self.masses, above)
        masses = 10**self.masses.centres
        shares = np.concatenate(
            [np.einsum("m,a,mat->t", lighter * masses, in_range, self._shares(z)) for z, _ in posterior.batches()]
        )
        extrapolated = shares * table["total_clusters"].to_numpy()

        seen = self.draws[(self.draws["log_mass"] > above) & self.draws["log_age"].between(*ages.log_age)]
        observed = np.bincount(seen["draw"], seen["weight"] * 10.0 ** seen["log_mass"], DRAWS)
        if len(seen):
            weights = (1 - lighter) * share_below(self.masses, seen["log_mass"].max()) * masses
            observed *= (weights @ self.numbers @ in_range) / max(weights @ self.listed @ in_range, 1e-300)
        return (np.resize(observed, len(table)) + extrapolated) / ages.years / table["sfr"].to_numpy()

    def binned(self, above: float, posterior: Draws, table: pd.DataFrame) -> dict[str, list[dict[str, Any]]]:
        """The mass function in bins of age, and the age function in bins of mass."""
        z = posterior.batches()[0].z
        numbers = self._shares(z) * table["total_clusters"].to_numpy()[: z.shape[1]]
        population = self.model.population
        ages = _cuts(self.ages, population.log_age, AGE_BREAKS)
        masses = _cuts(self.masses, (above, population.log_mass[1]), [above + step for step in MASS_STEPS])
        found = {}
        for along, cuts in (("log_mass", ages), ("log_age", masses)):
            panels = (self._panel(along, slice(*ends), numbers) for ends in pairwise(cuts))
            found[along] = [panel for panel in panels if any(panel["value"])][:MOST_PANELS]
        return found

    def _shares(self, z: np.ndarray) -> np.ndarray:
        """(mass, age, draw), for each cluster that is counted."""
        table = self.factor.table(self.model.trial(z))
        return table / table[self.factor.counted].sum(axis=0)

    def _panel(self, along: str, chosen: slice, numbers: np.ndarray) -> dict[str, Any]:
        """One function, summed over the ``chosen`` cells of the other property."""
        (across,) = self.factor.over.keys() - {along}
        axis = self.factor.over[along]
        ends = self.factor.over[across].edges[[chosen.start, chosen.stop]]

        def summed(cells: np.ndarray) -> np.ndarray:
            return np.moveaxis(cells, list(self.factor.over).index(across), 0)[chosen].sum(axis=0)

        counted = np.flatnonzero(summed(self.factor.counted))
        starts = counted[:: BIN_CELLS[along]]
        edges = axis.edges[[*starts, counted[-1] + 1]]
        listed, whole = (
            np.add.reduceat(summed(each)[: counted[-1] + 1], starts) for each in (self.listed, self.numbers)
        )
        completeness = listed / whole
        draws = self.draws[self.draws[across].between(*ends)]
        found = np.histogram(draws[along], edges, weights=draws["weight"])[0] / DRAWS
        scale = np.where(completeness >= SEEN, 1 / np.maximum(completeness, SEEN) / np.diff(edges), np.nan)
        curves = (summed(numbers) / axis.widths[:, None])[counted]
        return {
            "range": ends.tolist(),
            "edges": edges.tolist(),
            "completeness": completeness.tolist(),
            "value": _with_nulls(np.where(found < 0.5, 0, found) * scale),
            "error": _with_nulls(np.sqrt(found) * scale),
            "curve": band(Axis(axis.edges[counted[0] : counted[-1] + 2]), curves),
        }


def _of_fitted_clusters(sources: Sources) -> pd.DataFrame:
    """The draws in which a fitted source is a cluster of the disc. ``weight`` is its chance of being no contaminant."""
    assert sources.draws is not None
    keys = [key for key in ("sample", "row") if key in sources.table]
    fitted = sources.table[sources.table["is_fitted"]]
    weights = fitted[keys].assign(weight=1 - fitted["p_contaminant"])
    return sources.draws[~sources.draws["is_globular"]].merge(weights, on=keys)


def _cuts(axis: Axis, ends: tuple[float, float], breaks: Any) -> list[int]:
    """The indices of the edges that are nearest to the ends, and to the breaks between them."""
    inner = [each for each in breaks if ends[0] + 0.25 < each < ends[1] - 0.25]
    return sorted({int(np.abs(axis.edges - value).argmin()) for value in (*ends, *inner)})


def _with_nulls(values: np.ndarray) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values.tolist()]
