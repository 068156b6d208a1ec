"""How wrong the model may be: in each band's magnitudes, and in the completeness near the limit."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from c4dask.photometry.measurements import Photometry
from c4train.population.factors import Axis, Tilt
from c4train.population.priors import Prior, Values
from c4train.population.views import Space
from c4train.settings import FlawSettings

# The log ages at which the offsets may bend, and the widths of the colours' priors there in units of ``flaws.by_age``.
# Stellar models differ most in the colours of supergiants.
KNOT_AGES = (6.3, 6.6, 6.8, 7.0, 7.3, 7.7, 8.2, 8.8, 9.5)
KNOT_WIDTHS = (1.0, 1.5, 2.5, 2.5, 1.5, 1.0, 1.0, 1.5, 1.5)
# Magnitudes, from the limit: where the completeness starts to be in doubt, and past which the doubt grows no more.
DOUBT_STARTS, DOUBT_ENDS = -0.5, 0.25


class Depth:
    """The injections' completeness may be wrong in the last half magnitude, in the leading band and in the reddest.

    Real detection is never quite ours. Each parameter is ln of the true completeness over ours at that band's limit.
    """

    def __init__(self, space: Space, limits: Sequence[float], width: float) -> None:
        bands = dict.fromkeys([space.lead, list(space.bands)[-1]]) if width else {}
        self._limits = {f"depth_{band}": (space.bands[band], limits[space.bands[band]]) for band in bands}
        axis = Axis.even((0, (1 - DOUBT_ENDS / DOUBT_STARTS) ** 2), 0.04)
        self.factors = [Tilt(name, axis, **{name: Prior("normal", 0, width)}) for name in self._limits]

    def columns(self, sources: Photometry) -> dict[str, np.ndarray]:
        return {
            name: np.nan_to_num(
                1 - np.clip(sources.magnitudes[:, index] - limit, DOUBT_STARTS, DOUBT_ENDS) / DOUBT_STARTS
            )
            ** 2
            for name, (index, limit) in self._limits.items()
        }


class Flaws(NamedTuple):
    """Magnitudes, by band: the ``offsets`` at each of ``KNOT_AGES``, and the ``scatters``."""

    offsets: dict[str, np.ndarray]
    scatters: dict[str, float]


class Offsets:
    """An offset in each band that varies smoothly with age.

    The counts are linear in these and their priors are normal, so the fit integrates over them exactly. Each
    band has one for all ages and one more at each knot. ``u`` (offset, ...) holds them in their priors' widths.
    """

    def __init__(self, bands: Sequence[str], leads: set[str], settings: FlawSettings) -> None:
        """The ``leads`` set the clusters' brightness, and the other bands their colours."""
        self.priors, self._at_knots = {}, {}
        for band in bands:
            widths = settings.by_age * (np.ones(len(KNOT_AGES)) if band in leads else np.array(KNOT_WIDTHS))
            self.priors[f"offset_{band}"] = Prior("normal", 0, settings.offset)
            for age, width in zip(KNOT_AGES, widths.tolist(), strict=True):
                self.priors[f"offset_{band}_at_{age:g}"] = Prior("normal", 0, width, internal=True)
            # From the band's part of u to its offsets at the knots.
            self._at_knots[band] = np.column_stack([np.full(len(KNOT_AGES), settings.offset), np.diag(widths)])
        self.scatter_priors = {f"scatter_{band}": Prior("lognormal", settings.scatter, 0.8) for band in bands}

    def __len__(self) -> int:
        return len(self.priors)

    def flaws(self, u: np.ndarray, values: Values) -> Flaws:
        parts = zip(self._at_knots.items(), u.reshape(len(self._at_knots), -1), strict=True)
        scatters = {band: float(values[f"scatter_{band}"][0]) for band in self._at_knots}
        return Flaws({band: at_knots @ part for (band, at_knots), part in parts}, scatters)

    def slopes(self, by_band: Mapping[str, np.ndarray]) -> np.ndarray:
        """From slopes (..., knot) with some bands' offsets, to those (..., offset) with ``u``."""
        none = 0 * next(iter(by_band.values()))
        return np.concatenate([by_band.get(band, none) @ each for band, each in self._at_knots.items()], axis=-1)
