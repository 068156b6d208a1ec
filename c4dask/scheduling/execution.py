"""Putting a plan's missing injections through the workers, and storing each result as it arrives."""

import logging
import pickle
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np

from c4dask.core.progress import progress
from c4dask.core.threads import MOST_THREADS, core_count
from c4dask.core.workers import on_a_worker
from c4dask.engines.frame import frame_batches
from c4dask.engines.setup import Batch, Setup
from c4dask.engines.window.run import WindowEngine, window_batches
from c4dask.injection.plan import Plan
from c4dask.scheduling.checkpoints import Checkpoints
from c4dask.scheduling.tasks import Outcome, default_task_size, run_in_threads, run_task
from c4dask.settings.groups import EngineSettings, LocalPool, PoolSettings
from c4dask.tables.files import UNFINISHED, atomic
from c4dask.tables.folder import RunFolder

log = logging.getLogger(__name__)

# Threads wait for one another at each call of sep. Up to so many injections, that costs less than starting workers.
MOST_IN_THREADS = 100_000


def execute(
    plan: Plan,
    pending: np.ndarray,
    setup: Setup,
    checkpoints: Checkpoints,
    engine: EngineSettings,
    cluster: PoolSettings,
) -> dict[str, Any]:
    """Run the ``pending`` injections. Returns where the time and memory went."""
    total = int(pending.sum())
    if engine.name == "window":
        # Compiled once here, the kernels reach every worker through numba's cache.
        WindowEngine(setup).run(Batch.of(plan, np.arange(1)))
    tasks, task_seconds, worker_bytes = 0, 0.0, 0
    with (
        _measurers(setup, total, checkpoints.folder, engine, cluster) as (workers, measure),
        progress("injecting", total, "clusters") as advance,
    ):
        log.info(f"Injecting {total:,} clusters: {engine.name} engine, {workers} {cluster.name} worker(s)")
        start, start_cpu, start_thread = time.perf_counter(), time.process_time(), time.thread_time()
        size = engine.task_size or default_task_size(total, workers)
        if engine.name == "window":
            batches = window_batches(plan, pending, size)
        else:
            batches = frame_batches(plan, pending, engine.task_size)
        for outcome in measure(batches):
            checkpoints.add(outcome.finished, outcome.matches)
            advance(len(outcome.finished))
            tasks, task_seconds = tasks + 1, task_seconds + outcome.cpu_seconds
            worker_bytes = max(worker_bytes, outcome.worker_bytes)
        driver_seconds = time.thread_time() - start_thread
        # The scheduler, unless it is an existing one, is the rest of this process.
        has_scheduler = not (_suits_threads(total, engine, cluster) or on_a_worker())
        scheduler_seconds = time.process_time() - start_cpu - driver_seconds if has_scheduler else 0.0
        return {
            "injections": total,
            "workers": workers,
            "tasks": tasks,
            "injecting_seconds": time.perf_counter() - start,
            "task_cpu_seconds": task_seconds,
            "driver_cpu_seconds": driver_seconds,
            "scheduler_cpu_seconds": scheduler_seconds,
            "peak_worker_bytes": worker_bytes,
        }


def _suits_threads(total: int, engine: EngineSettings, cluster: PoolSettings) -> bool:
    is_ours_to_choose = isinstance(cluster, LocalPool) and cluster.workers is None and not on_a_worker()
    return is_ours_to_choose and engine.name == "window" and total <= MOST_IN_THREADS


@contextmanager
def _measurers(
    setup: Setup, total: int, folder: Path, engine: EngineSettings, cluster: PoolSettings
) -> Iterator[tuple[int, Callable[[Iterable[Batch]], Iterator[Outcome]]]]:
    """How many there are, and the function that puts batches through them."""
    if _suits_threads(total, engine, cluster):
        yield min(core_count(), MOST_THREADS), partial(run_in_threads, setup)
        return
    with shared_file(setup, folder) as path, workers_for(cluster, RunFolder(folder.parent).worker_logs) as pool:
        yield pool.size, lambda batches: pool.map_unordered(run_task, ((path, engine.name, each) for each in batches))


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
