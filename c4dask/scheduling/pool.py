"""The Dask workers: starting them, feeding them a few tasks at a time, and watching over them."""

import logging
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, as_completed
from distributed.system import MEMORY_LIMIT

from c4dask.core.errors import C4Error
from c4dask.core.workers import MEMORY
from c4dask.settings.groups import BatchPool, ExistingPool, LocalPool, PoolSettings

log = logging.getLogger(__name__)

TASKS_IN_FLIGHT = 2  # a worker
CONNECT_SECONDS = 10
# The name of the tasks that are a galaxy's steps.
STEP = "step"
DASK_CONFIG = {
    # sep holds the GIL for seconds on a whole frame, which Dask would take for a fault.
    "distributed.admin.tick.limit": "1h",
    # Tasks take seconds; at Dask's own pace, watching over them costs a twentieth of a core.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "2s",
    "distributed.scheduler.work-stealing-interval": "1s",
    "distributed.scheduler.worker-ttl": "30 minutes",
    "distributed.scheduler.allowed-failures": 5,
    "distributed.worker.profile.enabled": False,
    # Until Dask has timed one, it would take a step for half a second, and add no job for it.
    "distributed.scheduler.default-task-durations": {STEP: "30s"},
}


@dataclass(frozen=True)
class Pool:
    client: Client
    size: int
    priority: int = 0

    @cached_property
    def worker_bytes(self) -> float | None:
        """The most memory that a worker offers, if any says. It waits for the first to start."""
        self.client.submit(int, pure=False).result()
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        return max((worker["resources"].get(MEMORY, 0) for worker in workers), default=0) or None

    def map_unordered(self, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
        """Results as they finish. Arguments are drawn only as they are needed, so memory stays flat."""
        waiting, running = iter(arguments), as_completed(loop=self.client.loop)
        start = partial(self.client.submit, function, pure=False, priority=self.priority)

        def submit() -> None:
            room = TASKS_IN_FLIGHT * max(self.size, len(self.client.nthreads())) - running.count()
            running.update([start(*task) for task in islice(waiting, max(room, 0))])

        submit()
        for future in running:
            result = self.result_of(future)
            future.release()
            submit()
            yield result

    @staticmethod
    def result_of(future: Future) -> Any:
        try:
            return future.result()
        except KilledWorker:
            raise C4Error(
                "one task has killed several workers in a row; they may be out of memory. Finished work is "
                "kept: give them more, or use fewer, and run the same command again."
            ) from None


@contextmanager
def start_pool(settings: PoolSettings, logs: Path) -> Iterator[Pool]:
    """However the block ends, workers that were started here are stopped and their jobs cancelled."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(DASK_CONFIG))
        stack.enter_context(_quiet())
        keeper, advice = None, "Is the machine out of memory?"
        if isinstance(settings, LocalPool):
            size = settings.workers or CPU_COUNT
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="c4-", ignore_cleanup_errors=True))
            with _deaf_to_ctrl_c():
                cluster = stack.enter_context(_local_cluster(size, scratch))
            client = stack.enter_context(Client(cluster, set_as_default=False))
        elif isinstance(settings, BatchPool):
            # Only a main thread can import dask-jobqueue, and a worker imports this module in another.
            from c4dask.scheduling import batch_jobs

            cluster = stack.enter_context(batch_jobs.start_cluster(settings, logs))
            client = stack.enter_context(Client(cluster, set_as_default=False))
            size, keeper = settings.jobs * settings.cores, batch_jobs.JobKeeper(cluster, settings)
            advice = f"The jobs may still be queued; their logs go to {settings.options.get('log_directory', logs)}."
        else:
            client = stack.enter_context(_connect(settings))
            size, advice = (
                max(len(client.nthreads()), 1),
                f"Start some for {settings.address}, and see their own logs.",
            )
        stop = threading.Event()
        watcher = threading.Thread(target=_watch, args=(client, settings.patience, advice, keeper, stop), daemon=True)
        watcher.start()
        stack.callback(watcher.join, CONNECT_SECONDS)
        stack.callback(stop.set)
        yield Pool(client, size)


def _local_cluster(workers: int, scratch: str) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        resources={MEMORY: MEMORY_LIMIT / workers},
        local_directory=scratch,
        silence_logs=logging.CRITICAL + 1,
    )


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Threads and workers that start here inherit the block, and leave it to the driver to stop them."""
    resource_tracker.ensure_running()  # Starting it would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _connect(settings: ExistingPool) -> Client:
    try:
        client = Client(settings.address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise C4Error(f"no Dask scheduler answers at {settings.address} ({error}). Check cluster.address.") from None
    if any(threads > 1 for threads in client.nthreads().values()):
        log.warning(
            "these workers have several threads, but each runs one task at a time. Start them with --nthreads 1"
        )
    return client


def _watch(
    client: Client,
    patience: float,
    advice: str,
    keeper: Callable[[list[str]], None] | None,
    stop: threading.Event,
) -> None:
    last_seen = time.monotonic()
    while not stop.wait(1):
        # A scheduler that has gone is reported by the thread that waits on its tasks.
        with suppress(OSError):
            workers = [str(worker["name"]) for worker in client.scheduler_info(n_workers=-1)["workers"].values()]
            if keeper:
                keeper(workers)
            if not workers and time.monotonic() - last_seen > patience:
                log.warning(f"no worker has started in {patience:g} s. {advice}")
            if workers or time.monotonic() - last_seen > patience:
                last_seen = time.monotonic()


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs every lost worker at length. Failures that matter reach the user as errors."""
    names = ("distributed", "dask_jobqueue", "tornado", "asyncio")
    levels = {name: logging.getLogger(name).level for name in names}
    for name in names:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed|dask_jobqueue")
            yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)
