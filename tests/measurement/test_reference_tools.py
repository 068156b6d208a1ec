"""Our detection and photometry against SExtractor and IRAF themselves. Run with -rP to see the figures."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from scipy.spatial import KDTree
from support import DATA, SHARED, instrument, needs_data, succeed

from benchmarks.sextractor import PROGRAM, sextractor
from c4dask.injection.drawing import inject
from c4dask.injection.plan import frame_of, size_campaign
from c4dask.measurement.pipeline import find_sources
from c4dask.measurement.white_light import white_image

IRAF_PHOT = SHARED / "tools/iraf-phot"
needs_sextractor = pytest.mark.skipif(not PROGRAM, reason="SExtractor is not installed")
needs_iraf = pytest.mark.skipif(
    not (shutil.which("irafcl") and IRAF_PHOT.exists()), reason="IRAF or ../shared/tools/iraf-phot is missing"
)
IMAGES = ("ngc1261_wfpc2_f336w", "ngc1261_wfpc2_f555w", "antennae_acs_f814w")
# The Antennae's calibration is not to be trusted, and does not matter here.
ANY_CALIBRATION = ("unit=electrons/s", "zeropoint=25", "exposure_time=1000", "pivot_wavelength=8045")


@pytest.fixture(scope="module", params=["simulated", *(pytest.param(name, marks=needs_data) for name in IMAGES)])
def field(request, tmp_path_factory):
    """A name, and the instrument. The simulated field is the crowded middle of the NGC 628 stand-in."""
    words = [
        "galaxy=ngc628_sim",
        "galaxy.simulation.size=2400",
        "galaxy.simulation.optical_side=1.4",
        "galaxy.simulation.uv_side=1.4",
    ]
    if request.param != "simulated":
        band = request.param[-5:].upper()
        keys = [f"image={DATA / 'hst' / request.param}.fits", *(ANY_CALIBRATION if band == "F814W" else ())]
        words = ["galaxy.simulation=null", "selection=generic", "galaxy.pixel_scale=0.05"]
        # SExtractor is given zeros for the Antennae's filled corners, so we must not mask them.
        words += ["selection.count_uncovered=true"]
        words += [f"galaxy.bands.{band}.{key}" for key in keys]
    return request.param, instrument(tmp_path_factory.mktemp("field"), *words)


def detected(sources):
    return np.column_stack([sources["x_detected"], sources["y_detected"]])


def iraf(image, positions, band, folder, centring):
    """Columns x, y, mag1, mag3, mag4 and err4, with positions counted from 0."""
    fits.writeto(folder / "band.fits", image, overwrite=True)
    np.savetxt(folder / "sources.coo", positions + 1)
    words = [IRAF_PHOT, folder / "band.fits", folder / "sources.coo", band.zeropoint, band.exposure_time, centring]
    printed = subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True).stdout
    values = np.loadtxt(printed.replace("INDEF", "nan").splitlines(), ndmin=2)
    return pd.DataFrame(
        values[:, [0, 1, 5, 6, 7, 10]] - [1, 1, 0, 0, 0, 0], columns=["x", "y", "mag1", "mag3", "mag4", "err4"]
    )


@needs_sextractor
def test_detection_is_sextractors(field, tmp_path):
    name, made = field
    white = np.nan_to_num(white_image(made.store.read(), made.pipeline.recipe))
    theirs = sextractor(white, tmp_path)[:, :2]
    ours = find_sources(made.store.read(), made.pipeline)
    ours = detected(ours)
    matched = [(KDTree(a).query(b)[0] < 0.1).mean() for a, b in ((ours, theirs), (theirs, ours))]
    print(f"{name}: {matched[0]:.2%} of SExtractor's {len(theirs)} sources, {matched[1]:.2%} of our {len(ours)}")
    assert len(theirs) > 200
    # In the Antennae's knots, SExtractor itself changes 1.8% of its sources for a threshold 0.1% higher.
    assert min(matched) >= {"simulated": 0.99, "antennae_acs_f814w": 0.98}.get(name, 0.985)


@needs_iraf
def test_photometry_is_irafs(field, tmp_path):
    name, made = field
    pixels, index = made.store.read(), made.pipeline.apertures.reference
    ours = find_sources(pixels, made.pipeline)
    theirs = iraf(pixels[index], detected(ours), made.field.bands[index], tmp_path, "centroid")
    good = (theirs.err4 < 0.3).to_numpy()
    ours, theirs = ours[good], theirs[good]
    ci = theirs.mag1 - theirs.mag3
    shares = {
        "position": np.hypot(ours["x"] - theirs.x, ours["y"] - theirs.y) <= 0.01,
        "magnitude": np.abs(ours["magnitudes"][:, index] - theirs.mag4) <= 0.01,
        "CI": (np.abs(ours["ci"] - ci) <= 0.01) | (np.isnan(ours["ci"]) & ci.isna()),
        # IRAF prints three decimals.
        "error": np.abs(ours["errors"][:, index] - theirs.err4) <= 0.02 * theirs.err4 + 0.0005,
        "side of the cut": (ours["ci"] >= 1.4) == (ci >= 1.4),
    }
    shares = {key: value.mean() for key, value in shares.items()}
    print(f"{name}, {len(ours)} sources: " + ", ".join(f"{key} {share:.2%}" for key, share in shares.items()))
    assert len(ours) > 200
    assert min(shares.values()) >= 0.99
    assert shares["side of the cut"] >= 0.995


@needs_sextractor
@needs_iraf
@pytest.mark.slow
def test_whole_frames_through_sextractor_and_iraf_give_our_labels(tmp_path, pool):
    words = (
        "library.size=2000",
        "campaign.clusters_per_frame=150",
        "campaign.train_frames=8",
        "campaign.test_clusters=0",
    )
    succeed("c4dask.run", *words, *pool, "engine=frame", "out=run")
    made, library = instrument(tmp_path / "run", *words), pd.read_parquet("run/library.parquet")
    plan = made.plan(library, *size_campaign(made.settings.campaign, 0).assignments(len(library), 0), 0)
    brush, bands, labels = made.setup(library.r_eff.to_numpy()).brush(), made.field.bands, []
    for frame in range(8):
        index = np.flatnonzero(frame_of(plan.injection) == frame)
        pixels = made.store.read()
        inject(pixels, brush, plan.clusters(index))
        found = sextractor(white_image(pixels, made.pipeline.recipe), tmp_path, made.pipeline.threshold)
        v = iraf(pixels[3], found[:, :2], bands[3], tmp_path, "centroid")
        places = v[["x", "y"]].to_numpy()
        good = np.array(
            [iraf(image, places, band, tmp_path, "none").err4 <= 0.3 for image, band in zip(pixels, bands, strict=True)]
        )
        absolute = v.mag4 + made.calibration.aperture_corrections[3] - 0.196 - 29.98
        listed = (v.mag1 - v.mag3 >= 1.4) & good[3] & (good[2] | good[4]) & (good.sum(axis=0) >= 4) & (absolute <= -6)
        labels.append(KDTree(places[listed]).query(np.column_stack([plan.x, plan.y])[index])[0] <= 3)
    same = np.concatenate(labels) == pd.read_parquet("run/train.parquet").recovered
    print(f"{same.sum()} of {len(same)} injections get the frame engine's label")
    assert same.mean() >= 0.99
