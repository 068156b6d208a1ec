"""What follows from the parameters: the numbers of clusters, the true functions, and the figures that papers quote."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from c4train.demographics.shapes import LN10, midpoints
from c4train.population.components import Young
from c4train.population.factors import Axis, Trial
from c4train.population.populations import Range
from c4train.population.prediction import Rows
from c4train.population.search import Solution

BATCH = 250
# The formation efficiency counts clusters from 100 Msun up, in these ranges of age in Myr.
EFFICIENCY_LOG_MASS, EFFICIENCY_AGES = 2.0, ((1, 10), (10, 100), (1, 100))
# Magnitudes above the limit. The luminosity function's slope is that of the clusters in this range.
LUMINOSITY_BINS, LUMINOSITY_ROWS = np.linspace(0, 10, 101), 5000
COUNTS = ("total_clusters", "clusters_above")
QUOTED = ("mass_slope_1e4", "log_largest_mass", "log_total_mass", "luminosity_slope", "formation_efficiency")


def interval(draws: Any) -> dict[str, float]:
    low, value, high = np.percentile(draws, [15.87, 50, 84.13]).tolist()
    return {"value": value, "error": (high - low) / 2, "low": low, "high": high}


class Consequences:
    """Of any draws of a solution's parameters. Clusters are also counted from ``above`` in log mass."""

    def __init__(self, solution: Solution, above: float, sfr: float | None, random: np.random.Generator) -> None:
        self.solution, self.above, self.sfr, self.random = solution, above, sfr, random
        self.likelihood = solution.likelihood.quickened(solution.peak, random)
        young = solution.libraries[0][0].component
        assert isinstance(young, Young)
        self.young, population = young, solution.peak.model.population
        self.log_mass, self.log_age = Axis.even(population.log_mass, 0.05), young.mass_and_age.over["log_age"]
        self.injections = [each.effective_injections for each in solution.likelihood.predictions]
        self._luminous = self._luminosity_rows()

    def table(self, z: np.ndarray) -> tuple[pd.DataFrame, dict[str, Any]]:
        """A row for each draw; and the 16th, 50th and 84th percentile of each true function."""
        batches = [self._batch(batch) for batch in np.array_split(z, -(-z.shape[1] // BATCH), axis=1)]
        axes = {"log_mass": self.log_mass, "log_age": self.log_age, "av": self.young.extinction.axes["av"]}
        functions = {}
        for name, axis in axes.items():
            curves = np.hstack([curves[name] for _, curves in batches]) / axis.widths[:, None]
            low, value, high = np.percentile(curves, [16, 50, 84], axis=1).tolist()
            functions[name] = {"at": axis.centres.tolist(), "low": low, "value": value, "high": high}
        return pd.concat([table for table, _ in batches], ignore_index=True), functions

    def _batch(self, z: np.ndarray) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
        trial, offsets = self.solution.peak.model.trial(z), self.solution.offsets
        u = self.likelihood.draw_offsets(trial, self.random)
        values = dict(trial.values)
        values |= {name: prior.value(row) for (name, prior), row in zip(offsets.priors.items(), u, strict=True)}
        totals = self._totals(trial, u)
        total = np.sum(totals, axis=0)
        masses, ages = self.log_mass.centres, self.log_age.centres
        log_plane = trial.population.log_density(trial.values, masses[:, None, None], ages[:, None])
        scale = np.log(total) - logsumexp(log_plane, axis=(0, 1))
        plane = np.exp(log_plane + scale)
        heavy = np.tensordot(np.clip((masses - self.above) / self.log_mass.widths + 0.5, 0, 1), plane, 1)
        by_mass, by_age = plane.sum(axis=1), plane.sum(axis=0) / total
        values |= {"total_clusters": total, "clusters_above": heavy.sum(axis=0)}
        values |= {f"total_clusters_{index}": each for index, each in enumerate(totals) if len(totals) > 1}
        # A population without such a parameter gets the mean slope of its clusters above that mass.
        values.setdefault("age_slope", _mean_slope(ages, heavy))
        middling = (masses >= min(self.above, masses[-2])) & (masses <= max(self.above + 1.3, masses[1]))
        values.setdefault("mass_slope", _mean_slope(masses[middling], by_mass[middling]))
        for factor in self.young.factors:
            values |= factor.summaries(trial, by_age, self.log_age)
        values |= self._shares(trial)
        values |= self._quoted(trial, by_mass, scale - np.log(self.log_mass.widths[0] * self.log_age.widths[0]))
        curves = {
            "log_mass": by_mass,
            "log_age": heavy,
            "av": self.young.extinction.shares(trial, by_age, self.log_age),
        }
        return pd.DataFrame(values), curves

    def _totals(self, trial: Trial, u: np.ndarray) -> list[np.ndarray]:
        """Each sample's number of clusters within the population's ranges."""
        peak, totals, factor = self.solution.peak.trial, [], self.young.mass_and_age
        counted = factor.table(trial)[factor.over["log_mass"].centres > trial.population.log_mass[0]].sum(axis=(0, 1))
        samples = zip(self.solution.likelihood.predictions, self.likelihood.predictions, self.injections, strict=True)
        for whole, thin, injections in samples:
            seen, at_peak, exact = (
                each.all_of(each.rows[0].totals(at)) for each, at in ((thin, trial), (thin, peak), (whole, peak))
            )
            moved = self.solution.offsets.slopes(whole.seen_by_offset) @ (u - self.likelihood.u[:, None])
            noise = self.random.normal(0, injections**-0.5, len(seen))
            totals.append(
                counted * trial.values[whole.parts[0].size] / (seen * exact / at_peak * np.exp(moved + noise))
            )
        return totals

    def _shares(self, trial: Trial) -> dict[str, np.ndarray]:
        """Of the catalogue, for each component but the population itself."""
        counts: dict[str, Any] = {}
        for part in (part for each in self.likelihood.predictions for part in each.parts):
            counts[part.component.name] = counts.get(part.component.name, 0) + trial.values[part.size]
        size = np.sum(list(counts.values()), axis=0)
        return {f"{name}_share": count / size for name, count in list(counts.items())[1:]} | {"catalogue_size": size}

    def _quoted(self, trial: Trial, by_mass: np.ndarray, scale: np.ndarray) -> dict[str, np.ndarray]:
        """``scale`` takes the population's log density to ln of the clusters for each dex of mass and age."""
        population, edges = trial.population, self.log_mass.edges

        def mass_in(log_mass: Range, log_age: Range, power: float = 1) -> np.ndarray:
            masses, ages = midpoints(*log_mass, 80)[:, None, None], midpoints(*log_age, 20)[:, None]
            log_density = population.log_density(trial.values, masses, ages) + scale + power * LN10 * masses
            return np.exp(log_density).mean(axis=(0, 1)) * np.ptp(log_mass) * np.ptp(log_age)

        lighter, heavier = (mass_in(ends, population.log_age, 0) for ends in ((3.98, 4), (4, 4.02)))
        beyond = np.log(np.cumsum(by_mass[::-1], axis=0) + 1e-300)
        quoted = {
            "mass_slope_1e4": np.log10((heavier + 1e-300) / (lighter + 1e-300)) / 0.02 - 1,
            "log_largest_mass": np.array([np.interp(0, column, edges[-2::-1]) for column in beyond.T]),
            "log_total_mass": np.log10(10**self.log_mass.centres @ by_mass),
        }
        if len(self._luminous.unit):
            counts = self._luminous.totals(trial)
            height = Axis(LUMINOSITY_BINS).centres @ counts / counts.sum(axis=0)
            quoted["luminosity_slope"] = -1 - 2.5 / LN10 / height
        for first, last in EFFICIENCY_AGES if self.sfr else ():
            log_age = 6 + np.log10(first), 6 + np.log10(last)
            if population.log_age[0] <= log_age[0] and log_age[1] <= population.log_age[1]:
                formed = mass_in((EFFICIENCY_LOG_MASS, population.log_mass[1]), log_age)
                quoted[f"formation_efficiency_{first}_{last}"] = formed / (1e6 * (last - first)) / self.sfr
        return quoted

    def _luminosity_rows(self) -> Rows:
        """The first sample's library above its limit, seen or not."""
        run, table = self.solution.samples[0].run, self.solution.libraries[0][0].table
        height = run.response.limit - table[f"mag_{run.bands[run.response.lead]}"].to_numpy()
        bins = Axis(LUMINOSITY_BINS).find(height[height > 0]).astype(np.int32)[:, None]
        rows = Rows.of(self.young.factors, table[height > 0], bins, len(LUMINOSITY_BINS) - 1)
        return rows.thinned(self.solution.peak.trial, LUMINOSITY_ROWS, self.random) if len(bins) else rows


def _mean_slope(logarithms: np.ndarray, counts: np.ndarray) -> np.ndarray:
    middle = logarithms - logarithms.mean()
    return middle @ np.log10(np.maximum(counts, 1e-30)) / max(middle @ middle, 1e-30) - 1
