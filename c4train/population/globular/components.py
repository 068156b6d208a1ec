"""A galaxy's globular clusters, and the sources in front of and behind it.

Both are described by what is observed, with no stellar models: magnitudes, colours, sizes and places.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from c4train.population.data.catalogue import Observed
from c4train.population.globular.factors import COLOUR_STEP, BentLine, Colours, Luminosities, MiddleColour, Sersic
from c4train.population.globular.luminosities import LuminosityFunction
from c4train.population.model.component import Component, radius_axis
from c4train.population.model.factors import Axis, Factor, NormalFactor
from c4train.population.model.library import with_properties
from c4train.population.model.parameters import LogNormal, Normal, Parameter, Trial, nuisance

MOST_COLOUR_CELLS = 120
# Magnitudes from the limit, at which the contaminants' counts may bend.
BACKGROUND_KNOTS = (-6.0, -4.0, -2.5, -1.25, 0.0, 1.25)
RADIUS_KNOTS = 7
# The slope of ln of the background's density with magnitude and with log r, and the width of its departures from that.
BACKGROUND_COUNTS = (0.75, 0.5)
BACKGROUND_SIZES = (1.0, 1.5)
SIZES = (
    Parameter("log_radius", Normal(0.45, 0.25), "Mean log10 r in pc"),
    Parameter("radius_scatter", LogNormal(0.22, 0.3), "Scatter of the radii (dex)"),
)


class ByMagnitudes(Component):
    """Its factors are over ``magnitude``, ``log_radius``, the widest ``colour``, and each middle band's colour."""

    has_stellar_models = False
    # The usual scatter of a middle band's colour, in magnitudes.
    middle_width: float

    def __init__(self, observed: Observed, samples: Sequence[Observed]) -> None:
        self.run = observed.run
        self.bands = list(observed.space.bands)
        # The colours of all samples set the pivots, so that a shared parameter means the same in each.
        magnitudes = np.vstack([each.sources.magnitudes[:, list(each.space.bands.values())] for each in samples])
        self.listed_colours = dict(zip(self.bands, (magnitudes - magnitudes[:, -1:]).T, strict=True))

    def colour_axis(self, band: str) -> tuple[Axis, float]:
        """Cells of a band less the reddest, over the catalogue's range; and the catalogue's median."""
        low, median, high = np.nanpercentile(self.listed_colours[band], [0.3, 50, 99.7]).tolist()
        step = max(COLOUR_STEP, (high - low) / MOST_COLOUR_CELLS)
        return Axis.even((low - 0.1, high + 0.1), step), median

    def middle_colours(self) -> list[Factor]:
        widest, pivot = self.colour_axis(self.bands[0])
        coarse = Axis(widest.edges[:: max(len(widest) // 30, 1)])
        factors: list[Factor] = []
        for band in self.bands[1:-1]:
            axis, median = self.colour_axis(band)
            factors.append(MiddleColour(band, self.name, axis, coarse, median, pivot, self.middle_width))
        return factors

    def draw(self, trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        rows = {"unit": np.full(count, 1 / count), "origin": np.arange(count)}
        rows = with_properties(rows, self.factors, trials, random)
        less_reddest = {band: rows["colour" if band == self.bands[0] else band] for band in self.bands[:-1]}
        less_reddest[self.bands[-1]] = np.zeros(count)
        lead = self.run.lead_band if self.run.lead_band in self.bands else self.bands[0]
        injections = self.run.injections
        for band in self.run.bands:
            if band in self.bands:
                colour = less_reddest[band] - less_reddest[lead]
            else:
                # A band that the catalogue lacks has the injections' usual colour.
                colour = (injections[f"mag_{band}"] - injections[f"mag_{lead}"]).median()
            rows[f"mag_{band}"] = rows["magnitude"] + colour
        return pd.DataFrame(rows)


class System(ByMagnitudes):
    """The globular clusters that are being fitted."""

    name = "cluster"
    share = LogNormal(0.8, 1)
    effort = 0.5
    middle_width = 0.04

    def __init__(
        self, observed: Observed, samples: Sequence[Observed], function: LuminosityFunction, peaks: int
    ) -> None:
        super().__init__(observed, samples)
        self.luminosities = Luminosities({"magnitude": Axis.even((function.expected - 8, function.expected + 9), 0.1)})
        self.factors = [self.luminosities, NormalFactor("log_radius", radius_axis(self.run.response), *SIZES)]
        if observed.space.colours:
            self.factors += [Colours(*self.colour_axis(self.bands[0]), peaks), *self.middle_colours()]
        if observed.space.centre:
            self.by_place = Sersic(observed.space.distances(self.run.injections[["x", "y"]].to_numpy()))


class Background(ByMagnitudes):
    """Galaxies and stars, which are spread evenly over the sky. Their magnitudes and sizes are nearly free."""

    name = "contaminant"
    share = LogNormal(0.15, 1.3)
    effort = 0.15
    middle_width = 0.2
    are_clusters = False
    # They are not round, and do not have the clusters' profile.
    ci_blur = 0.04

    def __init__(self, observed: Observed, samples: Sequence[Observed]) -> None:
        super().__init__(observed, samples)
        response = self.run.response
        magnitudes = Axis.even((response.limit - 8, response.faintest), 0.2)
        radii = radius_axis(response)
        radius_knots = np.linspace(radii.edges[0], radii.edges[-1] + 1e-6, RADIUS_KNOTS).tolist()
        self.factors = [
            BentLine("magnitude", magnitudes, [response.limit + knot for knot in BACKGROUND_KNOTS], *BACKGROUND_COUNTS),
            BentLine("log_radius", radii, radius_knots, *BACKGROUND_SIZES),
        ]
        if observed.space.colours:
            self.factors += [background_colours(*self.colour_axis(self.bands[0])), *self.middle_colours()]


def background_colours(axis: Axis, median: float) -> Factor:
    mean = nuisance("background_colour", Normal(median, 0.4), "Mean colour of the background")
    spread = nuisance("background_spread", LogNormal(0.45, 0.4), "Scatter of its colours (mag)")
    return NormalFactor("colour", axis, mean, spread)
