"""All that differs between a fit of young clusters and one of globular clusters."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from c4dask.core.workers import Task
from c4train.population.data.catalogue import Observed
from c4train.population.inference.parts import Part
from c4train.population.inference.posterior import Draws
from c4train.population.inference.solution import Problem, Solution
from c4train.population.model.systematics import ModelErrors
from c4train.population.results.stored import FitResult, SampleRecord
from c4train.quoting import Answer
from c4train.settings import PopulationFitSettings


class Sources(NamedTuple):
    """A ``table`` with a row for each source; and the ``draws`` of their properties, if the fit has any."""

    table: pd.DataFrame
    draws: pd.DataFrame | None = None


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
        sources: Sources,
        settings: PopulationFitSettings,
        random: np.random.Generator,
    ) -> tuple[dict[str, Any], pd.DataFrame]:
        """This kind's keys of the result, and a table of the posterior's draws with all that follows from them."""

    def headline(
        self, settings: PopulationFitSettings, random: np.random.Generator, solution: Solution
    ) -> pd.DataFrame:
        """Draws, in Laplace's approximation, of the numbers that the fit is for. Counts are logarithms."""

    def describe_sources(
        self, parts: Sequence[Part], observed: Observed, errors: ModelErrors, random: np.random.Generator
    ) -> Sources:
        """Of all that a sample lists, from the ``parts`` of its whole model catalogue."""

    def answers(self, result: FitResult) -> list[Answer]:
        """The few numbers that the fit is for."""

    def remarks(self, result: FitResult) -> Iterable[str]:
        """Sentences that go beside the answers."""

    def tables(self, result: FitResult) -> list[str]:
        """Further lines of the summary."""

    def doubts(self, result: FitResult) -> Iterable[str]: ...

    def doubts_of_a_sample(self, sample: SampleRecord) -> Iterable[str]: ...
