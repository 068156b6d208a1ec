"""The stars and clusters of a simulated spiral. The densities are tuned to NGC 628c's source counts."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from c4dask.field.model import Field
from c4dask.library.builtin import apparent, with_magnitudes
from c4dask.library.dust import extinction_curve
from c4dask.library.isochrones import load_isochrones
from c4dask.library.radii import draw_radii
from c4dask.settings.groups import NebularSettings, RadiusSettings
from c4dask.simulation.structure import Structure

# Stars fainter than this in every band (absolute AB) are left to the diffuse light.
FAINTEST_STAR = -2.0
# (map, range of log age, stars a pixel where the map is 1), each forming at a steady rate.
STELLAR_POPULATIONS = (("young", (6.3, 8.3), 0.016), ("old", (8.3, 10.0), 0.06))
FOREGROUND_STARS_PER_PIXEL = 1.5e-6
# Chance pairs of young stars, which pass for clusters: how many, their members' faintest absolute AB magnitude, and
# their separations in pc.
PAIRS_PER_PIXEL, FAINTEST_IN_PAIR, PAIR_SEPARATION = 1.1e-3, -4.3, (1.5, 6.0)
MASS_SLOPE, AGE_SLOPE, CLUSTER_MEAN_AV = -2.0, -0.7, 0.5
GAS = NebularSettings(fraction=0.5, max_log_age=7, extinction_factor=2.1)


class Model(NamedTuple):
    """What differs between the versions of the simulated galaxy.

    Clusters fainter than ``faintest`` in V are left to the diffuse light.
    """

    clusters_per_pixel: float
    log_mass: tuple[float, float]
    log_age: tuple[float, float]
    radii: RadiusSettings
    faintest: float = np.inf
    has_pairs: bool = False
    clusters_differ: bool = False


# A change that gives other pixels needs a new version. Runs that were made on an older one go on with it.
MODELS = {
    1: Model(
        6.6e-4,
        (3.3, 6.0),
        (6.0, 9.5),
        RadiusSettings(law="k19", continuous=False, range=(1, 10), slope=0.14, scatter=0.21),
    ),
    2: Model(
        0.009,
        (2.0, 7.0),
        (6.0, 10.0),
        RadiusSettings(law="bg21", continuous=True, range=(0.5, 15), slope=0.14, scatter=0.21, radius=3.3),
        faintest=26.0,
        has_pairs=True,
        clusters_differ=True,
    ),
}


def power_law(slope: float, log_range: tuple[float, float], size: int, random: np.random.Generator) -> np.ndarray:
    """log10 of draws from dN/dx ∝ x^slope, for any slope but -1."""
    low, high = 10 ** ((slope + 1) * np.array(log_range))
    return np.log10(random.uniform(min(low, high), max(low, high), size)) / (slope + 1)


def stars(
    model: Model, structure: Structure, field: Field, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (x, y), and each star's apparent magnitude in each band."""
    isochrones = load_isochrones(field.bands)
    solar = int(np.flatnonzero(isochrones.metallicity == 0)[0])
    absolute = -2.5 * np.log10(isochrones.light[solar, ..., :-1])
    reddening = extinction_curve(np.array([band.pivot_wavelength for band in field.bands]))
    positions, magnitudes = [], []

    def add(where: np.ndarray, log_ages: tuple[float, float], faintest: float) -> None:
        duration = 10**isochrones.log_age * ((isochrones.log_age >= log_ages[0]) & (isochrones.log_age < log_ages[1]))
        odds = (isochrones.share[solar] * duration[:, None] * (absolute.min(axis=-1) < faintest)).ravel()
        chosen = absolute.reshape(len(odds), -1)[random.choice(len(odds), len(where), p=odds / odds.sum())]
        av = structure.av_at(where) * random.random(len(where))
        positions.append(where)
        magnitudes.append(chosen + av[:, None] * reddening + random.normal(0, 0.05, (len(where), 1)))

    for name, log_ages, per_pixel in STELLAR_POPULATIONS:
        add(structure.draw(getattr(structure, name), per_pixel, random), log_ages, FAINTEST_STAR)
    # Milky Way stars in front, about as red as the Sun.
    where = structure.draw(np.ones_like(structure.old), FOREGROUND_STARS_PER_PIXEL, random)
    positions.append(where)
    magnitudes.append(random.uniform(-11, -7, (len(where), 1)) + 2.2 * (reddening - 1))
    if model.has_pairs:
        first = structure.draw(structure.young, PAIRS_PER_PIXEL, random)
        apart = random.uniform(*PAIR_SEPARATION, len(first)) / field.parsec_per_pixel
        step = apart * np.exp(2j * np.pi * random.random(len(first)))
        second = np.clip(first + np.column_stack([step.real, step.imag]), 0, field.shape[0] - 1)
        add(np.vstack([first, second]), STELLAR_POPULATIONS[0][1], FAINTEST_IN_PAIR)
    columns = [apparent(column, band, field) for column, band in zip(np.vstack(magnitudes).T, field.bands, strict=True)]
    return np.vstack(positions), np.column_stack(columns)


def clusters(model: Model, structure: Structure, field: Field, random: np.random.Generator) -> pd.DataFrame:
    """The field's own clusters: a library's columns, with ``x`` and ``y``."""
    where = structure.draw(0.5 * structure.young + 0.25 * structure.old, model.clusters_per_pixel, random)
    table = pd.DataFrame(
        {
            "x": where[:, 0],
            "y": where[:, 1],
            "log_mass": power_law(MASS_SLOPE, model.log_mass, len(where), random),
            "log_age": power_law(AGE_SLOPE, model.log_age, len(where), random),
            "av": random.exponential(CLUSTER_MEAN_AV, len(where)) % 3,
            "feh": 0.0,
        }
    )
    table["r_eff"] = draw_radii(model.radii, table["log_mass"].to_numpy(), random)
    if model.clusters_differ:
        table["feh"] = random.normal(-0.05, 0.1, len(table)).clip(-0.5, 0.4)
        table["nebular"], table["oxygen"] = random.uniform(0, 0.6, len(table)), random.uniform(0.1, 1.1, len(table))
    return with_magnitudes(table, field, GAS, random)
