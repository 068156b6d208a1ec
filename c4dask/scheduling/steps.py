"""A galaxy's step as a Dask task: what the driver sends, and what the worker does with it."""

import logging
import os
import pickle
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import cloudpickle
from distributed import Client, Future, get_client, get_worker, secede, wait
from threadpoolctl import threadpool_limits

from c4dask.core.memory import collect_garbage_less_often, keep_freed_memory, return_freed_memory
from c4dask.core.workers import MEMORY, Task, as_a_worker
from c4dask.scheduling.pool import STEP, Pool
from c4dask.scheduling.tasks import ONE_TASK

# What a step starts goes before any other galaxy's step, since the step holds its memory meanwhile.
URGENT = 10**6
SECONDS_BETWEEN_LOOKS = 2
# The events that are no line of the log: a step has started, and it has reached work that it stores as it goes.
STARTED, STORING = "started", "storing"


@dataclass(frozen=True)
class Orders:
    """What a worker needs to run a step as the driver would.

    Attributes
    ----------
    directory, environment
        The driver's working folder, and its variables that C-4 reads.
    topic : str
        That of the Dask events which carry the step's log.
    scratch : Path
        A folder for what the step hands to other workers. The driver removes it.
    memory : float or None
        The bytes that the step needs; or None if the workers do not say how many they have.
    workers : int
        How many the cluster has when it is whole.
    may_lend : bool
        Whether some of them are likely to be free.
    """

    directory: str
    environment: dict[str, str]
    topic: str
    scratch: Path
    memory: float | None
    priority: int
    workers: int
    may_lend: bool
    is_lent: bool = False


_orders: ContextVar[Orders | None] = ContextVar("orders", default=None)


def submit(client: Client, step: Task, orders: Orders) -> Future:
    # As bytes, so that the scheduler need not import what the step does.
    return client.submit(
        _run,
        cloudpickle.dumps(step),
        orders,
        key=f"{STEP}-{uuid.uuid4().hex}",
        resources={MEMORY: orders.memory} if orders.memory else None,
        priority=orders.priority,
    )


def _run(pickled: bytes, orders: Orders) -> Any:
    with ONE_TASK, threadpool_limits(1), as_a_worker(partial(_lend, orders)):
        os.chdir(orders.directory)
        os.environ.update(orders.environment)
        _send_the_log()
        keep_freed_memory()
        collect_garbage_less_often()
        token = _orders.set(orders)
        if not orders.is_lent:
            get_worker().log_event(orders.topic, STARTED)
        try:
            return pickle.loads(pickled)()
        finally:
            _orders.reset(token)
            return_freed_memory()


class _ToTheDriver(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if orders := _orders.get():
            get_worker().log_event(orders.topic, (record.name, record.levelno, record.getMessage()))


@cache
def _send_the_log() -> None:
    for logger in map(logging.getLogger, ("c4dask", "c4train")):
        logger.addHandler(_ToTheDriver())
        logger.setLevel(logging.INFO)


@contextmanager
def pool_of_this_step() -> Iterator[Pool]:
    """The whole cluster. While the step waits for the tasks that it gives out, its own worker runs some of them."""
    orders = _orders.get()
    assert orders is not None
    pool = Pool(get_client(), orders.workers, URGENT + orders.priority)
    get_worker().log_event(orders.topic, STORING)
    # A step that has left the worker's thread pool once is out of it for good.
    with suppress(KeyError):
        secede()
    ONE_TASK.release()
    try:
        yield pool
    finally:
        ONE_TASK.acquire()


def _lend(orders: Orders, tasks: Mapping[Any, Task]) -> dict[Any, Task]:
    """Whoever claims a task first runs it, so the lender never waits for one that no worker has room for."""
    if not (orders.may_lend and tasks):
        return dict(tasks)
    folder = orders.scratch / uuid.uuid4().hex[:12]
    folder.mkdir(parents=True)
    with (folder / "tasks").open("wb") as file:
        cloudpickle.dump(list(tasks.values()), file)
    theirs = replace(orders, priority=URGENT + orders.priority, may_lend=False, is_lent=True)
    lent: dict[Any, Task] = {}
    for number, (key, task) in enumerate(tasks.items()):
        future = submit(get_client(), partial(_borrow, folder, number), theirs)
        lent[key] = partial(_collect, task, future, folder / str(number))
    return lent


def _borrow(folder: Path, number: int) -> tuple[Any] | None:
    """The task's result alone in a tuple, or None if it was claimed already."""
    if not _claim(folder / str(number)):
        return None
    with (folder / "tasks").open("rb") as file:
        task = pickle.load(file)[number]
    return (task(),)


def _claim(path: Path) -> bool:
    """A link is made in one step on any file system, and this one names the worker."""
    try:
        path.symlink_to(_short(get_worker().address))
    except (FileExistsError, FileNotFoundError):
        return False
    return True


def _short(address: str) -> str:
    return address.rpartition("/")[2]


def _collect(task: Task, future: Future, claim: Path) -> Any:
    """The borrower's result. If there is none, or its worker has died, the task runs here."""
    if not _claim(claim):
        while not future.done() and claim.readlink().name in map(_short, future.client.nthreads()):
            with suppress(TimeoutError):
                wait(future, SECONDS_BETWEEN_LOOKS)
        if future.status == "finished" and (borrowed := future.result()):
            return borrowed[0]
    future.cancel()
    return task()
