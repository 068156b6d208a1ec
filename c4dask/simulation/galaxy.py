"""A simulated spiral as HST would see it, with the cameras and depth of LEGUS NGC 628c."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd
from astropy.wcs import WCS

from c4dask.core.compiled import kernel
from c4dask.core.errors import C4Error
from c4dask.core.passbands import system_offset
from c4dask.core.settings import BandSettings, GalaxySettings, SimulationSettings
from c4dask.core.threads import in_threads
from c4dask.field.model import Band, Field, Galaxy
from c4dask.field.psf.model import camera_psf
from c4dask.injection.drawing import Clusters, inject, make_brush
from c4dask.injection.noise import cluster_keys
from c4dask.injection.profiles import node_position, radius_nodes, render_stamps
from c4dask.injection.stamps import CORE_HALF, PHASES
from c4dask.library.dust import extinction_curve
from c4dask.simulation import populations
from c4dask.simulation.structure import Structure, footprint, spiral, upsampled

NEWEST_MODEL = max(populations.MODELS)
PIXEL_SCALE = 0.03962
# Zero points are Vega.
BANDS = (
    Band("F275W", "WFC3/UVIS", 2709.7, 22.6322, 2481, 0.385),
    Band("F336W", "WFC3/UVIS", 3354.5, 23.4836, 2361, 0.312),
    Band("F435W", "ACS/WFC", 4329.2, 25.784, 1358, 0.253),
    Band("F555W", "ACS/WFC", 5360.9, 25.731, 858, 0.196),
    Band("F814W", "ACS/WFC", 8045.5, 25.530, 922, 0.107),
)
BLANK_SKY = (0.0029, 0.0031, 0.0055, 0.0085, 0.013)  # e-/s
APERTURE_CORRECTION_ERRORS = (0.066, 0.060, 0.034, 0.035, 0.037)
# Unresolved light in e-/s a pixel, where the map is 1.
OLD_LIGHT = (0.0003, 0.002, 0.045, 0.085, 0.17)
YOUNG_LIGHT = (0.002, 0.003, 0.016, 0.015, 0.012)
OPTICAL_ANGLE, UV_ANGLE = 17.0, 21.0
OPTICAL_GAP, GAP_OFFSET = 0.006, 0.11  # of the footprint's side
# Fainter stars are drawn only this far out, and get their shot noise with the diffuse light.
BRIGHT_STAR, FAINT_STAR_REACH = 23.5, 8
ETA, TRUNCATION = 1.5, 100


def simulated_galaxy(galaxy: GalaxySettings, version: int = NEWEST_MODEL) -> Galaxy:
    settings = galaxy.simulation
    assert settings is not None
    if galaxy.distance_modulus is None:
        raise C4Error("galaxy.distance_modulus is required: give it a value.")
    if galaxy.bands or galaxy.pixel_scale:
        raise C4Error("a simulated field's bands and pixel scale are fixed; leave galaxy.bands and .pixel_scale alone.")
    vega = Field(
        galaxy.name,
        galaxy.distance_modulus,
        "vega",
        PIXEL_SCALE,
        (settings.size,) * 2,
        BANDS,
        _wcs(settings.size),
        True,
    )
    to_system = [
        system_offset(band.name, band.pivot_wavelength, "vega") if galaxy.magnitude_system == "ab" else 0
        for band in BANDS
    ]
    bands = tuple(
        dataclasses.replace(band, zeropoint=band.zeropoint + step) for band, step in zip(BANDS, to_system, strict=True)
    )
    return Galaxy(
        dataclasses.replace(vega, bands=bands, magnitude_system=galaxy.magnitude_system),
        tuple(BandSettings(aperture_correction_error=error) for error in APERTURE_CORRECTION_ERRORS),
        {"simulation": dataclasses.asdict(settings) | {"model": version, "distance": galaxy.distance_modulus}},
        lambda rows: _strips(settings, populations.MODELS[version], vega, rows),
    )


def own_clusters(settings: SimulationSettings, galaxy: Galaxy) -> pd.DataFrame:
    """The clusters that a simulated field was made with."""
    return _clusters(settings, populations.MODELS[galaxy.identity["simulation"]["model"]], galaxy.field)


def _clusters(settings: SimulationSettings, model: populations.Model, field: Field) -> pd.DataFrame:
    return populations.clusters(model, _structure(settings), field, np.random.default_rng([settings.seed, 1]))


def _structure(settings: SimulationSettings) -> Structure:
    return spiral(settings.size, settings.disc_scale, np.random.default_rng([settings.seed, 0]))


def _strips(
    settings: SimulationSettings, model: populations.Model, field: Field, rows: int
) -> Iterator[tuple[int, int, np.ndarray]]:
    """No pixel depends on how the rows are cut into strips."""
    size, structure = settings.size, _structure(settings)
    positions, magnitudes = populations.stars(model, structure, field, np.random.default_rng([settings.seed, 2]))
    own = _clusters(settings, model, field).query(f"mag_F555W < {model.faintest}")
    radii, nodes = np.arange(model.radii.range[1] + 1), own["r_eff"].to_numpy()
    if model.radii.continuous:
        # After the stars' stamp, which has no radius.
        radii = np.concatenate([[0], radius_nodes(np.geomspace(*model.radii.range, 99))])
        nodes = 1 + node_position(nodes, radii[1:])
    bright = magnitudes.min(axis=1) < BRIGHT_STAR
    faint_positions, faint_rates = positions[~bright], _rates(magnitudes[~bright])
    resolved = Clusters(
        np.concatenate([positions[bright, 0], own["x"]]),
        np.concatenate([positions[bright, 1], own["y"]]),
        _rates(np.vstack([magnitudes[bright], own[[f"mag_{band.name}" for band in BANDS]]])),
        np.concatenate([np.zeros(bright.sum()), nodes]),
        cluster_keys(settings.seed, -1 - np.arange(bright.sum() + len(own))),
    )
    stamps = render_stamps(
        [camera_psf(band, PIXEL_SCALE) for band in BANDS], list(radii / field.parsec_per_pixel), ETA, TRUNCATION
    )
    exposure_times = np.array([band.exposure_time for band in BANDS], float)
    reddening = extinction_curve(np.array([band.pivot_wavelength for band in BANDS]))
    # Dust lies in a thin layer, with a third of the light in front of it.
    diffuse = [
        ((old * structure.old + young * structure.young) * (1 + 2 * 10 ** (-0.4 * k * structure.av)) / 3).astype(
            np.float32
        )
        for old, young, k in zip(OLD_LIGHT, YOUNG_LIGHT, reddening, strict=True)
    ]

    def strip(start: int) -> tuple[int, np.ndarray]:
        y = np.arange(start, min(start + rows, size))
        near = np.abs(faint_positions[:, 1] - y.mean()) < len(y) / 2 + FAINT_STAR_REACH + 2
        pixels = np.empty((len(BANDS), len(y), size), np.float32)
        covered = _coverage(settings, y)
        for index, band in enumerate(BANDS):
            light = upsampled(diffuse[index], y, size)
            _add_stars(light, start, faint_positions[near], faint_rates[near, index], stamps.cores[0, index])
            noise = [
                np.random.default_rng([settings.seed, 3, index, row]).standard_normal(size, np.float32)
                for row in y.tolist()
            ]
            sigma = np.sqrt(BLANK_SKY[index] ** 2 + light / band.exposure_time)
            pixels[index] = np.where(covered[str(band.camera)], light + sigma * np.array(noise), 0)
        inject(pixels, make_brush(stamps, exposure_times), resolved, 0, start)
        return start, pixels

    for start, pixels in in_threads(strip, range(0, size, rows)):
        yield from ((index, start, band) for index, band in enumerate(pixels))


def _rates(magnitudes: np.ndarray) -> np.ndarray:
    return np.column_stack([band.rate(column) for band, column in zip(BANDS, magnitudes.T, strict=True)])


def _coverage(settings: SimulationSettings, rows: np.ndarray) -> dict[str, np.ndarray]:
    x = np.arange(settings.size, dtype=np.float32) - settings.size / 2
    y = rows[:, None].astype(np.float32) - settings.size / 2
    optical, uv = settings.optical_side * settings.size, settings.uv_side * settings.size
    return {
        "ACS/WFC": footprint(x, y, optical, OPTICAL_ANGLE, OPTICAL_GAP * optical, GAP_OFFSET * optical),
        "WFC3/UVIS": footprint(x, y, uv, UV_ANGLE, settings.uv_gap, -GAP_OFFSET * uv),
    }


@kernel
def _add_stars(image: np.ndarray, bottom: int, positions: np.ndarray, rates: np.ndarray, cores: np.ndarray) -> None:
    for star in range(len(rates)):
        x, phase_x = divmod(round(positions[star, 0] * PHASES), PHASES)
        y, phase_y = divmod(round(positions[star, 1] * PHASES), PHASES)
        core = cores[phase_y, phase_x]
        for row in range(max(y - FAINT_STAR_REACH, bottom), min(y + FAINT_STAR_REACH + 1, bottom + len(image))):
            for column in range(max(x - FAINT_STAR_REACH, 0), min(x + FAINT_STAR_REACH + 1, image.shape[1])):
                image[row - bottom, column] += rates[star] * core[row - y + CORE_HALF, column - x + CORE_HALF]


def _wcs(size: int) -> str:
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval = [24.174, 15.783]
    wcs.wcs.crpix = [size / 2, size / 2]
    wcs.wcs.cdelt = [-PIXEL_SCALE / 3600, PIXEL_SCALE / 3600]
    return str(wcs.to_header_string())
