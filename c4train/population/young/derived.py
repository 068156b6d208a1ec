"""What follows from the parameters: the numbers of clusters, the true functions, and the figures that papers quote."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from c4train.demographics.shapes import LN10, midpoints
from c4train.population.inference.counts import Rows
from c4train.population.inference.solution import Solution
from c4train.population.model.factors import Axis
from c4train.population.model.parameters import Derived, Trial
from c4train.population.results.summary import band, in_batches
from c4train.population.young.components import DiscClusters
from c4train.survey.record import Range

# The formation efficiency counts clusters from 100 Msun up, in these ranges of age in Myr.
EFFICIENCY_LOG_MASS = 2.0
EFFICIENCY_AGES = {
    f"formation_efficiency_{first}_{last}": (first, last) for first, last in ((1, 10), (10, 100), (1, 100))
}
# Magnitudes above the limit. The luminosity function's slope is that of the clusters in this range.
HEIGHTS = Axis(np.linspace(0, 10, 101))
LUMINOSITY_ROWS = 5000
# A mass function with no one slope reports its mean slope over so many dex.
MEAN_SLOPE_DEX = 1.3


class Draws(NamedTuple):
    """A ``table`` with a row for each draw, and the true ``functions`` with their intervals.

    ``described`` holds the columns that are reported among the parameters, and ``quoted`` those that papers quote.
    """

    table: pd.DataFrame
    functions: dict[str, Any]
    described: list[Derived]
    quoted: list[str]


class _Batch(NamedTuple):
    columns: dict[str, np.ndarray]
    curves: dict[str, np.ndarray]
    described: list[Derived]
    quoted: list[str]


class Consequences:
    """Of any draws of a solution's parameters. Clusters are also counted from ``above`` in log mass."""

    def __init__(self, solution: Solution, above: float, sfr: float | None, random: np.random.Generator) -> None:
        self.solution = solution
        self.above = above
        self.sfr = sfr
        self.random = random
        self.likelihood = solution.likelihood.quickened(solution.peak, random)
        clusters = solution.libraries[0][0].component
        assert isinstance(clusters, DiscClusters)
        self.clusters = clusters
        self.log_mass = Axis.even(solution.peak.model.population.log_mass, 0.05)
        self.log_age = clusters.mass_and_age.over["log_age"]
        self._injections = [each.effective_injections for each in solution.likelihood.predictions]
        self._luminous = self._luminosity_rows()

    def of(self, z: np.ndarray) -> Draws:
        """``z`` is (parameter, draw)."""
        batches = [self._batch(self.solution.peak.model.trial(batch)) for batch in in_batches(z)]
        axes = {"log_mass": self.log_mass, "log_age": self.log_age, "av": self.clusters.extinction.axes["av"]}
        functions = {
            name: band(axis, np.hstack([batch.curves[name] for batch in batches]) / axis.widths[:, None])
            for name, axis in axes.items()
        }
        table = pd.concat([pd.DataFrame(batch.columns) for batch in batches], ignore_index=True)
        return Draws(table, functions, batches[0].described, batches[0].quoted)

    def _batch(self, trial: Trial) -> _Batch:
        delta = self.likelihood.draw_offsets(trial, self.random)
        offsets = zip(self.solution.offsets.offsets, delta, strict=True)
        columns = {**trial.values, **{offset.name: offset.prior.value(row) for offset, row in offsets}}
        totals = self._totals(trial, delta)
        total = np.sum(totals, axis=0)

        # Equation 35: the clusters in each cell (mass, age, trial).
        masses = self.log_mass.centres
        ages = self.log_age.centres
        log_density = trial.population.log_density(trial.values, masses[:, None, None], ages[:, None])
        log_scale = np.log(total) - logsumexp(log_density, axis=(0, 1))
        numbers = np.exp(log_density + log_scale)
        share_above = np.clip((masses - self.above) / self.log_mass.widths + 0.5, 0, 1)
        heavy_by_age = np.tensordot(share_above, numbers, 1)
        by_mass = numbers.sum(axis=1)
        age_shares = numbers.sum(axis=0) / total
        columns |= {"total_clusters": total, "clusters_above": heavy_by_age.sum(axis=0)}
        if len(totals) > 1:
            columns |= {f"total_clusters_{index}": each for index, each in enumerate(totals)}

        middling = (masses >= min(self.above, masses[-2])) & (masses <= max(self.above + MEAN_SLOPE_DEX, masses[1]))
        mean_slopes = {
            "age_slope": _mean_slope(ages, heavy_by_age),
            "mass_slope": _mean_slope(masses[middling], by_mass[middling]),
        }
        described = {Derived(name): slope for name, slope in mean_slopes.items() if name not in columns}
        for factor in self.clusters.factors:
            described |= factor.summaries(trial, age_shares, self.log_age)
        listed = self._listed(trial)
        size = np.sum(list(listed.values()), axis=0)
        described |= {Derived(f"{name}_share"): listed[name] / size for name in listed if name != self.clusters.name}
        quoted = self._quoted(trial, by_mass, log_scale - np.log(self.log_mass.widths[0] * self.log_age.widths[0]))

        columns |= {quantity.name: values for quantity, values in described.items()}
        columns |= {"catalogue_size": size} | quoted
        dust = self.clusters.extinction.shares(trial, age_shares, self.log_age)
        return _Batch(
            columns, {"log_mass": by_mass, "log_age": heavy_by_age, "av": dust}, list(described), list(quoted)
        )

    def _totals(self, trial: Trial, delta: np.ndarray) -> list[np.ndarray]:
        """Equation 34: each sample's number of clusters within the population's ranges."""
        peak = self.solution.peak.trial
        factor = self.clusters.mass_and_age
        is_counted = factor.over["log_mass"].centres > trial.population.log_mass[0]
        counted = factor.table(trial)[is_counted].sum(axis=(0, 1))
        totals = []
        samples = zip(self.solution.likelihood.predictions, self.likelihood.predictions, self._injections, strict=True)
        for whole, thin, injections in samples:
            seen, at_peak, exact = (
                each.all_of(each.rows[0].totals(at)) for each, at in ((thin, trial), (thin, peak), (whole, peak))
            )
            moved = self.solution.offsets.slopes(whole.seen_by_offset) @ (delta - self.likelihood.u[:, None])
            noise = self.random.normal(0, injections**-0.5, len(seen))
            listed = trial.values[whole.parts[0].size]
            totals.append(counted * listed / (seen * exact / at_peak * np.exp(moved + noise)))
        return totals

    def _listed(self, trial: Trial) -> dict[str, np.ndarray]:
        """The sources of each component that all the samples list."""
        counts: dict[str, Any] = {}
        for prediction in self.likelihood.predictions:
            for part in prediction.parts:
                counts[part.component.name] = counts.get(part.component.name, 0) + trial.values[part.size]
        return counts

    def _quoted(self, trial: Trial, by_mass: np.ndarray, log_scale: np.ndarray) -> dict[str, np.ndarray]:
        """``log_scale`` takes the population's log density to ln of the clusters for each dex of mass and age."""
        population = trial.population

        def moment(log_mass: Range, log_age: Range, power: float) -> np.ndarray:
            """The sum of the masses to a power, over the clusters in these ranges."""
            masses = midpoints(*log_mass, 80)[:, None, None]
            ages = midpoints(*log_age, 20)[:, None]
            log_density = population.log_density(trial.values, masses, ages) + log_scale + power * LN10 * masses
            return np.exp(log_density).mean(axis=(0, 1)) * np.ptp(log_mass) * np.ptp(log_age)

        lighter, heavier = (moment(ends, population.log_age, 0) + 1e-300 for ends in ((3.98, 4), (4, 4.02)))
        log_heavier_than = np.log(np.cumsum(by_mass[::-1], axis=0) + 1e-300)
        lower_edges = self.log_mass.edges[-2::-1]
        quoted = {
            "mass_slope_1e4": np.log10(heavier / lighter) / 0.02 - 1,
            "log_largest_mass": np.array([np.interp(0, column, lower_edges) for column in log_heavier_than.T]),
            "log_total_mass": np.log10(10**self.log_mass.centres @ by_mass),
        }
        if len(self._luminous.unit):
            counts = self._luminous.totals(trial)
            mean_height = HEIGHTS.centres @ counts / counts.sum(axis=0)
            quoted["luminosity_slope"] = -1 - 2.5 / LN10 / mean_height
        for name, (first, last) in EFFICIENCY_AGES.items():
            log_age = 6 + np.log10(first), 6 + np.log10(last)
            if self.sfr and population.log_age[0] <= log_age[0] and log_age[1] <= population.log_age[1]:
                formed = moment((EFFICIENCY_LOG_MASS, population.log_mass[1]), log_age, 1)
                quoted[name] = formed / (1e6 * (last - first)) / self.sfr
        return quoted

    def _luminosity_rows(self) -> Rows:
        """The first sample's library above its limit, seen or not."""
        run = self.solution.samples[0].run
        table = self.solution.libraries[0][0].table
        height = run.response.limit - table[f"mag_{run.lead_band}"].to_numpy()
        bins = HEIGHTS.find(height[height > 0]).astype(np.int32)[:, None]
        rows = Rows.of(self.clusters.factors, table[height > 0], bins, len(HEIGHTS))
        return rows.thinned(self.solution.peak.trial, LUMINOSITY_ROWS, self.random) if len(bins) else rows


def _mean_slope(logarithms: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """That of dN/dx, from a straight line through the logarithms of the ``counts`` for each dex of x."""
    centred = logarithms - logarithms.mean()
    return centred @ np.log10(np.maximum(counts, 1e-30)) / max(centred @ centred, 1e-30) - 1
