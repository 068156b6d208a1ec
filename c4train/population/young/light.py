"""A cluster's light in two steps, so that one costly draw of its stars can be seen behind much dust and gas."""

import numpy as np
import pandas as pd

from c4dask.field.model import Field
from c4dask.library import nebular
from c4dask.library.builtin import apparent
from c4dask.library.dust import attenuated
from c4dask.library.isochrones import load_isochrones
from c4dask.library.sampling import draw_clusters
from c4dask.photometry.passbands import throughput
from c4dask.settings.groups import ISOCHRONES, NebularSettings


def starlight(clusters: pd.DataFrame, field: Field, random: np.random.Generator) -> np.ndarray:
    """(cluster, band): the light of stars drawn for each cluster. A last column holds their ionising photons."""
    light = np.empty((len(clusters), len(field.bands) + 1))
    for index, name in enumerate(ISOCHRONES):
        chosen = clusters["isochrones"].to_numpy() == index
        if chosen.any():
            log_mass, log_age, feh = clusters.loc[chosen, ["log_mass", "log_age", "feh"]].to_numpy().T
            isochrones = load_isochrones(field.bands, name, quick=True)
            light[chosen], _ = draw_clusters(isochrones, 10**log_mass, log_age, feh, random)
    return light


def nebular_light(field: Field, oxygen: np.ndarray) -> np.ndarray:
    """(cluster, band): the light for each absorbed ionising photon, with no dust and this strength of [O III]."""
    curves = [throughput(band.name, band.pivot_wavelength, band.curve) for band in field.bands]
    without, usual = (
        np.array([nebular.band_light(*curve, oxygen=each)[1].sum() for curve in curves]) for each in (0, 1)
    )
    return without + oxygen[:, None] * (usual - without)


def magnitudes_of(
    clusters: pd.DataFrame, light: np.ndarray, field: Field, gas: NebularSettings
) -> dict[str, np.ndarray]:
    """The apparent ``mag_<BAND>`` of clusters with this ``starlight``, as the built-in library gives them."""
    av = clusters["av"].to_numpy()
    has_gas = clusters["log_age"].to_numpy() < gas.max_log_age
    young = clusters[has_gas]
    absorbed = np.asarray(young.get("nebular", gas.fraction)) * light[has_gas, -1]
    oxygen = np.asarray(young.get("oxygen", 1.0))
    gas_av = gas.extinction_factor * av[has_gas]
    magnitudes = {}
    for index, band in enumerate(field.bands):
        wavelength, weight = throughput(band.name, band.pivot_wavelength, band.curve)
        flux = light[:, index] * attenuated(wavelength, weight, av)
        usual = attenuated(*nebular.band_light(wavelength, weight), gas_av)
        without_oxygen = attenuated(*nebular.band_light(wavelength, weight, oxygen=0), gas_av)
        flux[has_gas] += absorbed * (without_oxygen + oxygen * (usual - without_oxygen))
        magnitudes[f"mag_{band.name}"] = apparent(-2.5 * np.log10(flux), band, field)
    return magnitudes
