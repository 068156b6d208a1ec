"""The built-in library: stars drawn on MIST isochrones, with nebular light and dust."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from c4dask.core.settings import BuiltinLibrary, NebularSettings
from c4dask.field.model import Band, Field
from c4dask.field.passbands import system_offset, throughput
from c4dask.library import nebular
from c4dask.library.dust import attenuated
from c4dask.library.isochrones import load_isochrones
from c4dask.library.sampling import draw_clusters

BATCH = 200_000


def builtin_library(settings: BuiltinLibrary, field: Field, random: np.random.Generator) -> pd.DataFrame:
    ranges = {
        "log_mass": settings.log_mass,
        "log_age": settings.log_age,
        "av": settings.av,
        "feh": settings.metallicity,
    }
    clusters = pd.DataFrame({name: random.uniform(*limits, settings.size) for name, limits in ranges.items()})
    return with_magnitudes(clusters, field, settings.nebular, random)


def with_magnitudes(
    clusters: pd.DataFrame, field: Field, gas: NebularSettings, random: np.random.Generator
) -> pd.DataFrame:
    """Add apparent ``mag_<BAND>`` to a table of ``log_mass``, ``log_age``, ``av`` and ``feh``."""
    batches = (clusters.iloc[start : start + BATCH] for start in range(0, len(clusters), BATCH))
    absolute = np.vstack([absolute_ab_magnitudes(batch, field.bands, gas, random) for batch in batches])
    return clusters.assign(
        **{f"mag_{band.name}": apparent(absolute[:, i], band, field) for i, band in enumerate(field.bands)}
    )


def absolute_ab_magnitudes(
    clusters: pd.DataFrame, bands: Sequence[Band], gas: NebularSettings, random: np.random.Generator
) -> np.ndarray:
    log_mass, log_age, av, feh = (clusters[name].to_numpy(float) for name in ("log_mass", "log_age", "av", "feh"))
    light, _ = draw_clusters(load_isochrones(bands), 10**log_mass, log_age, feh, random)
    absorbed = np.where(log_age < gas.max_log_age, gas.fraction * light[:, -1], 0)
    magnitudes = np.empty((len(clusters), len(bands)))
    for index, band in enumerate(bands):
        wavelength, weight = throughput(band.name, band.pivot_wavelength)
        stars = light[:, index] * attenuated(wavelength, weight, av)
        nebula = absorbed * attenuated(*nebular.band_light(wavelength, weight), gas.extinction_factor * av)
        magnitudes[:, index] = -2.5 * np.log10(stars + nebula)
    return magnitudes


def apparent(absolute: np.ndarray, band: Band, field: Field, system: str = "ab") -> np.ndarray:
    """Absolute magnitudes in ``system`` as apparent ones in the field's."""
    offsets = [system_offset(band.name, band.pivot_wavelength, name) for name in (system, field.magnitude_system)]
    return absolute + field.distance_modulus + (offsets[0] - offsets[1])
