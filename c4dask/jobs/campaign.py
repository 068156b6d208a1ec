"""The artificial star cluster tests, from settings to ``train.parquet`` and ``test.parquet``."""

import dataclasses
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from c4dask.core.doubts import keeping_warnings
from c4dask.core.errors import C4Error
from c4dask.engines.window.warming import compiling_beside
from c4dask.injection.drawing import inject
from c4dask.injection.plan import FIRST_TEST_FRAME, frame_bounds, frame_of
from c4dask.jobs.configuration import load_settings
from c4dask.jobs.inputs import NOT_IN_TABLES
from c4dask.jobs.planning import Checked, Work, begin_work, check_request, job_script_of, plan_work
from c4dask.jobs.stated import check_stated, write_stated
from c4dask.jobs.survey import Labels, Survey
from c4dask.library.build import library_identity
from c4dask.measurement.classifier import classifier_for
from c4dask.measurement.cutouts import cut_out
from c4dask.measurement.matching import Matches
from c4dask.measurement.white_light import white_image
from c4dask.photometry.cuts import STEP_WORDS
from c4dask.scheduling.checkpoints import Checkpoints
from c4dask.settings.groups import ExternalEngine, Settings
from c4dask.tables.areas import store_area
from c4dask.tables.files import as_json, write_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_about, table_digest, weights_of, write_table
from c4dask.tables.preview import Preview, write_preview

log = logging.getLogger(__name__)

ZOOM_SIDE, EXAMPLES, EXAMPLE_HALF = 600, 6, 15


def run_survey(
    overrides: Sequence[str] = (),
    config_dir: str | Path | None = None,
    *,
    classifier: Callable[[np.ndarray], Any] | None = None,
    half: int = 20,
) -> Path:
    """Inject a whole campaign of clusters, as ``c4 run`` does.

    Parameters
    ----------
    overrides, config_dir, classifier, half
        As for ``open_survey``.

    Returns
    -------
    pathlib.Path
        The run folder.
    """
    judge, settings = classifier_for(classifier, half), load_settings(overrides, config_dir)
    if settings.galaxy.completeness and not judge:
        write_stated(check_stated(settings))
        return RunFolder(settings.out).path
    return carry_out(check_request(settings)._replace(classifier=judge)).folder.path


def run_campaign(settings: Settings) -> None:
    """Do whatever of the campaign is missing from its folder, and label all of it."""
    if settings.dry_run:
        print(job_script_of(settings))
    elif settings.galaxy.completeness:
        write_stated(check_stated(settings))
    else:
        carry_out(check_request(settings))


def carry_out(request: Checked) -> Survey:
    folder, checkpoints = RunFolder(request.settings.out), request.checkpoints
    with folder.locked(), compiling_beside(request.settings), keeping_warnings(request.galaxy.warnings):
        if not request.classifier and (name := classifier_of(folder)):
            log.warning(f"the tables in {folder.path} went through the classifier {name}; the new ones do not")
        work = plan_work(request)
        begin_work(request, work)
        survey, watch = work.survey, work.survey.watch
        matches, usage = measure_missing(work, checkpoints)
        watch.lap("measuring")
        if isinstance(request.settings.engine, ExternalEngine):
            write_tables(
                work, survey.label_external(work.plan, matches, work.setup, checkpoints.untouched(), work.frames())
            )
        else:
            write_tables(work, survey.label(work.plan, matches, work.setup))
        watch.lap("labelling")
        if usage:
            write_json(folder.timing, usage | watch.laps | {"seconds_after_store": watch.total})
    return survey


def classifier_of(folder: RunFolder) -> str | None:
    """The name of the one that the folder's tables went through."""
    with suppress(C4Error):
        return read_about(folder.train).get("classifier")
    return None


def is_finished(request: Checked) -> bool:
    """Whether the folder's tables are those that this request would write."""
    folder, asked = RunFolder(request.settings.out), as_json(request.settings.as_dict())
    with suppress(C4Error):
        stored = [read_about(path) for path in (folder.train, folder.test)]
        same = all(about["config"].get(key) == asked[key] for about in stored for key in asked.keys() - NOT_IN_TABLES)
        library = library_identity(request.settings.library, request.galaxy.field, request.settings.seed)
        same &= library.items() <= read_about(folder.library)["identity"].items()
        return same and bool(request.checkpoints.recorded()) and not request.settings.overwrite
    return False


def measure_missing(work: Work, checkpoints: Checkpoints) -> tuple[Matches, dict[str, Any]]:
    """Every match of the plan, and what the missing ones cost."""
    pending, usage = ~np.isin(work.plan.injection, checkpoints.finished()), {}
    engine, cluster = work.survey.settings.engine, work.survey.settings.cluster
    if not pending.all():
        log.info(f"{np.count_nonzero(~pending):,} of the {len(pending):,} injections are done already")
    if pending.any() and isinstance(engine, ExternalEngine):
        from c4dask.scheduling.external import execute_frames

        frames = {name: index[pending[index]] for name, index in work.frames().items() if pending[index].any()}
        execute_frames(work.plan, frames, work.truth, work.writer(), checkpoints, engine, cluster)
    elif pending.any() and not isinstance(engine, ExternalEngine):
        from c4dask.scheduling.execution import execute

        usage = execute(work.plan, pending, work.setup, checkpoints, engine, cluster)
    return checkpoints.matches(), usage


def write_tables(work: Work, labelled: Labels) -> None:
    survey, plan, split = work.survey, work.plan, work.campaign.train_clusters
    folder, library, labels = survey.folder, work.drawn.clusters, labelled.table
    store_area(folder.mask, survey.calibration.mask)
    write_preview(folder.preview, _preview(work, labels))
    # The training table marks a finished run, so it comes last.
    for kind, path, rows in (("test", folder.test, slice(split, None)), ("train", folder.train, slice(split))):
        x, y = plan.x[rows], plan.y[rows]
        where = {"frame": frame_of(plan.injection[rows]) % FIRST_TEST_FRAME, "x": x, "y": y}
        parts = library.take(plan.row[rows]), pd.DataFrame(where | survey.surroundings(x, y)), labels.iloc[rows]
        table = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
        table["weight"] = weights_of(table) / (weights_of(table).mean() if len(table) else 1)
        about = {"campaign": dataclasses.asdict(work.campaign), "digest": table_digest(table)}
        write_table(path, table, survey.describe(kind, labelled.calibration) | about)
    weights = pd.Series(weights_of(library)[plan.row])
    shares = weights.groupby(labels["lost_at"], observed=False).sum() / weights.sum()
    lost = ", ".join(f"{share:.1%} ({STEP_WORDS[step]})" for step, share in shares.items() if share and step != "none")
    log.info(f"{survey.field.title}: {split:,} injections to train on, and {len(labels) - split:,} to test with")
    log.info(f"Of the library's clusters, {shares['none']:.1%} are recovered. Lost: {lost or 'none'}")
    log.info(f"Wrote {folder.train} and {folder.test}")


def _preview(work: Work, labels: pd.DataFrame) -> Preview:
    """The zoom is on the part of the first frame that holds the most clusters."""
    survey, clusters = work.survey, work.plan.clusters(np.arange(frame_bounds(work.plan.injection)[1]))
    x, y = clusters.x[:2000], clusters.y[:2000]
    middle = (np.maximum(np.abs(x - x[:, None]), np.abs(y - y[:, None])) < 0.45 * ZOOM_SIDE).sum(axis=1).argmax()
    bottom, left = (
        max(min(int(centre) - ZOOM_SIDE // 2, length - ZOOM_SIDE), 0)
        for centre, length in zip((y[middle], x[middle]), survey.field.shape, strict=True)
    )
    pixels = survey.measured.read(slice(bottom, bottom + ZOOM_SIDE), slice(left, left + ZOOM_SIDE))
    inject(pixels, work.setup.brush(), clusters, left, bottom)
    overview, zoom = survey.overview, white_image(pixels, survey.pipeline.recipe)
    return Preview(overview.white, overview.cell, zoom, left, bottom, *_examples(work, labels))


def _examples(work: Work, labels: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Some recovered and some lost training clusters near the limit, and their cut-outs in the reference band."""
    plan, band, steps = work.plan, work.setup.pipeline.apertures.reference, labels["lost_at"].to_numpy()
    usable = np.flatnonzero(((steps != "no_coverage") & ~labels["confused"].to_numpy())[: work.campaign.train_clusters])
    usable = usable[np.argsort(-plan.rates[plan.row[usable], band])]
    # As many are lost before this rank as are recovered after it.
    nearest = usable[np.argsort(np.abs(np.arange(len(usable)) - np.count_nonzero(steps[usable] == "none")))]
    rows = np.concatenate([nearest[(steps[nearest] == "none") == outcome][:EXAMPLES] for outcome in (True, False)])
    drawing, places = work.setup.drawing(band, plan.clusters(rows)), np.column_stack([plan.x, plan.y])[rows]
    # One at a time, since they lie far apart.
    parts = (
        cut_out(
            drawing.store, places[[i]], EXAMPLE_HALF, drawing._replace(clusters=drawing.clusters.take(np.array([i])))
        )
        for i in range(len(rows))
    )
    return rows, np.array([cutouts[0, band] for cutouts, _ in parts])
