"""Every form of a FITS image gives the result of a clean one, or one message that names the fix."""

import gzip
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from support import EXPOSURE, PIXEL_SCALE, ZEROPOINT, galaxy_file, refusal, succeed, toy_galaxy, toy_header, toy_pixels

from c4dask.field.calibration.units import parse_unit

GAIN = 2.5
PHOTFLAM = toy_header()["PHOTFLAM"]
MJY_PER_RATE = 3631e-6 * 10 ** (-0.4 * ZEROPOINT) / np.radians(PIXEL_SCALE / 3600) ** 2


def bordered(fill=0.0):
    pixels = toy_pixels()
    pixels[:9], pixels[:, -14:] = fill, fill
    return pixels


def plain(pixels, name="v.fits", **changes):
    fits.writeto(name, pixels, toy_header(**changes))
    return name


def in_sci(exposure_in_primary):
    primary = fits.PrimaryHDU(header=fits.Header({"EXPTIME": EXPOSURE} if exposure_in_primary else {}))
    science = fits.ImageHDU(bordered(), toy_header(EXPTIME=None if exposure_in_primary else EXPOSURE), "SCI")
    fits.HDUList([primary, fits.ImageHDU(np.ones((250, 283)), name="WHT"), science]).writeto("v.fits")
    return "v.fits"


def gzipped():
    Path("v.fits.gz").write_bytes(gzip.compress(Path(plain(bordered())).read_bytes()))
    return "v.fits.gz"


def tile_compressed():
    image = fits.CompImageHDU(bordered(), toy_header(), compression_type="GZIP_2", quantize_level=0)
    fits.HDUList([fits.PrimaryHDU(), image]).writeto("v.fits.fz")
    return "v.fits.fz"


def scaled_integers():
    image = fits.PrimaryHDU(bordered().astype(float), toy_header())
    image.scale("int32", bscale=1e-7, bzero=10)
    image.writeto("v.fits")
    return "v.fits"


FORMS = {
    "SCI, exposure in the primary header": lambda: in_sci(True),
    "SCI, exposure in its own header": lambda: in_sci(False),
    "gzip": gzipped,
    "fz": tile_compressed,
    "scaled integers": scaled_integers,
    "float64": lambda: plain(bordered().astype(float)),
    "third axis": lambda: plain(bordered()[None]),
    "NaN border": lambda: plain(bordered(np.nan)),
    "infinite border": lambda: plain(bordered(-np.inf)),
    "electrons": lambda: plain(bordered() * EXPOSURE, BUNIT="Electrons"),
    "rate": lambda: plain(bordered(), BUNIT="e-/sec"),
    "counts": lambda: plain(bordered() * EXPOSURE / GAIN, BUNIT="DN", GAIN=GAIN, PHOTFLAM=PHOTFLAM * GAIN),
    "count rate": lambda: plain(bordered() / GAIN, BUNIT="count s**-1", GAIN=GAIN, PHOTFLAM=PHOTFLAM * GAIN),
    "MJy/sr": lambda: plain(
        bordered() * MJY_PER_RATE, BUNIT="MJy/sr", PHOTFLAM=None, PHOTMJSR=MJY_PER_RATE * GAIN, GAIN=GAIN
    ),
    "spaces and accents": lambda: plain(bordered(), "señal de M 83 (ñ).fits"),
}


def sources(folder, bands):
    succeed("c4dask.catalogue", *galaxy_file(folder, bands), "injection.truncation=30", f"out={folder / 'run'}")
    return pd.read_parquet(folder / "run/sources.parquet")


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return sources(folder, {"F555W": {"image": plain(bordered(), str(folder / "v.fits"))}})


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_catalogue(form, clean, tmp_path):
    assert len(clean) > 30
    pd.testing.assert_frame_equal(sources(tmp_path, {"F555W": {"image": FORMS[form]()}}), clean, atol=2e-3)


def test_bands_in_any_case_and_order_with_paths_from_the_galaxy_file(tmp_path):
    home = tmp_path / "mes données"
    toy_galaxy(home)
    usual = sources(home, {"F555W": {"image": "F555W.fits"}, "F814W": {"image": "F814W.fits"}})
    other = sources(home, {"f814w": {"image": "../galaxy/F814W.fits"}, "F555w": {"image": "F555W.fits"}})
    pd.testing.assert_frame_equal(usual, other)


def test_a_band_that_covers_part_of_the_field(tmp_path):
    partial = np.where(np.arange(283) < 140, toy_pixels(1), np.nan)
    table = sources(
        tmp_path, {"F555W": {"image": plain(toy_pixels())}, "F814W": {"image": plain(partial, "i.fits", pivot=8045.0)}}
    )
    assert table.query("x > 141").mag_F814W.isna().all()
    assert table.query("x > 141").in_catalogue.sum() > 10
    assert table.query("x < 125").mag_F814W.notna().all()


def truncated(name):
    os.truncate(name, Path(name).stat().st_size // 2)
    return name


def text_file():
    Path("v.fits").write_text("<html>404</html>")
    return "v.fits"


def too_wide():
    return plain(np.random.default_rng(0).random((2, 40_001), np.float32))


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: truncated(plain(bordered())), "truncated"),
        (lambda: truncated(gzipped()), "truncated"),
        (lambda: truncated(tile_compressed()), "truncated"),
        (text_file, "not a FITS file"),
        (lambda: "v.fits", "does not exist"),
        (lambda: plain(np.zeros((250, 283))), "blank"),
        (lambda: plain(np.full((250, 283), np.nan)), "blank"),
        (lambda: plain(np.array([bordered()] * 2)), "cube"),
        (too_wide, "limit is 40000"),
        (lambda: plain(bordered()[:200], CTYPE1=None, CTYPE2=None), "one pixel grid"),
        (lambda: plain(bordered(), BUNIT=None), "galaxy.bands.F555W.unit"),
        (lambda: plain(bordered(), BUNIT="mJy/sr"), "galaxy.bands.F555W.unit"),
        (lambda: plain(bordered(), BUNIT="COUNTS"), "galaxy.bands.F555W.gain"),
        (lambda: plain(bordered(), EXPTIME=None), "galaxy.bands.F555W.exposure_time"),
        (lambda: plain(bordered(), PHOTFLAM=None), "galaxy.bands.F555W.zeropoint"),
    ],
)
def test_a_bad_image_is_refused_before_any_work(tmp_path, make, named):
    bands = {"F555W": {"image": make()}, "F814W": {"image": plain(bordered(), "i.fits", pivot=8045.0)}}
    message = refusal("c4dask.run", *galaxy_file(tmp_path, bands), "out=run")
    assert named in message
    assert "v.fits" in message
    assert not list(Path("run").glob("[!.]*"))


def test_images_that_look_alike_but_whose_wcs_disagree_get_a_warning(tmp_path):
    bands = {
        "F555W": {"image": plain(bordered(), CRPIX1=103.0)},
        "F814W": {"image": plain(bordered(), "i.fits", pivot=8045.0)},
    }
    printed = succeed("c4dask.catalogue", *galaxy_file(tmp_path, bands))
    assert "3.0 pixels apart" in printed
    assert "F814W is misaligned" in printed
    assert "warning" not in succeed("c4dask.catalogue", *galaxy_file(tmp_path, bands), "galaxy.check_alignment=false")


@given(
    st.sampled_from([("electron", "electrons"), ("e-", "electrons"), ("counts", "counts"), ("adu", "counts")]),
    st.sampled_from(["", "/s", " / sec", " per second", " s-1", ".s**-1", " s^-1"]),
    st.sampled_from(["", "/pixel"]),
    st.sampled_from([str.upper, str.lower, str.title]),
)
def test_units_in_any_spelling(quantity, rate, area, case):
    assert parse_unit(case(f" {quantity[0]}{rate}{area} ")) == quantity[1] + ("/s" if rate else "")
