"""A fit's files are replaced together, and only by whole ones."""

import os
import subprocess
import time
from pathlib import Path

import pytest
from filelock import FileLock
from support import refusal, start, succeed

from c4train import PopulationFit

pytestmark = pytest.mark.slow
QUICK = "sampler.max_steps=1", "library_size=20000", "variations=false", "compare_populations=false"


def contents(folder):
    return {
        path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file() and path.suffix != ".lock"
    }


@pytest.fixture
def small_disk():
    Path("disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=20m", "tmpfs", "disk"], check=False).returncode:
        pytest.skip("mounting a small disk needs root")
    yield Path("disk")
    subprocess.run(["umount", "--lazy", "disk"], check=True)


def test_a_full_disk_leaves_the_earlier_fit(near, near_fit, small_disk):
    near_fit.save(small_disk)
    (small_disk / "train.parquet").symlink_to(near / "run/train.parquet")
    # There is then room for the first of the new files, but not for all.
    free = os.statvfs(small_disk).f_bavail * os.statvfs(small_disk).f_frsize
    room = (small_disk / "posterior.parquet").stat().st_size * 3 // 2
    (small_disk / "other").write_bytes(b"x" * (free - room))
    before = contents(small_disk)
    error = refusal("c4train.infer", "out=disk", f"catalogue={near / 'clusters.csv'}", *QUICK)
    assert "No space left" in error
    assert contents(small_disk) == before


def test_two_commands_at_once_leave_one_whole_fit(near):
    Path("train.parquet").symlink_to(near / "run/train.parquet")
    words = "c4train.infer", "out=.", f"catalogue={near / 'clusters.csv'}", *QUICK
    with FileLock(".fit.lock"):
        commands = [start(*words, f"faint_limit={limit}") for limit in (19, 20)]
        # Both finish their fits, and then meet at the lock.
        for command in commands:
            next(line for line in command.stdout if "Sampling" in line)
        time.sleep(8)
        assert not Path("inference.json").exists()
    assert [command.wait() for command in commands] == [0, 0]
    fit = PopulationFit.load(".")
    assert fit.clusters.is_fitted.sum() == fit.result["clusters_used"]
    assert fit.posterior.mass_slope.median() == pytest.approx(fit.parameters.value["mass_slope"], abs=1e-9)


def test_a_new_fit_takes_the_old_report_away_and_too_small_a_catalogue_takes_nothing(near, near_table):
    short = "campaign.train_clusters=8000", "max_injections=8000", "campaign.test_clusters=0", "training.epochs=1"
    words = "--config-dir", near, "galaxy=near", "out=run", "training.library_rows=0", *short, *QUICK
    succeed("c4train.analyse", *words, f"catalogue={near / 'clusters.csv'}")
    of_the_fit = [Path("run", name) for name in ("report.html", "results.tex", "figures/true_functions.pdf")]
    assert all(path.exists() for path in of_the_fit)
    succeed("c4train.infer", "out=run", f"catalogue={near / 'clusters.csv'}", *QUICK, "seed=1")
    assert not any(path.exists() for path in of_the_fit)

    before = contents("run")
    near_table[:10].to_csv("few.csv", index=False)
    assert "has 10 clusters to fit" in refusal("c4train.analyse", *words, "catalogue=few.csv")
    cut = f"catalogue={near / 'clusters.csv'}", "where=mag_F475W < 10"
    assert "The earlier fit in run is kept" in refusal("c4train.analyse", *words, *cut)
    assert contents("run") == before
