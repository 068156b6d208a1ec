"""The distributions of globular clusters' properties, and of their contaminants' (equations 11 to 13)."""

from collections.abc import Sequence

import numpy as np

from c4train.population.model.factors import Axis, Factor, linear_basis
from c4train.population.model.parameters import LogNormal, Normal, Parameter, Trial, Uniform, nuisance

COLOUR_STEP = 0.025
RADIAL_CELLS = 40


class Luminosities(Factor):
    """Equation 11: the luminosity function that is being fitted."""

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        return trial.population.log_density(trial.values, *centres)


class Colours(Factor):
    """Equation 12: the bluest band less the reddest, with one normal peak or two. ``median`` is the catalogue's."""

    def __init__(self, axis: Axis, median: float, peaks: int) -> None:
        self.peaks = peaks
        width = LogNormal(0.09, 0.6)
        if peaks == 1:
            parameters = [
                Parameter("colour", Normal(median, 0.3), "Colour of the peak"),
                Parameter("colour_width", width, "Width of the peak (mag)"),
            ]
        else:
            parameters = [
                Parameter("blue_colour", Normal(median - 0.1, 0.2), "Colour of the blue peak"),
                Parameter("blue_width", width, "Width of the blue peak (mag)"),
                Parameter("colour_separation", LogNormal(0.25, 0.5), "Red peak's colour less the blue one's"),
                Parameter("red_width", width, "Width of the red peak (mag)"),
                Parameter("red_share", Uniform(0, 1), "Share of the clusters in the red peak"),
            ]
        super().__init__({"colour": axis}, parameters=parameters)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        def peak(middle: np.ndarray, width: np.ndarray, share: np.ndarray | float) -> np.ndarray:
            # Never so narrow that it jumps from cell to cell.
            width = np.hypot(width, self.over["colour"].widths[0] / 2)
            return np.log(share / width + 1e-30) - 0.5 * ((centres[0] - middle) / width) ** 2

        values = trial.values
        if self.peaks == 1:
            return peak(values["colour"], values["colour_width"], 1.0)
        blue = peak(values["blue_colour"], values["blue_width"], 1 - values["red_share"])
        red = peak(values["blue_colour"] + values["colour_separation"], values["red_width"], values["red_share"])
        return np.logaddexp(blue, red)


class MiddleColour(Factor):
    """Equation 12: a middle ``band`` less the reddest, which is normal round a line in the widest ``colour``.

    ``median`` and ``pivot`` are the catalogue's medians of the two. ``owner`` is the component's name.
    """

    def __init__(
        self, band: str, owner: str, axis: Axis, colour: Axis, median: float, pivot: float, width: float
    ) -> None:
        self.pivot = pivot
        parameters = [
            nuisance(f"{owner}_{band}_mean", Normal(median, 0.3), "A middle band less the reddest"),
            nuisance(f"{owner}_{band}_slope", Normal(0.5, 0.3), "Slope of that with the widest colour"),
            nuisance(f"{owner}_{band}_width", LogNormal(width, 0.7), "Scatter round that line (mag)"),
        ]
        super().__init__({band: axis}, {"colour": colour}, parameters)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        colour, middle = centres
        mean, slope, width = self.stacked(trial, self.parameters)
        return -0.5 * (middle - mean - slope * (colour - self.pivot)) ** 2 / (width**2 + COLOUR_STEP**2)


class BentLine(Factor):
    """ln of the density is a line whose slope has this prior, with a free departure of this width at a few knots."""

    def __init__(self, owner: str, name: str, axis: Axis, knots: Sequence[float], slope: Normal, width: float) -> None:
        self.basis = np.column_stack([axis.centres - axis.centres.mean(), linear_basis(axis.centres, knots)])
        tilt = nuisance(f"{owner}_{name}_slope", slope, f"Slope of ln of the {owner}'s density of {name}")
        label = f"Departure of ln of the {owner}'s density of {name} at a knot"
        bends = [nuisance(f"{owner}_{name}_{index}", Normal(0, width), label) for index in range(len(knots))]
        super().__init__({name: axis}, parameters=[tilt, *bends])

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        return self.basis @ self.stacked(trial, self.parameters)


class DriftingColours(Factor):
    """Normal in the widest colour, round a mean that changes with the magnitude, and free to bend at a few knots."""

    # The colours, less the catalogue's median. They lie closest where the clusters' colours do.
    KNOTS = (-1.0, -0.5, -0.2, 0.1, 0.4, 1.0)

    def __init__(self, owner: str, axis: Axis, median: float, magnitudes: Axis, limit: float) -> None:
        self.limit = limit
        self.basis = linear_basis(axis.centres - median, self.KNOTS)
        label = f"Departure of ln of the {owner}'s density of colour at a knot"
        parameters = [
            nuisance(f"{owner}_colour", Normal(median, 0.6), f"Mean colour of the {owner}, at the limit"),
            nuisance(f"{owner}_drift", Normal(0, 0.2), "Slope of that mean with magnitude"),
            nuisance(f"{owner}_spread", LogNormal(0.45, 0.4), "Scatter of its colours (mag)"),
            *(nuisance(f"{owner}_colour_{index}", Normal(0, 0.6), label) for index in range(len(self.KNOTS))),
        ]
        super().__init__({"colour": axis}, {"magnitude": Axis.even(tuple(magnitudes.edges[[0, -1]]), 0.7)}, parameters)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        magnitude, colour = centres
        mean, drift, spread, *bends = self.stacked(trial, self.parameters)
        return self.basis @ bends - 0.5 * ((colour - mean - drift * (magnitude - self.limit)) / spread) ** 2


class Sersic(Factor):
    """Equation 13: the clusters' surface density round the galaxy's centre, over its mean in the fitted area.

    ``evenly_placed`` holds the distances, in arcsec, of points that cover that area evenly.
    """

    def __init__(self, evenly_placed: np.ndarray) -> None:
        reach = float(evenly_placed.max())
        axis = Axis(reach * np.linspace(0, 1, RADIAL_CELLS + 1) ** 1.7)
        parameters = [
            Parameter("half_number_radius", LogNormal(reach / 2, 1), "Radius that holds half of the system (arcsec)"),
            Parameter("sersic_index", LogNormal(2, 0.5), "Sérsic index of the system"),
        ]
        super().__init__({"distance": axis}, parameters=parameters)
        self.area = np.bincount(axis.find(evenly_placed), minlength=RADIAL_CELLS)[:, None] / len(evenly_placed)

    def table(self, trial: Trial) -> np.ndarray:
        index = trial.values["sersic_index"]
        radius = self.centres[0] / trial.values["half_number_radius"]
        density = np.exp(-np.minimum((2 * index - 1 / 3) * radius ** (1 / index), 60))
        return density / (self.area * density).sum(axis=0)
