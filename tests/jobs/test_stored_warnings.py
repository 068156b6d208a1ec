"""A run's warnings go wherever its numbers do, and no single row stops it."""

import logging
import shutil
from pathlib import Path

import pandas as pd
import pytest
from astropy.table import Table
from support import SMALL_CAMPAIGN, attempt, refusal, succeed, toy_galaxy

from c4dask import run_survey
from c4dask.tables.files import read_json
from c4dask.tables.parquet import read_about, read_table, write_table
from c4train import Completeness

# The header's zero point is 25.7.
WRONG = "+galaxy.bands.F555W.zeropoint=22.7"
WORDS = "22.7 is used"
LONGER = "campaign=paper", "campaign.train_frames=200", "library.size=2100", "training.epochs=5", "cluster.workers=1"


def test_they_are_stored_even_if_logging_is_off(tmp_path):
    toy_galaxy(tmp_path)
    logging.disable(logging.CRITICAL)
    try:
        out = run_survey(["galaxy=toy", *SMALL_CAMPAIGN, "cluster.workers=1", WRONG], tmp_path)
    finally:
        logging.disable(logging.NOTSET)
    assert any(WORDS in each for each in read_about(out / "train.parquet")["warnings"])


@pytest.mark.slow
def test_they_reach_every_output(tmp_path):
    toy_galaxy(tmp_path)
    shutil.copy("galaxy/toy.yaml", "galaxy/sound.yaml")
    succeed("c4train.analyse", "--config-dir", ".", "galaxy=toy,sound", *SMALL_CAMPAIGN, *LONGER, f"toy:{WRONG}")
    assert [WORDS in str(each) for each in Table.read("runs/galaxies.ecsv")["warnings"]] == [True, False]
    for name in ("report.html", "results.tex", "validation.json"):
        assert WORDS in Path("runs/toy", name).read_text("utf-8")
    assert any(WORDS in each for each in Completeness.load("runs/toy/models/physical.safetensors").warnings)
    pd.read_parquet("runs/toy/train.parquet").query("recovered")[["log_mass", "log_age", "av"]].to_csv(
        "c.csv", index=False
    )
    assert WORDS in succeed("c4train.predict", "out=runs/toy", "table=c.csv", "result=scored.ecsv")
    succeed("c4train.correct", "out=runs/toy", "catalogue=c.csv", "likelihood.enabled=false", "priors.mass.range=[2,5]")
    for path in ("scored.ecsv", "runs/toy/mass_function.ecsv"):
        assert WORDS in str(Table.read(path).meta)


def test_one_test_injection_far_outside_the_range_is_still_scored(demo):
    shutil.copytree(demo, "run", ignore=shutil.ignore_patterns("field.zarr"))
    table, about = read_table("run/test.parquet")
    table.loc[0, "av"] = 50
    write_table(Path("run/test.parquet"), table, about)
    succeed("c4train.evaluate", "out=run")
    assert read_json(Path("run/validation.json"))["injections"] == len(table)
    write_table(Path("run/test.parquet"), table.assign(av=50.0), about)
    assert "far outside the range" in refusal("c4train.evaluate", "out=run")


@pytest.mark.parametrize("module", ["c4train.analyse", "c4dask.run", "c4dask.catalogue"])
def test_another_galaxys_folder_is_not_taken_for_the_demo(shared, toy_table, module):
    shutil.copytree(shared("toy_run", None), "run")
    before = Path("run/train.parquet").read_bytes()
    result = attempt(module, "out=run", "overwrite=true")
    assert (result.status, "holds a run of toy" in result.err, "overwrite" in result.err) == (1, True, False)
    assert Path("run/train.parquet").read_bytes() == before
