"""Putting a plan's missing injections through the workers, and storing each result as it arrives."""

import logging
import pickle
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np

from c4dask.core.progress import progress
from c4dask.core.workers import on_a_worker
from c4dask.engines.frame import frame_batches
from c4dask.engines.setup import Batch, Setup
from c4dask.engines.window.run import WindowEngine, window_batches
from c4dask.injection.plan import Plan
from c4dask.scheduling.checkpoints import Checkpoints
from c4dask.scheduling.tasks import default_task_size, run_task
from c4dask.settings.groups import EngineSettings, LocalPool, PoolSettings
from c4dask.tables.files import UNFINISHED, atomic
from c4dask.tables.folder import RunFolder

log = logging.getLogger(__name__)


def execute(
    plan: Plan,
    pending: np.ndarray,
    setup: Setup,
    checkpoints: Checkpoints,
    engine: EngineSettings,
    cluster: PoolSettings,
) -> dict[str, Any]:
    """Run the ``pending`` injections. Returns where the time and memory went."""
    total, logs = int(pending.sum()), RunFolder(checkpoints.folder.parent).worker_logs
    if engine.name == "window":
        # Compiled once here, the kernels reach every worker through numba's cache.
        WindowEngine(setup).run(Batch.of(plan, np.arange(1)))
    tasks, task_seconds, worker_bytes = 0, 0.0, 0
    with (
        shared_file(setup, checkpoints.folder) as path,
        workers_for(cluster, logs) as pool,
        progress("injecting", total, "clusters") as advance,
    ):
        log.info(f"Injecting {total:,} clusters: {engine.name} engine, {pool.size} {cluster.name} worker(s)")
        start, start_cpu, start_thread = time.perf_counter(), time.process_time(), time.thread_time()
        size = engine.task_size or default_task_size(total, pool.size)
        if engine.name == "window":
            batches = window_batches(plan, pending, size)
        else:
            batches = frame_batches(plan, pending, engine.task_size)
        for outcome in pool.map_unordered(run_task, ((path, engine.name, batch) for batch in batches)):
            checkpoints.add(outcome.finished, outcome.matches)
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


class _ThisProcess:
    """One worker needs no Dask, nor the seconds that it takes to start."""

    size = 1

    def map_unordered(self, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        return starmap(function, arguments)


def workers_for(settings: PoolSettings, logs: Path) -> AbstractContextManager[Any]:
    if on_a_worker():
        from c4dask.scheduling.steps import pool_of_this_step

        return pool_of_this_step()
    if isinstance(settings, LocalPool) and settings.workers == 1:
        return nullcontext(_ThisProcess())
    from c4dask.scheduling.pool import start_pool

    return start_pool(settings, logs)


@contextmanager
def shared_file(setup: object, folder: Path) -> Iterator[str]:
    """A file for the workers to read. Unlike scattered data, it outlives any of them."""
    path = folder.resolve() / f"{UNFINISHED}setup-{uuid.uuid4().hex[:12]}"
    with atomic(path) as temporary:
        temporary.write_bytes(pickle.dumps(setup))
    try:
        yield str(path)
    finally:
        path.unlink(missing_ok=True)
