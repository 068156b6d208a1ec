"""Putting a plan's missing injections through the workers, and storing each result as it arrives."""

import logging
import pickle
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from c4dask.core.progress import progress
from c4dask.core.settings import Settings
from c4dask.engines.setup import Survey
from c4dask.engines.window.run import WindowEngine
from c4dask.scheduling.checkpoints import Checkpoints
from c4dask.scheduling.pool import start_pool
from c4dask.scheduling.tasks import Plan, default_task_size, frame_batches, run_task, window_batches
from c4dask.tables.files import UNFINISHED, atomic

log = logging.getLogger(__name__)


def execute(
    plan: Plan, pending: np.ndarray, survey: Survey, checkpoints: Checkpoints, settings: Settings, logs: Path
) -> dict[str, Any]:
    """Run the ``pending`` injections. Returns where the time and memory went."""
    engine, total = settings.engine, int(pending.sum())
    if engine.name == "window":
        # Compiled once here, the kernels reach every worker through numba's cache.
        WindowEngine(survey).run(plan.batch(np.arange(1), np.ones(1, bool)))
    tasks, task_seconds, worker_bytes = 0, 0.0, 0
    with (
        _shared(survey, checkpoints.folder) as path,
        start_pool(settings.cluster, logs) as pool,
        progress("injecting", total, "clusters") as advance,
    ):
        log.info(f"Injecting {total:,} clusters: {engine.name} engine, {pool.size} {settings.cluster.name} worker(s)")
        start, start_cpu, start_thread = time.perf_counter(), time.process_time(), time.thread_time()
        size = engine.task_size or default_task_size(total, pool.size)
        for growths in count():
            if not pending.any():
                break
            asked, pending = pending, pending.copy()
            if engine.name == "window":
                batches = window_batches(plan, asked, survey, size, growths)
            else:
                batches = frame_batches(plan, asked, engine.task_size)
            for outcome in pool.map_unordered(run_task, ((path, engine.name, batch, growths) for batch in batches)):
                checkpoints.add(outcome.finished, outcome.matches)
                pending[np.searchsorted(plan.injection, outcome.finished)] = False
                advance(len(outcome.finished))
                tasks, task_seconds = tasks + 1, task_seconds + outcome.cpu_seconds
                worker_bytes = max(worker_bytes, outcome.worker_bytes)
        driver_seconds = time.thread_time() - start_thread
        return {
            "injections": total,
            "workers": pool.size,
            "tasks": tasks,
            "injecting_seconds": time.perf_counter() - start,
            "task_cpu_seconds": task_seconds,
            "driver_cpu_seconds": driver_seconds,
            # The scheduler, unless it is an existing one, is the rest of this process.
            "scheduler_cpu_seconds": time.process_time() - start_cpu - driver_seconds,
            "peak_worker_bytes": worker_bytes,
        }


@contextmanager
def _shared(survey: Survey, folder: Path) -> Iterator[str]:
    """A file for the workers to read. Unlike scattered data, it outlives any of them."""
    path = folder.resolve() / f"{UNFINISHED}survey-{uuid.uuid4().hex[:12]}"
    with atomic(path) as temporary:
        temporary.write_bytes(pickle.dumps(survey))
    try:
        yield str(path)
    finally:
        path.unlink(missing_ok=True)
