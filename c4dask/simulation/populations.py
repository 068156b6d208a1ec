"""The stars and clusters of a simulated spiral. The densities are tuned to NGC 628c's source counts."""

import numpy as np
import pandas as pd

from c4dask.core.settings import NebularSettings, RadiusSettings
from c4dask.field.model import Field
from c4dask.library.builtin import apparent, with_magnitudes
from c4dask.library.dust import extinction_curve
from c4dask.library.isochrones import load_isochrones
from c4dask.library.radii import draw_radii
from c4dask.simulation.structure import Structure

# Stars fainter than this in every band (absolute AB) are left to the diffuse light.
FAINTEST_STAR = -2.0
# (map, range of log age, stars a pixel where the map is 1), each forming at a steady rate.
STELLAR_POPULATIONS = (("young", (6.3, 8.3), 0.016), ("old", (8.3, 10.0), 0.06))
FOREGROUND_STARS_PER_PIXEL = 1.5e-6
CLUSTERS_PER_PIXEL = 6.6e-4
CLUSTER_LOG_MASS, MASS_SLOPE = (3.3, 6.0), -2.0
CLUSTER_LOG_AGE, AGE_SLOPE = (6.0, 9.5), -0.7
CLUSTER_MEAN_AV = 0.5
RADII = RadiusSettings(law="k19", continuous=False, range=(1, 10), slope=0.14, scatter=0.21)
GAS = NebularSettings(fraction=0.5, max_log_age=7, extinction_factor=2.1)


def power_law(slope: float, log_range: tuple[float, float], size: int, random: np.random.Generator) -> np.ndarray:
    """log10 of draws from dN/dx ∝ x^slope, for any slope but -1."""
    low, high = 10 ** ((slope + 1) * np.array(log_range))
    return np.log10(random.uniform(min(low, high), max(low, high), size)) / (slope + 1)


def stars(structure: Structure, field: Field, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (x, y), and each star's apparent magnitude in each band."""
    isochrones = load_isochrones(field.bands)
    solar = int(np.flatnonzero(isochrones.metallicity == 0)[0])
    absolute = -2.5 * np.log10(isochrones.light[solar, ..., :-1])
    reddening = extinction_curve(np.array([band.pivot_wavelength for band in field.bands]))
    positions, magnitudes = [], []
    for name, (youngest, oldest), per_pixel in STELLAR_POPULATIONS:
        duration = 10**isochrones.log_age * ((isochrones.log_age >= youngest) & (isochrones.log_age < oldest))
        odds = (isochrones.share[solar] * duration[:, None] * (absolute.min(axis=-1) < FAINTEST_STAR)).ravel()
        where = structure.draw(getattr(structure, name), per_pixel, random)
        chosen = absolute.reshape(len(odds), -1)[random.choice(len(odds), len(where), p=odds / odds.sum())]
        av = structure.av_at(where) * random.random(len(where))
        positions.append(where)
        magnitudes.append(chosen + av[:, None] * reddening + random.normal(0, 0.05, (len(where), 1)))
    # Milky Way stars in front, about as red as the Sun.
    where = structure.draw(np.ones_like(structure.old), FOREGROUND_STARS_PER_PIXEL, random)
    positions.append(where)
    magnitudes.append(random.uniform(-11, -7, (len(where), 1)) + 2.2 * (reddening - 1))
    columns = [apparent(column, band, field) for column, band in zip(np.vstack(magnitudes).T, field.bands, strict=True)]
    return np.vstack(positions), np.column_stack(columns)


def clusters(structure: Structure, field: Field, random: np.random.Generator) -> pd.DataFrame:
    """The field's own clusters: a library's columns, with ``x`` and ``y``."""
    where = structure.draw(0.5 * structure.young + 0.25 * structure.old, CLUSTERS_PER_PIXEL, random)
    table = pd.DataFrame(
        {
            "x": where[:, 0],
            "y": where[:, 1],
            "log_mass": power_law(MASS_SLOPE, CLUSTER_LOG_MASS, len(where), random),
            "log_age": power_law(AGE_SLOPE, CLUSTER_LOG_AGE, len(where), random),
            "av": random.exponential(CLUSTER_MEAN_AV, len(where)) % 3,
            "feh": 0.0,
        }
    )
    table["r_eff"] = draw_radii(RADII, table["log_mass"].to_numpy(), random)
    return with_magnitudes(table, field, GAS, random)
