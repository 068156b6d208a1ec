"""The steps of ``c4 analyse``. Each says in one place whether its files are current, and makes them if not."""

import dataclasses
import logging
import math
from dataclasses import dataclass

from c4dask.core.errors import C4Error
from c4dask.core.memory import return_freed_memory
from c4dask.jobs.campaign import carry_out, is_finished
from c4dask.jobs.catalogue import write_sources
from c4dask.jobs.stated import Stated, write_stated
from c4dask.scheduling.crew import Crew
from c4dask.tables.files import as_json, read_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_about
from c4train.jobs.analysis import Analysis, Training
from c4train.jobs.infer import further_fields, infer_population, request_digest
from c4train.population.data.catalogue import TooFewClusters
from c4train.population.inference.solution import most_rows
from c4train.settings import InferSettings

log = logging.getLogger(__name__)


# Bytes, with some to spare. A worker that has run every kind of step holds BASE before it starts the next.
BASE = 1.2e9
FOR_A_PIXEL, FOR_AN_INJECTION, FOR_A_LIBRARY_ROW = 10, 1500, 1000


class Step:
    @property
    def memory(self) -> float:
        """The most bytes that it needs."""
        raise NotImplementedError

    def is_current(self) -> bool:
        """Whether its stored files are those that it would make."""
        raise NotImplementedError

    def make(self) -> None:
        raise NotImplementedError

    def complete(self, crew: Crew) -> None:
        if self.is_current():
            log.info("Done already")
        else:
            crew.run(self.make, self.memory)


def memory_for_tables(analysis: Analysis) -> float:
    """That of a step which holds the tables of injections, as training and drawing do."""
    campaign = analysis.campaign.settings.campaign
    return BASE + FOR_AN_INJECTION * (campaign.train_clusters + campaign.test_clusters * campaign.test_repeats)


@dataclass(frozen=True)
class Injections(Step):
    """The campaign, and the sources of the untouched images, which share its preparation."""

    analysis: Analysis
    with_sources: bool = True

    @property
    def memory(self) -> float:
        return memory_for_tables(self.analysis) + FOR_A_PIXEL * math.prod(self.analysis.campaign.galaxy.field.shape)

    @property
    def _needs_sources(self) -> bool:
        """The fit checks a catalogue against them, and makes its contaminants of them. The report counts false ones."""
        settings = self.analysis.campaign.settings
        return settings.engine.name != "external" and bool(self.analysis.infer or settings.detection.subtract_host)

    def is_current(self) -> bool:
        folder, campaign = self.analysis.folder, self.analysis.campaign
        if isinstance(campaign, Stated):
            return campaign.is_finished()
        if not is_finished(campaign):
            return False
        has_catalogue = campaign.settings.galaxy.simulation is None or folder.own_catalogue.exists()
        return not self._needs_sources or (has_catalogue and folder.about_sources() is not None)

    def make(self) -> None:
        if isinstance(self.analysis.campaign, Stated):
            write_stated(self.analysis.campaign)
            return
        survey = carry_out(self.analysis.campaign)
        if self.with_sources and self._needs_sources:
            return_freed_memory()
            write_sources(survey)


@dataclass(frozen=True)
class Fit(Step):
    """Of a catalogue with at most so many ``sources``, if that is known."""

    folder: RunFolder
    settings: InferSettings
    command: str = ""
    sources: int | None = None

    @property
    def memory(self) -> float:
        fields = 1 + len(self.settings.fields)
        rows = fields * self.settings.library_size if self.settings.library_size else most_rows(self.sources, fields)
        return BASE + FOR_A_LIBRARY_ROW * rows

    def is_current(self) -> bool:
        if not self.folder.inference.exists():
            return False
        stored = read_json(self.folder.inference)
        runs = [self.folder, *(RunFolder(each.out) for each in further_fields(self.settings))]
        present = {read_about(run.train)["digest"] for run in runs}
        fitted = {each["digest"] for each in stored.get("samples", ())}
        # A trend needs the priors, which the fits of earlier releases did not keep.
        return "priors" in stored and stored.get("request") == request_digest(self.settings) and fitted <= present

    def make(self) -> None:
        try:
            infer_population(self.settings, self.command, with_summary=False)
        except TooFewClusters as error:
            if self.folder.inference.exists():
                raise C4Error(f"{error} The earlier fit in {self.folder.inference.parent} is kept.") from None
            log.warning(f"there is no fit: {error}")

    def more_injections(self) -> int:
        """How many the fit asks for."""
        return int(read_json(self.folder.inference)["more_injections"]) if self.folder.inference.exists() else 0


@dataclass(frozen=True)
class Networks(Step):
    """Their training and their scores. torch is imported only when it is needed, to spare its seconds and memory."""

    folder: RunFolder
    training: Training
    bytes_needed: float = BASE

    @property
    def memory(self) -> float:
        return self.bytes_needed

    def is_current(self) -> bool:
        return self._are_trained() and self._are_scored()

    def make(self) -> None:
        from c4train.jobs.evaluate import evaluate_run
        from c4train.jobs.fit import fit_networks

        if self._are_trained():
            log.info("Done already")
        else:
            fit_networks(self.training.fit, with_summary=False)
        if not self._are_scored():
            evaluate_run(self.training.evaluate, with_summary=False)

    def _are_trained(self) -> bool:
        if not any(self.folder.models.glob("*")):
            return False
        from c4train.jobs.fit import planned_networks
        from c4train.networks.opening import open_networks
        from c4train.networks.training import settings_for

        try:
            networks = open_networks(self.folder, None)
        except C4Error:
            return False
        stored = {
            name: (each.about["training"], each.about["seed"], each.about.get("region", {}).get("digest"))
            for name, each in networks.items()
        }
        asked = {
            name: (as_json(dataclasses.asdict(settings_for(*each))), self.training.fit.seed, self.training.region)
            for name, each in planned_networks(self.training.fit, self.folder).items()
        }
        return stored == asked

    def _are_scored(self) -> bool:
        from c4train.jobs.evaluate import scoring
        from c4train.networks.opening import open_networks

        test = read_about(self.folder.test)
        if not test["campaign"]["test_clusters"] * test["campaign"]["test_repeats"]:
            return True
        models = {name: each.identity for name, each in open_networks(self.folder, None).items()}
        asked = {"models": models, "digest": test["digest"], "settings": scoring(self.training.evaluate)}
        stored = read_json(self.folder.validation) if self.folder.validation.exists() else {}
        return asked.items() <= stored.items()
