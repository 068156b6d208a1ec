"""A simulated galaxy from its settings: its bands, their grids, and the clusters that it was made with."""

import dataclasses
import math
from collections.abc import Iterator
from functools import lru_cache, partial
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pandas as pd
from astropy.wcs import WCS

from c4dask.core.errors import C4Error
from c4dask.field.model import Band, Field, Galaxy, Grid
from c4dask.settings.groups import GalaxySettings, SimulationSettings
from c4dask.settings.inputs import BandSettings
from c4dask.simulation import elliptical, populations, spiral
from c4dask.simulation.scene import Scene, strips

NEWEST_MODEL = max(populations.MODELS)
# The grids of NIRCam's two channels: the pixel scale, the rotation in degrees, and the side over the HST image's.
OWN_GRIDS = {"F200W": (0.031, 0.0, 0.95), "F335M": (0.063, 25.0, 0.9)}
# What released folders do not record, at the values that they were made with.
LATER_SETTINGS = {"kind": "spiral", "richness": 1.0}


class Kind(NamedTuple):
    """The ``module`` has ``own_clusters``, ``scene``, ``truth`` and ``PIXEL_SCALE``."""

    module: ModuleType
    bands: tuple[Band, ...]


def _spiral_in(*names: str) -> Kind:
    return Kind(spiral, tuple(band for band in spiral.BANDS if band.name in names))


KINDS = {
    "spiral": _spiral_in("F275W", "F336W", "F435W", "F555W", "F814W"),
    "spiral_jwst": _spiral_in("F336W", "F555W", "F814W", "F200W", "F335M"),
    "elliptical": Kind(elliptical, elliptical.BANDS),
}


def simulated_galaxy(galaxy: GalaxySettings, version: int = NEWEST_MODEL) -> Galaxy:
    settings = galaxy.simulation
    assert settings is not None
    if galaxy.distance_modulus is None:
        raise C4Error("galaxy.distance_modulus is required: give it a value.")
    module, vega = KINDS[settings.kind].module, _vega_field(settings, galaxy.distance_modulus)
    if galaxy.pixel_scale or any(
        name not in vega.band_names or band != BandSettings(aperture=band.aperture)
        for name, band in galaxy.bands.items()
    ):
        raise C4Error(
            "a simulated field's bands and pixel scale are fixed; leave galaxy.bands and .pixel_scale alone, but for "
            f"the aperture of one of {', '.join(vega.band_names)}."
        )
    bands = tuple(
        dataclasses.replace(band, zeropoint=band.zeropoint + _step(band, galaxy.magnitude_system))
        for band in vega.bands
    )
    given = tuple(
        dataclasses.replace(
            galaxy.bands.get(name, BandSettings()),
            aperture_correction_error=spiral.BY_NAME[name][-1] if module is spiral else None,
        )
        for name in vega.band_names
    )
    record = dataclasses.asdict(settings) | ({} if version > 1 else LATER_SETTINGS)
    record = {key: value for key, value in record.items() if LATER_SETTINGS.get(key) != value}
    pixels = partial(_pixels, settings, version, vega)
    field = dataclasses.replace(vega, name=galaxy.name, bands=bands, magnitude_system=galaxy.magnitude_system)
    return Galaxy(
        field, given, {"simulation": record | {"model": version, "distance": galaxy.distance_modulus}}, pixels
    )


def _pixels(
    settings: SimulationSettings, version: int, vega: Field, rows: int, indices: list[int]
) -> Iterator[tuple[int, int, np.ndarray]]:
    yield from strips(_scene(settings, version, vega.distance_modulus), vega, settings.seed, rows, indices)
    # The reference grid is stored last.
    if vega.bands[indices[0]].grid is None:
        _scene.cache_clear()


@lru_cache(maxsize=1)
def _scene(settings: SimulationSettings, version: int, distance_modulus: float) -> Scene:
    clusters = _clusters(settings, version, distance_modulus)
    return KINDS[settings.kind].module.scene(settings, version, _vega_field(settings, distance_modulus), clusters)


def own_clusters(settings: SimulationSettings, galaxy: Galaxy) -> pd.DataFrame:
    """The clusters that a simulated field was made with."""
    field = galaxy.field
    table = _clusters(settings, galaxy.identity["simulation"]["model"], field.distance_modulus)
    steps = {f"mag_{band.name}": _step(band, field.magnitude_system) for band in field.bands}
    return table.assign(**{name: table[name] + step for name, step in steps.items()})


def truth_of(settings: SimulationSettings, clusters: pd.DataFrame) -> dict[str, float]:
    """What a fit of these of its clusters should find."""
    return {name: float(value) for name, value in KINDS[settings.kind].module.truth(clusters).items()}


@lru_cache(maxsize=1)
def _clusters(settings: SimulationSettings, version: int, distance_modulus: float) -> pd.DataFrame:
    return KINDS[settings.kind].module.own_clusters(settings, version, _vega_field(settings, distance_modulus))


def _step(band: Band, system: str) -> float:
    return band.to_ab("vega") - band.to_ab(system)


def _vega_field(settings: SimulationSettings, distance_modulus: float) -> Field:
    (module, bands), size = KINDS[settings.kind], settings.size
    grids = {}
    for name, (scale, degrees, share) in OWN_GRIDS.items():
        side = round(share * size * module.PIXEL_SCALE / scale)
        grids[name] = Grid(scale, (side, side), _wcs(side, scale, degrees))
    bands = tuple(dataclasses.replace(band, grid=grids.get(band.name)) for band in bands)
    return Field(
        "", distance_modulus, "vega", module.PIXEL_SCALE, (size, size), bands, _wcs(size, module.PIXEL_SCALE), True
    )


def _wcs(size: int, pixel_scale: float, degrees: float = 0) -> str:
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval = [24.174, 15.783]
    wcs.wcs.crpix = [size / 2, size / 2]
    wcs.wcs.cdelt = [-pixel_scale / 3600, pixel_scale / 3600]
    if degrees:
        cosine, sine = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        wcs.wcs.pc = [[cosine, -sine], [sine, cosine]]
    return str(wcs.to_header_string())
