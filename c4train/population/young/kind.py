"""The fit of young clusters, as a ``Kind``."""

from collections.abc import Sequence
from dataclasses import replace

from c4dask.core.errors import C4Error
from c4dask.settings.groups import ISOCHRONES
from c4train.population.data.catalogue import Observed
from c4train.population.data.depth import Depth
from c4train.population.data.faint_limit import with_chosen_limit
from c4train.population.inference.solution import Problem
from c4train.population.young import wording
from c4train.population.young.clusters import cluster_properties
from c4train.population.young.components import DiscClusters, components_of
from c4train.population.young.own import OWN, Own
from c4train.population.young.populations import OLD, POPULATIONS, Population
from c4train.population.young.summary import headline, other_fits, summarise
from c4train.settings import PopulationFitSettings
from c4train.survey.record import Range
from c4train.survey.run import SurveyRun

USUAL_RANGES = {"log_mass": (2.5, 7.0), "log_age": (6.0, 10.1)}
# Unless the user ends the mass function, it may go on down to here. One bright star can lift such a cluster into view.
LIGHTEST = 2.0
# In dex of age: a range that is too narrow to need a population of its own, and the least that can have a slope.
SLIVER = 0.11
NARROWEST_WINDOW = 0.3


class Young:
    populations = POPULATIONS | {OWN: Own}
    cost_of_inspection = "are not counted, and the slopes can be wrong by 0.1 or more"
    other_fits = staticmethod(other_fits)
    summarise = staticmethod(summarise)
    describe_sources = staticmethod(cluster_properties)
    headline = staticmethod(headline)
    remarks = staticmethod(wording.remarks)
    answers = staticmethod(wording.answers)
    tables = staticmethod(wording.tables)
    doubts = staticmethod(wording.doubts)
    doubts_of_a_sample = staticmethod(wording.doubts_of_a_sample)

    def pose(self, samples: Sequence[Observed], settings: PopulationFitSettings) -> Problem:
        runs = [observed.run for observed in samples]
        if runs[0].record.profile != "eff" and runs[0].span("log_age")[0] > OLD:
            title = runs[0].record.title
            raise C4Error(f"the injections of {title} are all old globular clusters. Add population=globular.")
        population = _population(settings, runs)
        all_ages = _all_ages(population.log_age, runs)
        isochrones = settings.library.isochrones or ISOCHRONES
        samples = [_prepared(observed, settings.flaws.depth) for observed in samples]
        components = []
        for observed in samples:
            clusters = DiscClusters(observed.run, population, all_ages, isochrones)
            components.append([clusters, *components_of(observed, clusters, isochrones)])
        return Problem(samples, population, components, settings)


def _prepared(observed: Observed, doubt: float) -> Observed:
    """With its faint limit, and its doubt about the depth."""
    if observed.settings.faint_limit == "auto":
        observed = with_chosen_limit(observed)
    return replace(observed, depth=observed.depth or Depth(observed.space, observed.run.response.limits, doubt))


def _population(settings: PopulationFitSettings, runs: Sequence[SurveyRun]) -> Population:
    asked = settings.population
    log_mass = _range("log_mass", asked.log_mass, runs)
    log_age = _range("log_age", asked.log_age, runs)
    if window := settings.age_window:
        first, last = max(window[0], log_age[0]), min(window[1], log_age[1])
        if first - window[0] > SLIVER or window[1] - last > SLIVER or last - first < NARROWEST_WINDOW - 1e-6:
            raise C4Error(
                f"age_window is [{window[0]:g}, {window[1]:g}], but it should be in log years, at least "
                f"{NARROWEST_WINDOW:g} wide, and within the fit's ages, which are {log_age[0]:g} to {log_age[1]:g}."
            )
        log_age = first, last
    lightest = log_mass[0]
    if asked.log_mass is None:
        lightest = min(lightest, max(LIGHTEST, *(run.span("log_mass")[0] for run in runs)))
    if asked.function:
        return Own(log_mass, log_age, lightest, asked.function, settings.parameters)
    return POPULATIONS[asked.name](log_mass, log_age, lightest)


def _all_ages(counted: Range, runs: Sequence[SurveyRun]) -> Range:
    """The catalogue holds clusters of every age, whichever of them the user wants counted."""
    first, last = _range("log_age", None, runs)
    return first if counted[0] - first > SLIVER else counted[0], last if last - counted[1] > SLIVER else counted[1]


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
