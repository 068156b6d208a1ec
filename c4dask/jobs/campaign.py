"""The artificial star cluster tests, from settings to ``train.parquet`` and ``test.parquet``."""

import dataclasses
import logging
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error
from c4dask.core.settings import BatchPool, BuiltinLibrary, Settings
from c4dask.engines.setup import Setup
from c4dask.field.model import Galaxy
from c4dask.injection.drawing import inject
from c4dask.injection.plan import (
    FIRST_TEST_FRAME,
    Campaign,
    Plan,
    check_campaign,
    frame_bounds,
    frame_of,
    size_campaign,
)
from c4dask.jobs.inputs import fingerprint, open_galaxy
from c4dask.jobs.library import LibrarySource
from c4dask.jobs.survey import Survey
from c4dask.measurement.matching import Matches
from c4dask.measurement.white_light import white_image
from c4dask.scheduling.checkpoints import Checkpoints
from c4dask.tables.files import as_json, write_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_about, table_digest, weights_of, write_table
from c4dask.tables.preview import Preview, write_preview

log = logging.getLogger(__name__)

ZOOM_SIDE = 600
NOT_IN_TABLES = {"out", "overwrite", "cluster", "published", "store"}


class Checked(NamedTuple):
    """A request that nothing but the pixels can still refuse. ``identity`` is all that decides what is measured."""

    settings: Settings
    galaxy: Galaxy
    checkpoints: Checkpoints
    identity: dict[str, Any]


class Work(NamedTuple):
    survey: Survey
    library: pd.DataFrame
    campaign: Campaign
    setup: Setup
    plan: Plan


def run_campaign(settings: Settings) -> None:
    """Do whatever of the campaign is missing from its folder, and label all of it."""
    if settings.dry_run:
        print(_job_script(settings))
    else:
        carry_out(check_request(settings))


def carry_out(request: Checked) -> Survey:
    folder = RunFolder(request.settings.out)
    with folder.locked():
        work = plan_work(request)
        watch = work.survey.watch
        matches, usage = measure_missing(work, request.checkpoints)
        watch.lap("measuring")
        write_tables(work, work.survey.label(work.plan, matches, work.setup))
        watch.lap("labelling")
        if usage:
            write_json(folder.timing, usage | watch.laps | {"seconds_after_store": watch.total})
    return work.survey


def check_request(settings: Settings) -> Checked:
    """Everything that can be refused without reading the pixels."""
    if isinstance(settings.cluster, BatchPool):
        from c4dask.scheduling.batch_jobs import check_interface

        _job_script(settings)
        check_interface(settings.cluster)
    settings, galaxy = open_galaxy(settings)
    field, library = galaxy.field, settings.library
    # No radius is below the range's lower end, unless a table brings its own.
    least_apart = settings.injection.spacing * library.radii.range[0] / field.parsec_per_pixel
    size = library.size if isinstance(library, BuiltinLibrary) and not settings.campaign.aim else None
    check_campaign(size_campaign(settings.campaign, 0), size, least_apart, field.shape[0] * field.shape[1])
    checkpoints = Checkpoints(RunFolder(settings.out).injections, field.band_names)
    identity = fingerprint(settings, galaxy)
    if not settings.overwrite:
        # The size of a frame is not known yet.
        checkpoints.check({key: value for key, value in identity.items() if key != "campaign"})
    return Checked(settings, galaxy, checkpoints, identity)


def is_finished(request: Checked) -> bool:
    """Whether the folder's tables are those that this request would write."""
    folder, asked = RunFolder(request.settings.out), as_json(request.settings.as_dict())
    with suppress(C4Error):
        stored = [read_about(path) for path in (folder.train, folder.test)]
        same = all(about["config"].get(key) == asked[key] for about in stored for key in asked.keys() - NOT_IN_TABLES)
        return same and bool(request.checkpoints.recorded()) and not request.settings.overwrite
    return False


def plan_work(request: Checked) -> Work:
    settings, checkpoints = request.settings, request.checkpoints
    source = LibrarySource(settings, request.galaxy.field)
    survey = Survey(settings, request.galaxy)
    covered = int(survey.store.statistic("covered_pixels")[survey.pipeline.apertures.reference])
    campaign = size_campaign(settings.campaign, covered)
    drawn = source.for_campaign(campaign, survey, None if settings.overwrite else checkpoints.recorded().get("aim"))
    library, radii = drawn.clusters, drawn.clusters["r_eff"].to_numpy()
    apart = settings.injection.spacing * radii.mean() / survey.field.parsec_per_pixel
    check_campaign(campaign, len(library), apart, covered)
    setup = survey.setup(radii)
    survey.watch.lap("preparing")
    plan = survey.plan(
        library, *campaign.assignments(len(library), None if drawn.aim else settings.seed), settings.seed
    )
    survey.watch.lap("planning")

    # Only now, with nothing left to refuse, is anything thrown away.
    if settings.overwrite:
        checkpoints.discard()
        for stale in (survey.folder.train, survey.folder.test):
            stale.unlink(missing_ok=True)
    frames = request.identity["campaign"] | {"clusters_per_frame": campaign.per_frame}
    checkpoints.begin(request.identity | {"library_content": drawn.digest, "campaign": frames}, {"aim": drawn.aim})
    source.save(drawn)
    return Work(survey, library, campaign, setup, plan)


def measure_missing(work: Work, checkpoints: Checkpoints) -> tuple[Matches, dict[str, Any]]:
    """Every match of the plan, and what the missing ones cost."""
    pending, usage = ~np.isin(work.plan.injection, checkpoints.finished()), {}
    if not pending.all():
        log.info(f"{np.count_nonzero(~pending):,} of the {len(pending):,} injections are done already")
    if pending.any():
        from c4dask.scheduling.execution import execute

        usage = execute(
            work.plan, pending, work.setup, checkpoints, work.survey.settings, work.survey.folder.worker_logs
        )
    return checkpoints.matches(), usage


def write_tables(work: Work, labels: pd.DataFrame) -> None:
    survey, plan, split = work.survey, work.plan, work.campaign.train_clusters
    folder = survey.folder
    write_preview(folder.preview, _preview(work))
    # The training table marks a finished run, so it comes last.
    for kind, path, rows in (("test", folder.test, slice(split, None)), ("train", folder.train, slice(split))):
        x, y = plan.x[rows], plan.y[rows]
        where = {"frame": frame_of(plan.injection[rows]) % FIRST_TEST_FRAME, "x": x, "y": y}
        parts = work.library.take(plan.row[rows]), pd.DataFrame(where | survey.surroundings(x, y)), labels.iloc[rows]
        table = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        table["weight"] = weights_of(table) / (weights_of(table).mean() if len(table) else 1)
        about = {"campaign": dataclasses.asdict(work.campaign), "digest": table_digest(table)}
        write_table(path, table, survey.describe(kind) | about)
    weights = pd.Series(weights_of(work.library)[plan.row])
    shares = weights.groupby(labels["lost_at"], observed=False).sum() / weights.sum()
    lost = ", ".join(f"{step} {share:.1%}" for step, share in shares.items() if share and step != "none")
    title, weighted = survey.field.title, ", by weight" if survey.settings.campaign.aim else ""
    log.info(
        f"{title}: {shares['none']:.1%} of {len(labels):,} clusters recovered{weighted}. Lost at: {lost or 'no step'}"
    )
    log.info(f"Wrote {folder.train} and {folder.test}")


def _job_script(settings: Settings) -> str:
    if not isinstance(settings.cluster, BatchPool):
        raise C4Error("dry_run prints a batch job's script. Add cluster=slurm or cluster=pbs.")
    from c4dask.scheduling.batch_jobs import job_script

    return job_script(settings.cluster, RunFolder(settings.out).worker_logs)


def _preview(work: Work) -> Preview:
    """The zoom is on the part of the first frame that holds the most clusters."""
    survey, clusters = work.survey, work.plan.clusters(np.arange(frame_bounds(work.plan.injection)[1]))
    x, y = clusters.x[:2000], clusters.y[:2000]
    middle = (np.maximum(np.abs(x - x[:, None]), np.abs(y - y[:, None])) < 0.45 * ZOOM_SIDE).sum(axis=1).argmax()
    bottom, left = (
        max(min(int(centre) - ZOOM_SIDE // 2, length - ZOOM_SIDE), 0)
        for centre, length in zip((y[middle], x[middle]), survey.field.shape, strict=True)
    )
    pixels = survey.store.read(slice(bottom, bottom + ZOOM_SIDE), slice(left, left + ZOOM_SIDE))
    inject(pixels, work.setup.brush(), clusters, left, bottom)
    overview = survey.overview
    return Preview(overview.white, overview.cell, white_image(pixels, survey.pipeline.recipe), left, bottom)
