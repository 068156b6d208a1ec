"""The galaxy's centre, and its smooth light taken off."""

from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling.models import Moffat2D, Sersic2D
from scipy.ndimage import gaussian_filter
from support import PIXEL_SCALE, ZEROPOINT, galaxy_file, gaussian, toy_header

from c4dask import open_survey
from c4dask.field.host import fit_host

SHAPE, CENTRE, NOISE = (420, 450), (251.3, 190.6), 0.02
Y, X = np.indices(SHAPE)
# A bulge and a flatter disc at another angle, so that the isophotes twist and change their shape.
HOST = gaussian_filter(
    Sersic2D(1.0, 40, 3, *CENTRE, ellip=0.2, theta=0.5)(X, Y)
    + Sersic2D(0.5, 90, 1, *CENTRE, ellip=0.5, theta=0.9)(X, Y),
    1.2,
)
CLUSTERS = CENTRE + np.array([[20, 6], [-14, 19], [-8, -25], [35, -20], [-60, 10], [100, 80]])
GLOBULAR = "galaxy=toy", "selection=globular", "library=globular"


def survey_of(folder, light, *words, gap=slice(0)):
    pixels = 0.3 + light + np.random.default_rng(0).normal(0, 1, light.shape) * np.sqrt(NOISE**2 + light / 800)
    pixels[:, gap] = 0
    galaxy_file(folder, {"F555W": {"image": "v.fits"}})
    fits.writeto(folder / "galaxy/v.fits", pixels.astype(np.float32), toy_header(), overwrite=True)
    return open_survey([*GLOBULAR, *words], folder)


def test_clusters_near_the_centre_are_found_with_their_flux_and_the_background_stays_the_hosts(tmp_path):
    clusters = sum(30 * gaussian(SHAPE, x, y, 1.2) for x, y in CLUSTERS)
    survey = survey_of(tmp_path, HOST + clusters, "selection.ci_margin=1")
    assert survey.centre.place == pytest.approx(CENTRE, abs=0.5)
    found = survey.catalogue().query("in_catalogue")
    nearest = [np.hypot(found.x - x, found.y - y).idxmin() for x, y in CLUSTERS]
    assert found.loc[nearest, ["x", "y"]].to_numpy() == pytest.approx(CLUSTERS, abs=0.6)
    assert len(found) <= len(CLUSTERS) + 1
    # The last lies where the host is faint.
    assert found.mag_F555W[nearest].to_numpy() == pytest.approx(found.mag_F555W[nearest[-1]], abs=0.15)
    sky = 0.3 + HOST[tuple(CLUSTERS[-2:].round().astype(int).T[::-1])]
    true = ZEROPOINT - 2.5 * np.log10(sky / PIXEL_SCALE**2)
    assert found.surface_brightness[nearest[-2:]].to_numpy() == pytest.approx(true, abs=0.3)
    rest = (survey.measured.read(band=0) - clusters) / np.sqrt(NOISE**2 + HOST / 800)
    radius = np.hypot(X - CENTRE[0], Y - CENTRE[1])
    assert rest[(radius > 12) & (radius < 150)].std() < 1.15
    cutout = survey.cutout({"r_eff": 3, "x": 260, "y": 190, "mag_F555W": 22})
    assert cutout.before["F555W"].min() > 0.3


def test_a_bright_knot_is_not_the_centre(tmp_path):
    knot = 3 * HOST.sum() * gaussian(SHAPE, 70, 340, 2.0)
    assert survey_of(tmp_path, HOST + knot).centre.place == pytest.approx(CENTRE, abs=0.5)


def test_a_stars_halo_is_no_host_and_the_middle_is_taken_with_a_warning(tmp_path):
    survey = survey_of(tmp_path, Moffat2D(3000, 120, 300, 2.0, 1.6)(X, Y))
    assert (survey.nucleus, survey.centre.place) == (None, (224.5, 209.5))
    assert any("no galaxy's centre stands out" in each for each in survey.galaxy.warnings)


@pytest.mark.parametrize(
    ("light", "centre", "gap"),
    [
        (HOST, CENTRE, slice(256, 276)),
        (HOST[:, 290:], (CENTRE[0] - 290, CENTRE[1]), slice(0)),
        (20 * np.exp(-np.hypot(X - CENTRE[0], Y - CENTRE[1]) / 10), CENTRE, slice(0)),
    ],
    ids=["beside a gap", "off the image", "compact"],
)
def test_the_host_is_subtracted_round_a_given_centre(tmp_path, light, centre, gap):
    survey = survey_of(tmp_path, light, f"galaxy.centre=[{centre[0]},{centre[1]}]", gap=gap)
    assert survey.nucleus == pytest.approx(centre, abs=0.5)
    rest = survey.measured.read(band=0) / np.sqrt(NOISE**2 + light / 800)
    rows, columns = np.indices(light.shape)
    radius = np.hypot(columns - centre[0], rows - centre[1])
    assert np.sqrt(np.mean(rest[(radius > 12) & (radius < 100) & (rest != 0)] ** 2)) < 1.2


def test_a_ring_that_only_grazes_the_corners_leaves_no_arcs():
    # The image's size steps through a whole ring, so that some last ring has only its inner rim on it.
    for side in range(300, 340, 2):
        light = 0.3 + HOST[:side, 290:]
        pixels = light + np.random.default_rng(side).normal(0, NOISE, light.shape)
        store = SimpleNamespace(
            shape=light.shape,
            strips=lambda band, pixels=pixels: [(0, pixels)],
            square=lambda band, place, half: (np.zeros((2 * half + 1,) * 2), -39 - half, 191 - half),
        )
        rows, columns = np.indices(light.shape)
        model = fit_host(store, 0, (CENTRE[0] - 290, CENTRE[1])).light(columns, rows)
        assert np.abs(model - light)[:, 40:].max() < 2 * NOISE


def test_a_given_centre_with_no_light_round_it_is_warned_of(tmp_path):
    survey = survey_of(tmp_path, Moffat2D(300, 120, 300, 2.0, 2.5)(X, Y), "galaxy.centre=[150,270]")
    assert (survey.nucleus, survey.centre.place) == (None, (150, 270))
    assert any("so no host is subtracted" in each for each in survey.galaxy.warnings)
    assert survey.false_detections() is not None


def test_no_false_detections_are_counted_on_a_host_that_was_left_in(tmp_path):
    survey = survey_of(tmp_path, HOST[:, 290:])
    assert (survey.nucleus, survey.false_detections()) == (None, None)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("unit", "is_warned"), [("electrons/s", False), ("electrons", True)])
def test_a_host_that_fills_the_image_is_not_taken_for_a_wrong_unit(tmp_path, unit, is_warned):
    light = 3000 * np.exp(-np.hypot(X[:100, :100] - 50, Y[:100, :100] - 50) / 25)
    electrons = np.random.default_rng(0).poisson(800 * light)
    galaxy_file(tmp_path, {"F555W": {"image": "v.fits", "unit": "electrons/s", "exposure_time": 800}})
    pixels = electrons if unit == "electrons" else electrons / 800
    fits.writeto(tmp_path / "galaxy/v.fits", pixels.astype(np.float32), toy_header(), overwrite=True)
    survey = open_survey([*GLOBULAR, "detection.subtract_host=false", "selection.min_absolute_mag=null"], tmp_path)
    assert any("the sky's noise in" in each for each in survey.galaxy.warnings) == is_warned


@pytest.mark.slow
def test_the_simulated_spirals_centre_is_its_nucleus():
    x, y = open_survey(["galaxy=ngc628_sim"]).centre.place
    # It lies in the middle, and a pixel is 1.9 pc.
    assert np.hypot(x - 3600, y - 3600) < 60
