"""The engine from Python."""

import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.table import Table
from support import EXPOSURE, ZEROPOINT, toy_galaxy, toy_pixels

from c4dask import open_survey
from c4dask.errors import C4Error

CLUSTER = {"r_eff": 2.0, "mag_F555W": 20.0, "mag_F814W": 19.5, "x": 140.3, "y": 30.6}


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    toy_galaxy(folder)
    return open_survey(["galaxy=toy", "injection.truncation=40", f"out={folder / 'run'}"], config_dir=folder)


def test_a_campaigns_own_rows_get_labels_like_its_own_without_dask(demo, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    shutil.copytree(demo / "field.zarr", "run/field.zarr")
    survey, train = open_survey(["out=run"]), pd.read_parquet(demo / "train.parquet")[:3000]
    again = survey.inject(train)
    print(f"{(again.recovered == train.recovered).mean():.2%} of the labels are the campaign's")
    assert list(again.columns) == list(train.columns)
    # The shot noise is drawn anew.
    assert (again.recovered == train.recovered).mean() > 0.98
    both = again.recovered & train.recovered
    assert (again.measured_mag_F555W - train.measured_mag_F555W)[both].abs().median() < 0.01
    pd.testing.assert_frame_equal(survey.catalogue(), pd.read_parquet(demo / "sources.parquet"))


def test_rows_keep_their_index_and_columns_and_each_has_its_own_noise(survey):
    rows = pd.DataFrame(CLUSTER | {"name": ["a", "b", "c"], "mag_F555W": [20, 20, 29], "mag_F814W": [20, 20, 29]})
    labelled = survey.inject(rows.set_axis([7, 7, 3]))
    assert (list(labelled.index), list(labelled.name), list(labelled.recovered)) == ([7, 7, 3], list("abc"), [1, 1, 0])
    assert 0 < abs(np.diff(labelled.measured_mag_F555W)[0]) < 0.03
    assert "recovered" not in rows
    in_kpc = Table({key: [value] for key, value in CLUSTER.items()} | {"r_eff": [0.002] * u.kpc})
    assert survey.inject(in_kpc).ci[0] == survey.inject(CLUSTER).ci[0] != survey.inject(CLUSTER, seed=1).ci[0]
    assert survey.inject(rows.drop(columns=["x", "y"])).x.nunique() == 3


def test_a_cutout_holds_the_images_and_the_clusters_light(survey):
    before, after, left, bottom = survey.cutout(CLUSTER, half=45)
    assert (left, bottom) == (95, 0)
    assert np.array_equal(before["F814W"], toy_pixels(1)[:77, 95:186])
    flux = 10 ** (0.4 * (ZEROPOINT - 20))
    assert (after["F555W"] - before["F555W"]).sum() == pytest.approx(flux, abs=4 * np.sqrt(flux / EXPOSURE))


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        ({key: value for key, value in CLUSTER.items() if key != "mag_F814W"}, "no column mag_F814W"),
        ({key: value for key, value in CLUSTER.items() if key != "y"}, "no column y"),
        (CLUSTER | {"x": [10, 282.5]}, "x is 282.5 in row 1.*on the image"),
        (CLUSTER | {"r_eff": -1}, "r_eff is -1"),
        (CLUSTER | {"mag_F555W": np.nan}, "mag_F555W is nan"),
        (CLUSTER | {"mag_F555W": -8}, "apparent"),
        (CLUSTER | {"x": [1, 2], "y": [1, 2, 3]}, "not a table"),
        (pd.DataFrame(), "no rows"),
    ],
)
def test_bad_rows_are_named(survey, rows, named):
    with pytest.raises(C4Error, match=named):
        survey.inject(rows)
