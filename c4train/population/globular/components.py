"""A galaxy's globular clusters, and the sources in front of and behind it.

Both are described by what is observed, with no stellar models: magnitudes, colours, sizes and places.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from c4train.population.data.catalogue import Observed
from c4train.population.globular.factors import (
    COLOUR_STEP,
    BentLine,
    Colours,
    DriftingColours,
    Luminosities,
    MiddleColour,
    Sersic,
)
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
# Faint galaxies are smaller, so the counts of those that pass for clusters rise more steeply than those of all.
BACKGROUND_COUNTS = (Normal(0.9, 0.3), 0.5)
BACKGROUND_SIZES = (Normal(1.0, 0.5), 1.5)
# The same for the stars' magnitudes, with its knots.
FOREGROUND_COUNTS = (Normal(0.25, 0.1), 0.4)
FOREGROUND_KNOTS = (-6.0, -3.0, 0.0)
# Stars have the radii of the smallest injections, over so many dex.
STELLAR_RADII = 0.3
# A PSF comes from a few sources, which may be barely resolved clusters, and it changes across the field. So the CI of
# compact sources may be off by a common amount, and scatters by CI_SCATTER more.
CI_OFFSET = nuisance("ci_offset", Normal(0, 0.04), "CI of compact sources, less the injections'")
CI_SCATTER = 0.02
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

    def ci_shifts(self, observed: Observed) -> list[Factor]:
        axis = Axis.even((-0.2, 0.2), CI_SCATTER / 2)
        return [NormalFactor("ci_shift", axis, CI_OFFSET, CI_SCATTER)] if observed.space.has_ci else []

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
        self.factors += self.ci_shifts(observed)
        if observed.space.colours:
            self.factors += [Colours(*self.colour_axis(self.bands[0]), peaks), *self.middle_colours()]
        if observed.space.centre:
            self.by_place = Sersic(observed.space.distances(self.run.injections[["x", "y"]].to_numpy()))


class Background(ByMagnitudes):
    """Galaxies, which are spread evenly over the sky. Their magnitudes and sizes are nearly free."""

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
        knots = [response.limit + knot for knot in BACKGROUND_KNOTS]
        radii = radius_axis(response)
        radius_knots = np.linspace(radii.edges[0], radii.edges[-1] + 1e-6, RADIUS_KNOTS).tolist()
        self.factors = [
            BentLine("background", "magnitude", magnitudes, knots, *BACKGROUND_COUNTS),
            BentLine("background", "log_radius", radii, radius_knots, *BACKGROUND_SIZES),
        ]
        if observed.space.colours:
            colours = DriftingColours("background", *self.colour_axis(self.bands[0]), magnitudes, response.limit)
            self.factors += [colours, *self.middle_colours()]


class Foreground(ByMagnitudes):
    """Stars of the Milky Way. They are as compact as any injection, and outnumber the galaxies at the bright end."""

    name = "star"
    share = LogNormal(0.05, 1.3)
    effort = 0.1
    middle_width = 0.1
    are_clusters = False

    def __init__(self, observed: Observed, samples: Sequence[Observed]) -> None:
        super().__init__(observed, samples)
        response = self.run.response
        magnitudes = Axis.even((response.limit - 8, response.faintest), 0.2)
        knots = [response.limit + knot for knot in FOREGROUND_KNOTS]
        smallest, largest = response.log_radius
        most_compact = Axis([smallest, min(smallest + STELLAR_RADII, largest)])
        self.factors = [
            BentLine("foreground", "magnitude", magnitudes, knots, *FOREGROUND_COUNTS),
            NormalFactor("log_radius", most_compact, smallest, STELLAR_RADII),
            *self.ci_shifts(observed),
        ]
        if observed.space.colours:
            colours = DriftingColours("foreground", *self.colour_axis(self.bands[0]), magnitudes, response.limit)
            self.factors += [colours, *self.middle_colours()]
