"""Ground-based surveys, Euclid and Roman: their filters, their stacks' shot noise, and c4 init on their files."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from astropy.io import fits
from support import DATA, needs_data, succeed

from c4dask.core.doubts import keeping_warnings
from c4dask.core.errors import C4Error
from c4dask.field.calibration.sky_noise import check_sky_noise
from c4dask.field.mosaics import open_mosaics
from c4dask.jobs.configuration import load_settings
from c4dask.photometry.passbands import filter_in

SCALE = 0.187
WCS = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CD1_1": -SCALE / 3600, "CD2_2": SCALE / 3600}
PIXELS = np.random.default_rng(0).normal(0, 1, (40, 40))
MEGAPIPE = {"FILTER": "g.MP9401", "PHOTZP": 30.0, "COMBINET": "MEDIAN"}
LEGACY = {"INSTRUME": "DECam", "FILTER": "r DECam SDSS c0002 6415.0 1480.0", "BUNIT": "nanomaggy", "MAGZERO": 22.5}
EUCLID = {"SOFTINST": "Euclid Consortium", "MAGZERO": 29.8}


def write(file, cards):
    fits.writeto(file, PIXELS, fits.Header(WCS | cards), overwrite=True)


def opened(cards, band="G", as_begun=False, **keys):
    """The band, and its pixels in electrons a second."""
    if cards is not None:
        write("a.fits", cards)
    given = [f"galaxy.bands.{band}.{key}={value}" for key, value in ({"image": "a.fits"} | keys).items()]
    settings = load_settings(["galaxy.simulation=null", "galaxy.magnitude_system=ab", *given])
    galaxy = open_mosaics(settings.galaxy, as_begun=as_begun)
    return galaxy.field.bands[0], next(galaxy.strips(100, [0]))[2]


def magnitude_of_one(band, pixels):
    return band.zeropoint - 2.5 * np.log10(pixels[20, 20] / PIXELS[20, 20])


@pytest.mark.parametrize(
    ("words", "name"),
    [("Sloan g", "G"), ("NIR_J", "J"), ("HSC-R2", "R2"), ("r_57", "R"), ("H158", "F158"), ("H-alpha", "HALPHA")],
)
def test_a_filter_is_told_from_its_family(words, name):
    assert filter_in(words) == name


# Pivots, and AB less Vega, as the surveys quote them.
@pytest.mark.parametrize(
    ("cards", "band", "camera", "pivot", "vega"),
    [
        (MEGAPIPE, "G", "MEGACAM", 4850, -0.09),
        (LEGACY, "red", "DECAM", 6420, 0.19),
        (EUCLID | {"FILTER": "NIR_H"}, "NIR_H", "EUCLID", 17_710, 1.48),
        (EUCLID | {"FILTER": "DECAM_z"}, "Z", "DECAM", 9170, 0.52),
        ({"HIERARCH FPA.FILTER": "i.00000", "HIERARCH FPA.TELESCOPE": "PS1"}, "I", "PAN-STARRS", 7535, 0.37),
        ({"FILTER": "HSC-R2"}, "R", "HSC", 6220, 0.15),
        ({"INSTRUME": "LSSTCam", "FILTER": "y_10"}, "Y", "RUBIN", 9720, 0.55),
        ({"ORIGIN": "SDSS", "FILTER": "u"}, "U", "SDSS", 3560, 0.91),
        ({"TELESCOP": "ROMAN", "INSTRUME": "WFI", "FILTER": "F158"}, "F158", "ROMAN", 15_770, 1.29),
    ],
)
def test_a_header_gives_the_camera_and_its_curve(cards, band, camera, pivot, vega):
    found, _ = opened({"MAGZERO": 30.0} | cards, band, gain="unknown")
    assert found.camera == camera
    assert found.pivot_wavelength == pytest.approx(pivot, rel=0.015)
    assert found.to_ab("vega") == pytest.approx(vega, abs=0.04)


def test_another_filters_image_is_refused_and_a_later_filter_is_said(caplog):
    with pytest.raises(C4Error, match="FILTER = R, but is given as G"):
        opened(LEGACY, gain="unknown")
    opened(MEGAPIPE | {"FILTER": "g.MP9402"}, gain="unknown")
    assert "filter 9402" in caplog.text


@pytest.mark.parametrize("cards", [{}, {"EXPTIME": 4500}, {"BUNIT": "ADU"}])
def test_a_stack_needs_only_its_effective_gain(cards):
    band, pixels = opened(MEGAPIPE | cards | {"GAIN": 120.0})
    assert magnitude_of_one(band, pixels) == pytest.approx(30)
    assert band.rate(np.array(25.0)) * band.exposure_time == pytest.approx(100 * 120)
    with pytest.raises(C4Error, match=r"G\.gain.*unknown"):
        opened(MEGAPIPE | cards)


@pytest.mark.parametrize(
    ("cards", "band", "of_one"),
    [
        (LEGACY, "R", 22.5),
        (EUCLID | {"FILTER": "VIS", "BUNIT": "ADU/s"}, "VIS", 29.8),
        ({"FILTER": "g.MP9401", "BUNIT": "ADU", "MAGZPT": 25.0, "EXPTIME": 100}, "G", 30),
    ],
)
def test_an_unknown_gain_keeps_the_magnitudes_and_leaves_no_shot_noise(cards, band, of_one):
    found, pixels = opened(cards, band, gain="unknown")
    assert magnitude_of_one(found, pixels) == pytest.approx(of_one)
    assert found.rate(np.array(28.0)) * found.exposure_time > 1e6


@pytest.mark.parametrize(("gain", "warned"), [(1.6, True), (120, False), ("unknown", False)])
def test_a_cameras_gain_on_a_stack_is_belied_by_the_skys_noise(gain, warned):
    sky = 10 ** (0.4 * (30 - 22.0)) * SCALE**2
    band, pixels = opened(MEGAPIPE | {"EXPTIME": 4500}, gain=gain)
    with keeping_warnings([]) as kept:
        check_sky_noise(band, 0.0, np.sqrt(sky / 120) * pixels.std(), SCALE)
    assert ["darkest sky" in each for each in kept] == [True] * warned


def test_the_units_zero_point_is_not_taken_for_an_electrons_in_silence(caplog):
    opened(LEGACY, "R", zeropoint=22.5, exposure_time=5000)
    assert "that of the image's unit" in caplog.text


def test_a_folder_of_an_earlier_release_keeps_its_calibration():
    keys = {"unit": "counts", "gain": 100, "pivot_wavelength": 4800}
    band, _ = opened(MEGAPIPE | {"EXPTIME": 4500}, as_begun=True, **keys)
    assert (band.camera, band.curve) == (None, None)


def test_rubins_file_gives_its_image_less_the_pixels_with_no_data():
    mask = np.full(PIXELS.shape, 32, np.int32)
    mask[:5] += 256
    primary = fits.PrimaryHDU(header=fits.Header({"INSTRUME": "HSC", "FILTER": "HSC-G", "FLUXMAG0": 10**10.8}))
    planes = {"IMAGE": (PIXELS, WCS), "MASK": (mask, {"HIERARCH MP_NO_DATA": 8}), "VARIANCE": (PIXELS**2, {})}
    hdus = [fits.ImageHDU(data, fits.Header(cards), name) for name, (data, cards) in planes.items()]
    fits.HDUList([primary, *hdus]).writeto("a.fits")
    band, pixels = opened(None, gain="unknown")
    assert magnitude_of_one(band, pixels) == pytest.approx(27)
    assert list(pixels.all(axis=1)) == [False] * 5 + [True] * 35


def initialised(*files):
    printed = succeed("c4dask.init", *map(str, files), "name=mine", "distance_modulus=30")
    return yaml.safe_load(Path("galaxy/mine.yaml").read_text()), printed


def test_init_takes_no_companion_for_a_band_and_no_image_for_a_companion():
    for name in ("VIS", "NIR_Y", "NIR_J"):
        for kind in (f"BGSUB-MOSAIC-{name}", f"MOSAIC-{name}-RMS", f"MOSAIC-{name}-FLAG", f"BGMOD-{name}"):
            write(f"EUC_MER_{kind}_TILE1_00.00.fits", EUCLID | {"FILTER": name})
    for file in ("a_psf_matched_err_drc_sci.fits", "a_psf_matched_err_drc_wht.fits"):
        write(file, MEGAPIPE)
    galaxy, _ = initialised(*Path().glob("*.fits"))
    assert sorted(galaxy["bands"]) == ["G", "J", "VIS", "Y"]
    assert all("BGSUB" in band["image"] or "sci" in band["image"] for band in galaxy["bands"].values())


def test_init_already_checks_the_header_by_the_skys_noise():
    cards = WCS | MEGAPIPE | {"GAIN": 1.6, "EXPTIME": 4500}
    fits.writeto("a.fits", np.random.default_rng(0).normal(0, 0.7, (150, 150)), fits.Header(cards))
    assert "darkest sky" in initialised("a.fits")[1]


def test_init_keeps_both_cameras_of_one_filter():
    write("a.fits", MEGAPIPE)
    write("b.fits", LEGACY | {"FILTER": "g"})
    galaxy, _ = initialised("a.fits", "b.fits")
    assert {name: band["filter"] for name, band in galaxy["bands"].items()} == {"MEGACAM_G": "G", "DECAM_G": "G"}


def test_init_lists_all_that_every_band_lacks_and_leaves_a_line_for_each():
    for file in ("a_f110w.fits", "b.fits"):
        fits.writeto(file, PIXELS)
    galaxy, printed = initialised("a_f110w.fits", "b.fits")
    lacking = {"unit", "camera", "zeropoint", "exposure_time"}
    assert galaxy["pixel_scale"] is None
    for band, keys in {"F110W": lacking, "B": lacking | {"filter"}}.items():
        assert set(galaxy["bands"][band]) == keys | {"image", "foreground_extinction"}
        assert all(f"galaxy.bands.{band}.{key}" in printed for key in keys)


@needs_data
@pytest.mark.parametrize(
    ("name", "lacking"),
    [
        ("cfhtls_g", {"gain"}),
        ("megapipe_g", set()),
        ("ngvs_i", {"gain", "filter"}),
        ("euclid_vis", {"gain"}),
        ("euclid_nir_y", {"gain"}),
    ],
)
def test_real_headers_lack_only_what_they_do_not_say(name, lacking):
    lines = (DATA / f"headers/{name}.txt").read_text().splitlines()
    cards = [line[:80].ljust(80) for line in lines if not line.startswith(("#", "PPOID"))]
    fits.writeto("a.fits", PIXELS, fits.Header.fromstring("".join(cards)), output_verify="ignore")
    (band,) = initialised("a.fits")[0]["bands"].values()
    assert set(band) == lacking | {"image", "foreground_extinction"}
