"""Steps as tasks on a real Dask cluster, with stand-ins that say where they ran."""

import logging
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest
from distributed import LocalCluster

from c4dask.core.errors import C4Error
from c4dask.core.threads import core_count
from c4dask.core.workers import lend
from c4dask.jobs.configuration import load_settings
from c4dask.scheduling import crew
from c4dask.scheduling.crew import Cluster, with_room_for
from c4dask.scheduling.execution import workers_for

GB = 1e9


def pool_of(*words):
    return load_settings(words).cluster


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(pool_of("cluster.workers=2"), tmp_path_factory.mktemp("logs"), galaxies=1) as started:
        yield started


@pytest.fixture
def workers(cluster, tmp_path):
    with cluster.crew(tmp_path) as own:
        yield own
    assert not list(tmp_path.glob(".unfinished*"))


def wait_for(name):
    deadline = time.monotonic() + 90
    while not Path(name).exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def talk():
    for number in range(200):
        logging.getLogger("c4train.step").info("line %d of 100%%", number)
    return os.getpid(), Path.cwd(), core_count()


def refuse():
    raise C4Error("no such file")


def die():
    time.sleep(0.3)
    os.kill(os.getpid(), signal.SIGKILL)


def die_once(marker):
    if not Path(marker).exists():
        Path(marker).touch()
        die()
    return os.getpid()


def mark(name):
    Path(name).touch()
    return os.getpid()


def lend_and_wait(task, marker):
    lent = lend({"zone": task})
    wait_for(marker)
    return os.getpid(), lent["zone"]()


def fan_out():
    with workers_for(None, Path()) as pool:
        return sorted(pool.map_unordered(pow, [(2, power) for power in range(6)]))


@pytest.mark.slow
def test_a_step_runs_on_one_core_in_the_drivers_folder_and_its_log_comes_whole(workers, caplog):
    with caplog.at_level(logging.INFO, "c4train"):
        process, folder, cores = workers.run(talk, GB)
    assert (process != os.getpid(), folder, cores) == (True, Path.cwd(), 1)
    assert caplog.messages == [f"line {number} of 100%" for number in range(200)]
    with pytest.raises(C4Error, match="no such file"):
        workers.run(refuse, GB)


@pytest.mark.slow
def test_a_step_declares_its_memory(cluster, workers):
    with workers.beside(partial(wait_for, "go"), 1.5 * GB) as result:
        scheduler = cluster.pool().client.cluster.scheduler
        while not any(worker.used_resources["memory"] == 1.5 * GB for worker in scheduler.workers.values()):
            time.sleep(0.02)
        Path("go").touch()
        assert result() is None
    # It would otherwise wait for ever.
    assert workers.run(os.getpid, 1e6 * GB) != os.getpid()


@pytest.mark.slow
def test_steps_that_fill_every_worker_can_still_hand_out_tasks(workers):
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(workers.run, [fan_out] * 3, [1e6 * GB] * 3)) == [[1, 2, 4, 8, 16, 32]] * 3


@pytest.mark.slow
def test_a_free_worker_takes_what_is_lent(workers):
    lender, borrower = workers.run(partial(lend_and_wait, partial(mark, "begun"), "begun"), GB)
    assert len({lender, borrower, os.getpid()}) == 3


@pytest.mark.slow
def test_a_killed_worker_costs_only_its_own_task(workers):
    assert workers.run(partial(die_once, "first"), GB) != os.getpid()
    lender, result = workers.run(partial(lend_and_wait, partial(die_once, "second"), "second"), GB)
    assert result == lender


@pytest.mark.slow
def test_a_step_that_always_kills_its_worker_fails_alone(tmp_path):
    with (
        Cluster(pool_of("cluster.workers=1"), tmp_path, 2) as one,
        one.crew(tmp_path) as first,
        first.beside(die, GB) as guilty,
        one.crew(tmp_path, 1) as second,
    ):
        assert second.run(os.getpid, GB) != os.getpid()
        with pytest.raises(C4Error, match="lost its worker 3 times"):
            guilty()


@pytest.mark.slow
def test_workers_that_declare_no_memory_still_get_steps(tmp_path):
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as theirs:
        settings = pool_of("cluster=existing", f"cluster.address={theirs.scheduler_address}")
        with Cluster(settings, tmp_path, 1) as existing, existing.crew(tmp_path) as workers:
            assert workers.run(fan_out, GB) == [1, 2, 4, 8, 16, 32]


def test_no_more_workers_start_than_have_room(monkeypatch):
    monkeypatch.setattr(crew, "_free_memory", lambda: 7 * GB)
    assert with_room_for(pool_of("cluster.workers=8"), 2 * GB).workers == 3
    assert with_room_for(pool_of("cluster.workers=8"), 20 * GB).workers == 1
    job = pool_of("cluster=slurm", "cluster.cores=8", "cluster.memory=16GB")
    assert [with_room_for(job, each * GB).cores for each in (1, 3)] == [8, 5]
    assert with_room_for(job, 17 * GB) is None


def test_outside_a_worker_nothing_is_lent():
    assert lend({"here": os.getpid})["here"]() == os.getpid()
