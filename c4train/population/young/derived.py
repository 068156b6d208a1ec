"""What follows from the parameters: the numbers of clusters, the true functions, and the figures that papers quote."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from c4train.demographics.shapes import LN10, midpoints
from c4train.population.inference.posterior import Draws
from c4train.population.inference.rows import Rows
from c4train.population.inference.solution import Solution
from c4train.population.inference.surrogate import Surrogate
from c4train.population.inference.totals import Totals
from c4train.population.model.factors import Axis
from c4train.population.model.parameters import Derived, Trial
from c4train.population.results.summary import band
from c4train.population.young.components import DiscClusters
from c4train.population.young.factors import LOG_STEP
from c4train.survey.record import Range

# The formation efficiency counts clusters from 100 Msun up.
EFFICIENCY_LOG_MASS = 2.0
# Papers count the clusters up to this log age, which is 200 Myr.
YOUNG = 8.3
# A mass function with no one slope reports its mean slope over so many dex.
MEAN_SLOPE_DEX = 1.3
# It leaves out the cells with under this share of the fullest one's clusters, where a user's function may have ended.
EMPTY = 1e-12
# A star formation rate, alone or with its error.
Rate = float | tuple[float, float]


class Ages(NamedTuple):
    """A range in Myr, for which a formation efficiency is given."""

    first: int
    last: int

    @property
    def suffix(self) -> str:
        return f"{self.first}_{self.last}"

    @property
    def log_age(self) -> Range:
        return 6 + math.log10(self.first), 6 + math.log10(self.last)

    @property
    def years(self) -> float:
        return 1e6 * (self.last - self.first)


EFFICIENCY_AGES = (Ages(1, 10), Ages(10, 100), Ages(1, 100))


def efficiency_ages(counted: Range) -> list[Ages]:
    return [ages for ages in EFFICIENCY_AGES if counted[0] <= ages.log_age[0] and ages.log_age[1] <= counted[1]]


def share_below(axis: Axis, value: float) -> np.ndarray:
    """The share of each cell that lies below a value."""
    return np.clip((value - axis.edges[:-1]) / axis.widths, 0, 1)


class Followers(NamedTuple):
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

    def __init__(self, solution: Solution, above: float, sfr: Rate | None, random: np.random.Generator) -> None:
        self.solution = solution
        self.above = above
        self.sfr = sfr
        self.random = random
        clusters = solution.libraries[0][0].component
        assert isinstance(clusters, DiscClusters)
        self.clusters = clusters
        self.log_mass = Axis.even(solution.peak.model.population.log_mass, 0.05)
        self.log_age = Axis.even(solution.peak.model.population.log_age, LOG_STEP)
        self._totals = Totals(solution)
        self._luminous = self._luminosity_rows()

    def of(self, draws: Draws) -> Followers:
        batches = [self._batch(self.solution.peak.model.trial(z), delta) for z, delta in draws.batches()]
        axes = {"log_mass": self.log_mass, "log_age": self.log_age, "av": self.clusters.extinction.axes["av"]}
        functions = {
            name: band(axis, np.hstack([batch.curves[name] for batch in batches]) / axis.widths[:, None])
            for name, axis in axes.items()
        }
        table = pd.concat([pd.DataFrame(batch.columns) for batch in batches], ignore_index=True)
        return Followers(table, functions, batches[0].described, batches[0].quoted)

    def _batch(self, trial: Trial, delta: np.ndarray) -> _Batch:
        offsets = zip(self.solution.systematics.offsets, delta, strict=True)
        columns = {**trial.values, **{offset.name: offset.prior.value(row) for offset, row in offsets}}
        totals = self._counted_share(trial) * self._totals.of(trial, delta, self.random)
        total = np.sum(totals, axis=0)

        # Equation 35: the clusters in each cell (mass, age, trial).
        masses = self.log_mass.centres
        ages = self.log_age.centres
        log_density = trial.population.log_density(trial.values, masses[:, None, None], ages[:, None])
        highest = log_density.max(axis=(0, 1))
        numbers = np.exp(np.maximum(log_density - highest, -300))
        scale = total / numbers.sum(axis=(0, 1))
        numbers *= scale
        log_scale = np.log(scale) - highest
        share_above = 1 - share_below(self.log_mass, self.above)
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
        if self.sfr:
            columns["sfr"] = self._rates(self.sfr, trial.size)
        log_scale -= np.log(self.log_mass.widths[0] * self.log_age.widths[0])
        quoted = self._quoted(trial, by_mass, log_scale, columns.get("sfr"))
        if self.log_age.edges[0] < YOUNG < self.log_age.edges[-1]:
            quoted["young_clusters_above"] = share_below(self.log_age, YOUNG) @ heavy_by_age

        columns |= {quantity.name: values for quantity, values in described.items()}
        columns |= {"catalogue_size": size} | quoted
        dust = self.clusters.extinction.shares(trial, age_shares, self.log_age)
        return _Batch(
            columns, {"log_mass": by_mass, "log_age": heavy_by_age, "av": dust}, list(described), list(quoted)
        )

    def _counted_share(self, trial: Trial) -> np.ndarray:
        """The share of the clusters that lies within the population's ranges of mass and age."""
        factor = self.clusters.mass_and_age
        return factor.table(trial)[factor.counted].sum(axis=0)

    def _rates(self, sfr: Rate, count: int) -> np.ndarray:
        """Lognormal, so that none is negative."""
        value, error = sfr if isinstance(sfr, tuple) else (sfr, 0)
        return value * np.exp(error / value * self.random.standard_normal(count))

    def _listed(self, trial: Trial) -> dict[str, np.ndarray]:
        """The sources of each component that all the samples list."""
        counts: dict[str, Any] = {}
        for prediction in self.solution.likelihood.predictions:
            for part in prediction.parts:
                counts[part.component.name] = counts.get(part.component.name, 0) + trial.values[part.count_name]
        return counts

    def _quoted(
        self, trial: Trial, by_mass: np.ndarray, log_scale: np.ndarray, sfr: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """``log_scale`` takes the population's log density to ln of the clusters for each dex of mass and age."""
        population = trial.population

        def moment(log_mass: Range, log_age: Range, power: float) -> np.ndarray:
            """The sum of the masses to a power, over the clusters in these ranges."""
            masses = midpoints(*log_mass, math.ceil(np.ptp(log_mass) / 0.06))[:, None, None]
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
        if self._luminous:
            summed_height, number = self._luminous.totals(trial)
            mean_height = summed_height / number
            quoted["luminosity_slope"] = -1 - 2.5 / LN10 / mean_height
        for ages in efficiency_ages(population.log_age) if sfr is not None else ():
            formed = moment((EFFICIENCY_LOG_MASS, population.log_mass[1]), ages.log_age, 1)
            quoted[f"formation_efficiency_{ages.suffix}"] = formed / ages.years / sfr
        return quoted

    def _luminosity_rows(self) -> Surrogate | None:
        """The first sample's library above its limit, seen or not."""
        run = self.solution.samples[0].run
        library = self.solution.libraries[0][0]
        height = run.response.limit - library.table[f"mag_{run.lead_band}"].to_numpy()
        above = (height > 0) & library.table["log_age"].between(*self.log_age.edges[[0, -1]]).to_numpy()
        # The two functions are the height and 1.
        design = sparse.csr_array(np.column_stack([height[above], np.ones(above.sum())]).astype(np.float32))
        rows = Rows(self.clusters.factors, library.cells[above], library.table["unit"].to_numpy()[above], design)
        return Surrogate(rows, self.solution.peak.trial) if above.any() else None


def _mean_slope(logarithms: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """That of dN/dx, from a straight line through the logarithms of the ``counts`` for each dex of x."""
    is_filled = counts > EMPTY * counts.max(axis=0)
    middle = logarithms @ is_filled / np.maximum(is_filled.sum(axis=0), 1)
    centred = (logarithms[:, None] - middle) * is_filled
    rise = (centred * np.log10(np.maximum(counts, 1e-300))).sum(axis=0)
    return rise / np.maximum((centred**2).sum(axis=0), 1e-30) - 1
