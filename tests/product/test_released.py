"""What users wrote and stored with the first release keeps working. See released/README.md."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from support import ROOT, injections, succeed

from c4dask.tables.parquet import read_table
from c4train import Completeness

RELEASED = ROOT / "tests/released"
EXPECTED, SURFACE = (json.loads((RELEASED / f"{name}.json").read_text()) for name in ("expected", "surface"))
RUN = *EXPECTED["words"], "out=run"


@pytest.fixture
def stored():
    """A copy of the frozen folder, and its injections."""
    for name in ("galaxy", "run"):
        shutil.copytree(RELEASED / name, name)
    return injections("run")


def assert_rows_kept(stored, now):
    """Processors differ in the last bits of what GalSim renders."""
    pd.testing.assert_frame_equal(now[stored.columns].reset_index(drop=True), stored, atol=1e-5)


@pytest.mark.slow
def test_every_table_opens_and_the_report_is_drawn(stored):
    for path in Path("run").rglob("*.parquet"):
        table, about = read_table(path)
        assert (len(table), about["format_version"]) == (len(pd.read_parquet(path)), 1)
    succeed("c4train.report", "out=run")
    drawn = {path.stem for path in Path("run/figures").glob("*.png")}
    assert drawn >= set(SURFACE["figures"]) - {"radius_laws", "sample_size"}


def test_the_same_command_reuses_everything(stored):
    printed = succeed("c4dask.run", *RUN)
    assert "Reusing the store" in printed
    assert "Injecting" not in printed
    assert "Drawing" not in printed
    assert_rows_kept(stored, injections("run"))
    # The networks are still those of this table.
    succeed("c4train.evaluate", "out=run")


def test_other_cuts_relabel(stored):
    assert "Injecting" not in succeed("c4dask.run", *RUN, "selection.min_ci=1.6")
    assert pd.read_parquet("run/train.parquet").recovered.sum() == EXPECTED["recovered_with_min_ci_1.6"]


def test_the_same_settings_draw_the_same_library(stored):
    Path("run/library.parquet").unlink()
    succeed("c4dask.library", *RUN)
    now, then = (pd.read_parquet(folder / "run/library.parquet") for folder in (Path(), RELEASED))
    # Processors differ in the last bit of a logarithm.
    pd.testing.assert_frame_equal(now, then, rtol=1e-12)


def test_an_unfinished_campaign_is_finished(stored, pool):
    for name in ("train", "test"):
        Path(f"run/{name}.parquet").unlink()
    printed = succeed("c4dask.run", *RUN, *pool, "campaign.train_frames=80")
    assert "Injecting 200 clusters" in printed
    assert "neighbours" in printed
    assert "neighbours" in succeed("c4dask.run", *RUN, "campaign.train_frames=80")
    train = pd.read_parquet("run/train.parquet")
    assert_rows_kept(stored[:600], train[:600])
    assert train[600:].recovered.mean() == pytest.approx(stored.recovered.mean(), abs=0.12)


def test_a_new_start_forgets_the_neighbours(stored, pool):
    assert "neighbours" not in succeed("c4dask.run", *RUN, *pool, "overwrite=true")
    assert (injections("run").recovered == stored.recovered).mean() > 0.9


def test_the_table_trains_a_like_network(stored):
    succeed("c4train.fit", "out=run", *EXPECTED["training"])
    assert Completeness.load("run").magnitude_limit(0.5) == pytest.approx(EXPECTED["magnitude_limit"], abs=0.3)


def test_finished_trials_of_a_sweep_are_not_run_again(stored):
    grid = "training.learning_rate=0.01,0.02", "training.weight_decay=0.01", "sweep.install=false"
    assert (
        succeed("c4train.fit", "out=run", "+sweep=lr_wd", *EXPECTED["training"][:3], *grid).count("done already") == 4
    )


def test_the_models_predict_and_correct_as_they_did(stored):
    model = Completeness.load("run")
    assert model.physical(log_mass=[2.5, 3.5, 4.5], log_age=7.5, av=0.5) == pytest.approx(
        EXPECTED["physical"], abs=1e-5
    )
    magnitudes = {"F555W": [22, 24, 26], "F814W": [21.5, 23.5, 25.5]}
    assert model.photometric(magnitudes) == pytest.approx(EXPECTED["photometric"], abs=1e-5)
    assert model.magnitude_limit(0.5) == pytest.approx(EXPECTED["magnitude_limit"], abs=1e-3)
    succeed("c4train.correct", "out=run", "catalogue=galaxy/clusters.csv")
    now, then = (Table.read(folder / "run/mass_function.ecsv")["n_corrected"] for folder in (Path(), RELEASED))
    assert np.allclose(now, then, rtol=1e-4, equal_nan=True)
    succeed("c4train.predict", "out=run", "table=run/simulated_clusters.ecsv", "result=scored.csv")
    assert len(pd.read_csv("scored.csv")) == len(Table.read("run/simulated_clusters.ecsv"))
