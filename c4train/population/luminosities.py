"""The luminosity functions of globular clusters, in the apparent magnitudes of the leading band."""

import numpy as np

from c4train.population.priors import Prior, Values

# An absolute magnitude near the turnover in any optical band. The priors round it are wide.
USUAL_TURNOVER = -7.7


class LuminosityFunction:
    """``expected`` is the apparent magnitude round which the priors lie."""

    def __init__(self, expected: float) -> None:
        self.expected = expected

    def priors(self) -> dict[str, Prior]:
        raise NotImplementedError

    def log_density(self, values: Values, *magnitude: np.ndarray) -> np.ndarray:
        """ln of dN/dm, to within a constant."""
        raise NotImplementedError

    def turnover(self, values: Values) -> np.ndarray:
        raise NotImplementedError


class Gaussian(LuminosityFunction):
    def priors(self) -> dict[str, Prior]:
        return {"turnover": Prior("normal", self.expected, 1.5), "width": Prior("lognormal", 1.2, 0.25)}

    def log_density(self, values: Values, *magnitude: np.ndarray) -> np.ndarray:
        return -0.5 * ((magnitude[0] - values["turnover"]) / values["width"]) ** 2

    def turnover(self, values: Values) -> np.ndarray:
        return values["turnover"]


class EvolvedSchechter(LuminosityFunction):
    """dN/dL ∝ (L + Δ)^-2 exp(-(L + Δ)/Lc). ``delta`` and ``cutoff`` are the magnitudes of Δ and Lc."""

    def priors(self) -> dict[str, Prior]:
        return {"delta": Prior("normal", self.expected, 1.5), "cutoff": Prior("normal", self.expected - 2.3, 1.5)}

    def log_density(self, values: Values, *magnitude: np.ndarray) -> np.ndarray:
        light, delta = (10 ** (0.4 * (values["cutoff"] - each)) for each in (magnitude[0], values["delta"]))
        return np.log(light) - 2 * np.log(light + delta) - light

    def turnover(self, values: Values) -> np.ndarray:
        delta = 10 ** (0.4 * (values["cutoff"] - values["delta"]))
        return values["cutoff"] - 2.5 * np.log10((np.sqrt((delta + 1) ** 2 + 4 * delta) - delta - 1) / 2)


LUMINOSITY_FUNCTIONS: dict[str, type[LuminosityFunction]] = {
    "globular": Gaussian,
    "evolved_schechter": EvolvedSchechter,
}
