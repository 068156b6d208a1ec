"""Stars, alone or in pairs, which crowding or a companion makes look extended (equation 10)."""

import numpy as np
import pandas as pd

from c4train.population.model.component import Component, radius_axis
from c4train.population.model.factors import Axis, Factor, Levels, Tilt
from c4train.population.model.library import with_properties
from c4train.population.model.parameters import LogNormal, Normal, Trial, nuisance
from c4train.survey.run import SurveyRun

# Magnitudes past the limit. Their number rises so steeply that fainter ones would fill the library, and few are listed.
FAINTEST_BLEND = 0.8
# The share of a pair's light that its second star gives.
SECOND_STAR = (0.2, 0.5)


class BlendMagnitudes(Factor):
    """A luminosity function with some curvature. ``depth`` is the magnitude less the survey's limit."""

    def __init__(self, faintest: float) -> None:
        parameters = [
            nuisance("blend_slope", Normal(2, 0.8), "Slope of ln of the blends' counts with magnitude"),
            nuisance("blend_bend", Normal(0, 0.15), "Curvature of those counts"),
        ]
        super().__init__({"depth": Axis.even((-4, faintest), 0.1)}, parameters=parameters)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        (depth,) = centres
        return trial.values["blend_slope"] * depth + trial.values["blend_bend"] * np.minimum(depth + 1, 1) ** 2


class BlendSizes(Factor):
    """Normal in the logarithm of the radius in pixels. A faint star is more easily broadened by its neighbours."""

    PARAMETERS = (
        nuisance("blend_size", Normal(-0.2, 0.2), "Mean log10 radius of a blend at the limit, in pixels"),
        nuisance("blend_growth", Normal(0.05, 0.1), "Slope of that mean with magnitude"),
        nuisance("blend_spread", LogNormal(0.3, 0.3), "Scatter of the blends' radii (dex)"),
    )

    def __init__(self, log_pixels: Axis) -> None:
        super().__init__({"log_pixels": log_pixels}, {"depth": Axis.even((-3, 1), 0.5)}, self.PARAMETERS)

    def log_density(self, trial: Trial, *centres: np.ndarray) -> np.ndarray:
        depth, log_pixels = centres
        size, growth, spread = self.stacked(trial, self.PARAMETERS)
        return -0.5 * ((log_pixels - size - growth * depth) / spread) ** 2


def kinds_of_blend() -> list[Factor]:
    """Free weights for pairs against single stars, and for each fifth of the colours."""
    return [
        Tilt("is_pair", Axis([-1, 0, 1]), nuisance("pair_odds", Normal(0, 1.5), "ln of the odds of a pair")),
        Levels("redness", Axis.even((0, 1), 0.2), 0.6, "ln of the weight of a fifth of the blends, by colour"),
    ]


class Contaminants(Component):
    """They have the colours of the field's own bright ``stars``, since those of its faint ones are noisy."""

    name = "contaminant"
    share = LogNormal(0.02, 1.7)
    effort = 0.15
    are_clusters = False
    has_stellar_models = False
    fills_the_faint_end = True

    def __init__(self, run: SurveyRun, stars: np.ndarray) -> None:
        response = run.response
        self.run = run
        self.light = 10 ** (-0.4 * (stars - stars[:, [response.lead]]))
        # A blend's size is set by the pixels, and not by the distance.
        self.log_pixel = np.log10(run.record.field.parsec_per_pixel)
        self.drawn_factors = [
            BlendMagnitudes(min(response.faintest - response.limit, FAINTEST_BLEND)),
            BlendSizes(Axis(radius_axis(response).edges - self.log_pixel)),
        ]
        self.factors = [*self.drawn_factors, *kinds_of_blend()]

    def draw(self, trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        first, second = random.integers(len(self.light), size=(2, count))
        is_pair = random.random(count) < 0.5
        share = np.where(is_pair, random.uniform(*SECOND_STAR, count), 0)[:, None]
        colours = -2.5 * np.log10((1 - share) * self.light[first] + share * self.light[second])
        rows = {"unit": np.ones(count), "origin": first, "is_pair": np.where(is_pair, 0.5, -0.5)}
        rows = with_properties(rows, self.drawn_factors, trials, random)
        magnitudes = colours + (self.run.response.limit + rows["depth"])[:, None]
        table = pd.DataFrame(magnitudes, columns=[f"mag_{band}" for band in self.run.bands]).assign(**rows)
        redness = pd.Series(colours[:, 0] - colours[:, -1]).rank(pct=True)
        return table.assign(log_radius=rows["log_pixels"] + self.log_pixel, redness=redness)
