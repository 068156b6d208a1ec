"""Bands that are out of register, on a shared grid or on their own."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from support import galaxy_file, gaussian, toy_header

from c4dask.core.doubts import keeping_warnings
from c4dask.field.store import ensure_store
from c4dask.jobs.configuration import load_settings
from c4dask.jobs.inputs import open_galaxy
from c4dask.measurement.alignment import check_alignment

SIDE = 200
PLACES = np.mgrid[20:181:32, 20:181:32].reshape(2, -1).T + np.random.default_rng(0).uniform(-4, 4, (36, 2))


def turned(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return (PLACES - SIDE / 2) @ np.array([[cos, sin], [-sin, cos]]) + SIDE / 2


def warnings_for(places, margin):
    """A ``margin`` that is cut off the second band gives it a grid of its own."""
    for file, pivot, stars, cut in (("v.fits", 5361.0, PLACES, 0), ("i.fits", 8045.0, places, margin)):
        sky = np.random.default_rng(int(pivot)).normal(0.3, 0.02, (SIDE, SIDE))
        sky += sum(20 * gaussian(sky.shape, x, y, 1.2) for x, y in stars)
        fits.writeto(file, sky[cut:, cut:], toy_header(pivot, CRPIX1=100.0 - cut, CRPIX2=100.0 - cut))
    words = galaxy_file(Path(), {"F555W": {"image": "v.fits"}, "F814W": {"image": "i.fits"}})
    store = ensure_store(Path("store"), open_galaxy(load_settings(words[2:], "."))[1], 256)
    grids = [SimpleNamespace(band=1, store=store.of_band(1)[0].path)] if margin else []
    with keeping_warnings([]) as kept:
        check_alignment(SimpleNamespace(apertures=SimpleNamespace(reference=0), grids=grids), store)
    return kept


@pytest.mark.parametrize("margin", [0, 4])
@pytest.mark.parametrize(
    ("places", "named"),
    [
        (PLACES + np.random.default_rng(1).normal(0, 0.15, PLACES.shape), None),
        (PLACES + np.array([3.05, -2.05]), "(+3.0"),
        (PLACES + 2.5 * (PLACES > 100).all(axis=1, keepdims=True), "in a part of the field"),
        (turned(1), "is turned"),
        (turned(6), "is turned"),
        (np.random.default_rng(2).uniform(10, 190, PLACES.shape), "too few"),
    ],
)
def test_every_band_is_checked_across_the_field(places, named, margin):
    assert [named in each for each in warnings_for(places, margin)] == [True] * bool(named)
