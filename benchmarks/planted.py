"""Known systems of globular clusters, planted in the real DECam pixels, and each analysed from its images on.

A cluster is a copy of one of the field's own stars, moved by scipy's splines. At this distance it would be unresolved.
"""

import shutil
from functools import partial

import numpy as np
from astropy.io import fits
from scipy import ndimage

from benchmarks import real_fields
from benchmarks.fits import how_many, scored, side_by_side, summarise
from benchmarks.measure import report
from c4dask import open_survey, run_survey
from c4train import Sample, fit_population

CLUSTERS, TURNOVER, WIDTH = 300, 23.8, 1.2
# Pixels. The profile is Sérsic's, with an index of 2. Each system has its own centre, and so its own neighbours.
CENTRES, HALF_NUMBER_RADIUS = (250.0, 540.0), 170.0
# A bright, isolated and unsaturated star; and the radius within which its light counts as all of it.
STAR, HALF = (353, 31), 20
CAMPAIGN = "campaign=lean", "campaign.train_clusters=20000", "campaign.test_clusters=0", "cluster.workers=1"


def run(out):
    rows = side_by_side(partial(_fit, out.resolve() / "planted"), range(1, how_many(20) + 1), out / "planted.csv")
    summarise("planted systems", rows)
    report("  detected", f"{rows['is_detected'].sum()}")


def plant(folder, seed):
    """Writes the images, and returns the words that choose them."""
    random = np.random.default_rng(seed)
    centre = random.uniform(*CENTRES, 2).round().tolist()
    radius = HALF_NUMBER_RADIUS * (random.gamma(4, size=20 * CLUSTERS) / 3.672) ** 2
    places = complex(*centre) + radius * np.exp(2j * np.pi * random.random(len(radius)))
    side = fits.getheader(real_fields.DECAM["g"])["NAXIS1"]
    places = places[(np.minimum(places.real, places.imag) > 0) & (np.maximum(places.real, places.imag) < side - 1)]
    g = random.normal(TURNOVER, WIDTH, CLUSTERS)
    is_blue = random.random(CLUSTERS) < 0.6
    g_z = np.where(is_blue, random.normal(0.95, 0.08, CLUSTERS), random.normal(1.35, 0.11, CLUSTERS))
    magnitudes = {"g": g, "r": g - 0.18 - 0.42 * g_z + random.normal(0, 0.02, CLUSTERS), "z": g - g_z}

    folder.mkdir(parents=True)
    bands = {}
    for band, path in real_fields.DECAM.items():
        pixels, header = fits.getdata(path, header=True)
        star, image = _star(pixels), np.pad(pixels.astype(float), HALF)
        for place, magnitude in zip(places[:CLUSTERS], magnitudes[band], strict=True):
            row, column = round(place.imag), round(place.real)
            moved = ndimage.shift(star, (place.imag - row, place.real - column))
            image[row : row + len(star), column : column + len(star)] += moved * 10 ** (0.4 * (22.5 - magnitude))
        planted = np.where(pixels == 0, 0, image[HALF:-HALF, HALF:-HALF])
        fits.writeto(folder / f"{band}.fits", planted.astype(np.float32), header)
        bands[band] = {"image": str(folder / f"{band}.fits"), "gain": "unknown"}
    return real_fields.write_galaxy(folder, "decam", bands=bands, centre=centre)


def _star(pixels):
    x, y = STAR
    wide = pixels[y - 30 : y + 31, x - 30 : x + 31].astype(float)
    radius = np.hypot(*np.indices(wide.shape) - 30)
    star = np.where(radius <= HALF, wide - np.median(wide[radius > 25]), 0)[
        30 - HALF : 31 + HALF, 30 - HALF : 31 + HALF
    ]
    return star / star.sum()


def _fit(home, seed):
    folder = home / f"system_{seed}"
    shutil.rmtree(folder, ignore_errors=True)
    words = [*plant(folder, seed), *CAMPAIGN, f"seed={seed}"]
    run = run_survey(words, folder)
    sources = open_survey(words, folder).catalogue().query("in_catalogue")
    sources.to_parquet(folder / "listed.parquet")
    fit = fit_population(Sample(run, sources), "globular", compare_populations=False, seed=seed)
    truths = {"turnover": TURNOVER, "width": WIDTH, "total_clusters": CLUSTERS}
    return scored(fit, truths) | {"is_detected": fit.result["detection"]["is_detected"]}
