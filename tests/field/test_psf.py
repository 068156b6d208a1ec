import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling.models import Moffat2D
from photutils.aperture import CircularAperture
from support import (
    DATA,
    ZEROPOINT,
    galaxy_file,
    gaussian,
    instrument,
    needs_data,
    ngc1261,
    refusal,
    succeed,
    toy_galaxy,
    toy_header,
)

from c4dask import open_survey
from c4dask.core.errors import C4Error
from c4dask.field.model import Band
from c4dask.field.psf.files import read_psf
from c4dask.field.psf.model import camera_psf
from c4dask.injection.drawing import noiseless_image
from c4dask.injection.profiles import PointSource
from c4dask.injection.rendering import render_stamps
from c4dask.settings.inputs import BandSettings

SIGMA = 1.1
PLACES = ((0.125, 0.375), (0.375, -0.125), (-0.125, -0.375), (-0.375, 0.125))


def from_file(path, pixel_scale=0.04, camera="ACS/WFC", **keys):
    return read_psf(BandSettings(psf=str(path), **keys), Band("F555W", camera, 5361, 25, 1, 0), pixel_scale)


def star(psf, x=0.0, y=0.0):
    return noiseless_image(render_stamps([psf], [0], PointSource(), 20), 0.0, 0, x, y, 10)


def ci_of(image, x, y):
    radius = np.hypot(*np.meshgrid(np.arange(image.shape[1]) - x, np.arange(image.shape[0]) - y))
    return 2.5 * np.log10((image * np.clip(3.5 - radius, 0, 1)).sum() / (image * np.clip(1.5 - radius, 0, 1)).sum())


def star_ci(psf):
    return np.mean([ci_of(star(psf, x, y), 10 + x, 10 + y) for x, y in PLACES])


def oversampled(size, x, y):
    """Four samples a pixel of what a whole pixel would collect."""
    return np.outer(*([gaussian((1, 1), (i - centre) / 4, 0, SIGMA)[0, 0] for i in range(size)] for centre in (y, x)))


@pytest.mark.parametrize(
    ("image", "header"),
    [
        (gaussian((21, 21), 10, 10, SIGMA), {}),
        (37 * gaussian((20, 20), 9.5, 9.5, SIGMA), {}),
        (gaussian((24, 31), 18.3, 9.6, SIGMA), {}),
        (oversampled(80, 40, 39.5), {"OVERSAMP": 4}),
        (oversampled(81, 40, 40), {"PIXELSCL": 0.01}),
        (np.array([gaussian((21, 21), 10, 10, SIGMA + step) for step in (-0.01, 0, 0.01)]), {}),
    ],
    ids=["odd", "even", "off-centre", "oversampled", "by pixel scale", "cube"],
)
def test_any_form_of_psf_file_gives_the_same_star(image, header):
    fits.writeto("psf.fits", image, fits.Header(header))
    expected = gaussian((21, 21), 10.3, 9.8, SIGMA)
    drawn = star(from_file("psf.fits"), 0.3, -0.2)
    assert drawn == pytest.approx(expected, abs=0.01 * expected.max())


def test_a_wide_psf_of_unknown_sampling_is_refused(tmp_path):
    fits.writeto("psf.fits", oversampled(81, 40, 40))
    assert "psf_oversampling" in refusal("c4dask.run", *toy_galaxy(tmp_path), "galaxy.bands.F555W.psf=psf.fits")


@needs_data
@pytest.mark.parametrize("name", ["psf-ceers-f435w.fits", "psf-ceers-f814w.fits"])
def test_real_psf_files_keep_their_ci(name):
    psf = from_file(DATA / "psf" / name)
    x, y = (centre - round(centre) for centre in psf.centre)
    assert ci_of(star(psf, x, y), 10 + x, 10 + y) == pytest.approx(ci_of(psf.image, *psf.centre), abs=0.01)


@needs_data
def test_stscis_psf_cube_is_known_to_be_oversampled():
    psf = from_file(DATA / "psf/PSFSTD_WFC3UV_F555W.fits", 0.03962)
    assert psf.oversampling == 4
    assert 0.9 < star_ci(psf) < 1.3


def test_the_camera_model_has_hsts_ci():
    assert star_ci(camera_psf(Band("F555W", "ACS/WFC", 5361, 25, 1, 0), 0.04)) == pytest.approx(1.25, abs=0.03)


@pytest.mark.slow
def test_a_psf_from_a_simulated_fields_stars_has_the_true_ci(tmp_path):
    made = instrument(tmp_path, "galaxy.psf=stars", "galaxy.simulation.size=2400", "galaxy.simulation.disc_scale=800")
    for band, psf in zip(made.field.bands, made.psfs, strict=True):
        built, true = star_ci(psf), star_ci(camera_psf(band, made.field.pixel_scale))
        print(f"{band.name}: CI {built:.3f} from {psf.origin}, against {true:.3f}")
        assert built == pytest.approx(true, abs=0.03)
        assert (tmp_path / f"psf/{band.name}.png").exists()


@needs_data
def test_a_psf_is_built_from_real_frames(tmp_path):
    printed = succeed("c4dask.catalogue", *ngc1261(tmp_path), "galaxy.psf=stars", "out=run")
    print(printed)
    assert 0.7 < star_ci(from_file("run/psf/F555W.fits", 0.0455)) < 1.4


def test_listed_stars_are_used_but_for_a_saturated_one(tmp_path):
    shape, places = (200, 200), [(40.2, 50.7), (150.6, 44.1), (90.4, 160.9), (160.0, 150.5), (100.3, 100.3)]
    image = np.random.default_rng(0).normal(1, 0.01, shape) + sum(300 * gaussian(shape, x, y, SIGMA) for x, y in places)
    fits.writeto("v.fits", np.minimum(image + 9000 * gaussian(shape, 100.3, 100.3, SIGMA), 100), toy_header())
    np.savetxt("stars.txt", np.round(places), header="x y")
    galaxy = galaxy_file(tmp_path, {"F555W": {"image": "v.fits"}}, psf="auto", psf_stars="stars.txt")
    assert "PSF from 4 stars" in succeed("c4dask.catalogue", *galaxy, "out=run")
    true = np.mean([ci_of(gaussian((21, 21), 10 + x, 10 + y, SIGMA), 10 + x, 10 + y) for x, y in PLACES])
    assert star_ci(from_file("run/psf/F555W.fits")) == pytest.approx(true, abs=0.03)


def test_the_fallback_on_the_camera_model_is_stated(tmp_path):
    fits.writeto("v.fits", np.random.default_rng(0).normal(1, 0.01, (99, 99)), toy_header())
    galaxy = galaxy_file(tmp_path, {"F555W": {"image": "v.fits"}}, psf="auto")
    assert "Falling back on the camera model" in succeed("c4dask.catalogue", *galaxy)
    assert "psf_stars" in refusal("c4dask.catalogue", *galaxy, "galaxy.psf=stars")


@pytest.mark.parametrize(
    ("cards", "samples"),
    [
        ({"PIXSCALE": (10, "mas")}, 4),
        ({"PSCALE": "0.01"}, 4),
        ({"PIXELSCL": 0.008, "OVERSAMP": 4}, 5),
        ({"DET_SAMP": 4, "OVERSAMP": 8}, 4),
        ({"SUBSAMP": 4}, 4),
        ({"PSF_SAMP": 0.25}, 4),
        ({"COMMENT": "This PSF is subsampled by a factor of 4"}, 4),
        ({"CDELT1": -0.01 / 3600}, 4),
        ({"CD1_1": 0.006 / 3600, "CD2_1": 0.008 / 3600}, 4),
        ({"NXPSFS": 9}, 3.2),
        ({"NXPSFS": 3, "COMMENT": "PSFSTD_WFC3IR_F160W.fits"}, 1.25),
    ],
)
def test_every_way_of_stating_the_sampling(cards, samples):
    primary = fits.PrimaryHDU()
    primary.header.update(cards)
    fits.HDUList([primary, fits.ImageHDU(oversampled(81, 40, 40))]).writeto("psf.fits")
    assert from_file("psf.fits").oversampling == pytest.approx(samples)


def moffat(fwhm=2.1, half=20):
    return (1 + 1.04 * (np.hypot(*np.mgrid[-half : half + 1, -half : half + 1]) / fwhm) ** 2) ** -3


def spoilt(place, value):
    image = moffat()
    image[place] = value
    return image


@pytest.mark.parametrize(
    ("image", "cards", "named"),
    [
        (moffat() + 0.005, {}, "sky of about 0.00(5|49).*psf_sky"),
        (moffat() - 0.001, {}, "sky of about -0.00"),
        (moffat(half=12) + np.random.default_rng(0).normal(0.003, 0.001, (25, 25)), {}, "psf_sky"),
        (np.pad(moffat(half=14) + 0.003, 6), {}, "psf_sky"),
        (spoilt((20, 20), np.nan), {}, "holes"),
        (spoilt((20, 20), 0), {}, "holes"),
        (spoilt((19, 21), -999), {}, "holes"),
        (spoilt((slice(None), 22), np.inf), {}, "holes"),
        (moffat(), {"PIXSCALE": 0.04, "OVERSAMP": 2}, "PIXSCALE = 0.04.*OVERSAMP = 2.*psf_oversampling"),
    ],
)
def test_a_spoilt_psf_is_refused(image, cards, named):
    fits.writeto("psf.fits", image, fits.Header(cards))
    with pytest.raises(C4Error, match=named):
        from_file("psf.fits")


@pytest.mark.parametrize(
    ("image", "keys"),
    [
        (moffat() + 0.005, {"psf_sky": 0.005}),
        (spoilt((slice(3), slice(3)), np.nan), {}),
        (spoilt((slice(None), 40), -0.4), {}),
        (np.where(moffat() > 1e-5, moffat(), 0), {}),
        (moffat() + np.random.default_rng(0).normal(0, 1e-4, (41, 41)), {}),
    ],
)
def test_harmless_flaws_and_a_named_sky_give_the_true_psf(image, keys):
    fits.writeto("psf.fits", image)
    assert from_file("psf.fits", **keys).image == pytest.approx(moffat() / moffat().sum(), abs=5e-4)


@pytest.mark.parametrize(("sigma", "warned"), [(SIGMA, False), (0.75 * SIGMA, True), (1.5 * SIGMA, True)])
def test_a_psf_file_is_checked_against_the_fields_stars(tmp_path, sigma, warned):
    random, shape = np.random.default_rng(0), (200, 200)
    places = np.mgrid[40:170:40, 40:170:40].reshape(2, -1).T + random.random((16, 2))
    stars = sum(300 * gaussian(shape, x, y, SIGMA) for x, y in places)
    fits.writeto("v.fits", random.normal(0.1, 0.01, shape) + stars, toy_header())
    fits.writeto("psf.fits", gaussian((21, 21), 10, 10, sigma))
    printed = succeed("c4dask.catalogue", *galaxy_file(tmp_path, {"F555W": {"image": "v.fits", "psf": "psf.fits"}}))
    assert "stars of the field have" in printed
    assert ("warning: the PSF of F555W" in printed) == warned
    assert ("may be compact clusters" in printed) == (sigma < SIGMA)


@pytest.mark.parametrize("beta", [2.2, 4.5])
def test_the_wings_are_those_of_the_stars(tmp_path, beta):
    y, x = np.indices((400, 400))
    star = Moffat2D(gamma=2.2 / np.sqrt(2 ** (1 / beta) - 1), alpha=beta)
    places = np.mgrid[50:400:75, 50:400:75].reshape(2, -1).T + np.random.default_rng(0).random((25, 2))
    pixels = np.random.default_rng(1).normal(0.3, 0.02, x.shape) + sum(30 * star(x - i, y - j) for i, j in places)
    galaxy_file(tmp_path, {"F555W": {"image": "v.fits"}}, psf="stars")
    fits.writeto(tmp_path / "galaxy/v.fits", pixels.astype(np.float32), toy_header(INSTRUME="A TELESCOPE"))
    found = open_survey(["galaxy=toy", "photometry.model_radius=0.01"], tmp_path).catalogue()
    within_20 = (30 * star(x - 200, y - 200))[np.hypot(x - 200, y - 200) <= 20].sum()
    assert found.mag_F555W.median() == pytest.approx(ZEROPOINT - 2.5 * np.log10(within_20), abs=0.02)


@pytest.mark.parametrize(
    ("camera", "pivot", "scale", "aperture", "real"),
    # From stars in a WFPC2 mosaic and a WFC3/IR image, and from the CEERS survey's PSFs of NIRCam.
    [
        ("WFPC2", 5400, 0.1, 3, -0.20),
        ("WFC3/IR", 11534, 0.128, 3, -0.17),
        ("NIRCAM", 9020, 0.04, 4, -0.21),
        ("NIRCAM", 44040, 0.04, 4, -0.39),
    ],
)
def test_a_cameras_model_has_the_aperture_correction_of_real_stars(camera, pivot, scale, aperture, real):
    psf = camera_psf(Band("F555W", camera, pivot, 25, 1, 0), scale)
    light = [
        CircularAperture(psf.centre, radius * psf.oversampling).do_photometry(psf.image)[0][0]
        for radius in (aperture, 20)
    ]
    assert 2.5 * np.log10(light[0] / light[1]) == pytest.approx(real, abs=0.04)
