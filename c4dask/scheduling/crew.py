"""Who runs a galaxy's steps: this process, or the workers of a Dask cluster."""

import dataclasses
import logging
import os
import queue
import shutil
import threading
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import psutil

from c4dask.core.background import in_background
from c4dask.core.errors import C4Error
from c4dask.core.interruptions import stop_if_interrupted
from c4dask.core.memory import return_freed_memory
from c4dask.core.threads import core_count
from c4dask.core.workers import Task
from c4dask.settings.groups import BatchPool, LocalPool, PoolSettings
from c4dask.tables.files import UNFINISHED

if TYPE_CHECKING:
    from distributed import Future

    from c4dask.scheduling.pool import Pool

log = logging.getLogger(__name__)

GIGABYTE = 1e9
SECONDS_BETWEEN_LOOKS = 0.1
# Dask would start a step for ever if its jobs end before it does. If it kills its workers, Dask would go on until the
# steps that wait behind it had been blamed too.
MOST_STARTS = 3


class Crew(Protocol):
    """``memory`` is the most that a step needs, in bytes."""

    def run(self, step: Task, memory: float) -> Any: ...

    def beside(self, step: Task, memory: float) -> AbstractContextManager[Task]:
        """Start a step, and yield a function that waits for it, logs what it logged, and returns what it did."""


@dataclasses.dataclass(frozen=True)
class Driver:
    """This process, with its threads. Only the injections go to workers."""

    has_two_cores: bool

    def run(self, step: Task, memory: float) -> Any:
        try:
            return step()
        finally:
            return_freed_memory()

    def beside(self, step: Task, memory: float) -> AbstractContextManager[Task]:
        return in_background(step) if self.has_two_cores else nullcontext(step)


def with_room_for(settings: PoolSettings, memory: float) -> PoolSettings | None:
    """The settings with no more workers than can each have this ``memory``; or None if a batch job has less."""
    if isinstance(settings, LocalPool):
        asked = settings.workers or core_count()
        fitting = min(asked, max(int(_free_memory() // memory), 1))
        smaller: PoolSettings = dataclasses.replace(settings, workers=fitting)
    elif isinstance(settings, BatchPool):
        from c4dask.scheduling.batch_jobs import job_bytes

        asked = settings.cores
        fitting = min(asked, int(job_bytes(settings) // memory))
        if not fitting:
            log.warning(
                f"a step may need {memory / GIGABYTE:.1f} GB, which is more than cluster.memory. So the jobs will only "
                "inject, and this computer will do the rest"
            )
            return None
        smaller = dataclasses.replace(settings, cores=fitting)
    else:
        return settings
    if fitting < asked:
        place = "this computer" if isinstance(settings, LocalPool) else "each job"
        log.info(f"A step may need {memory / GIGABYTE:.1f} GB, so {place} gets {fitting} worker(s) in place of {asked}")
    return smaller


def _free_memory() -> int:
    """A container or a batch job may have less than the machine."""
    from distributed.system import MEMORY_LIMIT

    return int(min(psutil.virtual_memory().available, MEMORY_LIMIT))


class Cluster:
    """Workers for the steps of so many ``galaxies``. They start with the first step, so a finished run starts none."""

    def __init__(self, settings: PoolSettings, logs: Path, galaxies: int) -> None:
        self.settings, self.logs, self.unfinished = settings, logs, galaxies
        self._stack, self._lock = ExitStack(), threading.Lock()
        self._pool: Pool | None = None
        self._failure: BaseException | None = None

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._failure = self._failure or KeyboardInterrupt()
            self._stack.close()

    @property
    def size(self) -> int:
        """The workers that there will be, or 0 while that is not known."""
        if self._pool:
            return max(self._pool.size, len(self._pool.client.nthreads()))
        if isinstance(self.settings, BatchPool):
            return self.settings.jobs * self.settings.cores
        return getattr(self.settings, "workers", None) or 0

    @property
    def failure(self) -> BaseException | None:
        """Why the workers could not be started, which is no fault of any one galaxy."""
        return self._failure

    def pool(self) -> "Pool":
        from c4dask.scheduling.pool import start_pool

        with self._lock:
            if self._failure:
                raise self._failure
            if self._pool is None:
                try:
                    self.logs.parent.mkdir(parents=True, exist_ok=True)
                    self._pool = self._stack.enter_context(start_pool(self.settings, self.logs))
                except Exception as error:
                    self._failure = error
                    raise
            return self._pool

    @contextmanager
    def crew(self, folder: Path, number: int = 0) -> Iterator[Crew]:
        """For one galaxy, in its run ``folder``. The steps of a lower ``number`` go first."""
        scratch = folder.resolve() / f"{UNFINISHED}steps"
        try:
            yield _Workers(self, scratch, -number)
        finally:
            self.unfinished -= 1
            shutil.rmtree(scratch, ignore_errors=True)


@dataclasses.dataclass(frozen=True)
class _Workers:
    cluster: Cluster
    scratch: Path
    priority: int

    def run(self, step: Task, memory: float) -> Any:
        with self.beside(step, memory) as result:
            return result()

    @contextmanager
    def beside(self, step: Task, memory: float) -> Iterator[Task]:
        from c4dask.scheduling.steps import Orders, submit

        pool, size = self.cluster.pool(), self.cluster.size
        orders = Orders(
            directory=str(Path.cwd()),
            environment={name: value for name, value in os.environ.items() if name.startswith("C4_")},
            topic=f"c4-{uuid.uuid4().hex}",
            scratch=self.scratch,
            # A step that asked for more than any worker has would wait for ever.
            memory=pool.worker_bytes and min(memory, pool.worker_bytes),
            priority=self.priority,
            workers=size,
            may_lend=self.cluster.unfinished < size,
        )
        step_run = _StepRun(pool)
        pool.client.subscribe_topic(orders.topic, step_run.hear)
        step_run.future = submit(pool.client, step, orders)
        try:
            yield step_run.result
        finally:
            step_run.future.release()


class _StepRun:
    """The driver's view of one step on the workers."""

    future: "Future"

    def __init__(self, pool: "Pool") -> None:
        self.pool = pool
        self.lines: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.starts = 0

    def hear(self, event: tuple[float, Any]) -> None:
        from c4dask.scheduling.steps import STARTED, STORING

        _, message = event
        if message == STARTED:
            self.starts += 1
        elif message == STORING:
            self.starts = 1
        else:
            self.lines.put(message)
        if self.starts > MOST_STARTS:
            self.future.release()

    def result(self) -> Any:
        """Its lines are logged as they come. Dask delivers the last of them before it says that the step is done."""
        while not (self.future.done() and self.lines.empty()) and self.starts <= MOST_STARTS:
            stop_if_interrupted()
            with suppress(queue.Empty):
                name, level, text = self.lines.get(timeout=SECONDS_BETWEEN_LOOKS)
                logging.getLogger(name).log(level, "%s", text)
        if self.starts > MOST_STARTS:
            raise C4Error(
                f"a step has lost its worker {MOST_STARTS} times. It may need more memory than a worker has, or more "
                "time than cluster.walltime. Finished work is kept: give it more, and run the same command again."
            )
        return self.pool.result_of(self.future)
