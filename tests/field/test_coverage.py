"""Where a mosaic has no data, and the containers that it comes in."""

import bz2
import gzip
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import (
    EXPOSURE,
    SMALL_CAMPAIGN,
    ZEROPOINT,
    galaxy_file,
    injections,
    refusal,
    succeed,
    toy_header,
    toy_pixels,
)

from c4dask.jobs import inputs
from c4dask.jobs.configuration import load_settings
from c4dask.jobs.inputs import open_galaxy

RATE, COVERED = toy_pixels(), np.ones((250, 283), bool)
COVERED[:40] = COVERED[:, -25:] = False
# The header's changes, and what a pixel of one electron a second becomes.
UNITS = {
    "rate": ({}, 1),
    "electrons": ({"BUNIT": "ELECTRONS"}, EXPOSURE),
    "nJy": ({"BUNIT": "nJy"}, 10 ** (0.4 * (31.4 - ZEROPOINT))),
}


def read(**keys):
    words = galaxy_file(Path.cwd(), {"F555W": {"image": "v.fits", **keys}})
    galaxy = open_galaxy(load_settings(words[2:], words[1]))[1]
    return np.vstack([strip for *_, strip in galaxy.strips(100, [0])]), galaxy.field


@pytest.mark.slow
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=50)
@given(
    unit=st.sampled_from(list(UNITS)),
    fill=st.sampled_from([0, np.nan, -999, 0.3, 1e10]),
    weight=st.sampled_from(["no map", "WHT", "file"]),
    turns=st.integers(0, 3),
    axes=st.sampled_from([("RA---TAN", "DEC--TAN"), ("DEC--TAN", "RA---TAN"), ("GLON-TAN", "GLAT-TAN")]),
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress]),
)
def test_any_mix_of_unit_fill_orientation_and_container_reads_back(unit, fill, weight, turns, axes, pack):
    (changes, factor), rate, covered = UNITS[unit], np.rot90(RATE, turns), np.rot90(COVERED, turns)
    cos, sin = 0.04 / 3600 * np.cos(turns * np.pi / 2), 0.04 / 3600 * np.sin(turns * np.pi / 2)
    matrix = {"CD1_1": -cos, "CD1_2": sin, "CD2_1": sin, "CD2_2": cos, "CRVAL1": 24.0}
    header = toy_header(CTYPE1=axes[0], CTYPE2=axes[1], **matrix, **changes)
    hdus = [fits.PrimaryHDU(), fits.ImageHDU(np.where(covered, rate * factor, fill).astype("f4"), header, "SCI")]
    fits.writeto("w.fits", covered * 700.0, overwrite=True)
    fits.HDUList(hdus + [fits.ImageHDU(covered * 700.0, name="WHT")] * (weight == "WHT")).writeto(
        "v.fits", overwrite=True
    )
    Path("v.fits").write_bytes(pack(Path("v.fits").read_bytes()))
    pixels, field = read(weight="w.fits" if weight == "file" else None)
    assert np.allclose(pixels, rate * covered, rtol=1e-3, atol=0)
    assert (field.bands[0].zeropoint, field.pixel_scale) == pytest.approx((ZEROPOINT, 0.04), abs=1e-3)


def test_a_weight_map_hides_noise_that_no_fill_would_show(tmp_path):
    hdus = fits.PrimaryHDU(RATE, toy_header()), fits.ImageHDU(COVERED.astype(np.uint8), name="DEPTH")
    fits.HDUList(list(hdus)).writeto("v.fits")
    assert read()[0].all()
    assert np.array_equal(read(weight="DEPTH")[0] != 0, COVERED)
    words = galaxy_file(tmp_path, {"F555W": {"image": "v.fits", "weight": 1}})
    assert f"Covered: F555W {COVERED.mean():.1%}" in succeed("c4dask.catalogue", *words)
    assert "neither a file nor an extension" in refusal("c4dask.catalogue", *words, "galaxy.bands.F555W.weight=WHT")


def test_a_border_that_lossy_compression_has_dithered():
    image = fits.CompImageHDU(RATE * COVERED, toy_header(), quantize_level=16, quantize_method=1, dither_seed=1)
    fits.HDUList([fits.PrimaryHDU(), image]).writeto("v.fits")
    assert fits.getdata("v.fits")[100:, -20:].all()
    assert ((read()[0] != 0) != COVERED).mean() < 0.002


def test_a_stray_character_in_a_card():
    fits.writeto("v.fits", RATE, toy_header(OBSERVER="one@two#"))
    Path("v.fits").write_bytes(Path("v.fits").read_bytes().replace(b"one@two#", b"one\ntwo\xe9"))
    assert np.array_equal(read()[0], RATE)


def test_a_run_that_knew_no_fills_goes_on_as_it_began(tmp_path, monkeypatch, pool):
    fits.writeto("v.fits", np.where(COVERED, RATE, np.float32(0.3)), toy_header())
    words = *galaxy_file(tmp_path, {"F555W": {"image": "v.fits"}}), *SMALL_CAMPAIGN, *pool, "out=run"
    with monkeypatch.context() as released:
        released.setattr(inputs, "open_mosaics", partial(inputs.open_mosaics, find_gaps=False))
        succeed("c4dask.run", *words)
    before = injections("run")
    assert "took filled or weightless pixels for data" in succeed("c4dask.run", *words)
    assert injections("run").equals(before)
    assert f"{COVERED.mean():.1%}" in succeed("c4dask.run", *words, "overwrite=true")
