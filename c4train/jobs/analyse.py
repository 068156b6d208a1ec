"""Every step, from a galaxy to its report. One that is done already is skipped."""

import dataclasses
import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from c4dask.core.background import in_background
from c4dask.core.errors import C4Error
from c4dask.core.memory import return_freed_memory
from c4dask.jobs.campaign import carry_out, classifier_of, is_finished, run_campaign
from c4dask.jobs.catalogue import write_sources
from c4dask.jobs.configuration import settings_of
from c4dask.jobs.planning import Checked, check_request
from c4dask.jobs.survey import Survey
from c4dask.scheduling.execution import keeping_workers
from c4dask.settings.command import Request
from c4dask.settings.groups import BuiltinLibrary, Settings
from c4dask.settings.schema import keys_of, validate
from c4dask.tables.areas import read_area
from c4dask.tables.files import as_json, read_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import of_one_pipeline, read_about
from c4dask.tables.user.columns import Columns
from c4train.jobs.infer import further_fields, infer_population, request_digest
from c4train.jobs.page import Drawn
from c4train.jobs.report import draw_completeness, write_report
from c4train.networks.depth import Depth
from c4train.population.data.catalogue import TooFewClusters
from c4train.population.globular.luminosities import LUMINOSITY_FUNCTIONS
from c4train.population.kinds import kind_of
from c4train.population.young.populations import OLD
from c4train.settings import AnalyseSettings, EvaluateSettings, FitSettings, InferSettings, ReportSettings

log = logging.getLogger(__name__)

__all__ = ["analyse_galaxy", "keeping_workers"]

# A little more than the fit asks for, so that it does not ask again.
SPARE = 1.15


class Training(NamedTuple):
    """``region`` is its digest."""

    fit: FitSettings
    evaluate: EvaluateSettings
    region: str | None


class Steps(NamedTuple):
    campaign: Checked
    infer: InferSettings | None
    training: Training
    max_injections: int


def analyse_galaxy(request: Request) -> tuple[RunFolder, Depth | None]:
    settings = settings_of(request._replace(values=keys_of(Settings, request.values)))
    folder = RunFolder(settings.out)
    if settings.dry_run:
        run_campaign(settings)
        return folder, None
    if "galaxy" not in request.overridden and folder.train.exists() and "ingested" in read_about(folder.train):
        if request.values["catalogue"]:
            raise C4Error(f"{folder.path} holds another program's tests, which cannot fit a catalogue. Use c4 predict.")
        _train(_training(request.values | {"out": settings.out}, None), folder)
        return folder, write_report(ReportSettings(out=settings.out, compare=None), unless_current=True).depth
    steps = _check(settings, _with_population(request, settings))
    folder = RunFolder(settings.out, steps.infer.name if steps.infer else None)
    _inject(steps, folder)
    inference, drawn = _infer_and_train(steps, folder)
    if inference and (longer := _longer_campaign(steps, folder, inference["more_injections"])):
        return_freed_memory()
        carry_out(longer)
        inference, drawn = _infer_and_train(steps, folder)
    log.info("\nStep 4 of 4: the report")
    drawn = write_report(ReportSettings(out=settings.out, compare=None, name=folder.fit), drawn, unless_current=True)
    if steps.infer is None and not folder.inference.exists():
        log.info("To fit the population of clusters too, add catalogue=FILE")
    return folder, drawn.depth


def _with_population(request: Request, settings: Settings) -> dict[str, Any]:
    """Old clusters with King profiles, or unresolved ones, are globulars, unless the user names another population."""
    population, library = request.values["population"], settings.library
    is_old = not isinstance(library, BuiltinLibrary) or library.log_age[0] > OLD
    if settings.injection.profile != "eff" and is_old and not request.overridden & {"population", "population.name"}:
        population = population | {"name": "globular"}
        if request.values["catalogue"] and not isinstance(library, BuiltinLibrary):
            log.info("The catalogue is taken to be of globular clusters. For young ones, add population=power_laws")
    if (
        population["name"] in LUMINOSITY_FUNCTIONS
        and settings.injection.placement != "uniform"
        and request.values["catalogue"]
    ):
        raise C4Error(
            "a fit of globular clusters needs even injections. Add library=globular, or injection.placement=uniform."
        )
    return request.values | {"population": population}


def _training(values: dict[str, Any], region: str | None) -> Training:
    fit = validate(FitSettings, keys_of(FitSettings, values) | {"for_library": None, "network": "both"})
    return Training(fit, validate(EvaluateSettings, keys_of(EvaluateSettings, values)), region)


def _check(settings: Settings, values: dict[str, Any]) -> Steps:
    """Everything that can be refused, the catalogue too, before minutes are spent."""
    values, folder = values | {"out": settings.out}, RunFolder(settings.out)
    kinds = Settings, InferSettings, FitSettings, EvaluateSettings, AnalyseSettings
    known = {key for kind in kinds for key in keys_of(kind, values)}
    own = validate(
        AnalyseSettings, {key: values[key] for key in values.keys() - known} | keys_of(AnalyseSettings, values)
    )
    training = _training(values, None)
    given = {"catalogue": values["catalogue"] or "", "library": {"isochrones": values["library"].get("isochrones")}}
    infer = validate(InferSettings, keys_of(InferSettings, values) | given)
    kind_of(infer.population.name)
    further_fields(infer)
    # More injections that an earlier fit asked for are kept.
    with suppress(C4Error):
        made = read_about(folder.train)["config"].get("campaign", {}).get("train_clusters", 0)
        settings = (
            _with_clusters(settings, made)
            if made > settings.campaign.train_clusters and not settings.overwrite
            else settings
        )
    campaign = check_request(settings)
    if region := training.fit.region:
        training = training._replace(region=read_area(region, campaign.galaxy.field.as_record(), "region").digest)
    steps = Steps(campaign, None, training, own.max_injections)

    if catalogue := infer.catalogue or campaign.settings.published:
        bands = campaign.galaxy.field.band_names
        columns = Columns(catalogue, bands, infer.columns, field=campaign.galaxy.field.as_record())
        columns.require(*(f"{kind}_{band}" for kind in ("mag", "measured_mag") for band in bands))
        if infer.classes is not None:
            columns.find("class")
        return steps._replace(infer=dataclasses.replace(infer, catalogue=catalogue))
    if settings.galaxy.simulation is None or settings.engine.name == "external":
        return steps
    return steps._replace(infer=dataclasses.replace(infer, catalogue=str(folder.own_catalogue)))


def _with_clusters(settings: Settings, count: int) -> Settings:
    return dataclasses.replace(settings, campaign=dataclasses.replace(settings.campaign, train_clusters=count))


def _inject(steps: Steps, folder: RunFolder) -> None:
    log.info("\nStep 1 of 4: the artificial clusters")
    settings, is_simulated = steps.campaign.settings, steps.campaign.settings.galaxy.simulation is not None
    # The fit checks a catalogue against our own sources, and makes its contaminants of them.
    needed = [folder.sources] if steps.infer and settings.engine.name != "external" else []
    needed += [folder.own_catalogue] if is_simulated and settings.engine.name != "external" else []
    if is_finished(steps.campaign) and all(path.exists() for path in needed) and (not needed or _has_same_cuts(folder)):
        log.info("Done already")
        return
    survey: Survey = carry_out(steps.campaign)
    if needed:
        return_freed_memory()
        write_sources(survey)


def _has_same_cuts(folder: RunFolder) -> bool:
    return of_one_pipeline(read_about(folder.sources), read_about(folder.train), "cuts")


def _infer_and_train(steps: Steps, folder: RunFolder) -> tuple[dict[str, Any] | None, Drawn | None]:
    """Each takes one core, so they run side by side. The networks' process also draws their part of the report."""
    return_freed_memory()
    stored = read_json(folder.inference) if folder.inference.exists() else {}
    is_due = steps.infer and not _is_current(stored, steps.infer, folder)
    if stored and stored["digest"] != read_about(folder.train)["digest"]:
        _discard_fit(folder)
    with ExitStack() as stack:
        train: Callable[[], Drawn | None] = partial(_train, steps.training, folder)
        if is_due and steps.campaign.settings.has_two_cores:
            train = stack.enter_context(in_background(partial(_train_and_draw, steps.training, folder)))
        log.info("\nStep 2 of 4: the population of clusters")
        result = stored if steps.infer else None
        if steps.infer and is_due:
            try:
                result = infer_population(steps.infer, with_summary=False)
            except TooFewClusters as error:
                log.warning(f"there is no fit: {error}")
                _discard_fit(folder)
                result = None
        else:
            log.info("Done already" if steps.infer else "Skipped: there is no catalogue")
        log.info("\nStep 3 of 4: the completeness networks")
        return_freed_memory()
        return result, train()


def _train_and_draw(training: Training, folder: RunFolder) -> Drawn:
    with threadpool_limits(1):
        _train(training, folder)
        return draw_completeness(folder)


def _is_current(stored: dict[str, Any], settings: InferSettings, folder: RunFolder) -> bool:
    tables = [folder.train, *(RunFolder(each.out).train for each in further_fields(settings))]
    digests = {each["digest"] for each in stored.get("samples", ())}
    return stored.get("request") == request_digest(settings) and digests <= {
        read_about(path)["digest"] for path in tables
    }


def _discard_fit(folder: RunFolder) -> None:
    for path in (folder.inference, folder.posterior, folder.inferred_clusters, folder.report, folder.latex):
        path.unlink(missing_ok=True)


def _longer_campaign(steps: Steps, folder: RunFolder, more: int) -> Checked | None:
    """With the injections that the fit asks for, if they can be made."""
    settings = dataclasses.replace(steps.campaign.settings, overwrite=False)
    made = settings.campaign.train_clusters
    wanted = min(made + round(SPARE * more), steps.max_injections)
    if wanted <= made or not settings.campaign.aim or settings.campaign.train_frames or classifier_of(folder):
        return None
    log.info(f"\nMaking {wanted - made:,} more injections for the fit")
    return steps.campaign._replace(settings=_with_clusters(settings, wanted))


def _train(steps: Training, folder: RunFolder) -> None:
    # Imported only now, so that torch's memory does not add to the campaign's.
    from c4train.jobs.evaluate import evaluate_run, scoring
    from c4train.jobs.fit import fit_networks, planned_networks
    from c4train.networks.opening import open_networks
    from c4train.networks.training import settings_for

    def is_trained() -> bool:
        with suppress(C4Error):
            stored = {
                name: (each.about["training"], each.about["seed"], each.about.get("region", {}).get("digest"))
                for name, each in open_networks(folder, None).items()
            }
            planned = planned_networks(steps.fit, folder)
            asked = {name: as_json(dataclasses.asdict(settings_for(*each))) for name, each in planned.items()}
            return stored == {name: (training, steps.fit.seed, steps.region) for name, training in asked.items()}
        return False

    if is_trained():
        log.info("Done already")
    else:
        fit_networks(steps.fit, with_summary=False)
    test, identities = (
        read_about(folder.test),
        {name: each.identity for name, each in open_networks(folder, None).items()},
    )
    scored = read_json(folder.validation) if folder.validation.exists() else {}
    is_scored = (scored.get("models"), scored.get("digest")) == (identities, test["digest"])
    is_scored &= scored.get("settings") == scoring(steps.evaluate)
    if not is_scored and test["campaign"]["test_clusters"] * test["campaign"]["test_repeats"]:
        evaluate_run(steps.evaluate, with_summary=False)
