"""The distributions of clusters' properties. A component of the catalogue is a product of such factors.

Each is a table over narrow bins, with a last axis for a batch of trials.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from c4train.population.populations import Population, Range
from c4train.population.priors import Prior, Values, hats

LOG_STEP = 0.1
# Bins of a nebula's properties, in units of their usual values; and a sharpness that about fills one of them.
GAS_EDGES, SHARPEST = np.array([0, *np.arange(0.05, 2, 0.1), 2]), 400
CLEARING_AGE, CLEARING_WIDTH, DUST_AGE, EMBEDDED_AGES = 6.4, 0.3, 7.5, (6.4, 7.0)  # dex
AV_KNOTS, EMBEDDED_KNOTS = (0.0, 0.25, 0.6, 1.2, 2.0, 3.0), (5.0, 7.5, 10.0)
MIXTURE_AGES = (6.5, 6.8, 7.1, 7.6, 8.3, 9.2)


class Trial(NamedTuple):
    """The ``population`` is a ``Population``, or a ``LuminosityFunction`` of globular clusters."""

    population: Any
    values: Values


class Model(NamedTuple):
    """A population, and the priors of all the parameters. ``z`` is (parameter, trial)."""

    population: Any
    priors: dict[str, Prior]

    def trial(self, z: np.ndarray) -> Trial:
        rows = zip(self.priors.items(), z.reshape(len(z), -1), strict=True)
        return Trial(self.population, {name: prior.value(row) for (name, prior), row in rows})

    def with_population(self, population: Any) -> "Model":
        others = {name: prior for name, prior in self.priors.items() if name not in self.population.priors()}
        return Model(population, population.priors() | others)


class Axis:
    """Bins of one property. One that does not vary has a single bin of width 1."""

    def __init__(self, edges: Any) -> None:
        self.edges = np.asarray(edges, float)
        self.varies = bool(self.edges[-1] > self.edges[0])
        self.edges = self.edges if self.varies else self.edges[:2]
        self.centres = (self.edges[1:] + self.edges[:-1]) / 2
        self.widths = np.diff(self.edges) if self.varies else np.ones(1)

    @classmethod
    def even(cls, limits: Range, step: float) -> "Axis":
        return cls(np.linspace(*limits, max(math.ceil(np.ptp(limits) / step - 1e-6), 1) + 1))

    def find(self, values: Any) -> np.ndarray:
        return np.digitize(values, self.edges[1:-1])


class Factor:
    """The distribution of the properties ``over``, which may depend on those that are ``given``."""

    def __init__(
        self, over: dict[str, Axis], given: dict[str, Axis] | None = None, priors: dict[str, Prior] | None = None
    ) -> None:
        self.over, self.axes = over, (given or {}) | over
        self.varies = any(len(axis.centres) > 1 for axis in over.values())
        self.priors = priors if priors and self.varies else {}
        self.shape = tuple(len(axis.centres) for axis in self.axes.values())
        self._centres = np.meshgrid(*(axis.centres for axis in self.axes.values()), [0], indexing="ij", sparse=True)[
            :-1
        ]
        widths = np.meshgrid(*(axis.widths for axis in over.values()), [1], indexing="ij", sparse=True)
        self.volume = math.prod(widths, start=np.ones(1))

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        """For a unit of each property, to within a constant. The centres are those of ``given``, then of ``over``."""
        raise NotImplementedError

    def summaries(self, trial: Trial, ages: np.ndarray, log_age: Axis) -> dict[str, np.ndarray]:
        """Numbers that describe it, for a population with these shares (age, trial) in the bins of ``log_age``."""
        return {}

    def log_slopes(self, trial: Trial) -> np.ndarray:
        """If it is over mass and age: how ln of the number in each bin grows for each dex that masses are lowered."""
        masses, ages = self._centres
        low, high = (self.log_density(trial, masses + step, ages) for step in (-0.01, 0.01))
        return np.maximum(np.broadcast_to((high - low)[..., 0] / 0.02, self.shape), -30)

    def table(self, trial: Trial, precision: type = np.float64) -> np.ndarray:
        """The share in each bin, which sums to 1 for each bin of what is given."""
        shape = (*self.shape, len(next(iter(trial.values.values()))))
        if not self.varies:
            return np.ones(shape)
        log_density, inner = np.broadcast_to(self.log_density(trial, *self._centres), shape), self._inner
        shares = np.subtract(log_density, log_density.max(axis=inner, keepdims=True), dtype=precision)
        # The floor keeps out numbers so small that the processor slows down on them.
        np.exp(np.maximum(shares, -30, out=shares), out=shares)
        shares *= self.volume.astype(precision)
        shares /= shares.sum(axis=inner, keepdims=True)
        return shares

    def cells(self, rows: Mapping[str, Any]) -> np.ndarray:
        return np.asarray(np.ravel_multi_index([axis.find(rows[name]) for name, axis in self.axes.items()], self.shape))

    @property
    def _inner(self) -> tuple[int, ...]:
        return tuple(range(len(self.axes) - len(self.over), len(self.axes)))


class MassAndAge(Factor):
    """Below the population's range of mass, ``light_clusters`` is their number over that which it would have there."""

    def __init__(self, population: Population) -> None:
        self.first, masses = population.log_mass[0], Axis.even(population.log_mass, LOG_STEP).edges
        lighter = Axis.even((population.lightest, self.first), LOG_STEP).edges[:-1]
        has_lighter = population.lightest < self.first
        over = {"log_mass": Axis([*lighter, *masses] if has_lighter else masses)}
        priors = {"light_clusters": Prior("uniform", 0, 2)} if has_lighter else {}
        super().__init__(over | {"log_age": Axis.even(population.log_age, LOG_STEP)}, priors=priors)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        lighter = np.log(trial.values.get("light_clusters", 1.0) + 1e-12) * (centres[0] < self.first)
        return trial.population.log_density(trial.values, *centres) + lighter


class Normal(Factor):
    """One property. Its mean and width are numbers, or the parameters of those names."""

    def __init__(self, name: str, axis: Axis, mean: float | str, width: float | str, **priors: Prior) -> None:
        super().__init__({name: axis}, priors=priors)
        self.mean, self.width = mean, width

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        mean, width = (trial.values[each] if isinstance(each, str) else each for each in (self.mean, self.width))
        return -0.5 * ((centres[0] - mean) / width) ** 2


class Extinction(Factor):
    """An exponential in A_V with bends at a few knots, whose scale changes with age.

    Past 10 Myr it may change only slowly: old clusters behind much dust are unseen, so nothing else bounds them.
    """

    def __init__(self, log_age: Range, av: Range) -> None:
        self.knots = AV_KNOTS + tuple(knot for knot in EMBEDDED_KNOTS if knot <= av[1])
        priors = {"av_scale": Prior("lognormal", 0.5, 0.7, internal=True)}
        priors |= {f"av_bend_{k}": Prior("normal", 0, 0.5, internal=True) for k in range(len(self.knots))}
        priors |= {
            "dust_clearing": Prior("normal", 0, 0.15),
            "embedded_dust": Prior("normal", 0, 0.5 if self.knots == AV_KNOTS else 1.2),
        }
        step = max(0.1, np.ptp(av) / 50)
        super().__init__({"av": Axis.even(av, step)}, {"log_age": Axis.even(log_age, 0.2)}, priors)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        (log_age, av), values = centres, trial.values
        embedded = np.interp(log_age, EMBEDDED_AGES, (1, 0))
        fall = np.exp(-values["embedded_dust"] * embedded) / values["av_scale"]
        fall = fall * np.exp(values["dust_clearing"] * np.clip(log_age - DUST_AGE, -0.5, 1.5))
        bends = np.array([values[f"av_bend_{k}"] for k in range(len(self.knots))])
        return hats(av[..., 0], self.knots) @ bends - fall * av

    def shares(self, trial: Trial, ages: np.ndarray, log_age: Axis) -> np.ndarray:
        """(A_V, trial), over all ages."""
        return np.einsum("at,avt->vt", ages, self.table(trial)[self.axes["log_age"].find(log_age.centres)])

    def summaries(self, trial: Trial, ages: np.ndarray, log_age: Axis) -> dict[str, np.ndarray]:
        return {"mean_av": self.axes["av"].centres @ self.shares(trial, ages, log_age)} if self.varies else {}


class Radii(Factor):
    """Normal in log r round a power of the mass and of the age, and wider on one side by the skew.

    The priors lie round Brown & Gnedin's (2021) law. A CI cut hides the compact side, so the skew is kept small.
    """

    def __init__(self, log_mass: Range, log_age: Range, log_radius: Axis) -> None:
        priors = {"log_radius": Prior("normal", 0.45, 0.2), "radius_slope": Prior("normal", 0.2, 0.12)}
        priors |= {"radius_growth": Prior("normal", 0, 0.08), "radius_scatter": Prior("lognormal", 0.25, 0.4)}
        priors |= {"radius_skew": Prior("normal", 0, 0.1)}
        given = {"log_mass": Axis.even(log_mass, 0.3), "log_age": Axis.even(log_age, 0.7)}
        super().__init__({"log_radius": log_radius}, given, priors)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        (log_mass, log_age, log_radius), values = centres, trial.values
        mode = (
            values["log_radius"] + values["radius_slope"] * (log_mass - 4) + values["radius_growth"] * (log_age - 7.5)
        )
        excess = (log_radius - mode) / values["radius_scatter"]
        return -0.5 * (excess * np.cosh(values["radius_skew"]) - np.abs(excess) * np.sinh(values["radius_skew"])) ** 2


class Metallicities(Factor):
    def __init__(self, feh: Axis, usual: float) -> None:
        spread = Prior("lognormal", 0.08, 0.5, internal=True)
        super().__init__({"feh": feh}, priors={"metallicity": Prior("normal", usual, 0.25), "feh_spread": spread})

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        # Never so narrow that it jumps from bin to bin.
        variance = trial.values["feh_spread"] ** 2 + self.over["feh"].widths[0] ** 2 / 4
        return -0.5 * (centres[0] - trial.values["metallicity"]) ** 2 / variance


class OfGas(Factor):
    """A property of the nebulae, with a beta distribution: that can be narrow, broad, or piled up at either end.

    For a cluster with no gas left it changes nothing, and to weight by it would only add noise.
    """

    def __init__(self, name: str, usual: float, most: float, ages: np.ndarray, **priors: Prior) -> None:
        """``ages`` are the edges of the bins that have gas."""
        self.name, self.axis, self.gas_log_age = name, Axis(np.unique(np.minimum(usual * GAS_EDGES, most))), ages[-1]
        priors[f"{name}_odds"] = Prior("normal", 0, 1.3, internal=True)
        priors[f"{name}_sharpness"] = Prior("lognormal", 12, 1.3, internal=True)
        super().__init__({name: self.axis}, {"log_age": Axis([*ages, 99])}, priors)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        (log_age, value), values = centres, trial.values
        age = np.clip((log_age - CLEARING_AGE) / CLEARING_WIDTH, -2, 2)
        mean = expit(values[f"{self.name}_odds"] - values.get(f"{self.name}_clearing", 0) * age)
        sharpness, share = 1 / (1 / values[f"{self.name}_sharpness"] + 1 / SHARPEST), value / self.axis.edges[-1]
        beta = (sharpness * mean - 1) * np.log(share) + (sharpness * (1 - mean) - 1) * np.log1p(-share)
        return np.where(log_age < self.gas_log_age, beta, 0)


class Nebulae(OfGas):
    """The share of the ionising light that the gas absorbs. It may fall with age."""

    def __init__(self, ages: np.ndarray, usual: float) -> None:
        super().__init__("nebular", usual, 1, ages, nebular_clearing=Prior("normal", 0, 0.4))

    def summaries(self, trial: Trial, ages: np.ndarray, log_age: Axis) -> dict[str, np.ndarray]:
        return {"nebular_share": self.axis.centres @ self.table(trial)[0]}


class Oxygen(OfGas):
    """The strength of the [O III] lines, where 1 is usual. Metal-rich discs have far weaker ones."""

    def __init__(self, ages: np.ndarray) -> None:
        super().__init__("oxygen", 1, 1.75, ages)

    def summaries(self, trial: Trial, ages: np.ndarray, log_age: Axis) -> dict[str, np.ndarray]:
        return {"strong_oxygen": self.table(trial)[0, self.axis.centres > 0.55].sum(axis=0)}


class IsochroneMixture(Factor):
    """Each cluster follows MIST (0) or PARSEC (1), with odds that change with age."""

    def __init__(self, log_age: Range, sets: list[int]) -> None:
        self.knots = [f"parsec_odds_at_{age:g}" for age in MIXTURE_AGES]
        # So wide that either set alone is as likely as a mixture.
        priors = {"parsec_odds": Prior("normal", 0, 5, internal=True)}
        priors |= dict.fromkeys(self.knots, Prior("normal", 0, 1.2, internal=True))
        choices = Axis([-0.5, 0.5, 1.5] if len(set(sets)) > 1 else [sets[0], sets[0]])
        super().__init__({"isochrones": choices}, {"log_age": Axis.even(log_age, LOG_STEP)}, priors)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        log_age, choice = centres
        odds = hats(log_age[..., 0], MIXTURE_AGES) @ np.array([trial.values[name] for name in self.knots])
        return log_expit((2 * choice - 1) * (trial.values["parsec_odds"] + odds))

    def summaries(self, trial: Trial, ages: np.ndarray, log_age: Axis) -> dict[str, np.ndarray]:
        return {"parsec_share": self.table(trial)[:, 1].mean(axis=0)} if self.varies else {}


class Tilt(Factor):
    """A weight of exp(parameter times a quantity), for rows that exist already. It is not normalised."""

    def __init__(self, name: str, axis: Axis, **prior: Prior) -> None:
        super().__init__({name: axis}, priors=prior)
        (self.parameter,) = prior

    def table(self, trial: Trial, precision: type = np.float64) -> np.ndarray:
        return np.exp(self._centres[0] * trial.values[self.parameter])


class Levels(Factor):
    """A free weight in each of a few bins, for rows that exist already."""

    def __init__(self, name: str, axis: Axis, width: float) -> None:
        names = (f"{name}_odds_{index}" for index in range(len(axis.centres)))
        super().__init__({name: axis}, priors=dict.fromkeys(names, Prior("normal", 0, width, internal=True)))

    def table(self, trial: Trial, precision: type = np.float64) -> np.ndarray:
        return np.exp([trial.values[name] for name in self.priors])
