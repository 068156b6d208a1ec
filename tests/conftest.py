import os

import pytest
from analytic import FAST, write_run
from filelock import FileLock
from hypothesis import settings
from support import SMALL_CAMPAIGN, injections, succeed, toy_galaxy
from threadpoolctl import threadpool_limits

# No test may reach the real archive: nothing listens on this port.
os.environ["C4_ARCHIVE_URL"] = "http://127.0.0.1:9"
if "PYTEST_XDIST_WORKER" in os.environ:
    # The cores are taken already.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    threadpool_limits(1)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("C4_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="session")
def pool():
    """The words that keep a run in the test's own process."""
    return ("cluster.workers=1",)


@pytest.fixture(scope="session")
def shared(tmp_path_factory):
    """``shared(name, make)`` gives a folder that is filled once, however many processes run the tests."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def folder(name, make):
        with FileLock(base / f"{name}.lock"):
            if not (base / f"{name}.made").exists():
                (base / name).mkdir(exist_ok=True)
                make(base / name)
                (base / f"{name}.made").touch()
        return base / name

    return folder


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    """The words for a small campaign on a small two-band galaxy."""
    return (*toy_galaxy(tmp_path_factory.mktemp("toy")), *SMALL_CAMPAIGN)


@pytest.fixture(scope="session")
def toy_table(shared, toy, pool):
    """What an undisturbed run of that campaign gives."""
    return injections(shared("toy_run", lambda out: succeed("c4dask.run", *toy, *pool, f"out={out}")))


@pytest.fixture(scope="session")
def demo(shared, pool):
    """A short run on the demo field, taken through every step but the report. Tests must not change it."""

    def make(out):
        sizes = "campaign.train_clusters=6000", "campaign.test_clusters=150", "campaign.test_repeats=8"
        succeed("c4dask.run", "library.size=7000", *sizes, *pool, f"out={out}")
        succeed("c4dask.catalogue", f"out={out}")
        succeed("c4train.fit", f"out={out}", "training=quick", "training.hidden=[48,48]")
        succeed("c4train.evaluate", f"out={out}")
        succeed("c4train.correct", f"out={out}", f"catalogue={out / 'simulated_clusters.ecsv'}", "priors=simulated")

    return shared("demo", make)


@pytest.fixture(scope="session")
def formula(shared):
    """A run of the analytic survey, with its networks. Tests must not change it."""

    def make(out):
        write_run(out, 150_000)
        succeed("c4train.fit", f"out={out}", *FAST, "training.batch_size=2048", "training.epochs=25")

    return shared("formula", make)
