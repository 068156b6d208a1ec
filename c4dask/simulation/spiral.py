"""A simulated spiral with the cameras and depth of LEGUS NGC 628c. Two NIRCam bands may join it."""

from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import ndimage

from c4dask.field.model import Band, Field
from c4dask.injection.profiles import Eff
from c4dask.injection.rendering import node_position, radius_nodes
from c4dask.library.dust import extinction_curve
from c4dask.settings.groups import SimulationSettings
from c4dask.simulation import populations
from c4dask.simulation.scene import Scene, Sources
from c4dask.simulation.structure import CELL, Structure, footprint, spiral, upsampled

PIXEL_SCALE = 0.03962
# Each band, with a Vega zero point. Then, in e-/s a pixel: the blank sky's noise, and the unresolved light of old and
# of young stars where their maps are 1. Last, the aperture correction's error.
BANDS = {
    Band("F275W", "WFC3/UVIS", 2709.7, 22.6322, 2481, 0.385): (0.0029, 0.0003, 0.002, 0.066),
    Band("F336W", "WFC3/UVIS", 3354.5, 23.4836, 2361, 0.312): (0.0031, 0.002, 0.003, 0.060),
    Band("F435W", "ACS/WFC", 4329.2, 25.784, 1358, 0.253): (0.0055, 0.045, 0.016, 0.034),
    Band("F555W", "ACS/WFC", 5360.9, 25.731, 858, 0.196): (0.0085, 0.085, 0.015, 0.035),
    Band("F814W", "ACS/WFC", 8045.5, 25.530, 922, 0.107): (0.013, 0.17, 0.012, 0.037),
    Band("F200W", "NIRCAM", 19_890.0, 26.3, 1200, 0.024): (0.015, 1.2, 0.05, 0.04),
    Band("F335M", "NIRCAM", 33_620.0, 24.3, 400, 0.012): (0.03, 0.22, 0.012, 0.04),
}
BY_NAME = {band.name: numbers for band, numbers in BANDS.items()}
OPTICAL_ANGLE, UV_ANGLE = 17.0, 21.0
OPTICAL_GAP, GAP_OFFSET = 0.006, 0.11  # of the footprint's side
BRIGHT_STAR, ETA = 23.5, 1.5


def own_clusters(settings: SimulationSettings, version: int, field: Field) -> pd.DataFrame:
    model = populations.MODELS[version]
    if version > 1:
        model = model._replace(clusters_per_pixel=model.clusters_per_pixel * settings.richness)
    return populations.clusters(model, _structure(settings), field, np.random.default_rng([settings.seed, 1]))


def truth(clusters: pd.DataFrame) -> dict[str, float]:
    slopes = {"mass_slope": populations.MASS_SLOPE, "mass_slope_1e4": populations.MASS_SLOPE}
    return slopes | {"age_slope": populations.AGE_SLOPE, "clusters_above_3.7": int((clusters["log_mass"] >= 3.7).sum())}


def scene(settings: SimulationSettings, version: int, field: Field, clusters: pd.DataFrame) -> Scene:
    model, structure = populations.MODELS[version], _structure(settings)
    places, magnitudes = populations.stars(model, structure, field, np.random.default_rng([settings.seed, 2]))
    own = clusters.query(f"mag_F555W < {model.faintest}")
    radii, nodes = np.arange(model.radii.range[1] + 1), own["r_eff"].to_numpy()
    if model.radii.continuous:
        # After the stars' stamp, which has no radius.
        radii = np.concatenate([[0], radius_nodes(np.geomspace(*model.radii.range, 99))])
        nodes = 1 + node_position(nodes, radii[1:])
    bright = magnitudes.min(axis=1) < BRIGHT_STAR
    resolved = Sources(
        np.vstack([places[bright], own[["x", "y"]]]),
        np.vstack([magnitudes[bright], own[[f"mag_{name}" for name in field.band_names]]]),
    )
    noise, old, young, _ = zip(*(BY_NAME[name] for name in field.band_names), strict=True)
    reddening = extinction_curve(np.array([band.pivot_wavelength for band in field.bands]))
    # Dust lies in a thin layer, with a third of the light in front of it.
    maps = [
        ((a * structure.old + b * structure.young) * (1 + 2 * 10 ** (-0.4 * k * structure.av)) / 3).astype(np.float32)
        for a, b, k in zip(old, young, reddening, strict=True)
    ]

    def diffuse(band: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if field.bands[band].grid is None:
            return upsampled(maps[band], y[:, 0], x.shape[1])
        return ndimage.map_coordinates(maps[band], (np.array([y, x]) + 0.5) / CELL - 0.5, order=1, mode="nearest")

    def covered(band: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        x, y = (each.astype(np.float32) - settings.size / 2 for each in (x, y))
        optical, uv = settings.optical_side * settings.size, settings.uv_side * settings.size
        if field.bands[band].camera == "ACS/WFC":
            return footprint(x, y, optical, OPTICAL_ANGLE, OPTICAL_GAP * optical, GAP_OFFSET * optical)
        if field.bands[band].camera == "WFC3/UVIS":
            return footprint(x, y, uv, UV_ANGLE, settings.uv_gap, -GAP_OFFSET * uv)
        return footprint(x, y, settings.size, 0, 0, 0)

    faint, node = Sources(places[~bright], magnitudes[~bright]), np.concatenate([np.zeros(bright.sum()), nodes])
    return Scene(diffuse, covered, noise, faint, resolved, node, radii, Eff(ETA), is_first_model=version == 1)


def _structure(settings: SimulationSettings) -> Structure:
    return _spiral(settings.size, settings.disc_scale, settings.seed)


@lru_cache(maxsize=1)
def _spiral(size: int, disc_scale: float, seed: int) -> Structure:
    return spiral(size, disc_scale, np.random.default_rng([seed, 0]))
