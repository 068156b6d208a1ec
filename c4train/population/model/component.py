"""One kind of source that a catalogue holds."""

from typing import ClassVar

import numpy as np
import pandas as pd

from c4train.population.model.factors import Axis, Factor
from c4train.population.model.parameters import LogNormal, Parameter, Trial, nuisance
from c4train.survey.response import Response

RADIUS_STEP = 0.1  # dex


class Component:
    """A kind of source: its factors, and its way to be drawn.

    Attributes
    ----------
    share : LogNormal
        The prior of its part of the catalogue.
    effort : float
        The size of its library, in units of ``library_size``.
    are_clusters : bool
        Whether inspection and doubt about the depth can lose it.
    has_stellar_models : bool
        Whether the systematic errors of the stellar models apply to it.
    fills_the_faint_end : bool
        Whether it makes up the sources past the faint limit that the components before it do not.
    by_place : Factor or None
        Its surface density. Without one, its sources are placed as the injections were.
    colour_blur, ci_blur : float
        Scatter that is added to what is measured, in each band but the leading one and in CI.
    """

    name: ClassVar[str]
    share: ClassVar[LogNormal]
    effort: ClassVar[float]
    are_clusters: ClassVar[bool] = True
    has_stellar_models: ClassVar[bool] = True
    fills_the_faint_end: ClassVar[bool] = False
    colour_blur: ClassVar[float] = 0.0
    ci_blur: ClassVar[float] = 0.0
    factors: list[Factor]
    by_place: Factor | None = None

    def draw(self, trials: Trial, count: int, random: np.random.Generator) -> pd.DataFrame:
        """A library of up to ``count`` rows, which serves populations like these trials'."""
        raise NotImplementedError

    def growth_with_offset(self, trial: Trial, cells: np.ndarray) -> np.ndarray:
        """Equation 23: how ln of each row's weight grows when the stellar models are 1 mag fainter in all bands.

        ``cells`` (row, factor) holds the rows' places in the tables.
        """
        raise NotImplementedError

    @property
    def parameters(self) -> list[Parameter]:
        factors = [*self.factors, self.by_place] if self.by_place else self.factors
        return [parameter for factor in factors for parameter in factor.parameters]

    @classmethod
    def count_name(cls, sample: int) -> str:
        return f"{cls.name}_count_{sample}"

    @classmethod
    def count(cls, sample: int, catalogue_size: int) -> Parameter:
        """The number that one sample lists. The whole number would be bound tightly to every other parameter."""
        prior = LogNormal(cls.share.median * catalogue_size, cls.share.width)
        return nuisance(cls.count_name(sample), prior, f"Number of {cls.name}s that the catalogue lists")


def radius_axis(response: Response) -> Axis:
    """Cells of log pc, over the radii that were injected."""
    return Axis.even(response.log_radius, RADIUS_STEP)
