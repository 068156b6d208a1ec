"""The fit of young clusters, as a ``Kind``."""

from collections.abc import Sequence
from dataclasses import replace

from c4dask.core.errors import C4Error
from c4dask.settings.groups import ISOCHRONES
from c4train.population.data.catalogue import Observed
from c4train.population.data.depth import Depth
from c4train.population.inference.solution import Problem
from c4train.population.young import wording
from c4train.population.young.clusters import cluster_properties
from c4train.population.young.components import DiscClusters, components_of
from c4train.population.young.populations import OLD, POPULATIONS, Population
from c4train.population.young.summary import other_fits, summarise
from c4train.settings import PopulationFitSettings, PopulationSettings
from c4train.survey.record import Range
from c4train.survey.run import SurveyRun

USUAL_RANGES = {"log_mass": (2.5, 7.0), "log_age": (6.0, 10.1)}
# Unless the user ends the mass function, it may go on down to here. One bright star can lift such a cluster into view.
LIGHTEST = 2.0


class Young:
    populations = POPULATIONS
    cost_of_inspection = "are not counted, and the slopes can be wrong by 0.1 or more"
    other_fits = staticmethod(other_fits)
    summarise = staticmethod(summarise)
    describe_sources = staticmethod(cluster_properties)
    answers = staticmethod(wording.answers)
    tables = staticmethod(wording.tables)
    doubts = staticmethod(wording.doubts)
    doubts_of_a_sample = staticmethod(wording.doubts_of_a_sample)

    def pose(self, samples: Sequence[Observed], settings: PopulationFitSettings) -> Problem:
        runs = [observed.run for observed in samples]
        if runs[0].record.profile != "eff" and runs[0].span("log_age")[0] > OLD:
            title = runs[0].record.title
            raise C4Error(f"the injections of {title} are all old globular clusters. Add population=globular.")
        population = _population(settings.population, runs)
        isochrones = settings.library.isochrones or ISOCHRONES
        samples = [
            replace(each, depth=Depth(each.space, each.run.response.limits, settings.flaws.depth)) for each in samples
        ]
        components = []
        for observed in samples:
            clusters = DiscClusters(observed.run, population, isochrones)
            components.append([clusters, *components_of(observed, clusters, isochrones)])
        return Problem(samples, population, components, settings)


def _population(settings: PopulationSettings, runs: Sequence[SurveyRun]) -> Population:
    log_mass = _range("log_mass", settings.log_mass, runs)
    log_age = _range("log_age", settings.log_age, runs)
    lightest = log_mass[0]
    if settings.log_mass is None:
        lightest = min(lightest, max(LIGHTEST, *(run.span("log_mass")[0] for run in runs)))
    return POPULATIONS[settings.name](log_mass, log_age, lightest)


def _range(name: str, given: Range | None, runs: Sequence[SurveyRun]) -> Range:
    """The range that was asked for, or the usual one, as far as every run's library reaches."""
    low, high = given or USUAL_RANGES[name]
    first = max(run.span(name)[0] for run in runs)
    last = min(run.span(name)[1] for run in runs)
    reaches_past = given is not None and (low < first - 0.05 or high > last + 0.05)
    if reaches_past or max(low, first) >= min(high, last):
        raise C4Error(
            f"population.{name} is [{low:g}, {high:g}], but the injections span {first:g} to {last:g}. Narrow it, or "
            f"inject over a wider library.{name}."
        )
    return max(low, first), min(high, last)
