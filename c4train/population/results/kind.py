"""All that differs between a fit of young clusters and one of globular clusters."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from c4train.population.data.catalogue import Observed
from c4train.population.inference.parts import Part
from c4train.population.inference.posterior import Draws
from c4train.population.inference.solution import Problem, Solution
from c4train.population.inference.tasks import Task
from c4train.population.results.stored import FitResult, SampleRecord
from c4train.quoting import Answer
from c4train.settings import PopulationFitSettings


class Kind(Protocol):
    @property
    def populations(self) -> Mapping[str, Any]:
        """The class of each population, by the name that users give."""

    @property
    def cost_of_inspection(self) -> str:
        """What follows if people removed sources by eye and the fit cannot learn how."""

    def pose(self, samples: Sequence[Observed], settings: PopulationFitSettings) -> Problem:
        """Refuse what cannot be fitted, and otherwise say what is to be."""

    def other_fits(
        self, solution: Solution, settings: PopulationFitSettings, random: np.random.Generator
    ) -> dict[Any, Task]:
        """Further fits that test this one, such as those of rival populations. They run while the sampler does."""

    def summarise(
        self,
        solution: Solution,
        draws: Draws,
        other_fits: dict[Any, Any],
        settings: PopulationFitSettings,
        random: np.random.Generator,
    ) -> tuple[dict[str, Any], pd.DataFrame]:
        """This kind's keys of the result, and a table of the posterior's draws with all that follows from them."""

    def describe_sources(self, parts: Sequence[Part], observed: Observed) -> pd.DataFrame:
        """A row for each of a sample's sources, from the ``parts`` of its model catalogue."""

    def answers(self, result: FitResult) -> list[Answer]:
        """The few numbers that the fit is for."""

    def tables(self, result: FitResult) -> list[str]:
        """Further lines of the summary."""

    def doubts(self, result: FitResult) -> Iterable[str]: ...

    def doubts_of_a_sample(self, sample: SampleRecord) -> Iterable[str]: ...
