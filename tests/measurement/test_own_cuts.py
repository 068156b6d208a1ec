"""A survey's own cuts: expressions, a classifier, a mask, angles and one detection band."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from support import gaussian, injections, refusal, succeed, toy_galaxy, toy_header, toy_pixels

from c4dask import open_survey, run_survey
from c4dask.errors import C4Error
from c4dask.photometry.expression import Expression
from c4dask.photometry.measurements import Photometry
from c4dask.tables.parquet import read_about

SOURCES = Photometry(
    magnitudes=np.array([[22, 21], [23, 21], [22, np.nan]]),
    errors=np.array([[0.3, 0.1], [0.1, 0.1], [0.1, np.nan]]),
    ci=np.array([1.5, 2.0, 2.5]),
    places=np.array([[0, 5], [10, 5], [20, 5]]),
    extras=np.empty((3, 0)),
)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("mag_F555W - mag_F814W < 1.5 and ci < 2.2", [0]),
        ("not mag_f555w - MAG_F814W < 1.5", [1]),
        ("mag_F814W < 20 or ci > 2.2", [2]),
        ("1.5 < ci <= 2.5", [1, 2]),
        ("(ci > 1.8) & ~(x == 20)", [1]),
        ("err_F555W > 0.49 and phot_err_F555W < 0.31", [0]),
        ("(x - 10) ** 2 / 2 + -y < 0", [1]),
        ("9 ** 9 ** 9 ** 9 < ci", []),
    ],
)
def test_an_expression_keeps_what_it_says_and_a_missing_value_decides_nothing(text, kept):
    assert list(np.flatnonzero(Expression(text, ("F555W", "F814W"), (0.4, 0)).holds(SOURCES))) == kept


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("mag_F606W < 23", "unknown name mag_F606W"),
        ("log_mass > 4", "unknown name log_mass"),
        ("open('made', 'w') < 1", "a call: open("),
        ("ci.real < 2", "an attribute: ci.real"),
        ("ci[0] < 2", "an index"),
        ("ci < '2'", "not allowed: '2'"),
        ("ci + 1", "no comparison"),
        ("ci <", "cannot be read"),
    ],
)
def test_anything_else_is_refused_by_name(toy, text, named):
    assert named in refusal("c4dask.run", *toy, f"selection.where={text}", "out=run")
    assert not list(Path().iterdir())


def test_where_relabels_the_injections_and_cuts_the_catalogue(toy, toy_table, shared, pool):
    shutil.copytree(shared("toy_run", None), "run")
    words = *toy, *pool, "out=run", "selection.where=mag_F555W - mag_F814W < 0 and ci < 2.2"
    assert "Injecting" not in succeed("c4dask.run", *words)
    table = injections("run")
    passes = (table.measured_mag_F555W - table.measured_mag_F814W < 0) & (table.ci < 2.2)
    assert table.recovered.equals(toy_table.recovered & passes)
    assert (table.lost_at == "where").sum() == (toy_table.recovered & ~passes).sum() > 5
    succeed("c4dask.catalogue", *words)
    sources = pd.read_parquet("run/sources.parquet")
    assert list(sources.in_catalogue) == list((sources.mag_F555W < sources.mag_F814W) & (sources.ci < 2.2))


def test_a_classifier_sees_each_candidate_with_its_cluster(toy, toy_table, pool):
    seen = []

    def bright(cutouts):
        seen.append(cutouts)
        return cutouts[:, 0, 6, 6] > 1.5

    survey = open_survey([*toy[2:], "out=run"], toy[1], classifier=bright, half=6)
    cluster = {"r_eff": 2.0, "x": 8.2, "y": 3.9, "mag_F555W": 21.0, "mag_F814W": 21.0}
    assert survey.inject(cluster).recovered[0]
    assert np.array_equal(seen[0][0, 1, 2:], survey.cutout(cluster, half=6).after["F814W"])
    assert not seen[0][0, :, :2].any()
    assert survey.inject(cluster | {"mag_F555W": 23.0}).lost_at[0] == "classifier"
    sources = survey.catalogue()
    peaks = toy_pixels()[sources.y.round().astype(int), sources.x.round().astype(int)]
    assert list(sources.lost_at == "classifier") == list(peaks <= 1.5)

    table = injections(run_survey([*toy[2:], *pool, "out=run"], toy[1], classifier=bright, half=6))
    assert (table.recovered | (table.lost_at == "classifier")).equals(toy_table.recovered)
    assert table.mag_F555W[table.recovered].median() < table.mag_F555W[table.lost_at == "classifier"].median()
    assert "went through the classifier bright" in succeed("c4dask.run", *toy, *pool, "out=run")
    with pytest.raises(C4Error, match="True or False"):
        open_survey([*toy[2:], "out=run"], toy[1], classifier=lambda cutouts: cutouts.mean(axis=(1, 2, 3))).catalogue()


def test_nothing_is_put_or_listed_under_a_mask(tmp_path, toy, pool):
    words = *toy_galaxy(tmp_path, mask="centre.reg"), *toy[3:], *pool, "out=run"
    Path("galaxy/centre.reg").write_text("image\ncircle(141,121,60)\n")
    succeed("c4dask.run", *words)
    succeed("c4dask.catalogue", *words)
    table, sources = injections("run"), pd.read_parquet("run/sources.parquet")
    assert 59 < np.hypot(table.x - 140, table.y - 120).min() < 63
    inside = np.hypot(sources.x - 140, sources.y - 120) < 60
    assert inside.any()
    assert list(sources.lost_at == "no_coverage") == list(inside)
    assert "mask: " in refusal("c4dask.run", *words, "galaxy.mask=null")


def test_angles_are_the_same_as_their_pixels(toy, toy_table, pool):
    angles = "photometry.aperture=0.16arcsec", "photometry.ci_apertures=[1,0.12arcsec]"
    succeed("c4dask.run", *toy, *pool, *angles, "injection.match_radius=0.12 arcsec", "out=run")
    pd.testing.assert_frame_equal(injections("run"), toy_table)
    assert read_about(Path("run/train.parquet"))["config"]["photometry"]["aperture"] == 4
    assert "8 px overlaps the sky ring" in succeed("c4dask.library", *toy, "photometry.aperture=0.32arcsec")
    assert "photometry.aperture is 100" in refusal("c4dask.run", *toy, "photometry.aperture=4arcsec")


@pytest.mark.parametrize(("band", "x"), [("F555W", 12), ("F814W", 270)])
def test_detection_in_one_band_ignores_the_other(tmp_path, band, x):
    words = toy_galaxy(tmp_path)
    for seed, (name, pivot, own) in enumerate((("F555W", 5361.0, 12), ("F814W", 8045.0, 270))):
        pixels = toy_pixels(seed) + 50 * gaussian((250, 283), own, 12, 1.2)
        fits.writeto(f"galaxy/{name}.fits", pixels, toy_header(pivot), overwrite=True)
    survey = open_survey([words[2], f"selection.detection_band={band}"], words[1])
    assert list(survey.catalogue().query("y < 18").x.round()) == [x]
    rows = {"r_eff": 2.0, "x": 140.0, "y": 12.0, "mag_F555W": [21.0, 40.0], "mag_F814W": [40.0, 21.0]}
    assert list(survey.inject(rows).recovered) == [band == "F555W", band == "F814W"]
