"""Every parameter of the fit, with its prior. The fit works in coordinates where each prior is a unit normal."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr


class Prior(NamedTuple):
    """Uniform from ``first`` to ``second``; or with that middle and width, the width in ln for a lognormal."""

    kind: Literal["uniform", "normal", "lognormal"]
    first: float
    second: float

    def value(self, z: np.ndarray) -> np.ndarray:
        if self.kind == "uniform":
            return self.first + (self.second - self.first) * ndtr(z)
        return self.first + self.second * z if self.kind == "normal" else self.first * np.exp(self.second * z)

    def __str__(self) -> str:
        words = {"uniform": "uniform from {:g} to {:g}", "normal": "normal, {:g} ± {:g}"}
        return words.get(self.kind, "lognormal, {:g} times e^±{:g}").format(self.first, self.second)


AV_KNOTS, NEBULAR_BINS = 7, 4
MASS_SLOPE, CUTOFF = Prior("uniform", -3.5, -0.5), Prior("uniform", 3.5, 8.0)
# ln p(A_V) changes from knot to knot by a common step and one of its own. Dust can only clear with age: old
# clusters behind much of it would be unseen, so nothing else would bound their number.
EXTINCTION = {"av_step": Prior("normal", -0.7, 1.0), "dust_clearing": Prior("lognormal", 0.05, 1.2)} | {
    f"av_step_{k}": Prior("normal", 0, 0.6) for k in range(1, AV_KNOTS)
}
# Round Brown & Gnedin's (2021) law. Without CI, this is all that is known of the radii. A CI cut hides the compact
# side, so the skew is kept small.
RADII = {
    "log_radius": Prior("normal", 0.45, 0.2),
    "radius_slope": Prior("normal", 0.2, 0.12),
    "radius_scatter": Prior("lognormal", 0.25, 0.4),
    "radius_skew": Prior("normal", 0, 0.1),
}
METALLICITY = {"metallicity": Prior("normal", 0, 0.25)}
# The odds of each quarter of the library's nebular shares against the first, and how they fall with age.
NEBULAE = {f"nebular_odds_{k}": Prior("normal", 0, 2) for k in range(1, NEBULAR_BINS)}
NEBULAE["nebular_clearing"] = Prior("normal", 0, 1)
# The share of nebulae whose [O III] is in the upper half of the library's.
OXYGEN = {"strong_oxygen": Prior("uniform", 0, 1)}
# These shape a distribution together, and are reported through its mean.
INTERNAL = {*EXTINCTION, *NEBULAE, "catalogue_size"} - {"nebular_clearing", "dust_clearing"}


def population_priors(name: str, log_age: tuple[float, float]) -> dict[str, Prior]:
    age_slope, margin = Prior("uniform", -3.0, 1.0), 0.05 * (log_age[1] - log_age[0])
    return {
        "power_laws": {"mass_slope": MASS_SLOPE, "age_slope": age_slope},
        "schechter": {"mass_slope": MASS_SLOPE, "age_slope": age_slope, "log_cutoff": CUTOFF},
        "mid": {
            "mass_slope": MASS_SLOPE,
            "age_slope": age_slope,
            "log_cutoff": CUTOFF,
            "log_break": Prior("uniform", round(log_age[0] + margin, 2), round(log_age[1] - margin, 2)),
        },
        "mdd": {
            "mass_slope": MASS_SLOPE,
            "log_cutoff": CUTOFF,
            "disruption_exponent": Prior("uniform", 0.05, 1.0),
            "log_disruption_time": Prior("uniform", 4.0, 10.0),
        },
    }[name]


def band_priors(bands: list[str], offset: float, scatter: float) -> dict[str, Prior]:
    """An offset common to all bands is a change of every mass, so only this prior tells the two apart."""
    offsets = {f"offset_{band}": Prior("normal", 0, offset) for band in bands}
    return offsets | {f"scatter_{band}": Prior("lognormal", scatter, 0.8) for band in bands}
