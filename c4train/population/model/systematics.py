"""How wrong the stellar models may be in each band."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from c4train.population.model.parameters import LogNormal, Needs, Normal, Parameter, Values, nuisance
from c4train.settings import FlawSettings

# The log ages at which the offsets may bend, and the widths of the colours' priors there in units of ``flaws.by_age``.
# Stellar models differ most in the colours of supergiants.
KNOT_AGES = (6.3, 6.6, 6.8, 7.0, 7.3, 7.7, 8.2, 8.8, 9.5)
KNOT_WIDTHS = (1.0, 1.5, 2.5, 2.5, 1.5, 1.0, 1.0, 1.5, 1.5)
SCATTER_WIDTH = 0.8


class ModelErrors(NamedTuple):
    """Magnitudes, by band: the ``offsets`` at each of ``KNOT_AGES``, and the ``scatters``."""

    offsets: dict[str, np.ndarray]
    scatters: dict[str, float]

    def offsets_at(self, log_age: np.ndarray, bands: Sequence[str]) -> np.ndarray:
        """Equation 15: (cluster, band). A band that no catalogue has gets none."""
        at_knots = np.column_stack([self.offsets.get(band, np.zeros(len(KNOT_AGES))) for band in bands])
        knot, share = between_knots(log_age)
        return at_knots.take(knot, axis=0) + share[:, None] * np.diff(at_knots, axis=0).take(knot, axis=0)


def between_knots(log_age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The knot before each age, and how far the age is towards the next. The offsets stay level past the ends."""
    place = np.interp(log_age, KNOT_AGES, np.arange(len(KNOT_AGES)))
    knot = np.minimum(place.astype(int), len(KNOT_AGES) - 2)
    return knot, place - knot


class Systematics:
    """Equation 15: in each band, an offset that varies smoothly with age, and a floor of scatter.

    Each band has one offset for all ages and one more at each knot. The vector δ holds them all, in units of their
    priors' widths. The counts are nearly linear in δ, so the fit integrates over it and does not sample it.

    Parameters
    ----------
    bands : sequence of str
    leads : set of str
        The bands that set the clusters' brightness. The others set their colours.
    settings : FlawSettings
    """

    def __init__(self, bands: Sequence[str], leads: set[str], settings: FlawSettings) -> None:
        self.offsets: list[Parameter] = []
        self.scatters: dict[str, Parameter] = {}
        # For each band, the matrix that takes its part of δ to its offsets at the knots.
        self._to_knots = {}
        for band in bands:
            widths = settings.by_age * (np.ones(len(KNOT_AGES)) if band in leads else np.array(KNOT_WIDTHS))
            label = f"Offset of the stellar models in {band} (mag)"
            self.offsets.append(
                Parameter(f"offset_{band}", Normal(0, settings.offset), label, Needs.CALIBRATION, band=band)
            )
            for age, width in zip(KNOT_AGES, widths.tolist(), strict=True):
                at_knot = nuisance(f"offset_{band}_at_{age:g}", Normal(0, width), "Further offset at a knot")
                self.offsets.append(replace(at_knot, band=band))
            self._to_knots[band] = np.column_stack([np.full(len(KNOT_AGES), settings.offset), np.diag(widths)])
            prior = LogNormal(settings.scatter, SCATTER_WIDTH)
            self.scatters[band] = Parameter(
                f"scatter_{band}", prior, f"Scatter round the models in {band} (mag)", band=band
            )

    def errors(self, delta: np.ndarray, values: Values) -> ModelErrors:
        """Those of one vector δ, and of the first trial's scatters. A model with no stars has no scatters."""
        by_band = delta.reshape(len(self._to_knots), -1)
        offsets = {band: matrix @ part for (band, matrix), part in zip(self._to_knots.items(), by_band, strict=True)}
        scatters = {band: float(values[each.name][0]) for band, each in self.scatters.items() if each.name in values}
        return ModelErrors(offsets, scatters)

    def with_doubt(self, errors: ModelErrors, covariance: np.ndarray) -> ModelErrors:
        """With scatters that also hold each band's doubt against the others, from this ``covariance`` of δ."""
        by_band = block_diag(*self._to_knots.values()).reshape(len(self._to_knots), len(KNOT_AGES), -1)
        relative = by_band - by_band.mean(axis=0)
        doubts = np.sqrt(((relative @ covariance) * relative).sum(axis=-1).mean(axis=-1))
        added = dict(zip(self._to_knots, doubts, strict=True))
        return errors._replace(scatters={band: np.hypot(each, added[band]) for band, each in errors.scatters.items()})

    def slopes(self, by_band: Mapping[str, np.ndarray]) -> np.ndarray:
        """From slopes (..., knot) with some bands' offsets, to those (..., offset) with δ."""
        zeros = np.zeros_like(next(iter(by_band.values())))
        return np.concatenate([by_band.get(band, zeros) @ each for band, each in self._to_knots.items()], axis=-1)
