"""Whatever happens to a run, it ends with the table of an undisturbed one."""

import errno
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from support import SMALL_CAMPAIGN, attempt, injections, refusal, start, succeed, toy_galaxy

from c4dask.jobs.campaign import carry_out
from c4dask.jobs.configuration import load_settings
from c4dask.jobs.planning import check_request
from c4dask.scheduling import execution
from c4dask.tables.folder import RunFolder

# Many small tasks, so that there is a midway to stop at.
SLOWLY = "cluster.workers=2", "engine.task_size=2", "out=run"


def assert_same(expected):
    pd.testing.assert_frame_equal(injections("run"), expected, check_exact=True)


@pytest.fixture
def midway(toy):
    """A run in another process that has stored some of its results."""
    driver = start("c4dask.run", *toy, *SLOWLY)
    while len(list(Path("run/injections").glob("part-*"))) < 3:
        assert driver.poll() is None, driver.communicate()
        time.sleep(0.01)
    yield driver
    with suppress(ProcessLookupError):
        os.killpg(driver.pid, signal.SIGKILL)
    driver.communicate()


def workers_of(driver):
    return [child for child in psutil.Process(driver.pid).children() if "spawn_main" in " ".join(child.cmdline())]


@pytest.mark.slow
def test_a_killed_worker_costs_nothing_and_all_ports_are_loopback(midway, toy_table):
    processes = [psutil.Process(midway.pid), *workers_of(midway)]
    listening = {link.laddr.ip for each in processes for link in each.net_connections() if link.status == "LISTEN"}
    processes[1].kill()
    assert not Path("run/train.parquet").exists()
    assert "Traceback" not in midway.communicate()[1]
    assert midway.returncode == 0
    assert listening == {"127.0.0.1"}
    assert_same(toy_table)


@pytest.mark.slow
def test_a_killed_driver_leaves_no_lock_and_no_workers(midway, toy, toy_table, pool):
    workers = workers_of(midway)
    midway.kill()
    midway.wait()
    assert not Path("run/train.parquet").exists()
    assert "are done already" in succeed("c4dask.run", *toy, *pool, "out=run")
    assert_same(toy_table)
    assert not [each for each in psutil.wait_procs(workers, timeout=20)[1] if each.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.slow
def test_ctrl_c_stops_cleanly(midway, toy, toy_table, pool):
    os.killpg(midway.pid, signal.SIGINT)
    errors = midway.communicate()[1]
    assert (midway.returncode, errors.count("\n")) == (130, 1), errors
    assert "are done already" in succeed("c4dask.run", *toy, *pool, "out=run")
    assert_same(toy_table)


def test_a_ctrl_c_that_a_library_swallows_still_stops_the_run(toy, pool, monkeypatch):
    def task(*arguments, run=execution.run_task):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        return run(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(execution, "run_task", task)
        assert attempt("c4dask.run", *toy, *pool, "out=run").status == 130
    assert "are done already" in succeed("c4dask.run", *toy, *pool, "out=run")


def test_a_second_process_is_refused(toy):
    with RunFolder("run").locked():
        assert "another process" in refusal("c4dask.run", *toy, "out=run")


@pytest.mark.parametrize("pattern", ["injections/part-*", "train.parquet", "library.parquet"])
def test_a_truncated_file_is_made_again(toy, toy_table, pool, pattern):
    succeed("c4dask.run", *toy, *pool, "out=run")
    path = next(Path("run").glob(pattern))
    os.truncate(path, path.stat().st_size // 2)
    succeed("c4dask.run", *toy, *pool, "out=run")
    assert_same(toy_table)


def test_a_full_disk_loses_nothing_that_was_finished(toy, toy_table, pool, monkeypatch):
    write, written = pq.write_table, []

    def filling_up(table, path, **options):
        write(table, path, **options)
        written.append(path)
        if len(written) > 3:
            os.truncate(path, 100)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(pq, "write_table", filling_up)
        assert "No space left" in refusal("c4dask.run", *toy, *pool, "engine.task_size=50", "out=run")
    assert not list(Path("run").rglob(".unfinished*"))
    assert "are done already" in succeed("c4dask.run", *toy, *pool, "out=run")
    assert_same(toy_table)


def test_more_frames_add_to_what_is_there(toy, toy_table, pool):
    succeed("c4dask.run", *toy, *pool, "out=run", "campaign.train_frames=15", "campaign.test_repeats=1")
    assert "Injecting 290 clusters" in succeed("c4dask.run", *toy, *pool, "out=run")
    assert_same(toy_table)
    assert len(list(Path("run/injections").iterdir())) == 2


def test_other_cuts_relabel_without_injecting(toy, toy_table, pool, monkeypatch):
    cuts = "selection.min_ci=1.65", "selection.max_absolute_mag=-8"
    succeed("c4dask.run", *toy, *pool, "out=fresh", *cuts)
    succeed("c4dask.run", *toy, *pool, "out=run")
    monkeypatch.delattr(execution, "execute")
    succeed("c4dask.run", *toy, *pool, "out=run", *cuts)
    assert_same(injections("fresh"))
    assert 0 < injections("run").recovered.sum() < toy_table.recovered.sum()


def test_changed_settings_and_images_are_never_mixed_in(tmp_path, toy_table, pool):
    words = *toy_galaxy(tmp_path), *SMALL_CAMPAIGN, *pool, "out=run"
    succeed("c4dask.run", *words)
    for change, named in (
        ("detection.threshold=5", "detection.threshold: 10.0 -> 5.0"),
        ("seed=4", "seed: 0 -> 4"),
        ("campaign.clusters_per_frame=11", "clusters_per_frame"),
        ("galaxy.bands.F814W.zeropoint=25", "F814W.zeropoint"),
    ):
        assert named in refusal("c4dask.run", *words, change)
    with fits.open("galaxy/F814W.fits", mode="update") as image:
        image[0].data[100, 100] += 1
    assert "images.F814W" in refusal("c4dask.run", *words)
    assert_same(toy_table)
    assert "Injecting 460" in succeed("c4dask.run", *words, "overwrite=true")


def test_the_threads_of_a_short_local_campaign_give_the_table_of_one_worker(toy, toy_table):
    succeed("c4dask.run", *toy, "engine.task_size=20", "out=run")
    pd.testing.assert_frame_equal(injections("run"), toy_table, check_exact=True)


def test_a_step_that_starts_again_does_not_overwrite_its_own_injections(toy, pool, caplog):
    settings = load_settings([*toy[2:], *pool, "overwrite=true", "out=run"], config_dir=toy[1])
    request = check_request(settings)
    caplog.set_level("INFO", "c4dask")
    injected = []
    for each in (request, request, check_request(settings)):
        caplog.clear()
        carry_out(each)
        injected.append("Injecting" in caplog.text)
    assert injected == [True, False, True]
