"""Putting a plan's missing frames through the user's own pipeline, on the same workers."""

import logging
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from c4dask.core.progress import progress
from c4dask.engines.external.command import Runner
from c4dask.engines.external.writing import FrameWriter, check_space, gigabytes
from c4dask.engines.setup import Batch
from c4dask.injection.plan import Plan
from c4dask.scheduling.checkpoints import Checkpoints
from c4dask.scheduling.execution import shared_file, workers_for
from c4dask.scheduling.tasks import run_frame, run_untouched
from c4dask.settings.groups import ExternalEngine, PoolSettings
from c4dask.tables.folder import RunFolder

log = logging.getLogger(__name__)


def execute_frames(
    plan: Plan,
    frames: dict[str, np.ndarray],
    truth: Callable[[np.ndarray], pd.DataFrame],
    writer: FrameWriter,
    checkpoints: Checkpoints,
    engine: ExternalEngine,
    cluster: PoolSettings,
) -> None:
    """``frames`` holds each one's indices into the plan, and ``truth`` gives their table."""
    folder = RunFolder(checkpoints.folder.parent)
    shutil.rmtree(folder.scratch, ignore_errors=True)
    # The commands of a driver that was killed may still be writing, so each run has a folder of its own.
    runner = Runner(engine, writer, folder.scratch.resolve() / uuid.uuid4().hex[:8], Path.cwd())
    runner.scratch.mkdir(parents=True)
    with shared_file(runner, checkpoints.folder) as path, workers_for(cluster, folder.worker_logs) as pool:
        size = min(pool.size, len(frames)) * writer.frame_bytes()
        log.info(f"Running the pipeline on {len(frames):,} frames: {pool.size} worker(s), {gigabytes(size)} of disk")
        check_space(folder.path, size, "Use fewer workers, or another out=.")
        if (untouched := checkpoints.untouched()) is None:
            none = np.arange(0)
            (untouched,) = pool.map_unordered(run_untouched, [(path, plan.clusters(none), truth(none))])
            checkpoints.keep_untouched(untouched)
            log.info(f"It finds {len(untouched):,} sources in the untouched images")
        tasks = ((path, name, Batch.of(plan, index), truth(index), len(untouched)) for name, index in frames.items())
        with progress("running the pipeline", len(frames), "frames") as advance:
            for finished, matches in pool.map_unordered(run_frame, tasks):
                checkpoints.add(finished, matches)
                advance(1)
    shutil.rmtree(folder.scratch, ignore_errors=True)
