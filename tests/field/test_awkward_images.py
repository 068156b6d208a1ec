"""Filters, weight maps, PSF files and exposure times, as their makers write them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from scipy import ndimage
from support import EXPOSURE, galaxy_file, gaussian, succeed, toy_header, toy_pixels

from c4dask.errors import C4Error
from c4dask.field.psf.files import read_psf
from c4dask.jobs.configuration import load_settings
from c4dask.jobs.inputs import open_galaxy
from c4dask.library.builtin import absolute_ab_magnitudes
from c4dask.settings.groups import NebularSettings
from c4dask.settings.inputs import BandSettings

UVIS = {"INSTRUME": "WFC3", "DETECTOR": "UVIS"}


def opened(bands):
    return open_galaxy(load_settings(galaxy_file(Path(), bands)[2:], "."))[1]


@pytest.fixture(autouse=True)
def _image(_own_folders):
    fits.writeto("v.fits", toy_pixels(), toy_header())


def line_flux(name, pivot, **keys):
    """That which gas adds to a very young cluster, in f_nu."""
    fits.writeto("n.fits", toy_pixels(), toy_header(pivot, **UVIS), overwrite=True)
    bands, young = (
        opened({name: {"image": "n.fits", **keys}}).field.bands,
        {"log_mass": [8], "log_age": 6.2, "av": 0, "feh": 0},
    )
    gases = (NebularSettings(fraction=share, max_log_age=7, extinction_factor=1) for share in (0.5, 0))
    lit, dark = (absolute_ab_magnitudes(pd.DataFrame(young), bands, gas, np.random.default_rng(0)) for gas in gases)
    return (10 ** (-0.4 * lit) - 10 ** (-0.4 * dark)).item()


def test_a_narrow_band_has_its_own_width_under_any_name(caplog):
    narrow = line_flux("F656N", 6561.0)
    assert line_flux("Halpha", 6561.0, filter="F656N") == pytest.approx(narrow)
    # A line's share of a band goes as one over its width. F657N also holds [N II], which adds 37%.
    assert narrow / line_flux("F657N", 6565.0) == pytest.approx(121 / 17.6 / 1.37, rel=0.04)
    Path("curve.txt").write_text("# nm, throughput\n655.0 0\n655.3 1\n657.3 1\n657.6 0\n")
    assert narrow / line_flux("Halpha", 6561.0, curve="curve.txt") == pytest.approx(23 / 17.6, rel=0.02)
    assert "stands in" not in caplog.text
    line_flux("Halpha", 6561.0)
    assert "stands in" in caplog.text
    with pytest.raises(C4Error, match="has its pivot at"):
        line_flux("F814W", 8045.0, curve="curve.txt")


@pytest.mark.parametrize("kind", ["interpolated", "rms", "in brackets"])
def test_a_weight_map_marks_the_same_gap_however_it_was_saved(kind):
    covered = np.indices(toy_pixels().shape)[1] >= 60
    maps = {"interpolated": ndimage.shift(900.0 * covered, (0, 0.01)), "rms": np.where(covered, 0.02, 1e30)}
    weight = fits.ImageHDU(maps.get(kind, 1.0 * covered))
    fits.HDUList([fits.PrimaryHDU(np.ones((9, 9)) if kind == "in brackets" else None), weight]).writeto("w.fits")
    galaxy = opened({"F555W": {"image": "v.fits[0]", "weight": "w.fits[1]" if kind == "in brackets" else "w.fits"}})
    assert np.array_equal(next(galaxy.strips(300, [0]))[2][:, 1:] != 0, covered[:, 1:])


def test_pixels_on_an_asinh_scale_are_refused():
    header = toy_header(BSOFTEN=0.05, BOFFSET=0.0)
    fits.writeto("asinh.fits", 1.0857 * np.arcsinh(toy_pixels() / 0.1), header)
    fits.writeto("linear.fits", toy_pixels() * 100, header)
    assert opened({"F555W": {"image": "linear.fits"}}).field.shape == (250, 283)
    with pytest.raises(C4Error, match="asinh"):
        opened({"F555W": {"image": "asinh.fits"}})


@pytest.mark.parametrize("tiles", [1, 4])
def test_a_jwst_mosaic_has_the_exposure_time_of_one_tile(tiles):
    rate, per_count, gain = toy_pixels() / 2.05, 2.0, 2.05
    primary = {"TELESCOP": "JWST", "INSTRUME": "NIRCAM", "FILTER": "F090W", "EFFEXPTM": tiles * EXPOSURE}
    cards = dict.fromkeys(("EXPTIME", "PHOTFLAM", "PHOTPLAM", "INSTRUME", "DETECTOR"))
    header = toy_header(**cards, BUNIT="MJy/sr", PHOTMJSR=per_count, XPOSURE=tiles * EXPOSURE)
    science = fits.ImageHDU(per_count * (rate - 0.1), header, "SCI")
    variance = fits.ImageHDU(per_count**2 * rate / gain / EXPOSURE, name="VAR_POISSON")
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), science, variance]).writeto("i2d.fits")
    assert opened({"F090W": {"image": "i2d.fits"}}).field.bands[0].exposure_time == pytest.approx(EXPOSURE, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "sigma"), [({}, 1.3), ({"psf_extension": "OVERSAMP"}, 1.0), ({"psf_extension": 1}, 1.1)]
)
def test_stpsfs_psf_is_the_one_with_the_detectors_effects(keys, sigma):
    widths = {"OVERSAMP": 1.0, "DET_SAMP": 1.1, "OVERDIST": 1.3}
    hdus = [fits.ImageHDU(gaussian((21, 21), 10, 10, each), name=name) for name, each in widths.items()]
    fits.HDUList([fits.PrimaryHDU(hdus[0].data, fits.Header({"EXTNAME": "OVERSAMP"})), *hdus[1:]]).writeto("psf.fits")
    psf = read_psf(BandSettings(psf="psf.fits", **keys), opened({"F555W": {"image": "v.fits"}}).field.bands[0], 0.04)
    assert psf.image == pytest.approx(gaussian((21, 21), 10, 10, sigma), abs=1e-6)


def test_export_keeps_a_table_of_varying_lengths_and_no_stale_checksum():
    table = fits.BinTableHDU.from_columns(
        [fits.Column("v", "PJ()", array=[[1], [2, 3]]), fits.Column("n", "J", array=[4, 5])]
    )
    hdus = [fits.PrimaryHDU(), fits.ImageHDU(toy_pixels(), toy_header(), "SCI"), table]
    fits.HDUList(hdus).writeto("all.fits", checksum=True)
    words = "library.size=20", "campaign.train_frames=1", "campaign.clusters_per_frame=2", "campaign.test_clusters=0"
    succeed("c4dask.export", *galaxy_file(Path(), {"F555W": {"image": "all.fits"}}), *words, "out=run")
    with fits.open("run/frames/00000/F555W.fits") as copy:
        assert [list(row) for row in copy[2].data["v"]] == [[1], [2, 3]]
        assert all(hdu.verify_checksum() and hdu.verify_datasum() for hdu in copy)


@pytest.mark.parametrize(("version", "divisor"), [("1.18.1", 1), ("1.19.1", 0.25), ("2.0.0", 0.25)])
def test_the_variance_of_a_finer_mosaic_is_read_as_its_pipeline_wrote_it(version, divisor):
    rate, per_count, gain = toy_pixels() / 2.05, 2.0, 2.05
    primary = {"INSTRUME": "NIRCAM", "FILTER": "F090W", "EFFEXPTM": 2 * EXPOSURE, "CAL_VER": version, "PXSCLRT": 0.5}
    cards = dict.fromkeys(("EXPTIME", "PHOTFLAM", "PHOTPLAM", "INSTRUME", "DETECTOR"))
    science = fits.ImageHDU(per_count * rate, toy_header(**cards, BUNIT="MJy/sr", PHOTMJSR=per_count), "SCI")
    variance = fits.ImageHDU(per_count**2 * rate / gain / EXPOSURE / divisor, name="VAR_POISSON")
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), science, variance]).writeto("i2d.fits")
    assert opened({"F090W": {"image": "i2d.fits"}}).field.bands[0].exposure_time == pytest.approx(EXPOSURE, rel=0.01)


@pytest.mark.parametrize(
    ("cards", "keys", "pixel"),
    [
        ({"DET_SAMP": 4}, {}, 4),
        ({"DET_SAMP": 8}, {}, 8),
        ({"DET_SAMP": 4, "NUM_PSFS": 1}, {}, 0),
        ({"DET_SAMP": 4}, {"psf_includes_pixel": True}, 0),
    ],
)
def test_stpsfs_oversampled_psf_gets_the_detectors_pixel(cards, keys, pixel):
    header = fits.Header({"EXTNAME": "OVERDIST", "PIXELSCL": 0.01} | cards)
    fits.writeto("psf.fits", gaussian((61, 61), 30, 30, 4), header)
    psf = read_psf(BandSettings(psf="psf.fits", **keys), opened({"F555W": {"image": "v.fits"}}).field.bands[0], 0.04)
    variance = psf.image.sum(axis=0) @ (np.arange(61) - 30) ** 2 + (0 if psf.includes_pixel else 4**2 / 12)
    assert variance == pytest.approx(4**2 + pixel**2 / 12, abs=0.15)


def test_the_first_of_several_images_is_not_taken_in_silence(caplog):
    star = gaussian((21, 21), 10, 10, 1.0)
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(star, name="F814W"), fits.ImageHDU(star, name="F555W")]).writeto("p")
    with pytest.raises(C4Error, match="psf_extension"):
        opened({"F555W": {"image": "v.fits", "psf": "p"}})
    fits.HDUList([fits.PrimaryHDU(toy_pixels(), toy_header()), fits.ImageHDU(toy_pixels(1))]).writeto("two.fits")
    opened({"F555W": {"image": "two.fits"}})
    assert "also has images in HDUs 1" in caplog.text


def test_a_bands_name_leads_to_no_other_folder():
    fits.writeto("i.fits", toy_pixels(1), toy_header(8045.0))
    bands = {"Ha/NII": {"image": "v.fits", "filter": "F555W"}, "../x": {"image": "i.fits", "filter": "F814W"}}
    words = "library.size=20", "campaign.train_frames=1", "campaign.clusters_per_frame=2", "campaign.test_clusters=0"
    succeed("c4dask.export", *galaxy_file(Path(), bands), *words, "out=run")
    assert sorted(path.name for path in Path("run/frames/00000").iterdir()) == [
        "HA_NII.fits",
        "_._X.fits",
        "truth.ecsv",
    ]
    with pytest.raises(C4Error, match="twice"):
        opened({"a/b": {"image": "v.fits"}, "a_b": {"image": "v.fits"}})
