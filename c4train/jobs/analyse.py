"""Every step, from a galaxy to its report. One that is done already is skipped."""

import logging
from collections.abc import Sequence
from functools import partial

from threadpoolctl import threadpool_limits

from c4dask.core.errors import C4Error
from c4dask.jobs.campaign import classifier_of, run_campaign
from c4dask.jobs.configuration import check_galaxy_is_named, settings_of
from c4dask.scheduling.crew import Cluster, Crew, Driver, with_room_for
from c4dask.settings.command import Request
from c4dask.settings.groups import LocalPool, PoolSettings, Settings
from c4dask.settings.schema import keys_of
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_about
from c4train.figures.gallery import GALLERY
from c4train.jobs.analysis import Analysis, Training, check_analysis
from c4train.jobs.page import Drawn
from c4train.jobs.report import draw_completeness, draw_figures, is_current, write_report
from c4train.jobs.steps import Fit, Injections, Networks, memory_for_tables
from c4train.networks.depth import Depth
from c4train.settings import ReportSettings

log = logging.getLogger(__name__)

# A little more than the fit asks for, so that it does not ask again.
SPARE = 1.15
GPUS = ("cuda", "mps")


def analyse_galaxy(request: Request) -> None:
    settings = campaign_settings(request)
    folder = RunFolder(settings.out)
    if settings.dry_run:
        return run_campaign(settings)
    if "galaxy" not in request.overridden and folder.train.exists() and "ingested" in read_about(folder.train):
        return _analyse_ingested(request, folder)
    check_galaxy_is_named(request, settings)
    analysis = check_analysis(request, settings)

    has_zones = analysis.infer and (analysis.infer.zones.radii or analysis.infer.zones.regions)
    # On one computer, threads share a lone fit's work sooner than workers can.
    stays_here = isinstance(settings.cluster, LocalPool) and not (has_zones and settings.has_two_cores)
    if stays_here or (workers := workers_for_steps([analysis])) is None:
        carry_through(analysis, Driver(settings.has_two_cores))
    else:
        with Cluster(workers, folder.worker_logs, 1) as cluster, cluster.crew(folder.path) as crew:
            carry_through(analysis, crew)
    if analysis.infer is None and not folder.inference.exists():
        log.info("To fit the population of clusters too, add catalogue=FILE, or catalogue=own for C-4's own sources")


def campaign_settings(request: Request) -> Settings:
    return settings_of(request._replace(values=keys_of(Settings, request.values)))


def workers_for_steps(analyses: Sequence[Analysis]) -> PoolSettings | None:
    """Those that can run the galaxies' steps; or None if the driver must, and the workers only inject."""
    cluster = analyses[0].campaign.settings.cluster
    if not isinstance(cluster, LocalPool) and any(each.training.fit.training.device in GPUS for each in analyses):
        log.info("training.device names this computer's GPU, so the workers will only inject")
        return None
    steps = [step for each in analyses for step in (Injections(each), _fit_of(each)) if step]
    return with_room_for(cluster, max(step.memory for step in steps))


def carry_through(analysis: Analysis, crew: Crew) -> Depth | None:
    log.info("\nStep 1 of 4: the artificial clusters")
    Injections(analysis).complete(crew)
    drawn = _fit_and_train(analysis, crew)
    if longer := _with_more_injections(analysis):
        more = Injections(longer, with_sources=False)
        crew.run(more.make, more.memory)
        drawn = _fit_and_train(longer, crew)

    log.info("\nStep 4 of 4: the report")
    settings = ReportSettings(out=analysis.campaign.settings.out, compare=None, name=analysis.folder.fit)
    if drawn is None and is_current(analysis.folder):
        return write_report(settings, unless_current=True)
    memory = memory_for_tables(longer or analysis)
    drawn = drawn or Drawn({})
    left = [name for name in GALLERY if name not in drawn.sections]
    with crew.beside(partial(draw_figures, analysis.folder, left[::2]), memory) as other_half:
        sections = crew.run(partial(draw_figures, analysis.folder, left[1::2]), memory) | other_half()
    return crew.run(partial(write_report, settings, drawn._replace(sections=drawn.sections | sections)), memory)


def _analyse_ingested(request: Request, folder: RunFolder) -> None:
    if request.values["catalogue"]:
        raise C4Error(
            f"{folder.path} holds another program's tests, which know neither the distance nor the filters. To "
            "fit a catalogue with them, name that folder as completeness.tests in a galaxy file."
        )
    Networks(folder, Training.of(request.values | {"out": str(folder.path)})).make()
    write_report(ReportSettings(out=str(folder.path), compare=None), unless_current=True)


def _fit_of(analysis: Analysis) -> Fit | None:
    return Fit(analysis.folder, analysis.infer, analysis.command, analysis.sources) if analysis.infer else None


def _fit_and_train(analysis: Analysis, crew: Crew) -> Drawn | None:
    """The two run side by side. The training ends first, and goes on to draw its part of the report."""
    networks = Networks(analysis.folder, analysis.training, memory_for_tables(analysis))
    fit = _fit_of(analysis)
    log.info("\nStep 2 of 4: the population of clusters")
    if fit is None or fit.is_current():
        log.info("Done already" if fit else "Skipped: there is no catalogue")
        log.info("\nStep 3 of 4: the completeness networks")
        networks.complete(crew)
        return None

    with crew.beside(partial(_train_and_draw, networks), networks.memory) as trained:
        crew.run(fit.make, fit.memory)
        log.info("\nStep 3 of 4: the completeness networks")
        return trained()


def _train_and_draw(networks: Networks) -> Drawn:
    with threadpool_limits(1):
        networks.make()
        return draw_completeness(networks.folder)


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
