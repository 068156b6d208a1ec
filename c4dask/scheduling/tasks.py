"""Cutting a planned campaign into tasks, and what a worker does with one."""

import math
import pickle
import threading
import time
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from c4dask.core.memory import keep_freed_memory
from c4dask.engines.frame import run_frames
from c4dask.engines.setup import Batch, Setup
from c4dask.engines.window.run import WindowEngine, influence
from c4dask.injection.plan import Plan, frame_bounds, frame_of
from c4dask.measurement.matching import Matches

# A tile and its halo are about 3,000 pixels a side, whatever the mosaic's size: 40 MB a band.
TILE = 1800
TASKS_PER_WORKER = 8
SMALLEST_TASK, LARGEST_TASK = 1000, 20_000
FRAMES_PER_TASK = 4
# sep's limits and the cached engine belong to the process, and an existing worker may have threads.
_ONE_TASK = threading.Lock()


class Outcome(NamedTuple):
    """``finished`` injections have all their ``matches``; the others of the batch need a larger window."""

    finished: np.ndarray
    matches: Matches
    cpu_seconds: float
    worker_bytes: int


def default_task_size(injections: int, workers: int) -> int:
    return min(max(math.ceil(injections / (workers * TASKS_PER_WORKER)), SMALLEST_TASK), LARGEST_TASK)


def window_batches(plan: Plan, pending: np.ndarray, setup: Setup, size: int, growths: int) -> Iterator[Batch]:
    """The ``pending`` injections of one tile and a run of frames, with the neighbours that bear on them."""
    margin = influence(setup, growths)
    tile = (plan.y + 0.5).astype(np.int32) // TILE << 16 | (plan.x + 0.5).astype(np.int32) // TILE
    tiles, counts = np.unique(tile[pending], return_counts=True)
    # The fullest first, so that the last tasks to finish are short.
    for chosen in tiles[np.argsort(-counts, kind="stable")].tolist():
        bottom, left = (chosen >> 16) * TILE, (chosen & 0xFFFF) * TILE
        near = np.flatnonzero(
            (np.abs(plan.x - left - TILE / 2) < TILE / 2 + margin)
            & (np.abs(plan.y - bottom - TILE / 2) < TILE / 2 + margin)
        )
        frames = frame_of(plan.injection[near])
        own = np.flatnonzero(pending[near] & (tile[near] == chosen))
        for share in np.array_split(own, math.ceil(len(own) / size)):
            start, stop = np.searchsorted(frames, [frames[share[0]], frames[share[-1]] + 1])
            wanted = np.zeros(stop - start, bool)
            wanted[share - start] = True
            needed = np.isin(frames[start:stop], frames[share])
            yield Batch.of(plan, near[start:stop][needed], wanted[needed])


def frame_batches(plan: Plan, pending: np.ndarray, size: int | None) -> Iterator[Batch]:
    """Whole frames that hold a ``pending`` injection."""
    frames = [np.arange(*span) for span in pairwise(frame_bounds(plan.injection)) if pending[slice(*span)].any()]
    step = FRAMES_PER_TASK if size is None else math.ceil(size / len(frames[0]))
    for first in range(0, len(frames), step):
        index = np.concatenate(frames[first : first + step])
        yield Batch.of(plan, index, pending[index])


def run_task(setup_path: str, engine: str, batch: Batch, growths: int) -> Outcome:
    with _ONE_TASK:
        keep_freed_memory()
        start = time.process_time()
        finished = batch.injection[batch.wanted]
        if engine == "frame":
            matches = run_frames(_setup(setup_path), batch)
        else:
            matches, too_large = _window_engine(setup_path).run(batch, growths)
            finished = np.setdiff1d(finished, too_large, assume_unique=True)
        return Outcome(finished, matches, time.process_time() - start, _peak_memory())


@lru_cache(maxsize=1)
def _setup(path: str) -> Setup:
    """The driver writes this file under a new name for each run, and removes it afterwards."""
    setup: Setup = pickle.loads(Path(path).read_bytes())
    return setup


@lru_cache(maxsize=1)
def _window_engine(path: str) -> WindowEngine:
    return WindowEngine(_setup(path))


def _peak_memory() -> int:
    """Linux keeps the peak; elsewhere this is the present size."""
    status = Path("/proc/self/status")
    if status.exists() and "VmHWM:" in (text := status.read_text()):
        return int(text.partition("VmHWM:")[2].split()[0]) * 1024
    return int(psutil.Process().memory_info().rss)
