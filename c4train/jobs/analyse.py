"""Every step, from a galaxy to its report. One that is done already is skipped."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from threadpoolctl import threadpool_limits

from c4dask.core.background import in_background
from c4dask.core.errors import C4Error
from c4dask.core.memory import return_freed_memory
from c4dask.jobs.campaign import classifier_of, run_campaign
from c4dask.jobs.configuration import check_galaxy_is_named, settings_of
from c4dask.scheduling.execution import keeping_workers
from c4dask.settings.command import Request
from c4dask.settings.groups import Settings
from c4dask.settings.schema import keys_of
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_about
from c4train.jobs.analysis import Analysis, Training, check_analysis
from c4train.jobs.page import Drawn
from c4train.jobs.report import draw_completeness, write_report
from c4train.jobs.steps import Fit, Injections, train_and_score
from c4train.networks.depth import Depth
from c4train.settings import ReportSettings

log = logging.getLogger(__name__)

__all__ = ["analyse_galaxy", "keeping_workers"]

# A little more than the fit asks for, so that it does not ask again.
SPARE = 1.15


def analyse_galaxy(request: Request) -> tuple[RunFolder, Depth | None]:
    settings = settings_of(request._replace(values=keys_of(Settings, request.values)))
    folder = RunFolder(settings.out)
    if settings.dry_run:
        run_campaign(settings)
        return folder, None
    if "galaxy" not in request.overridden and folder.train.exists() and "ingested" in read_about(folder.train):
        return folder, _analyse_ingested(request, folder)
    check_galaxy_is_named(request, settings)
    analysis = check_analysis(request, settings)

    log.info("\nStep 1 of 4: the artificial clusters")
    Injections(analysis).complete()
    drawn = _fit_and_train(analysis)
    if longer := _with_more_injections(analysis):
        return_freed_memory()
        Injections(longer).inject()
        drawn = _fit_and_train(longer)

    log.info("\nStep 4 of 4: the report")
    report = ReportSettings(out=settings.out, compare=None, name=analysis.folder.fit)
    drawn = write_report(report, drawn, unless_current=True)
    if analysis.infer is None and not folder.inference.exists():
        log.info("To fit the population of clusters too, add catalogue=FILE, or catalogue=own for C-4's own sources")
    return analysis.folder, drawn.depth


def _analyse_ingested(request: Request, folder: RunFolder) -> Depth | None:
    if request.values["catalogue"]:
        raise C4Error(
            f"{folder.path} holds another program's tests, which know neither the distance nor the filters. To "
            "fit a catalogue with them, name that folder as completeness.tests in a galaxy file."
        )
    train_and_score(folder, Training.of(request.values | {"out": str(folder.path)}))
    return write_report(ReportSettings(out=str(folder.path), compare=None), unless_current=True).depth


def _fit_and_train(analysis: Analysis) -> Drawn | None:
    """Each takes one core, so they run side by side. The networks' process also draws their part of the report."""
    return_freed_memory()
    folder, training = analysis.folder, analysis.training
    fit = analysis.infer and Fit(folder, analysis.infer, analysis.command)
    with ExitStack() as stack:
        train: Callable[[], Drawn | None] = partial(train_and_score, folder, training)
        if fit and not fit.is_current() and analysis.campaign.settings.has_two_cores:
            train = stack.enter_context(in_background(partial(_train_and_draw, folder, training)))
        log.info("\nStep 2 of 4: the population of clusters")
        if fit:
            fit.complete()
        else:
            log.info("Skipped: there is no catalogue")
        log.info("\nStep 3 of 4: the completeness networks")
        return_freed_memory()
        return train()


def _train_and_draw(folder: RunFolder, training: Training) -> Drawn:
    with threadpool_limits(1):
        train_and_score(folder, training)
        return draw_completeness(folder)


def _with_more_injections(analysis: Analysis) -> Analysis | None:
    """With those that the fit asks for, if they can be made."""
    campaign = analysis.campaign.settings.campaign
    if analysis.infer is None or not campaign.aim or campaign.train_frames or classifier_of(analysis.folder):
        return None
    more = round(SPARE * Fit(analysis.folder, analysis.infer).more_injections())
    wanted = min(campaign.train_clusters + more, analysis.max_injections)
    if wanted <= campaign.train_clusters:
        return None
    log.info(f"\nMaking {wanted - campaign.train_clusters:,} more injections for the fit")
    return analysis.with_injections(wanted)
