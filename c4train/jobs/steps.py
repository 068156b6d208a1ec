"""The steps of ``c4 analyse``. Each says in one place whether its files are current, and makes them if not."""

import dataclasses
import logging
from dataclasses import dataclass

from c4dask.core.errors import C4Error
from c4dask.core.memory import return_freed_memory
from c4dask.jobs.campaign import carry_out, is_finished
from c4dask.jobs.catalogue import write_sources
from c4dask.jobs.stated import Stated, write_stated
from c4dask.jobs.survey import Survey
from c4dask.tables.files import as_json, read_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_about
from c4train.jobs.analysis import Analysis, Training
from c4train.jobs.infer import further_fields, infer_population, request_digest
from c4train.population.data.catalogue import TooFewClusters
from c4train.settings import InferSettings

log = logging.getLogger(__name__)


class Step:
    def is_current(self) -> bool:
        """Whether its stored files are those that it would make."""
        raise NotImplementedError

    def make(self) -> None:
        raise NotImplementedError

    def complete(self) -> None:
        if self.is_current():
            log.info("Done already")
        else:
            self.make()


@dataclass(frozen=True)
class Injections(Step):
    """The campaign, and the sources of the untouched images, which share its preparation."""

    analysis: Analysis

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
        survey = self.inject()
        if survey and self._needs_sources:
            return_freed_memory()
            write_sources(survey)

    def inject(self) -> Survey | None:
        """The campaign alone. A galaxy with no images has no survey."""
        if isinstance(self.analysis.campaign, Stated):
            write_stated(self.analysis.campaign)
            return None
        return carry_out(self.analysis.campaign)


@dataclass(frozen=True)
class Fit(Step):
    folder: RunFolder
    settings: InferSettings
    command: str = ""

    def is_current(self) -> bool:
        if not self.folder.inference.exists():
            return False
        stored = read_json(self.folder.inference)
        runs = [self.folder, *(RunFolder(each.out) for each in further_fields(self.settings))]
        present = {read_about(run.train)["digest"] for run in runs}
        fitted = {each["digest"] for each in stored.get("samples", ())}
        return stored.get("request") == request_digest(self.settings) and fitted <= present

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


# These two import what they need only when they run, so that torch's memory does not add to the campaign's.
@dataclass(frozen=True)
class Networks(Step):
    folder: RunFolder
    training: Training

    def is_current(self) -> bool:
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

    def make(self) -> None:
        from c4train.jobs.fit import fit_networks

        fit_networks(self.training.fit, with_summary=False)


@dataclass(frozen=True)
class Scores(Step):
    folder: RunFolder
    training: Training

    def is_current(self) -> bool:
        from c4train.jobs.evaluate import scoring
        from c4train.networks.opening import open_networks

        test = read_about(self.folder.test)
        if not test["campaign"]["test_clusters"] * test["campaign"]["test_repeats"]:
            return True
        models = {name: each.identity for name, each in open_networks(self.folder, None).items()}
        asked = {"models": models, "digest": test["digest"], "settings": scoring(self.training.evaluate)}
        stored = read_json(self.folder.validation) if self.folder.validation.exists() else {}
        return asked.items() <= stored.items()

    def make(self) -> None:
        from c4train.jobs.evaluate import evaluate_run

        evaluate_run(self.training.evaluate, with_summary=False)


def train_and_score(folder: RunFolder, training: Training) -> None:
    Networks(folder, training).complete()
    if not (scores := Scores(folder, training)).is_current():
        scores.make()
