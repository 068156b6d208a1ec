"""Bands on their own pixel grids, further apertures, and detection on a difference of bands."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.utils import pixel_to_pixel
from photutils.aperture import ApertureStats, CircularAnnulus, CircularAperture
from support import EXPOSURE, SMALL_CAMPAIGN, ZEROPOINT, galaxy_file, gaussian, injections, refusal, succeed, toy_header

from c4dask import open_survey

FINE, COARSE, SCALE, ANGLE, NOISE = (300, 320), (120, 130), 0.063, np.radians(25), 0.01
PLACES = np.mgrid[40:280:40, 40:280:40].reshape(2, -1).T + np.random.default_rng(0).random((36, 2))


def coarse_header(**changes):
    matrix = SCALE / 3600 * np.array([[-np.cos(ANGLE), np.sin(ANGLE)], [np.sin(ANGLE), np.cos(ANGLE)]])
    cards = {f"CD{i + 1}_{j + 1}": matrix[i, j] for i, j in np.ndindex(2, 2)} | {"CRPIX1": 50.0, "CRPIX2": 40.0}
    return toy_header(8045.0, **cards | changes)


def on_coarse(places):
    return np.column_stack(pixel_to_pixel(WCS(toy_header()), WCS(coarse_header()), *np.transpose(places)))


def two_grids(folder, header=None, **keys):
    """Stars of 200 electrons a second, on a fine grid and on a coarser, rotated one that covers part of it."""
    random, words = np.random.default_rng(1), galaxy_file(folder, {})
    for name, shape, places, cards in (
        ("v", FINE, PLACES, toy_header()),
        ("i", COARSE, on_coarse(PLACES), header or coarse_header()),
    ):
        stars = sum(200 * gaussian(shape, x, y, 1.0) for x, y in places)
        fits.writeto(folder / f"galaxy/{name}.fits", random.normal(0.2, NOISE, shape) + stars, cards, overwrite=True)
    fits.writeto(folder / "galaxy/psf.fits", gaussian((21, 21), 10, 10, 1.0), overwrite=True)
    bands = {"F555W": {"image": "v.fits", "psf": "psf.fits"}, "F814W": {"image": "i.fits", "psf": "psf.fits"} | keys}
    galaxy_file(folder, bands)
    return words


@pytest.fixture
def survey(tmp_path):
    two_grids(tmp_path, aperture="0.252arcsec")
    return open_survey(["galaxy=toy", "photometry.extra_apertures=[1.5,2]", "injection.truncation=40"], tmp_path)


def test_a_bright_cluster_comes_back_on_a_coarser_rotated_grid_with_its_electrons_scatter(survey):
    cluster = {"r_eff": 3.0, "x": 100.3, "y": 140.6, "mag_F555W": 19.0, "mag_F814W": 20.0}
    found = survey.inject(cluster | {"r_eff": [3.0] * 400})
    assert found.measured_mag_F814W.mean() == pytest.approx(20, abs=0.02)
    assert found.measured_mag_F555W.mean() == pytest.approx(19, abs=0.02)
    cutout = survey.cutout(cluster, half=8)
    added, (x, y) = (
        cutout.after["F814W"] - cutout.before["F814W"],
        on_coarse([[100.3, 140.6]])[0] - cutout.corners["F814W"],
    )
    rows, columns = np.indices(added.shape)
    assert (np.average(columns, weights=added), np.average(rows, weights=added)) == pytest.approx((x, y), abs=0.05)
    electrons = added[np.hypot(columns - x, rows - y) < 4].sum() * EXPOSURE
    # The sky is the same in every repeat, but the cluster's own electrons also fall in the ring.
    assert 0.9 < found.measured_mag_F814W.std() / (1.0857 / np.sqrt(electrons)) < 1.4
    outside = survey.inject(cluster | {"x": 300.0, "y": 20.0})
    assert outside.recovered[0]
    assert np.isnan(outside.measured_mag_F814W[0])


def test_forced_photometry_and_further_apertures_are_photutils(survey, tmp_path):
    sources, corrections = survey.catalogue(), survey.describe("sources")["aperture_corrections"]

    def magnitudes(name, places, radius):
        image = fits.getdata(tmp_path / f"galaxy/{name}.fits").astype(float)
        sky = ApertureStats(image, CircularAnnulus(places, 7, 8)).median
        return ZEROPOINT - 2.5 * np.log10(ApertureStats(image, CircularAperture(places, radius), local_bkg=sky).sum)

    places = on_coarse(sources[["x", "y"]].to_numpy())
    inside = ((places > 9) & (places < np.array(COARSE[::-1]) - 10)).all(axis=1)
    assert 8 < inside.sum() < len(sources) == 36
    ours = sources.mag_F814W[inside] - corrections["F814W"]
    assert ours.to_numpy() == pytest.approx(magnitudes("i", places[inside], 4), abs=0.01)
    assert sources.mag_F814W[((places < -1) | (places > COARSE[::-1])).any(axis=1)].isna().all()
    # IRAF's edge weights are not exact areas, which shows in a small aperture.
    assert sources.aperture_2.to_numpy() == pytest.approx(magnitudes("v", sources[["x", "y"]].to_numpy(), 2), abs=0.02)
    assert (sources.aperture_1p5 > sources.aperture_2).all()


@pytest.mark.parametrize(("shift", "named"), [(0, "is aligned"), (1.2, "up to 0.07"), (-7, "up to 0.44")])
def test_an_offset_between_the_grids_is_measured_on_the_fields_sources(tmp_path, shift, named):
    printed = succeed("c4dask.catalogue", *two_grids(tmp_path, coarse_header(CRPIX1=50 + shift)))
    assert named in printed
    assert ("warning: F814W is misaligned" in printed) == bool(shift)


def test_a_cut_on_further_apertures_and_an_exported_frame(tmp_path, pool):
    words = (
        *two_grids(tmp_path),
        *SMALL_CAMPAIGN,
        "library.radii.range=[1,6]",
        "photometry.extra_apertures={inner:1.5,outer:5}",
    )
    succeed("c4dask.run", *words, *pool, "selection.where=aperture_inner - aperture_outer > 1", "out=run")
    table = injections("run").query("lost_at in ('where', 'none')")
    assert table.recovered.equals(table.aperture_inner - table.aperture_outer > 1)
    assert table.r_eff[table.recovered].mean() > table.r_eff[~table.recovered].mean() + 1

    few = "campaign.train_frames=1", "campaign.test_clusters=0", "library.log_mass=[5,5]", "library.log_age=[8,8]"
    succeed("c4dask.export", *words, *few, "out=frames")
    frame = Path("frames/frames/00000")
    added = fits.getdata(frame / "F814W.fits") - fits.getdata(tmp_path / "galaxy/i.fits")
    truth = pd.read_csv(frame / "truth.ecsv", comment="#", sep=" ")
    places = on_coarse(truth[["x", "y"]].to_numpy())
    inside = ((places > 12) & (places < np.array(COARSE[::-1]) - 13)).all(axis=1)
    assert inside.any()
    light = ApertureStats(added, CircularAperture(places[inside], 11)).sum
    assert light == pytest.approx(10 ** (0.4 * (ZEROPOINT - truth.mag_F814W[inside])), rel=0.15)


def test_detection_on_a_difference_finds_only_the_line_emitters(tmp_path, pool):
    random, words = (
        np.random.default_rng(2),
        galaxy_file(tmp_path, {band: {"image": f"{band}.fits"} for band in ("F555W", "F814W")}),
    )
    stars = [200 * gaussian(FINE, x, y, 1.2) for x, y in PLACES]
    # The second band is a magnitude less sensitive, and has no data in its first rows.
    continuum = random.normal(0.2, NOISE, FINE) + 10**-0.4 * sum(stars)
    continuum[:60] = 0
    fits.writeto(
        "galaxy/F555W.fits", random.normal(0.2, NOISE, FINE) + sum(stars) + 0.3 * sum(stars[::5]), toy_header()
    )
    fits.writeto("galaxy/F814W.fits", continuum, toy_header(8045.0, PHOTFLAM=10**0.4 * toy_header(8045.0)["PHOTFLAM"]))
    succeed("c4dask.catalogue", *words, "selection.detection_weights.F555W=1", "selection.detection_weights.F814W=-1")
    found, emitters = pd.read_parquet("runs/toy/sources.parquet"), PLACES[::5][PLACES[::5, 1] > 60]
    assert sorted(found.x.round().astype(int) * 1000 + found.y.round()) == pytest.approx(
        sorted(emitters.round() @ [1000, 1]), abs=1001
    )
    weights = "selection.detection_weights={F555W:1,F814W:-1}", "injection.placement=uniform"
    succeed("c4dask.run", *words, *SMALL_CAMPAIGN, *pool, *weights, "out=run")
    train = pd.read_parquet("run/train.parquet")
    assert set(train.lost_at[train.y < 55]) == {"no_coverage"}
    assert "no_coverage" not in set(train.lost_at[train.y > 65])


@pytest.mark.parametrize(
    ("header", "word", "named"),
    [
        (coarse_header(CRVAL1=10.0), "seed=0", "does not overlap"),
        (coarse_header(CTYPE1=None, CTYPE2=None), "seed=0", "one pixel grid"),
        (None, "selection.detection_weights={F555W:1,F814W:-1}", "Detection needs one grid"),
        (None, "selection.where=aperture_2 > 1", "unknown name aperture_2"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, header, word, named):
    assert named in refusal("c4dask.catalogue", *two_grids(tmp_path, header), word)
