"""A simulated elliptical galaxy, with its globular clusters and the galaxies behind it."""

import math

import galsim
import numpy as np
import pandas as pd

from c4dask.field.model import Band, Field
from c4dask.field.psf.model import camera_fwhm
from c4dask.injection.profiles import King
from c4dask.injection.rendering import node_position, radius_nodes
from c4dask.settings.groups import SimulationSettings
from c4dask.simulation.scene import Scene, Sources

PIXEL_SCALE = 0.05
# Zero points are Vega. The blank sky's noise is in e-/s.
BANDS = (Band("F555W", "ACS/WFC", 5360.9, 25.731, 1200, 0.0), Band("F814W", "ACS/WFC", 8045.5, 25.530, 1200, 0.0))
NOISE = (0.008, 0.011)
# De Vaucouleurs' law, softened in the middle by the PSF.
HOST_MAGNITUDES, HOST_AXIS_RATIO, HOST_CORE = (11.3, 10.1), 0.85, 2.0
CLUSTERS, TURNOVER, WIDTH = 1000, -7.4, 1.25
# The two peaks in V - I, their widths, and the red one's share.
COLOURS, COLOUR_WIDTHS, RED_SHARE = (0.95, 1.18), (0.06, 0.08), 0.45
RADIUS, RADIUS_SCATTER, RADIUS_RANGE, CONCENTRATION = 2.7, 0.22, (0.5, 15), 1.4
# The clusters follow a Sersic profile of this index, with a half-number radius of this many of the host's.
SYSTEM_INDEX, SYSTEM_SIZE = 2.0, 1.5
# Background galaxies: how many a square arcminute down to FAINTEST in V, and how fast their number rises, in dex.
GALAXIES, FAINTEST, COUNT_SLOPE, GALAXY_HALF = 110, 27.0, 0.33, 30


def own_clusters(settings: SimulationSettings, version: int, field: Field) -> pd.DataFrame:
    random, count = np.random.default_rng([settings.seed, 1]), round(CLUSTERS * settings.richness)
    radius = (random.gamma(2 * SYSTEM_INDEX, size=200 * count) / (2 * SYSTEM_INDEX - 1 / 3)) ** SYSTEM_INDEX
    step = SYSTEM_SIZE * settings.disc_scale * radius * np.exp(2j * np.pi * random.random(len(radius)))
    step = step[np.maximum(np.abs(step.real), np.abs(step.imag)) < settings.size / 2 - 1][:count]
    v = random.normal(field.distance_modulus + TURNOVER, WIDTH, len(step))
    is_red = (random.random(len(step)) < RED_SHARE).astype(int)
    return pd.DataFrame(
        {
            "x": settings.size / 2 + step.real,
            "y": settings.size / 2 + step.imag,
            "r_eff": (RADIUS * 10 ** random.normal(0, RADIUS_SCATTER, len(step))).clip(*RADIUS_RANGE),
            "mag_F555W": v,
            "mag_F814W": v - random.normal(np.take(COLOURS, is_red), np.take(COLOUR_WIDTHS, is_red)),
        }
    )


def truth(clusters: pd.DataFrame) -> dict[str, float]:
    """The luminosity function is that of the clusters that were drawn."""
    return {
        "turnover": clusters["mag_F555W"].mean(),
        "width": clusters["mag_F555W"].std(),
        "total_clusters": len(clusters),
    }


def scene(settings: SimulationSettings, version: int, field: Field, clusters: pd.DataFrame) -> Scene:
    galaxies = _background_galaxies(settings, field)

    def diffuse(band: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        radius = np.sqrt((x - settings.size / 2) ** 2 + ((y - settings.size / 2) / HOST_AXIS_RATIO) ** 2 + HOST_CORE**2)
        at_half = field.bands[band].rate(np.array(HOST_MAGNITUDES[band])) / (
            22.67 * HOST_AXIS_RATIO * settings.disc_scale**2
        )
        light = at_half * np.exp(-7.669 * ((radius / settings.disc_scale) ** 0.25 - 1))
        for (column, row), images in galaxies:
            first, last = max(row - GALAXY_HALF, y[0, 0]), min(row + GALAXY_HALF, y[-1, 0])
            if first <= last:
                part = images[band][first - row + GALAXY_HALF : last - row + GALAXY_HALF + 1]
                light[first - y[0, 0] : last - y[0, 0] + 1, column - GALAXY_HALF : column + GALAXY_HALF + 1] += part
        return light

    radii = radius_nodes(np.geomspace(*RADIUS_RANGE, 99))
    return Scene(
        diffuse,
        lambda band, x, y: np.ones((1, 1), bool),
        NOISE,
        Sources(np.empty((0, 2)), np.empty((0, len(BANDS)))),
        Sources(clusters[["x", "y"]].to_numpy(), clusters[["mag_F555W", "mag_F814W"]].to_numpy()),
        1 + node_position(clusters["r_eff"].to_numpy(), radii),
        np.concatenate([[0], radii]),
        King(CONCENTRATION),
    )


def _background_galaxies(settings: SimulationSettings, field: Field) -> list[tuple[np.ndarray, list[np.ndarray]]]:
    """Inclined exponential discs: each one's central pixel, and its image in each band."""
    random, side, galaxies = np.random.default_rng([settings.seed, 2]), 2 * GALAXY_HALF + 1, []
    seeing = galsim.Moffat(3, fwhm=camera_fwhm(field.bands[0], field.pixel_scale))
    for _ in range(random.poisson(GALAXIES * (settings.size * field.pixel_scale / 60) ** 2)):
        v = max(FAINTEST - random.exponential(1 / COUNT_SLOPE / math.log(10)), 19)
        arcsec = min(0.17 * 10 ** (0.08 * (25 - v) + random.normal(0, 0.22)), 0.4)
        disc = galsim.Exponential(half_light_radius=arcsec / field.pixel_scale)
        disc = disc.shear(q=random.uniform(0.3, 1), beta=random.uniform(0, 180) * galsim.degrees)
        image = galsim.Convolve(disc, seeing).drawImage(nx=side, ny=side, scale=1, offset=random.random(2) - 0.5).array
        rates = (
            band.rate(np.array(each)) for band, each in zip(field.bands, (v, v - random.normal(1.0, 0.45)), strict=True)
        )
        galaxies.append(
            (random.integers(GALAXY_HALF, settings.size - GALAXY_HALF, 2), [image * each for each in rates])
        )
    return galaxies
