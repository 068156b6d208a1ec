"""Isochrones as groups of like stars, with their light in a field's bands."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.data import shipped
from c4dask.field.model import Band

TABLES = {"mist": "stellar", "parsec": "parsec"}
# Raise it whenever parsec.npz changes. The first edition, in C-4 0.2, had no asymptotic giants.
PARSEC_EDITION = 2
WAVELENGTH_RANGE = (1500.0, 46_000.0)
# A band with its pivot here lies wholly past the Balmer jump: it is taken as B, with no share of u.
LIKE_B = (4200.0, 4371.0)
# A dwarf is lighter than this in Msun, and than this share of the turn-off's mass.
HEAVIEST_DWARF, DWARF_OF_TURN_OFF = 1.2, 0.7


class Isochrones(NamedTuple):
    """Arrays over (metallicity, age, group). Stars that have died are groups without light.

    ``light`` has one more axis: a star's 10^(-0.4 M_AB) in each band, then its ionising photons a second.
    """

    metallicity: np.ndarray
    log_age: np.ndarray
    share: np.ndarray
    mass: np.ndarray
    light: np.ndarray


def load_isochrones(bands: Sequence[Band], name: str = "mist", quick: bool = False) -> Isochrones:
    """Each band's magnitude is interpolated, at its pivot wavelength, between the table's own bands.

    ``quick`` ones fill a cluster several times faster, since the dwarfs are not drawn one by one.
    """
    return (_load_quick if quick else _load)(tuple(bands), TABLES[name])


@lru_cache(maxsize=len(TABLES))
def _load_quick(bands: tuple[Band, ...], table: str) -> Isochrones:
    """Every other star brings the mean mass and light of the dwarfs that come with it. They are too many to vary."""
    whole = _load(bands, table)
    # The brightest star has only just left the main sequence. White dwarfs were born heavier.
    turn_off = np.take_along_axis(whole.mass, whole.light[..., -2].argmax(axis=-1, keepdims=True), axis=-1)
    dwarfs = whole.share * (whole.mass < np.minimum(HEAVIEST_DWARF, DWARF_OF_TURN_OFF * turn_off))
    others = 1 - dwarfs.sum(axis=-1, keepdims=True)
    return whole._replace(
        share=(whole.share - dwarfs) / others,
        mass=whole.mass + (dwarfs * whole.mass).sum(axis=-1, keepdims=True) / others,
        light=whole.light + ((dwarfs / others)[..., None] * whole.light).sum(axis=-2, keepdims=True),
    )


@lru_cache(maxsize=len(TABLES))
def _load(bands: tuple[Band, ...], table: str) -> Isochrones:
    for band in bands:
        if not WAVELENGTH_RANGE[0] <= band.pivot_wavelength <= WAVELENGTH_RANGE[1]:
            raise C4Error(
                f"{band.name} is at {band.pivot_wavelength:.0f} Angstrom, but the built-in library covers "
                f"{WAVELENGTH_RANGE[0]:.0f} to {WAVELENGTH_RANGE[1]:.0f}. Use library=slug or library=table."
            )
    anchors = np.log(shipped("wavelength"))
    pivots = np.array([band.pivot_wavelength for band in bands])
    pivots = np.log(np.where((pivots >= LIKE_B[0]) & (pivots < LIKE_B[1]), LIKE_B[1], pivots))
    weights = np.array([np.interp(pivots, anchors, row) for row in np.eye(len(anchors))])
    magnitudes = _unpacked(table, "magnitude", 0.01).swapaxes(-1, -2) @ weights
    share = 10 ** _unpacked(table, "log_share", 0.001)
    ionising = 10 ** _unpacked(table, "log_ionising", 0.01)
    return Isochrones(
        shipped("metallicity", table),
        shipped("log_age", table),
        share / share.sum(axis=-1, keepdims=True),
        10 ** _unpacked(table, "log_mass", 0.001),
        np.concatenate([10 ** (-0.4 * magnitudes), ionising[..., None]], axis=-1),
    )


def _unpacked(table: str, name: str, step: float) -> np.ndarray:
    return np.cumsum(shipped(name, table), axis=-1, dtype=np.int16) * step
