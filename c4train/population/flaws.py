"""How wrong the stellar models may be: an offset in each band that varies smoothly with age, and a floor of scatter."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from c4train.population.priors import Prior, Values
from c4train.settings import FlawSettings

KNOT_AGES = (6.3, 6.7, 7.0, 7.5, 8.0, 8.7, 9.5)


class Flaws(NamedTuple):
    """Magnitudes, by band: the ``offsets`` at each of ``KNOT_AGES``, and the ``scatters``."""

    offsets: dict[str, np.ndarray]
    scatters: dict[str, float]


class Offsets:
    """The counts are linear in these and their priors are normal, so the fit integrates over them exactly.

    Each band has one for all ages and one more at each knot. ``u`` (offset, ...) holds them in their priors' widths.
    """

    def __init__(self, bands: Sequence[str], settings: FlawSettings) -> None:
        self.bands, self.priors = list(bands), {}
        for band in bands:
            self.priors[f"offset_{band}"] = Prior("normal", 0, settings.offset)
            by_age = Prior("normal", 0, settings.by_age, internal=True)
            self.priors |= {f"offset_{band}_at_{age:g}": by_age for age in KNOT_AGES}
        self.scatter_priors = {f"scatter_{band}": Prior("lognormal", settings.scatter, 0.8) for band in bands}
        # From one band's part of u to its offsets at the knots.
        self._at_knots = np.column_stack(
            [np.full(len(KNOT_AGES), settings.offset), settings.by_age * np.eye(len(KNOT_AGES))]
        )

    def __len__(self) -> int:
        return len(self.priors)

    def flaws(self, u: np.ndarray, values: Values) -> Flaws:
        offsets = u.reshape(len(self.bands), -1) @ self._at_knots.T
        scatters = {band: float(values[f"scatter_{band}"][0]) for band in self.bands}
        return Flaws(dict(zip(self.bands, offsets, strict=True)), scatters)

    def slopes(self, by_band: Mapping[str, np.ndarray]) -> np.ndarray:
        """From slopes (..., knot) with some bands' offsets, to those (..., offset) with ``u``."""
        none = 0 * next(iter(by_band.values()))
        return np.concatenate([by_band.get(band, none) @ self._at_knots for band in self.bands], axis=-1)
