"""Job scripts as text; and campaigns through a real Slurm, where ../shared/tools/with-slurm has started one."""

import os
import shlex
import signal
import subprocess
import time
from itertools import pairwise
from pathlib import Path

import pandas as pd
import psutil
import pytest
from astropy.table import Table
from support import QUICK_SURVEY, globular_survey, injections, refusal, start, succeed

from c4dask.tables.files import read_json

needs_slurm = pytest.mark.skipif(
    "ClusterName=test" not in (Path(os.environ["SLURM_CONF"]).read_text() if "SLURM_CONF" in os.environ else ""),
    reason="no test Slurm is running",
)
ON_SLURM = (
    "cluster=slurm",
    "cluster.jobs=2",
    "cluster.cores=1",
    "cluster.memory=2GB",
    "cluster.options.job_directives_skip=['--mem']",
    "cluster.options.scheduler_options.host=127.0.0.1",
    "cluster.options.worker_extra_args=['--host','127.0.0.1']",
    "engine.task_size=2",
    "out=the run",
)
DYING = """
import logging, os, signal, time

class Dying(logging.Handler):
    def emit(self, record):
        if "Sampling the posterior" in record.getMessage():
            try:
                os.mkdir("killed")
            except FileExistsError:
                return
            time.sleep(1)
            os.kill(os.getpid(), signal.SIGKILL)

logging.getLogger("c4train").addHandler(Dying())
"""


def script(*words):
    return succeed("c4dask.run", "dry_run=true", *words).strip().splitlines()


def test_the_pbs_script_for_a_site_like_gadi(tmp_path):
    lines = script(
        "cluster=pbs",
        "cluster.cores=48",
        "cluster.memory=190GB",
        "cluster.queue=normal",
        "cluster.walltime=02:00:00",
        "cluster.options.resource_spec='ncpus=48,mem=190GB'",
        "cluster.options.job_extra_directives=['-P ab12','-l storage=scratch/ab12']",
    )
    for directive in (
        "-q normal",
        "-l ncpus=48,mem=190GB",
        "-l walltime=02:00:00",
        "-P ab12",
        "-l storage=scratch/ab12",
    ):
        assert f"#PBS {directive}" in lines
    assert not [line for line in lines if "select=" in line or line.startswith("#PBS -A")]
    worker = shlex.split(lines[-1])
    options = dict(pairwise(worker))
    assert (options["--nthreads"], options["--nworkers"]) == ("1", "48")
    assert int(options["--lifetime"][:-1]) + int(options["--lifetime-stagger"][:-1]) < 7200
    assert not list(tmp_path.iterdir())


def test_a_folders_name_stays_text_in_a_slurm_script(tmp_path):
    lines = script("cluster=slurm", "cluster.account=astro", "out=a b; $(c) 5%")
    assert "#SBATCH -A astro" in lines
    assert [line for line in lines if "$(c)" in line] == [f'#SBATCH -o "{tmp_path}/a b; $(c) 5%%/logs/job-%j.log"']
    assert "TLS keys" in refusal("c4dask.run", "cluster=slurm", "cluster.tls=true", "dry_run=true", "out=a $(b)")


@pytest.mark.parametrize(
    ("word", "named"),
    [
        ("cluster.queue='a; b'", "cluster.queue"),
        ("cluster.options.interfase=ib0", "Did you mean interface?"),
        ("cluster.walltime=soon", "HH:MM:SS"),
    ],
)
def test_bad_batch_settings(word, named):
    assert named in refusal("c4dask.run", "cluster=slurm", "dry_run=true", word)


def test_a_missing_batch_system_is_an_error_not_a_wait(toy, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "pbs did not take the job" in refusal("c4dask.run", *toy, "cluster=pbs", *ON_SLURM[1:])


def queued():
    return subprocess.run(
        ["squeue", "-h", "-o", "%i", "-t", "PD,R"], capture_output=True, text=True, check=True
    ).stdout.split()


def workers():
    """The processes of this test's batch jobs."""
    every = psutil.process_iter(["cmdline", "environ", "cwd"])
    return [
        each
        for each in every
        if "SLURM_JOB_ID" in (each.info["environ"] or ())
        and "spawn_main" in " ".join(each.info["cmdline"] or ())
        and (each.info["cwd"] or "").startswith(str(Path.cwd()))
    ]


def start_midway(*words):
    driver = start("c4dask.run", *words)
    while len(list(Path("the run/injections").glob("part-*"))) < 3:
        assert driver.poll() is None, driver.communicate()
        time.sleep(0.01)
    return driver


@needs_slurm
@pytest.mark.slow
def test_slurm_with_a_job_cancelled_midway_gives_the_local_table(toy, toy_table):
    driver = start_midway(*toy, *ON_SLURM)
    subprocess.run(["scancel", "--full", "--signal=KILL", min(queued())], check=True)
    assert not Path("the run/train.parquet").exists()
    assert (driver.communicate(timeout=150)[1], driver.returncode) == ("", 0)
    pd.testing.assert_frame_equal(injections("the run"), toy_table, check_exact=True)
    assert list(Path("the run/logs").glob("job-*.log"))
    assert not queued()


@needs_slurm
@pytest.mark.slow
def test_sixteen_workers_with_one_killed_give_the_table_of_one(toy, pool):
    campaign = *toy, "library.size=13000", "campaign.train_frames=1200"
    succeed("c4dask.run", *campaign, *pool, "out=alone")
    # Each job asks Slurm for one of the few cores here, and starts eight workers on it.
    crowded = "cluster.cores=8", "cluster.memory=16GB", "cluster.options.job_cpu=1", "engine.task_size=8"
    driver = start_midway(*campaign, *ON_SLURM, *crowded)

    while len(running := workers()) < 16:
        assert driver.poll() is None, driver.communicate()
    running[0].kill()
    assert not Path("the run/train.parquet").exists()
    assert (driver.communicate(timeout=400)[1], driver.returncode) == ("", 0)
    pd.testing.assert_frame_equal(injections("the run"), injections("alone"), check_exact=True)
    timing = read_json(Path("the run/timing.json"))
    print(
        {
            key: round(value, 1)
            for key, value in timing.items()
            if key.endswith("cpu_seconds") or key in ("tasks", "workers")
        }
    )
    assert timing["workers"] == 16


@needs_slurm
@pytest.mark.slow
def test_a_survey_with_a_worker_killed_during_a_fit_gives_the_local_tables():
    words = *globular_survey(["a", "b"]), *QUICK_SURVEY
    succeed("c4train.analyse", *words, "cluster.workers=1", "out=alone")
    # The first worker to begin sampling a posterior kills itself.
    Path("dying.py").write_text(DYING)
    preload = f"cluster.options.worker_extra_args=['--host','127.0.0.1','--preload','{Path('dying.py').resolve()}']"
    driver = start("c4train.analyse", *words, *ON_SLURM, preload)
    printed, errors = driver.communicate(timeout=400)
    assert (errors, driver.returncode) == ("", 0)
    assert Path("killed").exists()
    assert printed.count("Finding the best fit") == 3
    for table in (f"{name}/{each}.parquet" for name in "ab" for each in ("train", "posterior", "inferred_clusters")):
        pd.testing.assert_frame_equal(
            *(pd.read_parquet(Path(out, table)) for out in ("the run", "alone")), check_exact=True
        )
    ours, theirs = (
        Table.read(Path(out, "galaxies.ecsv")).to_pandas().drop(columns="report") for out in ("the run", "alone")
    )
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    assert not queued()


@needs_slurm
@pytest.mark.slow
def test_jobs_that_all_end_are_replaced(toy, toy_table):
    driver = start_midway(*toy, *ON_SLURM, "cluster.jobs=1", "engine.task_size=1")
    subprocess.run(["scancel", *queued()], check=True)
    assert "batch jobs ended" in driver.communicate(timeout=150)[0]
    pd.testing.assert_frame_equal(injections("the run"), toy_table, check_exact=True)


@needs_slurm
@pytest.mark.slow
def test_ctrl_c_cancels_the_jobs(toy):
    driver = start_midway(*toy, *ON_SLURM)
    os.killpg(driver.pid, signal.SIGINT)
    driver.communicate(timeout=120)
    assert driver.returncode == 130
    assert not queued()


@needs_slurm
@pytest.mark.slow
def test_an_adaptive_cluster_over_tls(toy, toy_table, tmp_path):
    keys = f"cluster.options.shared_temp_directory={tmp_path}"
    driver = start(
        "c4dask.run", *toy, *ON_SLURM, "cluster.adaptive=true", "cluster.tls=true", keys, "engine.task_size=50"
    )
    assert (driver.communicate(timeout=150)[1], driver.returncode) == ("", 0)
    pd.testing.assert_frame_equal(injections("the run"), toy_table, check_exact=True)
    assert "tls://" in next(Path("the run/logs").glob("job-*.log")).read_text()


@needs_slurm
@pytest.mark.slow
def test_a_wait_for_workers_is_reported_with_the_logs(toy):
    driver = start(
        "c4dask.run", *toy, *ON_SLURM, "cluster.patience=1", "cluster.options.job_extra_directives=['--hold']"
    )
    warning = next(line for line in driver.stdout if "no worker has started" in line)
    driver.terminate()
    driver.communicate(timeout=120)
    assert "the run/logs" in warning
    assert not queued()


def test_pbs_gets_days_as_hours():
    assert "#PBS -l walltime=36:05:00" in script("cluster=pbs", "cluster.walltime=1-12:05:00")
    assert "#PBS -l walltime=02:00:00" in script("cluster=pbs", "cluster.walltime=2:00:00")
