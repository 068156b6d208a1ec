import logging
import os

import pytest
from analytic import FAST, write_run
from distributed import LocalCluster
from hypothesis import settings
from support import SMALL_CAMPAIGN, injections, succeed, toy_galaxy

# No test may reach the real archive: nothing listens on this port.
os.environ["C4_ARCHIVE_URL"] = "http://127.0.0.1:9"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("C4_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="session")
def pool(tmp_path_factory):
    """The words that send a run to workers that are already started."""
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(tmp_path_factory.mktemp("workers")),
        silence_logs=logging.CRITICAL,
    ) as cluster:
        yield "cluster=existing", f"cluster.address={cluster.scheduler_address}"


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    """The words for a small campaign on a small two-band galaxy."""
    return (*toy_galaxy(tmp_path_factory.mktemp("toy")), *SMALL_CAMPAIGN)


@pytest.fixture(scope="session")
def toy_table(tmp_path_factory, toy, pool):
    """What an undisturbed run of that campaign gives."""
    out = tmp_path_factory.mktemp("toy_run")
    succeed("c4dask.run", *toy, *pool, f"out={out}")
    return injections(out)


@pytest.fixture(scope="session")
def demo(tmp_path_factory, pool):
    """A short run on the demo field, taken through every step but the report. Tests must not change it."""
    out = tmp_path_factory.mktemp("demo")
    sizes = "library.size=7000", "campaign.train_clusters=6000", "campaign.test_clusters=150", "campaign.test_repeats=8"
    succeed("c4dask.run", *sizes, *pool, f"out={out}")
    succeed("c4dask.catalogue", f"out={out}")
    succeed("c4train.fit", f"out={out}", "training=quick", "training.hidden=[48,48]")
    succeed("c4train.evaluate", f"out={out}")
    succeed("c4train.correct", f"out={out}", f"catalogue={out / 'simulated_clusters.ecsv'}", "priors=simulated")
    return out


@pytest.fixture(scope="session")
def formula(tmp_path_factory):
    """A run of the analytic survey, with its networks. Tests must not change it."""
    out = tmp_path_factory.mktemp("formula")
    write_run(out, 150_000)
    succeed("c4train.fit", f"out={out}", *FAST, "training.batch_size=2048", "training.epochs=25")
    return out
