"""Compiling the window engine before there is anything to measure, so that another core can do it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numba
import numpy as np

from c4dask.core.background import in_background
from c4dask.engines.window.islands import RUN, Canvas
from c4dask.engines.window.run import Rules, WindowEngine, _measure_all
from c4dask.engines.window.scene import Scene
from c4dask.engines.window.tile import Spline, Tile
from c4dask.injection.drawing import Box, Clusters, make_brush
from c4dask.injection.stamps import Stamps
from c4dask.measurement.photometry import Apertures
from c4dask.measurement.white_light import WhiteLight
from c4dask.settings.groups import Settings


@contextmanager
def compiling_beside(settings: Settings) -> Iterator[None]:
    """On a first run, another process compiles the engine into numba's cache. The engine waits for it."""
    # No public call says whether a function is in the cache. One that is missing only costs the head start.
    index = getattr(getattr(getattr(_measure_all, "_cache", None), "_cache_file", None), "_load_index", None)
    if settings.engine.name != "window" or not settings.has_two_cores or index is None or index():
        yield
        return
    with in_background(_compile_engine) as wait:
        WindowEngine.compilations.append(wait)
        try:
            yield
        finally:
            WindowEngine.compilations.clear()


def _compile_engine() -> None:
    _measure_all.compile(argument_types())  # type: ignore[attr-defined]


def argument_types() -> tuple[numba.types.Type, ...]:
    """Those of a real call. A test holds them to it."""

    def of(axes: int, kind: np.typing.DTypeLike = np.float32) -> np.ndarray:
        return np.ones((2,) * axes, kind)

    tile = Tile(Box(0, 0, 1, 1), of(3), of(2), of(2), of(4), of(2))
    spline = Spline(1, 1, of(2), of(2), of(3, np.int32), of(2), of(2))
    recipe, brush = WhiteLight(of(1), of(2), True, True, 1), make_brush(Stamps(of(6), of(4), of(3)), of(1, float))
    scene = Scene(tile, spline, recipe, brush, 1, 1.0, of(2), of(1), of(2), of(2), of(1), of(2, np.int64))
    canvas = Canvas(1.0, 1.0, 1, 1.0, 1.0, of(2), of(1), of(1), of(1, bool), of(1, RUN), of(1))
    clusters = Clusters(of(1, float), of(1, float), of(2, float), of(1, float), of(1, np.uint64))
    apertures = Apertures(1.0, 1.0, 1.0, 1.0, 1.0, 1, 1, 1, False, *[of(1, float)] * 4)
    return tuple(map(numba.typeof, (scene, canvas, clusters, apertures, Rules(1, 1.0, 1.0, 1.0), 1, 1)))
