"""White light, photometry and cuts, against their formulas and the released NGC 628c catalogue."""

import numpy as np
import pandas as pd
import pytest
import sep
from astropy.io import fits
from support import (
    DATA,
    EXPOSURE,
    LEGUS_TABLE,
    ZEROPOINT,
    galaxy_file,
    gaussian,
    instrument,
    needs_data,
    refusal,
    succeed,
    toy_galaxy,
    toy_header,
)

from c4dask.core.errors import C4Error
from c4dask.field.selection import cuts_for
from c4dask.jobs.configuration import load_settings
from c4dask.jobs.inputs import open_galaxy
from c4dask.measurement.detection import extract
from c4dask.measurement.sextractor import with_sextractor_config
from c4dask.photometry.cuts import PASSED, STEPS
from c4dask.photometry.measurements import Photometry
from c4dask.tables.files import read_json


def cuts(*overrides):
    settings, galaxy = open_galaxy(load_settings(["galaxy=ngc628_sim", *overrides]))
    limit = settings.galaxy.ci_limit if settings.selection.ci_dependent_limit else None
    return cuts_for(settings.selection, galaxy.field, limit)


def detection(path):
    return with_sextractor_config(load_settings([f"detection.sextractor_config='{path}'"]).detection)


def test_legus_white_light_is_the_formula(demo):
    pixels = instrument(demo).store.read().astype(float)
    excess = np.maximum(pixels - np.median(pixels, axis=(1, 2), keepdims=True), 0)
    scales = np.array([[55.8, 45.3, 44.2, 65.7, 29.3], [0.5, 0.8, 3.1, 11.2, 13.7]])[..., None, None]
    expected = np.mean([np.sqrt(((excess / s) ** 2).sum(axis=0) / (s**-2).sum()) for s in scales], axis=0)
    assert np.allclose(fits.getdata(demo / "white.fits"), expected, rtol=1e-4, atol=1e-7)
    assert "simulated" in fits.getheader(demo / "white.fits")["OBJECT"]


def test_with_a_sky_plane_a_slope_changes_no_magnitude_or_error(tmp_path):
    shape, (y, x) = (120, 120), np.mgrid[:120, :120]
    # The second star lies in the first one's sky ring.
    flat = 20 + 40 * gaussian(shape, 60.3, 55.2, 1.2) + 10 * gaussian(shape, 67, 58, 0.7)
    flat += np.random.default_rng(0).normal(0, 0.02, shape)

    def star(image, *words):
        fits.writeto("v.fits", image, toy_header(), overwrite=True)
        galaxy = galaxy_file(tmp_path, {"F555W": {"image": "v.fits", "aperture_correction": 0}})
        succeed("c4dask.catalogue", *galaxy, "photometry.sky_width=3", "detection.mesh=8", *words, "out=run")
        return pd.read_parquet("run/sources.parquet").query("abs(x - 60.3) < 1 and abs(y - 55.2) < 1").iloc[0]

    steep = flat + 0.03 * (x - 60) - 0.02 * (y - 55)
    expected, plain, levelled = star(flat), star(steep), star(steep, "photometry.sky_plane=true")
    assert levelled.mag_F555W == pytest.approx(expected.mag_F555W, abs=0.01)
    assert levelled.phot_err_F555W == pytest.approx(expected.phot_err_F555W, rel=0.15)
    assert plain.phot_err_F555W > 3 * expected.phot_err_F555W


def test_a_gaussian_star_has_its_magnitude_ci_and_error(tmp_path):
    shape, flux, noise = (120, 120), 400.0, 0.01
    image = 1 + flux * gaussian(shape, 60, 55, 1.2) + np.random.default_rng(0).normal(0, noise, shape)
    fits.writeto("v.fits", image, toy_header())
    band = {"image": "v.fits", "aperture_correction": -0.5, "foreground_extinction": 0.2}
    succeed("c4dask.catalogue", *galaxy_file(tmp_path, {"F555W": band}), "out=run")
    (star,) = pd.read_parquet("run/sources.parquet").itertuples()
    radius = np.hypot(*np.meshgrid(np.arange(120) - 60, np.arange(120) - 55))
    inside = {r: flux * (gaussian(shape, 60, 55, 1.2) * np.clip(r + 0.5 - radius, 0, 1)).sum() for r in (1, 3, 4)}
    assert (star.x, star.y) == pytest.approx((60, 55), abs=0.01)
    assert star.mag_F555W == pytest.approx(ZEROPOINT - 2.5 * np.log10(inside[4]) - 0.7, abs=0.003)
    assert star.ci == pytest.approx(2.5 * np.log10(inside[3] / inside[1]), abs=0.003)
    assert star.err_F555W == pytest.approx(1.0857 / np.sqrt(inside[4] * EXPOSURE), rel=0.03)


GOOD = [0.1] * 5


@pytest.mark.parametrize(
    ("selection", "ci", "v", "errors", "step"),
    [
        ("paper", 1.4, 23.97, GOOD, "none"),
        ("paper", 1.39, 20.0, GOOD, "ci"),
        ("paper", np.nan, 20.0, GOOD, "ci"),
        ("paper", 1.6, 20.0, [0.1, 0.1, 0.1, 0.31, 0.1], "error"),
        ("paper", 1.6, 20.0, [0.1, 0.1, 0.4, 0.1, np.nan], "error"),
        ("paper", 1.6, 20.0, [np.nan, 0.4, 0.1, 0.1, 0.1], "bands"),
        ("paper", 1.6, 20.0, [0.1, 0.1, 0.4, 0.1, 0.1], "none"),
        ("legus", 1.6, 20.0, [0.1, 0.1, 0.4, 0.1, 0.1], "bands"),
        ("paper", 2.0, 24.5, GOOD, "magnitude"),
        ("legus", 2.0, 24.5, GOOD, "none"),
        ("legus", 1.4, 23.9, GOOD, "magnitude"),
        ("generic", 1.0, 28.0, [np.nan, np.nan, np.nan, 0.2, np.nan], "none"),
    ],
)
def test_the_first_cut_that_fails_is_named(selection, ci, v, errors, step):
    reached = cuts(f"selection={selection}").last_step(
        Photometry(np.full((1, 5), v), np.array([errors]), np.array([ci]), np.zeros((1, 2)), np.zeros((1, 0)))
    )
    assert STEPS[reached[0]] == step


@needs_data
def test_legus_cuts_say_which_released_rows_were_inspected():
    rows = np.loadtxt(LEGUS_TABLE)
    rows = rows[rows[:, 32] >= 4]
    magnitudes, errors = rows[:, 5:15:2], rows[:, 6:15:2]
    # The table's errors include the aperture correction's, which the cuts came before.
    errors = np.sqrt(np.maximum(errors**2 - np.array([0.066, 0.060, 0.034, 0.035, 0.037]) ** 2, 0))
    passed = (
        cuts("selection=legus").last_step(Photometry(magnitudes, errors, rows[:, 15], rows[:, 1:3], rows[:, :0]))
        == PASSED
    )
    right = np.count_nonzero(passed == (rows[:, 33] > 0))
    print(f"selection=legus is right for {right} of {len(rows)} rows")
    assert len(rows) == 1901
    assert right >= 1895


def test_comparison_with_a_published_catalogue_finds_its_offsets(tmp_path):
    galaxy = toy_galaxy(tmp_path)
    succeed("c4dask.catalogue", *galaxy, "out=run")
    ours = pd.read_parquet("run/sources.parquet").query("in_catalogue")
    theirs = pd.DataFrame({"x": ours.x, "y": ours.y, "CI": ours.ci + 0.05, "F555W": ours.mag_F555W - 0.2})[5:]
    pd.concat([theirs, pd.DataFrame({"x": [3.0], "y": [3.0]})]).to_csv("theirs.csv", index=False)
    succeed("c4dask.catalogue", *galaxy, "out=run", "published=theirs.csv")
    found = read_json(tmp_path / "run/comparison.json")
    assert (found["published"], found["published_detected"]) == (len(theirs) + 1, len(theirs))
    assert (found["ours"], found["ours_published"]) == (len(ours), len(theirs))
    assert found["offsets"]["ci"]["median"] == pytest.approx(-0.05)
    assert found["offsets"]["mag_F555W"]["median"] == pytest.approx(0.2)


@needs_data
def test_the_archives_sextractor_file():
    settings = detection(DATA / "legus/r2_wl_aa_ngc628-c.config")
    assert (settings.threshold, settings.min_area, settings.mesh, settings.kernel) == (20, 10, 30, None)


def test_sextractor_settings_that_sep_lacks_are_named(tmp_path):
    (tmp_path / "a.sex").write_text("DETECT_THRESH 4 # sigma\nWEIGHT_TYPE MAP_RMS\nBACK_SIZE 32,64\n")
    settings = detection(tmp_path / "a.sex")
    assert (settings.threshold, settings.mesh, settings.mesh_filter, len(settings.kernel)) == (4, 32, 3, 3)
    printed = succeed("c4dask.library", "detection.sextractor_config=a.sex", "library.size=1")
    assert "WEIGHT_TYPE MAP_RMS cannot be honoured" in printed
    assert "BACK_SIZE 32,64 cannot be honoured" in printed


@needs_data
def test_an_rms_that_clipping_has_shrunk_is_warned_of(tmp_path):
    band = {"image": str(DATA / "hst/ngc1261_wfpc2_f336w.fits")}
    words = *galaxy_file(tmp_path, {"F336W": band}), "detection.threshold=1000"
    assert "below the covered sky's scatter" not in succeed("c4dask.catalogue", *words)
    printed = succeed("c4dask.catalogue", *words, "selection.white_light=legus", "selection.count_uncovered=true")
    assert "below the covered sky's scatter" in printed


def test_sep_limits_grow_and_a_failure_is_never_an_empty_image(monkeypatch):
    settings, image = load_settings().detection, (5000 * gaussian((99, 99), 50, 50, 12)).astype(np.float32)
    assert len(extract(image, 0.1, settings, pixels_above=1)) == 1

    def broken(*_, **__):
        raise Exception("internal error")

    monkeypatch.setattr(sep, "extract", broken)
    with pytest.raises(C4Error, match="sep failed"):
        extract(image, 0.1, settings, pixels_above=1)


def test_the_users_own_calls_to_sep_keep_their_limits():
    image = (5000 * gaussian((99, 99), 50, 50, 12)).astype(np.float32)
    extract(np.zeros_like(image), 0.1, load_settings().detection, pixels_above=0)
    assert len(sep.extract(image, 0.1)) == 1


def test_legus_cuts_need_legus_bands(tmp_path):
    assert "selection=generic" in refusal("c4dask.catalogue", *toy_galaxy(tmp_path), "selection=paper")
