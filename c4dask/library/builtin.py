"""The built-in library: stars drawn on isochrones, with nebular light and dust."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from c4dask.field.model import Band, Field
from c4dask.library import nebular
from c4dask.library.dust import attenuated
from c4dask.library.isochrones import load_isochrones
from c4dask.library.sampling import draw_clusters
from c4dask.photometry.passbands import throughput
from c4dask.settings.groups import ISOCHRONES, BuiltinLibrary, NebularSettings

BATCH = 200_000
PHYSICAL = ("log_mass", "log_age", "av")
# Of a share that varies, in units of nebular.fraction: from gas that has cleared, to a nebula that is all there.
NEBULAR_QUARTILES = (0.0, 0.1, 0.4, 0.8, 1.2)
# Half of such nebulae have weak [O III], as in metal-rich discs, and half the usual strength.
WEAK_OXYGEN, STRONG_OXYGEN = (0.05, 0.3), (0.75, 1.25)


def builtin_library(
    settings: BuiltinLibrary, field: Field, random: np.random.Generator, quick: bool = False
) -> pd.DataFrame:
    ranges = {name: getattr(settings, name) for name in PHYSICAL}
    clusters = pd.DataFrame({name: random.uniform(low, high, settings.size) for name, (low, high) in ranges.items()})
    return with_stars(clusters, settings, field, random, quick)


def with_stars(
    clusters: pd.DataFrame, settings: BuiltinLibrary, field: Field, random: np.random.Generator, quick: bool = False
) -> pd.DataFrame:
    """Add a metallicity, the nebula's properties if they vary, and magnitudes to the ``PHYSICAL`` columns."""
    clusters = clusters.assign(feh=random.uniform(*settings.metallicity, len(clusters)))
    if settings.isochrones and settings.isochrones != ("mist",):
        clusters["isochrones"] = random.choice([ISOCHRONES.index(name) for name in settings.isochrones], len(clusters))
    if settings.nebular.varies:
        quantiles = np.linspace(0, 1, len(NEBULAR_QUARTILES))
        share = settings.nebular.fraction * np.interp(random.random(len(clusters)), quantiles, NEBULAR_QUARTILES)
        clusters["nebular"] = np.minimum(share, 1)
        clusters["oxygen"] = np.interp(random.random(len(clusters)), (0, 0.5, 0.5, 1), WEAK_OXYGEN + STRONG_OXYGEN)
    return with_magnitudes(clusters, field, settings.nebular, random, quick)


def with_magnitudes(
    clusters: pd.DataFrame, field: Field, gas: NebularSettings, random: np.random.Generator, quick: bool = False
) -> pd.DataFrame:
    """Add apparent ``mag_<BAND>`` to a table of ``log_mass``, ``log_age``, ``av`` and ``feh``.

    A column ``isochrones`` gives each cluster's set as its place in ``ISOCHRONES``. Without one, all are MIST's.
    """
    batches = (clusters.iloc[start : start + BATCH] for start in range(0, len(clusters), BATCH))
    absolute = np.vstack([absolute_ab_magnitudes(batch, field.bands, gas, random, quick) for batch in batches])
    return clusters.assign(
        **{f"mag_{band.name}": apparent(absolute[:, i], band, field) for i, band in enumerate(field.bands)}
    )


def absolute_ab_magnitudes(
    clusters: pd.DataFrame,
    bands: Sequence[Band],
    gas: NebularSettings,
    random: np.random.Generator,
    quick: bool = False,
) -> np.ndarray:
    log_mass, log_age, av, feh = (clusters[name].to_numpy(float) for name in ("log_mass", "log_age", "av", "feh"))
    sets = np.broadcast_to(np.asarray(clusters.get("isochrones", 0)), len(clusters))
    light = np.empty((len(clusters), len(bands) + 1))
    for index in np.unique(sets):
        rows, isochrones = sets == index, load_isochrones(bands, ISOCHRONES[int(index)], quick)
        light[rows] = draw_clusters(isochrones, 10 ** log_mass[rows], log_age[rows], feh[rows], random)[0]
    absorbed = np.where(log_age < gas.max_log_age, np.asarray(clusters.get("nebular", gas.fraction)) * light[:, -1], 0)
    magnitudes = np.empty((len(clusters), len(bands)))
    for index, band in enumerate(bands):
        wavelength, weight = throughput(band.name, band.pivot_wavelength, band.curve)
        stars = light[:, index] * attenuated(wavelength, weight, av)
        nebula = attenuated(*nebular.band_light(wavelength, weight), gas.extinction_factor * av)
        if "oxygen" in clusters:
            without = attenuated(*nebular.band_light(wavelength, weight, oxygen=0), gas.extinction_factor * av)
            nebula = without + clusters["oxygen"].to_numpy() * (nebula - without)
        magnitudes[:, index] = -2.5 * np.log10(stars + absorbed * nebula)
    return magnitudes


def apparent(absolute: np.ndarray, band: Band, field: Field, system: str = "ab") -> np.ndarray:
    """Absolute magnitudes in ``system`` as apparent ones in the field's."""
    return absolute + field.distance_modulus + (band.to_ab(system) - band.to_ab(field.magnitude_system))
