"""Masks and DS9 regions."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from scipy import ndimage
from support import toy_header

from c4dask.errors import C4Error
from c4dask.tables.areas import read_area

FIELD = {"shape": (300, 283), "wcs": WCS(toy_header()).to_header_string()}
Y, X = np.indices(FIELD["shape"])
RADIUS = np.hypot(X - 99, Y - 99)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("image\nannulus(100,100,20.1,170.1)", (RADIUS > 20.1) & (RADIUS < 170.1)),
        ('# DS9\nicrs\ncircle(13:37:00.0,-29:52:12.0,2.002") # text={centre}', RADIUS < 50.05),
        (
            "physical\n-circle(100,100,20.1)\nbox(100,100,81,61,0)",
            (abs(X - 99) < 41) & (abs(Y - 99) < 31) & (RADIUS > 20.1),
        ),
        ("image; -circle(100,100,20.1)", RADIUS > 20.1),
        ("image\npolygon(-5,-5,10.5,-5,10.5,400,-5,400)\npoint(50,50)", X < 10),
        ("circle 100 100 20.1 # text={a; box(9,9,9,9)}\n# old; circle(9,9,9)", RADIUS < 20.1),
        ("box(100,100,81,61)", (abs(X - 99) < 41) & (abs(Y - 99) < 31)),
        ("icrs;circle(204.25d,-29.87d,20.1i);circle(24,29,1')", RADIUS < 20.1),
        ('image\ncircle(100,100,2.002")\ncircle(100,100,20.1) # include=0', (RADIUS < 50.05) & (RADIUS > 20.1)),
        ("image\nellipse(100,100,10.1,10.1,30.1,30.1,0)", (RADIUS > 10.1) & (RADIUS < 30.1)),
    ],
)
def test_ds9_regions_count_from_one(text, expected):
    Path("a.reg").write_text(text)
    area = read_area("a.reg", FIELD, "region")
    assert np.count_nonzero(area.contains(X, Y) != expected) <= 2
    assert not area.contains([-1, np.nan, 300], [5, 5, 5]).any()


def test_a_fits_mask_on_the_images_grid_or_on_another():
    fits.writeto("own.fits.gz", np.where(X < 100, 3.0, np.where(Y < 9, np.nan, 0)))
    coarse = toy_header(CD1_1=-0.4 / 3600, CD2_2=0.4 / 3600, CRPIX1=10.45, CRPIX2=10.45)
    fits.writeto("coarse.fits", (np.indices((40, 40))[1] < 10).astype(np.uint8), coarse)
    for name in ("own.fits.gz", "coarse.fits"):
        assert np.array_equal(read_area(name, FIELD, "region").contains(X, Y), X < 100)
    with pytest.raises(C4Error, match="40 x 40 pixels"):
        read_area("coarse.fits", FIELD | {"wcs": ""}, "region")


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("image\ncircle(9,9,5)\npanda(100,100,0,360,4,10,20,1)", "panda"),
        ("image\ncircle(9,9,5)\ncircel(100,100,5)", "circel"),
        ("detector\ncircle(100,100,5)", "detector"),
        ("image\ncircle(9000,9000,5)", "covers no pixel"),
        ("image\ncircle(9,9)", "no usable"),
        ("", "no region"),
    ],
)
def test_no_region_is_skipped_silently(text, named):
    Path("a.reg").write_text(text)
    with pytest.raises(C4Error, match=named):
        read_area("a.reg", FIELD, "region")


@pytest.mark.parametrize("east", [-1, 1])
def test_a_shape_on_the_sky_keeps_its_direction_on_a_mirrored_image(east):
    wcs = WCS(toy_header(CD1_1=east * 0.04 / 3600))
    Path("a.reg").write_text('icrs; ellipse(204.25,-29.87,3",0.3",45)')
    area = read_area("a.reg", FIELD | {"wcs": wcs.to_header_string()}, "region")
    # DS9's 45 degrees point north-west.
    assert area.contains([99 - east * 40, 99 + east * 40], [139, 139]).tolist() == [True, False]


def test_physical_pixels_follow_the_cut_out_and_its_binning():
    Path("a.reg").write_text("physical; circle(320,220,40.2)")
    area = read_area("a.reg", FIELD | {"physical": (0.5, 0, 0, 0.5, -60, -10)}, "region")
    assert np.array_equal(area.contains(X, Y), RADIUS < 20.1)


def test_a_mask_that_was_interpolated_or_has_stale_distortions_marks_what_it_did():
    stale = toy_header(A_ORDER=2, B_ORDER=2, A_2_0=1e-3, B_0_2=1e-3)
    spare, shifted = fits.PrimaryHDU(np.ones((9, 9))), ndimage.shift(255.0 * (RADIUS < 50), 0.1)
    fits.HDUList([spare, fits.ImageHDU(shifted, stale, "MASK")]).writeto("a.fits")
    for name in ("a.fits[1]", "a.fits[mask]"):
        assert np.array_equal(read_area(name, FIELD, "region").contains(X, Y), RADIUS < 50)


@pytest.mark.parametrize(
    "text",
    [
        "# format: degrees (fk5)\n+circle(204.25,-29.87,20.1) # green",
        "# filename: a.fits\n# format: hms\ncircle(13:37:00.0,-29:52:12.0,20.1)",
        "# format: pixels (physical)\ncircle(100,100,20.1)",
    ],
)
def test_the_older_format_has_its_system_in_a_comment_and_its_sizes_in_pixels(text):
    Path("a.reg").write_text(text)
    area = read_area("a.reg", FIELD | {"physical": (1, 0, 0, 1, -60, -10)}, "region")
    # FK5 lies under a pixel from the images' ICRS.
    assert np.abs(RADIUS[area.contains(X, Y) != (RADIUS < 20.1)] - 20.1).max(initial=0) < 1


def test_ecliptic_regions_count_from_the_equinox_of_the_images_date(caplog):
    wcs = WCS(toy_header(**{"MJD-OBS": 55197.0, "DATE-OBS": "2010-01-01"}))
    of_2000 = wcs.pixel_to_world(99, 99).barycentricmeanecliptic
    # Longitudes grow by 50.29 arcsec a year, and the ecliptic itself turns a hundred times more slowly.
    Path("a.reg").write_text(f'ecliptic; circle({of_2000.lon.deg + 502.9 / 3600},{of_2000.lat.deg},5")')
    assert read_area("a.reg", FIELD | {"wcs": wcs.to_header_string()}, "region").contains([99], [99]).all()
    assert "2010.00" in caplog.text
