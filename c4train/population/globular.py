"""A galaxy's globular clusters, and the sources in front of and behind it.

Both are described by what is observed, with no stellar models: magnitudes, colours, sizes and places.
"""

import numpy as np
import pandas as pd

from c4train.population.components import Component, radius_axis
from c4train.population.factors import Axis, Factor, Normal, Trial
from c4train.population.library import add_properties
from c4train.population.luminosities import LuminosityFunction
from c4train.population.priors import Prior, hats
from c4train.population.reading import Observed

COLOUR_STEP, MOST_COLOUR_BINS, RADIAL_BINS = 0.025, 120, 40
# Magnitudes from the limit, at which the contaminants' counts may bend.
BACKGROUND_KNOTS = (-6.0, -4.0, -2.5, -1.25, 0.0, 1.25)


class Luminosities(Factor):
    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        return trial.population.log_density(trial.values, *centres)


class Colours(Factor):
    """The bluest band less the reddest, with one normal peak or two."""

    def __init__(self, axis: Axis, median: float, peaks: int) -> None:
        spread = Prior("lognormal", 0.09, 0.6)
        priors = {"colour": Prior("normal", median, 0.3), "colour_width": spread}
        if peaks == 2:
            priors = {"blue_colour": Prior("normal", median - 0.1, 0.2), "blue_width": spread}
            priors |= {"colour_separation": Prior("lognormal", 0.25, 0.5), "red_width": spread}
            priors["red_share"] = Prior("uniform", 0, 1)
        super().__init__({"colour": axis}, priors=priors)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        values = trial.values

        def peak(middle: np.ndarray, width: np.ndarray, share: np.ndarray | float) -> np.ndarray:
            # Never so narrow that it jumps from bin to bin.
            width = np.hypot(width, self.over["colour"].widths[0] / 2)
            return np.log(share / width + 1e-30) - 0.5 * ((centres[0] - middle) / width) ** 2

        if "colour" in self.priors:
            return peak(values["colour"], values["colour_width"], 1.0)
        red = peak(values["blue_colour"] + values["colour_separation"], values["red_width"], values["red_share"])
        return np.logaddexp(peak(values["blue_colour"], values["blue_width"], 1 - values["red_share"]), red)


class Between(Factor):
    """A middle band less the reddest: normal round a line in the widest colour."""

    def __init__(
        self, name: str, prefix: str, axis: Axis, colour: Axis, medians: tuple[float, float], width: float
    ) -> None:
        self.names, self.pivot = [f"{prefix}_{name}_{part}" for part in ("mean", "slope", "width")], medians[1]
        priors = Prior("normal", medians[0], 0.3), Prior("normal", 0.5, 0.3), Prior("lognormal", width, 0.7)
        internal = (each._replace(internal=True) for each in priors)
        super().__init__({name: axis}, {"colour": colour}, dict(zip(self.names, internal, strict=True)))

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        mean, slope, width = (trial.values[name] for name in self.names)
        return -0.5 * (centres[1] - mean - slope * (centres[0] - self.pivot)) ** 2 / (width**2 + COLOUR_STEP**2)


class Bends(Factor):
    """ln of the density is a line of this ``slope``, with a free departure at each of a few knots."""

    def __init__(self, name: str, axis: Axis, knots: tuple[float, ...], slope: float, width: float) -> None:
        self.knots, self.slope = knots, slope
        names = (f"background_{name}_{index}" for index in range(len(knots)))
        super().__init__({name: axis}, priors=dict.fromkeys(names, Prior("normal", 0, width, internal=True)))

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        departures = np.array([trial.values[name] for name in self.priors])
        return self.slope * centres[0] + hats(centres[0][..., 0], self.knots) @ departures


class Sersic(Factor):
    """The clusters' surface density round the galaxy's centre, over its mean in the fitted area. R is in arcsec."""

    def __init__(self, evenly_placed: np.ndarray) -> None:
        reach = float(evenly_placed.max())
        axis = Axis(reach * np.linspace(0, 1, RADIAL_BINS + 1) ** 1.7)
        priors = {"half_number_radius": Prior("lognormal", reach / 2, 1), "sersic_index": Prior("lognormal", 2, 0.5)}
        super().__init__({"distance": axis}, priors=priors)
        self.area = np.bincount(axis.find(evenly_placed), minlength=RADIAL_BINS)[:, None] / len(evenly_placed)

    def table(self, trial: Trial, precision: type = np.float64) -> np.ndarray:
        index, radius = trial.values["sersic_index"], self._centres[0] / trial.values["half_number_radius"]
        density = np.exp(-np.minimum((2 * index - 1 / 3) * radius ** (1 / index), 60))
        return density / (self.area * density).sum(axis=0)


class ByMagnitudes(Component):
    """Its factors are over ``magnitude``, ``log_radius``, the widest ``colour``, and each middle band's colour."""

    has_stellar_models = False

    def __init__(self, observed: Observed, fields: list[Observed]) -> None:
        self.run, self.bands = observed.run, observed.space.bands
        # The colours of all fields set the pivots, so that a shared parameter means the same in each.
        magnitudes = np.vstack([each.sources.magnitudes[:, list(each.space.bands.values())] for each in fields])
        self.observed = dict(zip(list(self.bands)[:-1], (magnitudes - magnitudes[:, -1:]).T, strict=False))

    def colour_axis(self, band: str) -> tuple[Axis, float]:
        low, median, high = np.nanpercentile(self.observed[band], [0.3, 50, 99.7]).tolist()
        return Axis.even((low - 0.1, high + 0.1), max(COLOUR_STEP, (high - low) / MOST_COLOUR_BINS)), median

    def middle_bands(self, width: float) -> list[Factor]:
        bluest, *others = self.observed
        (colour, pivot), factors = self.colour_axis(bluest), []
        for band, (axis, median) in zip(others, map(self.colour_axis, others), strict=True):
            coarse = Axis(colour.edges[:: max(len(colour.centres) // 30, 1)])
            factors.append(Between(band, self.name, axis, coarse, (median, pivot), width))
        return [*factors]

    def draw(self, trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        rows = {"unit": np.full(count, 1 / count), "origin": np.arange(count)}
        add_properties(rows, self.factors, trials, random)
        run, names = self.run, list(self.bands)
        colours = {band: rows["colour" if band == names[0] else band] for band in names[:-1]} | {
            names[-1]: np.zeros(count)
        }
        lead = run.bands[run.response.lead]
        first = lead if lead in colours else names[0]
        # A band that the catalogue lacks has the injections' usual colour.
        usual = {band: (run.table[f"mag_{band}"] - run.table[f"mag_{first}"]).median() for band in run.bands}
        steps = usual | {band: colour - colours[first] for band, colour in colours.items()}
        return pd.DataFrame(rows | {f"mag_{band}": rows["magnitude"] + steps[band] for band in run.bands})


class System(ByMagnitudes):
    name, share, effort = "cluster", Prior("lognormal", 0.8, 1), 1.0

    def __init__(self, observed: Observed, fields: list[Observed], function: LuminosityFunction, peaks: int) -> None:
        super().__init__(observed, fields)
        self.luminosities = Luminosities({"magnitude": Axis.even((function.expected - 8, function.expected + 9), 0.1)})
        sizes = {"log_radius": Prior("normal", 0.45, 0.25), "radius_scatter": Prior("lognormal", 0.22, 0.3)}
        self.factors = [
            self.luminosities,
            Normal("log_radius", radius_axis(observed), "log_radius", "radius_scatter", **sizes),
        ]
        if self.observed:
            self.factors += [Colours(*self.colour_axis(next(iter(self.observed))), peaks), *self.middle_bands(0.04)]
        if observed.space.centre:
            self.by_place = Sersic(observed.space.distances(self.run.table[["x", "y"]].to_numpy()))


class Background(ByMagnitudes):
    """Galaxies and stars, which are spread evenly over the sky. Their magnitudes and sizes are nearly free."""

    name, share, effort, are_clusters = "contaminant", Prior("lognormal", 0.15, 1.3), 0.3, False
    # They are not round, and do not have the clusters' profile.
    blur = (0.0, 0.04)

    def __init__(self, observed: Observed, fields: list[Observed]) -> None:
        super().__init__(observed, fields)
        response, radii = self.run.response, radius_axis(observed)
        magnitudes = Axis.even((response.limit - 8, response.faintest), 0.2)
        self.factors = [
            Bends("magnitude", magnitudes, tuple(response.limit + each for each in BACKGROUND_KNOTS), 0.75, 0.5),
            Bends("log_radius", radii, tuple(np.linspace(radii.edges[0], radii.edges[-1] + 1e-6, 7)), 1.0, 1.5),
        ]
        if self.observed:
            axis, median = self.colour_axis(next(iter(self.observed)))
            priors = {"background_colour": Prior("normal", median, 0.4, internal=True)}
            priors["background_spread"] = Prior("lognormal", 0.45, 0.4, internal=True)
            self.factors += [
                Normal("colour", axis, "background_colour", "background_spread", **priors),
                *self.middle_bands(0.2),
            ]


def globular_components(
    observed: Observed, fields: list[Observed], function: LuminosityFunction, peaks: int
) -> list[Component]:
    system = System(observed, fields, function, peaks)
    return [system, Background(observed, fields)] if observed.settings.contaminants == "auto" else [system]
