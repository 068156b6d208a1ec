"""The injections that can reach the catalogue, and the share of a trial population that each stands for."""

import math

import numpy as np
import pandas as pd

from c4dask.core.compiled import kernel
from c4dask.core.cuts import Cuts
from c4dask.core.photometry import Photometry
from c4train.demographics.forward import population, priors
from c4train.demographics.forward.population import Axis, Values

# Bins so narrow that no population changes much within one.
LOG_STEP, AV_BINS, RADIUS_BINS, FEH_BINS = 0.05, 30, 20, 10
# A source twice as bright as its cluster is mostly one of the field's own, which a catalogue lists anyway.
CONFUSED = 0.75

Range = tuple[float, float]


class Injections:
    """Those lost at the last cuts are kept too, since an offset in a band can carry them over."""

    def __init__(
        self, table: pd.DataFrame, bands: list[str], cuts: Cuts, log_mass: Range, log_age: Range, gas_log_age: float
    ) -> None:
        self.cuts, self.made = cuts, len(table)
        reference = bands[cuts.reference]
        measured = table["lost_at"].isin(["none", "magnitude", "where"]) & ~table["confused"]
        measured &= table["recovered"] | (table[f"measured_mag_{reference}"] > table[f"mag_{reference}"] - CONFUSED)
        inside = table["log_mass"].between(*log_mass) & table["log_age"].between(*log_age)
        self.rows = rows = table[measured & inside & np.isfinite(table["density"])].sort_values("log_mass")
        magnitudes, errors = (
            rows[[f"{kind}_{band}" for band in bands]].to_numpy(float) for kind in ("measured_mag", "phot_err")
        )
        self.photometry = Photometry(
            magnitudes, errors, rows["ci"].to_numpy(float), rows[["x_measured", "y_measured"]].to_numpy()
        )

        self.log_mass, mass = _even_bins(rows["log_mass"], log_mass, math.ceil(np.ptp(log_mass) / LOG_STEP))
        self.log_age, age = _even_bins(rows["log_age"], log_age, math.ceil(np.ptp(log_age) / LOG_STEP))
        self.av, av = _even_bins(rows["av"], (table["av"].min(), table["av"].max()), AV_BINS)
        self.log_radius, radius = _radius_bins(rows["r_eff"].to_numpy(), table["r_eff"].to_numpy())
        self.feh, feh, feh_odds = _library_bins(rows, table, "feh", FEH_BINS)
        self.nebular, nebular, nebular_odds = _library_bins(rows, table, "nebular", priors.NEBULAR_BINS)
        self.oxygen, oxygen, oxygen_odds = _library_bins(rows, table, "oxygen", 2)
        # The nebula of a cluster that has no gas left changes nothing, and to weight by it would only add noise.
        self.gassy = self.log_age.centres - self.log_age.widths / 2 < gas_log_age - 1e-6
        volume = (
            self.log_mass.widths[mass] * self.log_age.widths[age] * self.av.widths[av] * self.log_radius.widths[radius]
        )
        odds = feh_odds * np.where(self.gassy[age], nebular_odds * oxygen_odds, 1)
        self._unit = 1 / (self.made * rows["density"].to_numpy() * volume * odds)
        pairs = (
            (mass, age, self.log_age),
            (mass, radius, self.log_radius),
            (age, av, self.av),
            (0, feh, self.feh),
            (age * len(self.nebular.centres) + nebular, oxygen, self.oxygen),
        )
        self._places = np.column_stack([first * len(axis.centres) + second for first, second, axis in pairs])

    def priors(self) -> dict[str, priors.Prior]:
        """Of what varies in the library, besides mass and age."""
        groups = zip(
            (self.av, self.log_radius, self.feh, self.nebular, self.oxygen),
            (priors.EXTINCTION, priors.RADII, priors.METALLICITY, priors.NEBULAE, priors.OXYGEN),
            strict=True,
        )
        return {name: prior for axis, group in groups if axis.varies for name, prior in group.items()}

    def shares(
        self, name: str, values: Values, groups: np.ndarray, count: int, boost: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """(group, trial): the share of the population ``name`` that each group of rows stands for. -1 is in none."""
        gas = population.nebulae(values, self.log_age, self.nebular)[:, :, None] * population.oxygen(
            values, self.oxygen
        )
        tables = (
            population.mass_and_age(name, values, self.log_mass, self.log_age),
            population.radii(values, self.log_mass, self.log_radius),
            population.extinction(values, self.log_age, self.av),
            population.metallicity(values, self.feh),
            np.where(self.gassy[:, None, None, None], gas, 1.0),
        )
        totals = np.zeros((count, tables[0].shape[-1]))
        flat = tuple(np.ascontiguousarray(table.reshape(-1, totals.shape[1])) for table in tables)
        _add_up(flat, self._places, self._unit * boost, groups, totals)
        return totals

    def weights(self, name: str, values: Values) -> np.ndarray:
        """Each row's share of one trial population."""
        return self.shares(name, values, np.arange(len(self.rows)), len(self.rows))[:, 0]


@kernel
def _add_up(
    tables: tuple[np.ndarray, ...], places: np.ndarray, unit: np.ndarray, groups: np.ndarray, totals: np.ndarray
) -> None:
    for row in range(len(unit)):
        if groups[row] >= 0:
            first, second = tables[0][places[row, 0]], tables[1][places[row, 1]]
            third, fourth = tables[2][places[row, 2]], tables[3][places[row, 3]]
            fifth = tables[4][places[row, 4]]
            total, weight = totals[groups[row]], unit[row]
            for trial in range(len(total)):
                total[trial] += weight * first[trial] * second[trial] * third[trial] * fourth[trial] * fifth[trial]


def _bins(values: np.ndarray, edges: np.ndarray) -> tuple[Axis, np.ndarray]:
    if edges[0] == edges[-1]:
        return Axis(edges[:1], np.ones(1)), np.zeros(len(values), np.int64)
    return Axis((edges[1:] + edges[:-1]) / 2, np.diff(edges)), np.digitize(values, edges[1:-1])


def _even_bins(values: pd.Series, limits: Range, count: int) -> tuple[Axis, np.ndarray]:
    return _bins(values.to_numpy(), np.linspace(*limits, count + 1))


def _radius_bins(radii: np.ndarray, of_all: np.ndarray) -> tuple[Axis, np.ndarray]:
    """A whole number of pc stands for the half parsec on either side, as it does in the injections' density."""
    low, high = of_all.min(), of_all.max()
    if low < high and (of_all % 1 == 0).all():
        return _bins(np.log10(radii), np.log10(np.arange(low - 0.5, high + 1)))
    return _bins(np.log10(radii), np.linspace(np.log10(low), np.log10(high), RADIUS_BINS + 1))


def _library_bins(
    rows: pd.DataFrame, table: pd.DataFrame, name: str, count: int
) -> tuple[Axis, np.ndarray, np.ndarray]:
    """Bins that the library fills evenly, and the odds of each row's. A library without such a spread has one."""
    edges = np.quantile(table[name], np.linspace(0, 1, count + 1)) if name in table else np.zeros(2)
    if not (np.diff(edges) > 0).all():
        return *_bins(np.zeros(len(rows)), np.full(2, np.median(edges))), np.ones(len(rows))
    return *_bins(rows[name].to_numpy(), edges), np.full(len(rows), 1 / count)
