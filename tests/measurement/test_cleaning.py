"""True errors, the mask of artefacts, the cuts round the stars, and false detections."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from photutils.aperture import ApertureStats, CircularAnnulus, CircularAperture
from scipy.ndimage import gaussian_filter
from support import ZEROPOINT, galaxy_file, gaussian, injections, needs_data, succeed, toy_header

from benchmarks import real_fields
from benchmarks.real import scatter_over_error
from c4dask import open_survey
from c4dask.core.errors import C4Error
from c4dask.tables.parquet import read_about

SHAPE, NOISE, SIGMA = (400, 420), 0.02, 1.2
GLOBULAR = "galaxy=toy", "selection=globular", "library=globular"
STAR, CLUSTER, COSMIC_RAY, GALAXY = (110, 280), (300.3, 300.4), (250, 100), (330, 180)


def write_field(folder, pixels, **keys):
    words = galaxy_file(folder, {"F555W": {"image": "v.fits", "psf": "psf.fits"} | keys}, distance_modulus=31.5)
    fits.writeto(folder / "galaxy/v.fits", (0.3 + pixels).astype(np.float32), toy_header(), overwrite=True)
    fits.writeto(folder / "galaxy/psf.fits", gaussian((21, 21), 10, 10, SIGMA), overwrite=True)
    return words[:2]


def noise(width=0.0):
    values = gaussian_filter(np.random.default_rng(0).normal(0, 1, SHAPE), width)
    return NOISE * values / values.std()


def dirty_field():
    """A star with diagonal spikes, a ragged top edge, a cosmic ray and a galaxy; and one cluster."""
    y, x = np.indices(SHAPE) - np.array(STAR[::-1])[:, None, None]
    spikes = 600 * np.exp(-0.5 * (np.abs(x) - np.abs(y)) ** 2) / (x**2 + y**2 + 25) * (1 + 0.8 * np.sin(x / 1.5))
    pixels = noise() + 40_000 * gaussian(SHAPE, *STAR, SIGMA) + spikes
    pixels[-25:, 200:330] += np.random.default_rng(1).normal(0, 10 * NOISE, (25, 130))
    pixels[COSMIC_RAY[::-1]] += 20
    return pixels + 20 * gaussian(SHAPE, *CLUSTER, SIGMA) + 100 * gaussian(SHAPE, *GALAXY, 4.0)


def test_measured_errors_hold_in_correlated_noise_and_where_the_image_is_shallow(tmp_path):
    write_field(tmp_path, noise(0.8) * np.where(np.arange(SHAPE[1]) < 210, 1, 2))
    survey = open_survey([*GLOBULAR, "detection.threshold=4"], tmp_path)
    for x in (20, 260):
        places = np.random.default_rng(2).uniform((x, 20), (x + 140, 380), (1000, 2))
        found = survey.inject({"r_eff": 3.0, "mag_F555W": 22.3, "x": places[:, 0], "y": places[:, 1]}).query(
            "recovered"
        )
        assert found.measured_mag_F555W.std() / found.phot_err_F555W.median() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(("width", "is_warned"), [(0.0, False), (1.2, True)])
def test_other_presets_keep_the_formula_and_warn_when_it_is_far_off(tmp_path, width, is_warned):
    write_field(tmp_path, noise(width))
    survey = open_survey(["galaxy=toy"], tmp_path)
    assert any("IRAF's formula" in each for each in survey.galaxy.warnings) == is_warned
    assert (scatter_over_error(survey, "F555W", 22.0, 400) > 1.5) == is_warned


def test_only_the_cluster_is_listed_and_injections_meet_the_same_mask_and_cuts(tmp_path):
    words = *write_field(tmp_path, dirty_field()), *GLOBULAR
    printed = succeed("c4dask.catalogue", *words)
    sources = pd.read_parquet("runs/toy/sources.parquet")
    assert sources.query("in_catalogue")[["x", "y"]].to_numpy() == pytest.approx(np.array([CLUSTER]), abs=0.5)
    for (x, y), step in ((STAR, "no_coverage"), (COSMIC_RAY, "ci"), (GALAXY, "ci")):
        assert sources.lost_at[np.hypot(sources.x - x, sources.y - y).idxmin()] == step
    assert (sources.lost_at == "no_coverage").sum() > 10, "the spikes and the edge made no false sources"
    # The background's mesh leaves a hollow beside the galaxy, which may count.
    assert re.search("The negated images give [01], so noise alone", printed)
    assert "sharper than a star" not in printed
    assert Path("runs/toy/sources.png").stat().st_size > 30_000

    places = {"x": [150, 260, 4, 200, 200], "y": [320, 390, 100, 200, 200], "mag_F555W": [22, 22, 22, 22, 19]}
    found = open_survey(GLOBULAR, tmp_path).inject({"r_eff": 3.0} | places)
    assert found.lost_at.tolist() == ["no_coverage"] * 3 + ["none", "bright"]


@pytest.mark.parametrize("hot_pixels", [[], [STAR], [COSMIC_RAY, GALAXY]])
def test_no_cluster_is_kept_that_would_have_saturated(tmp_path, hot_pixels):
    pixels = noise() + np.minimum(2000 * gaussian(SHAPE, *STAR, SIGMA), 20)
    for x, y in hot_pixels:
        pixels[y, x] = 50
    write_field(tmp_path, pixels)
    found = open_survey(GLOBULAR, tmp_path).inject({"r_eff": 0.5, "x": 300, "y": 100, "mag_F555W": [19.8, 20.6]})
    # A star's brightest pixel holds a tenth of its light.
    assert 19.8 < ZEROPOINT - 2.5 * np.log10(200) < 20.6
    assert found.lost_at.tolist() == ["bright", "none"]


def test_the_negated_images_count_the_noise_that_is_listed(tmp_path):
    words = *write_field(tmp_path, noise(1.2)), *GLOBULAR, "detection.threshold=1.5", "selection.max_error=0.5"
    assert "own catalogue are false" in succeed("c4dask.catalogue", *words)
    about = read_about(Path("runs/toy/sources.parquet"))
    assert about["listed"] > 50
    assert abs(about["false_detections"] - about["listed"]) < 3 * np.sqrt(2 * about["listed"])


def test_many_cosmic_rays_are_warned_of(tmp_path):
    pixels = noise()
    pixels[30:-30:40, 30:-30:40] += 10
    words = *write_field(tmp_path, pixels), *GLOBULAR
    assert "sharper than a star" in succeed("c4dask.catalogue", *words)


def test_an_empty_catalogue_names_the_cut_that_took_the_most(tmp_path):
    clusters = sum(20 * gaussian(SHAPE, x, 200, SIGMA) for x in (100, 200, 300))
    words = *write_field(tmp_path, noise() + clusters), *GLOBULAR, "detection.threshold=5"
    assert "is empty" not in succeed("c4dask.catalogue", *words)
    printed = succeed("c4dask.catalogue", *words, "selection.max_absolute_mag=-11")
    assert "is empty: it has 0 of the 3 sources, and the magnitude cut took the most" in printed


def test_an_image_that_is_mostly_or_wholly_masked_is_not_passed_in_silence(tmp_path):
    write_field(tmp_path, noise()[:30, :200])
    survey = open_survey([*GLOBULAR, "photometry.errors=formula"], tmp_path)
    assert any("of the pixels that have data" in each for each in survey.galaxy.warnings)
    write_field(tmp_path, noise()[:17, :30])
    with pytest.raises(C4Error, match="hides all of this image of 30 x 17 pixels"):
        open_survey(GLOBULAR, tmp_path)


def test_a_psf_from_stars_is_saved_inside_its_folder_whatever_the_bands_name(tmp_path):
    places = np.mgrid[60:400:90, 60:400:90].reshape(2, -1).T + np.random.default_rng(0).random((16, 2))
    stars = sum(200 * gaussian(SHAPE, x, y, SIGMA) for x, y in places)
    galaxy_file(tmp_path, {"..\\V": {"image": "v.fits", "pivot_wavelength": 5500}})
    fits.writeto(tmp_path / "galaxy/v.fits", (0.3 + noise() + stars).astype(np.float32), toy_header(), overwrite=True)
    survey = open_survey(["galaxy=toy", "galaxy.psf=stars"], tmp_path)
    assert [path.name for path in survey.folder.psfs.glob("*.fits")] == ["_._V.fits"]


def test_the_mask_and_the_errors_change_only_the_labels(tmp_path, pool):
    words = *write_field(tmp_path, dirty_field()), *GLOBULAR, *pool, "library.size=400"
    words += "campaign.train_clusters=300", "campaign.test_clusters=0", "library.radii.range=[2,3]"
    succeed("c4dask.run", *words)
    masked = injections("runs/toy")
    assert "Injecting" not in succeed(
        "c4dask.run", *words, "selection.mask_artefacts=false", "photometry.errors=formula"
    )
    assert (masked.lost_at == "no_coverage").mean() > 0.08
    assert not (injections("runs/toy").lost_at == "no_coverage").any()


def test_a_huge_aperture_correction_is_not_applied_in_silence(tmp_path):
    words = *write_field(tmp_path, noise()), "galaxy=toy", "galaxy.distance_modulus=24"
    assert "the cluster is large, so check the distance" in succeed("c4dask.catalogue", *words)


@needs_data
@pytest.mark.slow
def test_real_stars_from_the_ground_have_the_magnitudes_of_a_wide_aperture(tmp_path):
    survey = open_survey([*real_fields.write_galaxy(tmp_path, "decam"), "photometry.model_radius=0.01"], tmp_path)
    sources = survey.catalogue()
    stars = sources[sources.mag_G.between(17, 21) & ((sources.ci - survey.calibration.star_ci).abs() < 0.07)]
    stars = stars[(stars[["x", "y"]] - 394).abs().max(axis=1) < 365]
    assert len(stars) >= 8
    for band, path in real_fields.DECAM.items():
        pixels, places = fits.getdata(path).astype(float), stars[["x", "y"]].to_numpy()
        sky = ApertureStats(pixels, CircularAnnulus(places, 25, 30)).median
        wide = 22.5 - 2.5 * np.log10(ApertureStats(pixels, CircularAperture(places, 20), local_bkg=sky).sum)
        offset = np.nanmedian(stars[f"mag_{band.upper()}"] - wide)
        print(f"{band}: {len(stars)} stars differ by {offset:+.3f}")
        assert abs(offset) < 0.04


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize(("name", "band", "magnitude"), [("ngc1404", "F160W", 21.8), ("ugc12517", "F110W", 24.2)])
def test_the_errors_are_true_on_real_ellipticals(tmp_path, name, band, magnitude):
    survey = open_survey(real_fields.write_galaxy(tmp_path, name), tmp_path)
    assert 0.8 < scatter_over_error(survey, band, magnitude, 1500) < 1.25
    assert survey.false_detections() < 5
