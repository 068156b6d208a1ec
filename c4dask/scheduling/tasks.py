"""What a worker does with one task."""

import math
import pickle
import threading
import time
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from c4dask.core.memory import keep_freed_memory
from c4dask.core.threads import in_threads
from c4dask.engines.frame import run_frames
from c4dask.engines.setup import Batch, Setup
from c4dask.engines.window.run import WindowEngine
from c4dask.injection.drawing import Clusters
from c4dask.measurement.matching import Matches

TASKS_PER_WORKER = 8
SMALLEST_TASK, LARGEST_TASK = 2000, 25_000
# sep's limits, the cached engine and matplotlib's style belong to the process, and a worker may have threads.
ONE_TASK = threading.Lock()


class Outcome(NamedTuple):
    """The ``finished`` injections' matches, and what they cost."""

    finished: np.ndarray
    matches: Matches
    cpu_seconds: float
    worker_bytes: int


def default_task_size(injections: int, workers: int) -> int:
    return min(max(math.ceil(injections / (workers * TASKS_PER_WORKER)), SMALLEST_TASK), LARGEST_TASK)


def run_task(setup_path: str, engine: str, batch: Batch) -> Outcome:
    with ONE_TASK:
        keep_freed_memory()
        start = time.process_time()
        matches = run_frames(_setup(setup_path), batch) if engine == "frame" else _window_engine(setup_path).run(batch)
        return Outcome(batch.injection, matches, time.process_time() - start, _peak_memory())


def run_in_threads(setup: Setup, batches: Iterable[Batch]) -> Iterator[Outcome]:
    """The window engine in this process. Each thread has an engine of its own."""
    own = threading.local()

    def run(batch: Batch) -> Outcome:
        start = time.thread_time()
        if not hasattr(own, "engine"):
            own.engine = WindowEngine(setup)
        return Outcome(batch.injection, own.engine.run(batch), time.thread_time() - start, _peak_memory())

    keep_freed_memory()
    return in_threads(run, batches, ahead=2)


def run_untouched(runner_path: str, no_clusters: Clusters, truth: Any) -> np.ndarray:
    return _setup(runner_path).sources_of("untouched", no_clusters, truth, 0)


def run_frame(runner_path: str, name: str, batch: Batch, truth: Any, untouched: int) -> tuple[np.ndarray, Matches]:
    """One frame through the user's own pipeline."""
    from c4dask.engines.external.reading import match_sources

    runner, places = _setup(runner_path), np.column_stack([batch.clusters.x, batch.clusters.y])
    sources = runner.sources_of(name, batch.clusters, truth, untouched)
    return batch.injection, match_sources(batch.injection, places, sources, runner.writer.setup.match_radius)


@lru_cache(maxsize=1)
def _setup(path: str) -> Any:
    """The driver writes this file under a new name for each run, and removes it afterwards."""
    return pickle.loads(Path(path).read_bytes())


@lru_cache(maxsize=1)
def _window_engine(path: str) -> WindowEngine:
    return WindowEngine(_setup(path))


def _peak_memory() -> int:
    """Linux keeps the peak; elsewhere this is the present size."""
    status = Path("/proc/self/status")
    if status.exists() and "VmHWM:" in (text := status.read_text()):
        return int(text.partition("VmHWM:")[2].split()[0]) * 1024
    return int(psutil.Process().memory_info().rss)
