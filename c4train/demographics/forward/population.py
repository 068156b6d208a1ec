"""A trial population, as the share of its clusters in each narrow bin of each property.

Every table has a last axis over a batch of trials.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from c4train.demographics.forward.priors import AV_KNOTS, NEBULAR_BINS
from c4train.demographics.shapes import LN10, log_age_density, log_mass_density

Values = Mapping[str, np.ndarray]
METALLICITY_SPREAD = 0.12  # dex, among one galaxy's clusters
CLEARING_AGE, CLEARING_WIDTH, DUST_AGE = 6.4, 0.3, 7.5  # dex


class Axis(NamedTuple):
    """Bins of one property. One that does not vary has a single bin of width 1."""

    centres: np.ndarray
    widths: np.ndarray

    @property
    def varies(self) -> bool:
        return len(self.centres) > 1


def mass_and_age(name: str, values: Values, log_mass: Axis, log_age: Axis) -> np.ndarray:
    """(mass, age, trial), summing to 1."""
    m, t, slope = log_mass.centres[:, None, None], log_age.centres[:, None], values["mass_slope"]
    if name == "mdd":
        # e is a cluster's mass at birth over its mass now.
        g, life = values["disruption_exponent"], values["log_disruption_time"]
        log_e = np.log1p(g * 10 ** (g * (2 - m)) * 10 ** (t - life)) / g
        born = np.exp(np.minimum(log_e + LN10 * (m - values["log_cutoff"]), 30))
        return _normalised(LN10 * ((1 + slope) * m + t) + (1 + slope - g) * log_e - born, (0, 1))
    if name == "mid":
        ages = log_age_density(t, 0.0, values["log_break"], values["age_slope"])
    else:
        ages = log_age_density(t, values["age_slope"])
    return _normalised(log_mass_density(m, slope, values.get("log_cutoff")), 0) * _normalised(ages, 0)


def extinction(values: Values, log_age: Axis, av: Axis) -> np.ndarray:
    """(age, A_V, trial): linear between evenly spaced knots. With ``dust_clearing``, it falls faster for the old."""
    if not av.varies:
        return np.ones((len(log_age.centres), 1, len(values["mass_slope"])))
    steps = [0 * values["av_step"], *(values["av_step"] + values[f"av_step_{k}"] for k in range(1, AV_KNOTS))]
    knots = np.linspace(av.centres[0] - av.widths[0] / 2, av.centres[-1] + av.widths[-1] / 2, AV_KNOTS)
    hats = np.column_stack([np.interp(av.centres, knots, row) for row in np.eye(AV_KNOTS)])
    age = np.clip(log_age.centres[:, None, None] - DUST_AGE, -1, 1)
    shares = hats @ _normalised(
        np.cumsum(steps, axis=0) - values["dust_clearing"] * age * np.arange(AV_KNOTS)[:, None], 1
    )
    return shares / shares.sum(axis=1, keepdims=True)


def radii(values: Values, log_mass: Axis, log_radius: Axis) -> np.ndarray:
    """(mass, radius, trial): normal in log r round a power of the mass, and wider on one side by the skew."""
    if not log_radius.varies:
        return np.ones((len(log_mass.centres), 1, len(values["mass_slope"])))
    mode = values["log_radius"] + values["radius_slope"] * (log_mass.centres[:, None, None] - 4)
    excess, wider = log_radius.centres[:, None] - mode, np.exp(values["radius_skew"])
    scaled = excess * np.where(excess > 0, 1 / wider, wider) / values["radius_scatter"]
    return _normalised(np.log(log_radius.widths)[:, None] - scaled**2 / 2, 1)


def metallicity(values: Values, feh: Axis) -> np.ndarray:
    """([Fe/H], trial)."""
    if not feh.varies:
        return np.ones((1, len(values["mass_slope"])))
    scaled = (feh.centres[:, None] - values["metallicity"]) / METALLICITY_SPREAD
    return _normalised(np.log(feh.widths)[:, None] - scaled**2 / 2, 0)


def nebulae(values: Values, log_age: Axis, share: Axis) -> np.ndarray:
    """(age, nebular share, trial). With ``nebular_clearing``, the high shares grow rarer with age."""
    if not share.varies:
        return np.ones((len(log_age.centres), 1, len(values["mass_slope"])))
    odds = np.array([0 * values["mass_slope"], *(values[f"nebular_odds_{k}"] for k in range(1, NEBULAR_BINS))])
    age = np.clip((log_age.centres[:, None, None] - CLEARING_AGE) / CLEARING_WIDTH, -2, 2)
    return _normalised(odds - values["nebular_clearing"] * age * np.arange(NEBULAR_BINS)[:, None], 1)


def oxygen(values: Values, strength: Axis) -> np.ndarray:
    """(weak or strong [O III], trial)."""
    if not strength.varies:
        return np.ones((1, len(values["mass_slope"])))
    return np.array([1 - values["strong_oxygen"], values["strong_oxygen"]])


def _normalised(log_density: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    shares = np.exp(log_density - log_density.max(axis=axis, keepdims=True))
    return shares / shares.sum(axis=axis, keepdims=True)
