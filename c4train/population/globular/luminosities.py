"""The luminosity functions of globular clusters, in the apparent magnitudes of the leading band (equation 11)."""

from typing import ClassVar

import numpy as np

from c4train.population.model.parameters import LogNormal, Normal, Parameter, Values

# An absolute magnitude near the turnover in any optical band. The priors round it are wide.
USUAL_TURNOVER = -7.7


class LuminosityFunction:
    """``expected`` is the apparent magnitude round which the priors lie."""

    description: ClassVar[str]

    def __init__(self, expected: float) -> None:
        self.expected = expected

    def parameters(self) -> list[Parameter]:
        raise NotImplementedError

    def log_density(self, values: Values, magnitude: np.ndarray) -> np.ndarray:
        """ln of dN/dm, to within a constant."""
        raise NotImplementedError

    def turnover(self, values: Values) -> np.ndarray:
        raise NotImplementedError


class Gaussian(LuminosityFunction):
    description = "a Gaussian luminosity function"

    def parameters(self) -> list[Parameter]:
        return [
            Parameter("turnover", Normal(self.expected, 1.5), "Turnover magnitude"),
            Parameter("width", LogNormal(1.2, 0.25), "Width of the luminosity function (mag)"),
        ]

    def log_density(self, values: Values, magnitude: np.ndarray) -> np.ndarray:
        return -0.5 * ((magnitude - values["turnover"]) / values["width"]) ** 2

    def turnover(self, values: Values) -> np.ndarray:
        return values["turnover"]


class EvolvedSchechter(LuminosityFunction):
    """dN/dL ∝ (L + Δ)^-2 exp(-(L + Δ)/Lc)."""

    description = "an evolved Schechter function"

    def parameters(self) -> list[Parameter]:
        return [
            Parameter("delta", Normal(self.expected, 1.5), "Magnitude of the light Δ that each cluster has lost"),
            Parameter("cutoff", Normal(self.expected - 2.3, 1.5), "Magnitude of the cutoff"),
        ]

    def log_density(self, values: Values, magnitude: np.ndarray) -> np.ndarray:
        light = _over_cutoff(values, magnitude)
        return np.log(light) - 2 * np.log(light + _over_cutoff(values, values["delta"])) - light

    def turnover(self, values: Values) -> np.ndarray:
        delta = _over_cutoff(values, values["delta"])
        return values["cutoff"] - 2.5 * np.log10((np.sqrt((delta + 1) ** 2 + 4 * delta) - delta - 1) / 2)


def _over_cutoff(values: Values, magnitude: np.ndarray) -> np.ndarray:
    """A luminosity, in units of the cutoff's."""
    return 10 ** (0.4 * (values["cutoff"] - magnitude))


LUMINOSITY_FUNCTIONS: dict[str, type[LuminosityFunction]] = {
    "globular": Gaussian,
    "evolved_schechter": EvolvedSchechter,
}
