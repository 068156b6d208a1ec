"""All that differs between a fit of young clusters and one of globular clusters."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from c4train.population.data.catalogue import Observed
from c4train.population.inference.counts import Part
from c4train.population.inference.solution import Solution
from c4train.population.model.component import Component
from c4train.population.results.stored import FitResult, SampleRecord
from c4train.quoting import Answer
from c4train.settings import PopulationFitSettings


class Problem(NamedTuple):
    """What is to be fitted: a ``population``, and the ``components`` (sample, component) of some ``samples``.

    Each sample's first component is the population's own.
    """

    samples: Sequence[Observed]
    population: Any
    components: Sequence[Sequence[Component]]
    settings: PopulationFitSettings


class Kind(Protocol):
    @property
    def populations(self) -> Mapping[str, Any]:
        """The class of each population, by the name that users give."""

    @property
    def cost_of_inspection(self) -> str:
        """What follows if people removed sources by eye and the fit cannot learn how."""

    def pose(self, samples: Sequence[Observed], settings: PopulationFitSettings) -> Problem:
        """Refuse what cannot be fitted, and otherwise say what is to be."""

    def summarise(
        self, solution: Solution, settings: PopulationFitSettings, random: np.random.Generator
    ) -> tuple[dict[str, Any], pd.DataFrame]:
        """This kind's keys of the result, and the posterior's draws."""

    def describe_sources(self, parts: list[Part], observed: Observed) -> pd.DataFrame:
        """A row for each of a sample's sources, from the ``parts`` of its model catalogue."""

    def answers(self, result: FitResult) -> list[Answer]:
        """The few numbers that the fit is for."""

    def tables(self, result: FitResult) -> list[str]:
        """Further lines of the summary."""

    def doubts(self, result: FitResult) -> Iterable[str]: ...

    def doubts_of_a_sample(self, sample: SampleRecord) -> Iterable[str]: ...
