"""The installed package, in a new environment and an empty folder."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

pytestmark = pytest.mark.slow
SMALL = "galaxy.simulation.size=600", "library.size=3000", "campaign.train_clusters=2000", "campaign.test_clusters=40"


def run(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(params=["wheel", "git"])
def requirement(request, tmp_path):
    run("git", "clone", ROOT, "source")
    if request.param == "git":
        return f"git+file://{tmp_path / 'source'}"
    run(sys.executable, "-m", "build", "--outdir", "dist", "source")
    return next(Path("dist").glob("*.whl"))


def test_an_install_runs_the_main_job(requirement, tmp_path):
    """It is the last commit that is installed."""
    python = tmp_path / "environment/bin/python"
    run(sys.executable, "-m", "venv", "environment")
    run(python, "-m", "pip", "install", "--no-compile", "--constraint", ROOT / "constraints.txt", requirement)
    shutil.rmtree("source")
    Path("empty").mkdir()
    for words in (
        ("c4dask.run", *SMALL),
        ("c4train.fit", "training=quick"),
        ("c4train.evaluate",),
        ("c4train.correct", "catalogue=runs/demo/test.parquet"),
        ("c4train.report",),
    ):
        assert run(python, "-I", "-m", *words, cwd="empty").stderr == ""
    assert [path.name for path in Path("empty").iterdir()] == ["runs"]
    assert Path("empty/runs/demo/figures/mass_function.pdf").exists()
    shutil.rmtree("environment")
