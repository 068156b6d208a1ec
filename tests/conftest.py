import os

import numpy as np
import pandas as pd
import pytest
from analytic import FAST, write_run
from filelock import FileLock
from hypothesis import settings
from support import ANALYSE, MOCK_CLUSTERS, SMALL_CAMPAIGN, injections, instrument, succeed, toy_galaxy
from threadpoolctl import threadpool_limits

from benchmarks import mocks

# No test may reach the real archive: nothing listens on this port.
os.environ["C4_ARCHIVE_URL"] = "http://127.0.0.1:9"
if "PYTEST_XDIST_WORKER" in os.environ:
    # The cores are taken already.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    threadpool_limits(1)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A whole analysis takes over a minute to set up."""
    for item in items:
        if "analysed" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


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


@pytest.fixture(scope="session")
def analysed(shared):
    """A short ``c4 analyse`` of the demo field. Tests must not change it."""

    def make(out):
        (out / "printed.txt").write_text(succeed("c4train.analyse", *ANALYSE, f"out={out}"), "utf-8")

    return shared("analysed", make)


@pytest.fixture(scope="session")
def demo_survey(analysed):
    return instrument(analysed, *(word for word in ANALYSE if word.startswith(("galaxy", "injection"))))


@pytest.fixture(scope="session")
def mock_truth(shared, demo_survey):
    """A known population with its labels, of which about 1,000 are recovered."""

    def make(out):
        clusters = mocks.population(MOCK_CLUSTERS, np.random.default_rng(1), **mocks.POPULATIONS["usual"])
        mocks.observe(demo_survey, clusters, seed=1).to_parquet(out / "truth.parquet")

    return pd.read_parquet(shared("mock", make) / "truth.parquet")


@pytest.fixture
def mock(mock_truth):
    return mocks.listed(mock_truth)
