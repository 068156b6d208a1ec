"""One command from a galaxy to its report."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from astropy.table import Table
from support import ANALYSE, refusal, succeed, toy_galaxy

from c4dask.tables.files import read_json


def test_it_ends_with_the_limits_the_slopes_and_the_report(analysed):
    ending = (analysed / "printed.txt").read_text("utf-8").partition("Step 4")[2]
    assert all(words in ending for words in ("50% limit", "Slope of the mass", "Slope of the age", "report.html"))
    printed = (analysed / "printed.txt").read_text("utf-8")
    assert printed.count("Slope of the mass") == printed.count("Completeness limits") == 1
    assert "the truth is −2.0" in ending
    assert not re.search("oxygen|nebular|mean_av", printed)
    assert not {"log_mass", "log_age", "av", "r_eff"} & set(Table.read(analysed / "simulated_catalogue.ecsv").colnames)


@pytest.mark.slow
def test_it_skips_what_is_done(analysed):
    shutil.copytree(analysed, "run")
    # The copy's catalogue has another path, so only the fit is new.
    assert succeed("c4train.analyse", *ANALYSE, "out=run").count("Done already") == 2
    written = {path: path.stat().st_mtime_ns for path in Path("run").rglob("[!.]*") if path.is_file()}
    assert succeed("c4train.analyse", *ANALYSE, "out=run").count("Done already") == 3
    assert written == {path: path.stat().st_mtime_ns for path in written}


@pytest.mark.slow
def test_it_makes_the_injections_that_the_fit_asks_for_and_keeps_them(analysed, mock):
    shutil.copytree(analysed, "run")
    # A catalogue too large for these injections.
    pd.concat([mock] * 8).to_csv("mock.csv", index=False)
    words = *ANALYSE, "out=run", "catalogue=mock.csv", "max_injections=36000", "faint_limit=null"
    printed = succeed("c4train.analyse", *words)
    assert "Making 6,000 more injections" in printed
    before, after = (
        pd.read_parquet(folder / "train.parquet").drop(columns="weight") for folder in (analysed, Path("run"))
    )
    pd.testing.assert_frame_equal(after[: len(before)], before)
    assert read_json(Path("run/inference.json"))["injections"] == len(after) >= 36_000
    assert succeed("c4train.analyse", *words).count("Done already") == 3


@pytest.mark.slow
def test_a_second_core_changes_neither_the_fit_nor_the_report(analysed):
    shutil.copytree(analysed, "run")
    printed = succeed("c4train.analyse", *ANALYSE[:-1], "cluster.workers=2", "out=run")
    assert "Wrote run/inference.json" in printed
    assert read_json(Path("run/inference.json"))["parameters"] == read_json(analysed / "inference.json")["parameters"]
    ours, alone = (
        re.findall('base64,([^"]+)', (folder / "report.html").read_text("utf-8")) for folder in (Path("run"), analysed)
    )
    assert len(ours) > 15
    assert ours == alone


@pytest.mark.parametrize(
    ("word", "named"),
    [
        ("catalogue=absent.csv", "absent.csv does not exist"),
        ("catalogue=masses.csv", "no column for mag_F555W"),
        ("training.epochs=0", "training.epochs"),
        ("+populaton=mid", "populaton is not a setting"),
    ],
)
def test_what_a_later_step_would_refuse_is_refused_first(tmp_path, word, named):
    Path("masses.csv").write_text("mass,age\n1,2\n")
    assert named in refusal("c4train.analyse", *toy_galaxy(tmp_path), word)
    assert not list(tmp_path.rglob("*.zarr"))
