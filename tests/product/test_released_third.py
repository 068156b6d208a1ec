"""What users stored with the third release keeps working. See released/README.md."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from astropy.table import Table
from support import ROOT, injections, refusal, succeed

from c4dask.field.store import Store
from c4dask.tables.parquet import read_about, read_table
from c4train import Completeness

RELEASED = ROOT / "tests/released/third"
EXPECTED = json.loads((RELEASED / "expected.json").read_text())
GLOBULAR = *EXPECTED["globular"], "out=all/old"


@pytest.fixture(autouse=True)
def _copies(_own_folders):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)


def test_every_file_opens_and_the_models_predict_as_they_did():
    for path in Path().rglob("*.parquet"):
        assert len(read_table(path)[0]) == len(pd.read_parquet(path))
    assert Store(Path("grids/field.zarr")).of_band(1)[0].read().shape == (1, 50, 56)
    galaxies = Table.read("all/galaxies.ecsv")
    assert (list(galaxies["galaxy"]), galaxies.meta["format_version"]) == (["old", "absent"], 1)
    local = Completeness.load("all/old").photometric({"F555W": [24, 26, 28]}, r_eff=3, surface_brightness=20)
    assert local == pytest.approx(EXPECTED["local"], abs=1e-5)
    assert Completeness.load("ingested").magnitude_limit(0.5) == pytest.approx(EXPECTED["ingested_limit"], abs=1e-3)


def test_a_run_of_globular_clusters_resumes_with_the_preset_that_it_was_made_with():
    stored, before = injections("all/old"), read_about(Path("all/old/train.parquet"))
    printed = succeed("c4dask.run", *GLOBULAR)
    assert "Injecting" not in printed
    assert "goes on as it was begun" in printed
    pd.testing.assert_frame_equal(injections("all/old"), stored, atol=1e-5)
    now = read_about(Path("all/old/train.parquet"))
    assert now["aperture_corrections"] == pytest.approx(before["aperture_corrections"], abs=1e-5)
    assert now["cuts"].items() >= before["cuts"].items()
    assert "subtract_host" in refusal("c4dask.run", *GLOBULAR, "detection.subtract_host=true")


def test_its_lost_injections_are_measured_again_as_they_were():
    stored = injections("all/old")
    (part,) = Path("all/old/injections").glob("part-*")
    part.write_bytes(b"damaged")
    assert "Injecting" in succeed("c4dask.run", *GLOBULAR)
    now = injections("all/old")
    assert (now.recovered == stored.recovered).mean() > 0.995
    assert (now.measured_mag_F555W - stored.measured_mag_F555W).abs().median() < 1e-4


def test_a_new_start_takes_the_present_preset():
    assert "goes on as it was begun" not in succeed("c4dask.run", *GLOBULAR, "overwrite=true")
    assert read_about(Path("all/old/train.parquet"))["host_subtracted"]


def test_a_run_on_two_grids_reuses_its_store_and_its_injections():
    stored = injections("grids")
    printed = succeed("c4dask.run", *EXPECTED["grids"], "out=grids")
    assert "Reusing the store" in printed
    assert "Injecting" not in printed
    pd.testing.assert_frame_equal(injections("grids"), stored, atol=1e-5)


@pytest.mark.slow
def test_the_reports_show_the_stored_fit_and_the_ingested_tests():
    turnover = json.loads(Path("all/old/inference.json").read_text())["parameters"]["turnover"]["value"]
    assert f"{turnover:.1f}" in succeed("c4train.report", "out=all/old")
    assert "50% limit in V" in succeed("c4train.report", "out=ingested")
