"""Doubt about the completeness near the limit. Real detection is never quite that of the injections."""

from collections.abc import Sequence

import numpy as np

from c4dask.photometry.measurements import Photometry
from c4train.population.data.coordinates import Space
from c4train.population.model.factors import Axis, Tilt
from c4train.population.model.parameters import Normal, Parameter
from c4train.survey.response import Response

# Magnitudes, from the limit: where the completeness starts to be in doubt, and past which the doubt grows no more.
DOUBT_STARTS = -0.5
DOUBT_ENDS = 0.25
# The most that ln of a stated completeness is taken to fall in a magnitude, and the span over which that is found.
STEEPEST = 6.0
SPAN = 0.4


class Depth:
    """Equation 19: a factor on the completeness in the last half magnitude, in the leading band and in the reddest.

    ``limits`` are the run's, by band. ``width`` is that of the priors, and 0 leaves no doubt.
    """

    def __init__(self, space: Space, limits: Sequence[float], width: float) -> None:
        bands = dict.fromkeys([space.lead, list(space.bands)[-1]]) if width else {}
        axis = Axis.even((0, _doubt(np.array(DOUBT_ENDS)).item()), 0.04)
        self.factors = []
        self._limits = {}
        for band in bands:
            name = f"depth_{band}"
            label = f"ln of the true completeness over the injections', at the limit in {band}"
            self.factors.append(Tilt(name, axis, Parameter(name, Normal(0, width), label)))
            self._limits[name] = space.bands[band], limits[space.bands[band]]

    def columns(self, sources: Photometry) -> dict[str, np.ndarray]:
        """What each factor is over."""
        return {name: _doubt(sources.magnitudes[:, band] - limit) for name, (band, limit) in self._limits.items()}


class StatedDepth:
    """Equation 19: a completeness that was stated may slide in magnitude, by about ``width``."""

    def __init__(self, response: Response, space: Space, width: float) -> None:
        self.factors = [Tilt("steepness", Axis.even((0, STEEPEST), 0.1), limit_shift(width))] if width else []
        self._response = response
        self._lead = space.lead_index

    def columns(self, sources: Photometry) -> dict[str, np.ndarray]:
        # Past the limit, the injections are too few to give a slope.
        magnitude = np.minimum(sources.magnitudes[:, self._lead], self._response.limits[self._lead] + SPAN)
        brighter, fainter = (
            self._response.completeness(magnitude + step, self._lead) for step in (-SPAN / 2, SPAN / 2)
        )
        return {"steepness": np.log(brighter / fainter) / SPAN}


def limit_shift(width: float) -> Parameter:
    return Parameter("limit_shift", Normal(0, width), "The true limit less the stated one (mag)")


def _doubt(past_limit: np.ndarray) -> np.ndarray:
    """0 for a bright source or one with no magnitude, and 1 at the limit."""
    return np.nan_to_num(1 - np.clip(past_limit, DOUBT_STARTS, DOUBT_ENDS) / DOUBT_STARTS) ** 2
