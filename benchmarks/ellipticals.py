"""Elliptical galaxies that owe nothing to C-4's renderer: astropy's profiles, scipy's convolution and NumPy's noise.

Tests use them too. Their clusters have other concentrations, sizes and colours than the injections.
"""

import numpy as np
import pandas as pd
import yaml
from astropy.io import fits
from astropy.modeling.models import KingProjectedAnalytic1D, Moffat2D, Sersic2D
from scipy.signal import fftconvolve

SIDE, PIXEL_SCALE, EXPOSURE, SKY_NOISE = 2000, 0.05, 1000.0, 0.009
# AB zero points and pivot wavelengths.
BANDS = {"F475W": (26.06, 4746.0), "F850LP": (24.86, 9033.0)}
DISTANCE_MODULUS, WIDTH, CLUSTERS, GALAXIES = 32.0, 1.3, 1000, 300
FINE, HALF = 5, 16
_Y, _X = np.mgrid[-HALF * FINE - 2 : HALF * FINE + 3, -HALF * FINE - 2 : HALF * FINE + 3] / FINE
PSF = Moffat2D(gamma=1.9, alpha=2.8)(_X, _Y)
PSF /= PSF.sum()


def sources(turnover, random, modulus=DISTANCE_MODULUS):
    """The clusters, and then the galaxies behind them. Radii are in pixels."""
    radius = 600 * (random.gamma(5, size=50 * CLUSTERS) / 4.67) ** 2.5
    places = SIDE / 2 * (1 + 1j) + radius * np.exp(2j * np.pi * random.random(len(radius)))
    places = places[(np.abs(places.real - SIDE / 2) < SIDE / 2 - 1) & (np.abs(places.imag - SIDE / 2) < SIDE / 2 - 1)]
    count, parsec = random.poisson(CLUSTERS), 10 ** (modulus / 5 + 1) * np.radians(PIXEL_SCALE / 3600)
    clusters = {
        "x": places.real[:count],
        "y": places.imag[:count],
        "g": random.normal(turnover, WIDTH, count),
        "colour": np.where(
            random.random(count) < 0.6, random.normal(0.95, 0.08, count), random.normal(1.35, 0.11, count)
        ),
        "radius": 3.0 * 10 ** random.normal(0, 0.2, count) / parsec,
    }
    galaxies = {
        **dict(zip("xy", random.uniform(0, SIDE - 1, (2, GALAXIES)), strict=True)),
        "g": np.maximum(27.5 - random.exponential(1.3, GALAXIES), 20),
        "colour": random.normal(0.9, 0.5, GALAXIES),
        "radius": np.minimum(3 * 10 ** random.normal(0, 0.22, GALAXIES), 7),
    }
    return pd.concat([pd.DataFrame(clusters).assign(is_cluster=True), pd.DataFrame(galaxies).assign(is_cluster=False)])


def _stamp(source, random):
    x, y = _X - (source.x - round(source.x)), _Y - (source.y - round(source.y))
    if source.is_cluster:
        # A concentration of 1.4. The floor stands for the mean over the central sample.
        core = source.radius / 2.65
        light = KingProjectedAnalytic1D(r_core=core, r_tide=25.1 * core)(np.hypot(x, y).clip(0.3 / FINE))
    else:
        light = Sersic2D(1, source.radius, 1, ellip=random.uniform(0, 0.6), theta=random.uniform(0, np.pi))(x, y)
    seen = fftconvolve(light / light.sum(), PSF, "same").clip(0)
    return seen.reshape(2 * HALF + 1, FINE, 2 * HALF + 1, FINE).sum(axis=(1, 3))


def write_galaxy(folder, turnover, seed, modulus=DISTANCE_MODULUS):
    """Writes the images and ``galaxy/elliptical.yaml``, and returns the number of clusters."""
    random = np.random.default_rng(seed)
    table = sources(turnover, random, modulus)
    y, x = np.mgrid[-HALF : SIDE + HALF, -HALF : SIDE + HALF] - SIDE / 2 + 0.37
    host = Sersic2D(0.12, 380, 4, ellip=0.1)(x, y)
    images = {"F475W": host, "F850LP": 1.3 * host}
    for source in table.itertuples():
        stamp, (row, column) = _stamp(source, random), (round(source.y), round(source.x))
        for band, magnitude in zip(BANDS, (source.g, source.g - source.colour), strict=True):
            images[band][row : row + len(stamp), column : column + len(stamp)] += stamp * 10 ** (
                0.4 * (BANDS[band][0] - magnitude)
            )
    (folder / "galaxy").mkdir(parents=True, exist_ok=True)
    fits.writeto(folder / "galaxy/psf.fits", PSF, fits.Header({"OVERSAMP": FINE}), overwrite=True)
    for band, (zeropoint, pivot) in BANDS.items():
        light = images[band][HALF:-HALF, HALF:-HALF]
        pixels = random.poisson(light * EXPOSURE) / EXPOSURE + random.normal(0, SKY_NOISE, light.shape)
        cards = {"BUNIT": "ELECTRONS/S", "EXPTIME": EXPOSURE, "PHOTPLAM": pivot, "INSTRUME": "ACS", "DETECTOR": "WFC"}
        cards["PHOTFLAM"] = 10 ** (-0.4 * (zeropoint + 2.408)) / pivot**2
        fits.writeto(folder / f"galaxy/{band}.fits", pixels.astype(np.float32), fits.Header(cards), overwrite=True)
    bands = {band: {"image": f"{band}.fits", "psf": "psf.fits", "psf_includes_pixel": False} for band in BANDS}
    content = {"name": "elliptical", "distance_modulus": modulus, "pixel_scale": PIXEL_SCALE, "bands": bands}
    (folder / "galaxy/elliptical.yaml").write_text(yaml.safe_dump(content))
    return int(table["is_cluster"].sum())
