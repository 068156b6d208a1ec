"""The artificial star cluster tests, from settings to ``train.parquet`` and ``test.parquet``."""

import dataclasses
import logging
import time

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error
from c4dask.core.settings import BatchPool, BuiltinLibrary, Settings
from c4dask.engines.setup import Survey
from c4dask.field.model import Galaxy
from c4dask.field.store import ensure_store
from c4dask.injection.drawing import inject
from c4dask.injection.placement import placement_map
from c4dask.injection.plan import (
    FIRST_TEST_FRAME,
    Campaign,
    check_room,
    frame_bounds,
    frame_of,
    place_frames,
    size_campaign,
)
from c4dask.injection.profiles import node_position, radius_nodes, render_stamps
from c4dask.jobs.inputs import fingerprint, open_galaxy
from c4dask.jobs.library import save_library, stored_library
from c4dask.jobs.survey import Instrument
from c4dask.library.build import build_library
from c4dask.measurement.labels import label
from c4dask.measurement.selection import reference_band
from c4dask.measurement.white_light import white_image
from c4dask.scheduling.checkpoints import Checkpoints
from c4dask.scheduling.tasks import Plan
from c4dask.tables.files import write_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import table_digest, write_table
from c4dask.tables.preview import Preview, write_preview

log = logging.getLogger(__name__)

ZOOM_SIDE = 600


def run_campaign(settings: Settings) -> None:
    """Do whatever of the campaign is missing from its folder, and label all of it."""
    folder = RunFolder(settings.out)
    if isinstance(settings.cluster, BatchPool):
        from c4dask.scheduling.batch_jobs import job_script

        script = job_script(settings.cluster, folder.worker_logs)
        if settings.dry_run:
            print(script)
            return
    elif settings.dry_run:
        raise C4Error("dry_run prints a batch job's script. Add cluster=slurm or cluster=pbs.")
    if isinstance(settings.library, BuiltinLibrary):
        size_campaign(settings.campaign, None, settings.library.size)
    with folder.locked():
        _run(*open_galaxy(settings), folder)


def _run(settings: Settings, galaxy: Galaxy, folder: RunFolder) -> None:
    field = galaxy.field
    reference = reference_band(settings.selection, field)
    checkpoints, identity = (
        Checkpoints(folder.injections, field.band_names),
        fingerprint(settings, galaxy, reference),
    )
    if not settings.overwrite:
        # The size of a frame is not known yet.
        checkpoints.check({key: value for key, value in identity.items() if key != "campaign"})
    # No radius is below the range's lower end, unless a table brings its own.
    least_apart = settings.injection.spacing * settings.library.radii.range[0] / field.parsec_per_pixel
    check_room(settings.campaign.clusters_per_frame or 1, least_apart, field.shape[0] * field.shape[1])

    stored = stored_library(settings, field, folder)
    library = build_library(settings.library, field, settings.seed) if stored is None else stored
    size_campaign(settings.campaign, None, len(library))
    identity["library_content"] = table_digest(library)
    store = ensure_store(folder.store, galaxy, settings.store.chunk)
    start = time.perf_counter()
    covered = int(store.statistic("covered_pixels")[reference])
    campaign = size_campaign(settings.campaign, covered, len(library))
    check_room(
        campaign.per_frame,
        settings.injection.spacing * library["r_eff"].mean() / field.parsec_per_pixel,
        covered,
    )
    identity["campaign"]["clusters_per_frame"] = campaign.per_frame
    if not settings.overwrite:
        checkpoints.check(identity)

    instrument = Instrument(settings, galaxy, store, folder)
    survey = make_survey(instrument, library)
    prepared = time.perf_counter()
    plan = make_plan(instrument, library, campaign)
    timing = {"preparing_seconds": prepared - start, "planning_seconds": time.perf_counter() - prepared}
    # Only now, with nothing left to refuse, is anything thrown away.
    if settings.overwrite:
        checkpoints.discard()
        for stale in (folder.train, folder.test):
            stale.unlink(missing_ok=True)
    checkpoints.begin(identity)
    if stored is None:
        save_library(library, settings, field, folder)

    pending = ~np.isin(plan.injection, checkpoints.finished())
    if not pending.all():
        log.info(f"{np.count_nonzero(~pending):,} of the {len(pending):,} injections are done already")
    if pending.any():
        from c4dask.scheduling.execution import execute

        timing |= execute(plan, pending, survey, checkpoints, settings, folder.worker_logs)
    injected = time.perf_counter()
    labels = label(plan, checkpoints.matches(), survey, instrument.calibration, field)
    write_preview(folder.preview, _preview(instrument, survey, plan))
    _write_tables(instrument, library, campaign, plan, labels)
    if pending.any():
        end = time.perf_counter()
        write_json(folder.timing, timing | {"labelling_seconds": end - injected, "seconds_after_store": end - start})
    shares = labels["lost_at"].value_counts(normalize=True, sort=False)
    lost = ", ".join(f"{step} {share:.1%}" for step, share in shares.items() if share and step != "none")
    log.info(f"{field.title}: {shares['none']:.1%} of {len(labels):,} clusters recovered. Lost at: {lost or 'no step'}")
    log.info(f"Wrote {folder.train} and {folder.test}")


def make_survey(instrument: Instrument, library: pd.DataFrame) -> Survey:
    injection = instrument.settings.injection
    radii = radius_nodes(library["r_eff"].to_numpy()) / instrument.field.parsec_per_pixel
    stamps = render_stamps(instrument.psfs, list(radii), injection.eta, injection.truncation)
    return Survey(instrument.pipeline, stamps, injection.match_radius)


def make_plan(instrument: Instrument, library: pd.DataFrame, campaign: Campaign) -> Plan:
    settings, field, radii = instrument.settings, instrument.field, library["r_eff"].to_numpy()
    assigned = campaign.assignments(len(library), settings.seed)
    injection, row = assigned["injection"].to_numpy(), assigned["row"].to_numpy()
    coverage = instrument.store.coverage(instrument.pipeline.apertures.reference)
    where = placement_map(instrument.light, instrument.overview.cell, coverage, field.shape[1])
    keep_out = settings.injection.spacing * radii[row] / field.parsec_per_pixel
    x, y = place_frames(injection, keep_out, where, settings.seed).T
    rates = np.column_stack([band.rate(library[f"mag_{band.name}"].to_numpy(float)) for band in field.bands])
    return Plan(injection, row, x, y, rates, node_position(radii, radius_nodes(radii)), settings.seed)


def _write_tables(
    instrument: Instrument, library: pd.DataFrame, campaign: Campaign, plan: Plan, labels: pd.DataFrame
) -> None:
    folder, split = instrument.folder, campaign.train_clusters
    # The training table marks a finished run, so it comes last.
    for kind, path, rows in (
        ("test", folder.test, slice(split, None)),
        ("train", folder.train, slice(split)),
    ):
        x, y = plan.x[rows], plan.y[rows]
        where = {"frame": frame_of(plan.injection[rows]) % FIRST_TEST_FRAME, "x": x, "y": y}
        parts = (
            library.take(plan.row[rows]),
            pd.DataFrame(where | instrument.surroundings(x, y)),
            labels.iloc[rows],
        )
        table = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        about = {"campaign": dataclasses.asdict(campaign), "digest": table_digest(table)}
        write_table(path, table, instrument.describe(kind) | about)


def _preview(instrument: Instrument, survey: Survey, plan: Plan) -> Preview:
    """The zoom is on the part of the first frame that holds the most clusters."""
    first = np.arange(frame_bounds(plan.injection)[1])
    clusters = plan.batch(first, np.ones(len(first), bool)).clusters
    x, y = clusters.x[:2000], clusters.y[:2000]
    middle = (np.maximum(np.abs(x - x[:, None]), np.abs(y - y[:, None])) < 0.45 * ZOOM_SIDE).sum(axis=1).argmax()
    bottom, left = (
        max(min(int(centre) - ZOOM_SIDE // 2, length - ZOOM_SIDE), 0)
        for centre, length in zip((y[middle], x[middle]), instrument.field.shape, strict=True)
    )
    pixels = instrument.store.read(slice(bottom, bottom + ZOOM_SIDE), slice(left, left + ZOOM_SIDE))
    inject(pixels, survey.brush(), clusters, left, bottom)
    overview = instrument.overview
    return Preview(overview.white, overview.cell, white_image(pixels, survey.pipeline.recipe), left, bottom)
