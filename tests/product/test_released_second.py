"""What users stored with the second release keeps working. See released/README.md."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from astropy.table import Table
from support import ROOT, injections, succeed

from c4dask.settings.schema import flatten
from c4dask.tables.areas import stored_area
from c4dask.tables.files import read_json
from c4dask.tables.parquet import read_table
from c4train import Completeness

RELEASED = ROOT / "tests/released/second"
EXPECTED = json.loads((RELEASED / "expected.json").read_text())


@pytest.fixture(autouse=True)
def _copies(_own_folders):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)


@pytest.mark.slow
def test_every_file_opens_and_the_report_shows_the_stored_fit():
    for path in Path().rglob("*.parquet"):
        assert len(read_table(path)[0]) == len(pd.read_parquet(path))
    assert stored_area(Path("run/mask.npz")).contains([19, 60], [19, 60]).tolist() == [True, False]
    slope = json.loads(Path("run/inference.json").read_text())["parameters"]["mass_slope"]["value"]
    assert f"{slope:.1f}".replace("-", "−") in succeed("c4train.report", "out=run")
    drawn = {path.stem for path in Path("run/figures").glob("*.png")}
    assert drawn >= {"true_functions", "luminosity_functions", "colour_planes", "corner", "cluster_properties"}


def test_the_models_predict_as_they_did():
    model, magnitudes = Completeness.load("run"), {"F555W": [22, 24, 26], "F814W": [21.5, 23.5, 25.5]}
    physical = model.physical(log_mass=[3, 3.5, 4.5], log_age=7.5, av=0.5)
    assert physical == pytest.approx(EXPECTED["physical"], abs=1e-5)
    assert model.photometric(magnitudes) == pytest.approx(EXPECTED["photometric"], abs=1e-5)


def test_the_same_command_reuses_every_injection():
    stored = injections("run")
    assert "Injecting" not in succeed("c4dask.run", *EXPECTED["words"], "out=run")
    pd.testing.assert_frame_equal(injections("run")[stored.columns], stored, atol=1e-5)


@pytest.mark.slow
def test_a_new_fit_of_the_stored_injections_has_every_key_and_column():
    succeed("c4train.infer", "out=run", "catalogue=galaxy/clusters.csv", "sampler.max_steps=1", "library_size=40000")
    then, now = (flatten(read_json(folder / "run/inference.json")) for folder in (RELEASED, Path()))
    assert set(then) - set(now) <= {"dropped", "config.columns"}
    for name in ("posterior", "inferred_clusters"):
        then, now = (pd.read_parquet(folder / f"run/{name}.parquet") for folder in (RELEASED, Path()))
        # The steps and odds were parts of priors that the fit no longer has, and were never documented.
        assert {column for column in then if not column.startswith(("av_step", "nebular_odds"))} <= set(now)


def test_exported_frames_are_collected():
    for frame in Path("exported/frames").iterdir():
        Table.read(frame / "truth.ecsv")[["x", "y"]].write(frame / "catalogue.ecsv")
    succeed("c4dask.collect", "out=exported")
    assert pd.read_parquet("exported/train.parquet").recovered.tolist() == [True] * 4


def test_a_run_on_the_first_simulated_galaxy_goes_on_with_the_same_pixels():
    stored, sources = injections("simulated"), pd.read_parquet("simulated/sources.parquet")
    assert "Injecting" not in succeed("c4dask.run", *EXPECTED["simulated"], "out=simulated")
    pd.testing.assert_frame_equal(injections("simulated")[stored.columns], stored, atol=1e-4)
    succeed("c4dask.catalogue", *EXPECTED["simulated"], "out=simulated")
    pd.testing.assert_frame_equal(pd.read_parquet("simulated/sources.parquet"), sources, atol=1e-3)
    then, now = (Table.read(folder / "simulated/simulated_clusters.ecsv") for folder in (RELEASED, Path()))
    assert list(now["log_mass"]) == pytest.approx(list(then["log_mass"]))
