"""The window engine's loop: draw a cluster, detect in a window round it, and measure what is found."""

import math
from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple

import numba
import numpy as np

from c4dask.core.compiled import calls_python, compiled, internal, wide
from c4dask.core.progress import progress
from c4dask.engines.setup import Batch, Setup
from c4dask.engines.window.islands import (
    Canvas,
    central_pixel,
    cut_islands,
    find_islands,
    make_canvas,
    threshold_window,
)
from c4dask.engines.window.peaks import barycentre, is_drowned, may_split
from c4dask.engines.window.scene import (
    FAINT,
    MEDIAN_DISTANCE,
    NEGLIGIBLE,
    ROUGH,
    Scene,
    apply_scale,
    begin_cluster,
    end_cluster,
    light_at,
    make_scene,
    stays_unseen,
    subtract_own_background,
    window_image,
)
from c4dask.engines.window.tile import Tile, copy_pixels, load_tile, make_spline
from c4dask.field.store import Store
from c4dask.injection.drawing import Box, Clusters, add_cluster, overlap, stamp_reach
from c4dask.injection.plan import Plan
from c4dask.measurement.detection import extract_islands
from c4dask.measurement.matching import Matches
from c4dask.measurement.photometry import (
    Apertures,
    aperture_reach,
    greatest_shift,
    measure_near,
    named,
    ring_buffer,
    row_length,
)

# A tile and its halo are five of the store's chunks a side: 23 MB a band, whatever the mosaic's size.
TILE, HALO = 1920, 240
WINDOW_GROWTH, HALO_GROWTH = 1.5, 3
ALONE_BATCH = 10_000
# An island whose barycentre is this many pixels from the cluster is taken for a blend.
OFF_CENTRE = 1.0
# A cluster so bright that its light is above the threshold TOWER_REACH meshes away is detected at that light's level.
# This leaves out only the rim of its island, under 1/TOWER_CONTRAST of its peak, which hardly moves its barycentre.
TOWER_REACH, TOWER_CONTRAST = 1.5, 300.0


class Rules(NamedTuple):
    deblend_levels: int
    deblend_contrast: float
    match_radius: float
    duplicate_radius: float


def tile_of(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return ((y + 0.5).astype(np.int32) - HALO) // TILE * 1000 + ((x + 0.5).astype(np.int32) - HALO) // TILE


def window_batches(plan: Plan, pending: np.ndarray, size: int) -> Iterator[Batch]:
    """The ``pending`` injections, by tile. Within one they go by radius and then by place, which spares the cache."""
    index = np.flatnonzero(pending)
    tiles = tile_of(plan.x[index], plan.y[index])
    numbers, counts = np.unique(tiles, return_counts=True)
    # The fullest first, so that the last tasks to finish are short.
    for tile in numbers[np.argsort(-counts, kind="stable")]:
        own = index[tiles == tile]
        own = own[np.lexsort((plan.x[own], plan.y[own] // 64, plan.node[plan.row[own]] // 1))]
        yield from (Batch.of(plan, share) for share in np.array_split(own, math.ceil(len(own) / size)))


def measure_alone(setup: Setup, plan: Plan) -> Matches:
    """A whole plan, in this process."""
    engine, everything = WindowEngine(setup), np.ones(len(plan.row), bool)
    parts = []
    with progress("injecting", len(plan.row), "clusters") as advance:
        for batch in window_batches(plan, everything, ALONE_BATCH):
            parts.append(engine.run(batch))
            advance(len(batch.injection))
    return Matches.join(parts)


class WindowEngine:
    """Keeps the last tile in memory, since the next batch is often in the same place."""

    # Each waits for another process that is compiling the engine.
    compilations: ClassVar[list[Callable[[], None]]] = []

    def __init__(self, setup: Setup) -> None:
        self.setup, self.store = setup, Store(setup.pipeline.store)
        self.spline = make_spline(setup.pipeline, self.store.shape)
        apertures, radius = setup.pipeline.apertures, setup.match_radius
        # All that photometry can read for a source that ends within the match radius, or for its duplicate.
        drift = (
            math.ceil(radius + setup.pipeline.duplicate_radius) + greatest_shift(apertures) + apertures.centring_reach
        )
        self.patch = max(math.ceil(radius) + aperture_reach(apertures), drift)
        self._tile: Tile | None = None

    def run(self, batch: Batch) -> Matches:
        """The matches of a batch that lies in one tile. An island that outgrows the halo gets a wider one."""
        while self.compilations:
            self.compilations.pop()()
        pipeline, parts = self.setup.pipeline, []
        todo, halo = (
            np.arange(len(batch.injection)),
            max(HALO, stamp_reach(self.setup.stamps) + self.spline.mesh + 2, 2 * self.patch),
        )
        detection = pipeline.detection
        rules = Rules(
            detection.deblend_levels, detection.deblend_contrast, self.setup.match_radius, pipeline.duplicate_radius
        )
        while len(todo):
            clusters = batch.clusters.take(todo)
            scene = make_scene(self.setup, self.spline, self._tile_round(clusters, halo), 2 * halo + 1)
            canvas = make_canvas(self.setup, 2 * halo + 1)
            owners, sources, too_large = _measure_all(
                scene, canvas, clusters, pipeline.apertures, rules, self.patch, halo - 1
            )
            parts.append(Matches(batch.injection[todo[owners]], named(sources, self.store.bands)))
            todo, halo = todo[too_large], halo * HALO_GROWTH
        matches = Matches.join(parts)
        order = np.argsort(batch.injection)
        matched = batch.clusters.take(order[np.searchsorted(batch.injection, matches.injection, sorter=order)])
        for grid in pipeline.grids:
            grid.measure(matches.sources, self.setup.drawing(grid.band, matched))
        return matches

    def _tile_round(self, clusters: Clusters, halo: int) -> Tile:
        (bottom, top), (left, right) = (
            (max(round(place.min()) - halo - 1, 0), min(round(place.max()) + halo + 1, length))
            for place, length in zip((clusters.y, clusters.x), self.store.shape, strict=True)
        )
        if self._tile is not None:
            held = self._tile.box
            if (
                held.left <= left
                and right <= held.left + held.width
                and held.bottom <= bottom
                and top <= held.bottom + held.height
            ):
                return self._tile
        self._tile = None  # Freed before the next is read.
        self._tile = load_tile(
            self.store, self.setup.pipeline, self.spline, Box(left, bottom, right - left, top - bottom)
        )
        return self._tile


@calls_python
def _deblended(
    islands: np.ndarray, threshold: float, min_area: int, levels: int, contrast: float, clean: float
) -> np.ndarray:
    with numba.objmode(found="float64[:, ::1]"):
        found = extract_islands(islands, threshold, min_area, levels, contrast, clean)
    return found


@compiled
def _measure_all(
    scene: Scene,
    canvas: Canvas,
    clusters: Clusters,
    apertures: Apertures,
    rules: Rules,
    patch_half: int,
    widest: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each match's cluster and measurements, and which clusters need a window of a half side over ``widest``."""
    levels, contrast, match_radius, duplicate_radius = rules
    bands, whole = len(scene.tile.pixels), Box(0, 0, scene.spline.along_x.shape[1], scene.spline.along_y.shape[1])
    owners, sources, count = (
        np.empty(len(clusters.x) + 64, np.int64),
        np.empty((len(clusters.x) + 64, row_length(apertures))),
        0,
    )
    too_large, ring = np.zeros(len(clusters.x), np.bool_), ring_buffer(apertures)
    seed_half = math.ceil(canvas.seed_radius) + max(canvas.smoothing.shape) // 2
    scratch = np.empty(bands * (2 * patch_half + 1) ** 2, np.float32)
    for index in range(len(clusters.x)):
        x, y = clusters.x[index], clusters.y[index]
        white_rate, seeds = begin_cluster(scene, clusters, index), overlap(clusters, index, seed_half, whole)
        if stays_unseen(scene, seeds, white_rate, canvas.threshold, canvas.image):
            continue
        patch_box = overlap(clusters, index, patch_half, whole)
        patch = scratch[: bands * patch_box.width * patch_box.height].reshape(bands, patch_box.width * patch_box.height)
        copy_pixels(scene.tile, patch_box, patch)
        add_cluster(patch, patch_box, scene.brush, clusters, index, stamp_reach(scene.brush.stamps))
        islands, box, threshold = _islands_round(
            scene, canvas, clusters, index, white_rate, patch, patch_box, patch_half, widest
        )
        image, too_large[index] = canvas.image[: box.width * box.height], islands < 0
        if islands <= 0 or (islands == 1 and is_drowned(image, box, x, y, contrast)):
            continue

        found = np.empty((1, 3))
        found[0, 0], found[0, 1], found[0, 2], peak = barycentre(image, box.width)
        if islands > 1 or may_split(image, box.width, threshold, peak, levels, canvas.min_area, contrast * found[0, 2]):
            square = image.reshape(box.height, box.width)
            found = _deblended(square, threshold, canvas.min_area, levels, contrast, canvas.clean_parameter)
        for row in range(len(found)):
            found[row, 0] += box.left
            found[row, 1] += box.bottom

        if count + len(found) > len(owners):
            extra = len(owners) + len(found)
            owners = np.concatenate((owners, np.empty(extra, np.int64)))
            sources = np.concatenate((sources, np.empty((extra, sources.shape[1]))))
        pixels = patch.reshape(bands, patch_box.height, patch_box.width)
        corner, radii = (patch_box.left, patch_box.bottom), (match_radius, duplicate_radius)
        for _ in range(measure_near(pixels, corner, found, (x, y), radii, apertures, ring, sources[count:])):
            owners[count], count = index, count + 1
    return owners[:count], sources[:count], too_large


@internal
def _islands_round(
    scene: Scene,
    canvas: Canvas,
    clusters: Clusters,
    index: int,
    white_rate: float,
    patch: np.ndarray,
    patch_box: Box,
    half: int,
    widest: int,
) -> tuple[int, Box, float]:
    """How many islands bear on a cluster, or -1 if they outgrow ``widest``; ``canvas.image``'s box; the threshold."""
    whole = Box(0, 0, scene.spline.along_x.shape[1], scene.spline.along_y.shape[1])
    x, y = clusters.x[index], clusters.y[index]
    threshold, wing = canvas.threshold, light_at(scene, TOWER_REACH * scene.spline.mesh)
    if white_rate * wing > threshold and scene.profile[0] > TOWER_CONTRAST * wing:
        window_image(scene, clusters, index, patch, patch_box, patch_box, canvas.image)
        # The peak as it is in the image, since some bands may have no data here.
        peak = canvas.image[(round(y) - patch_box.bottom) * patch_box.width + round(x) - patch_box.left]
        threshold = max(threshold, min(white_rate, peak / scene.profile[0]) * wing)
    while half < widest - 4 and white_rate * light_at(scene, half - 3) > threshold:
        half += 2
    effect, is_faint = white_rate / threshold * light_at(scene, MEDIAN_DISTANCE * scene.spline.mesh), False
    moves_background = effect >= ROUGH
    if white_rate * scene.profile[0] < FAINT * threshold:
        moves_background, is_faint = False, effect >= NEGLIGIBLE
    while True:
        box = overlap(clusters, index, half, whole)
        window_image(scene, clusters, index, patch, patch_box, box, canvas.image)
        if moves_background:
            subtract_own_background(scene, clusters, index, white_rate / threshold, box, canvas.image)
        apply_scale(scene, box, canvas.image)
        # A faint cluster's exact background costs more than all the rest. It is spared if the islands and their
        # central pixel are the same with no change of the background and with the greatest that there could be.
        is_trial, fates, fate = is_faint and not moves_background, 0, (wide(-1), wide(0))
        for raised in range(wide(is_trial), -1, -1):
            threshold_window(canvas, box.width, box.height, threshold * (1 + raised * canvas.doubt * effect))
            found = find_islands(canvas, box.width + 2, box.height + 2, x - box.left + 1, y - box.bottom + 1)
            before, fate = fate, (found.islands, central_pixel(canvas, box.width + 2, found) if is_trial else wide(0))
            fates += fate != before
        # It is not spared in a blend, whose deblending can turn on the least change.
        row, column = divmod(fate[1], box.width + 2)
        is_blend = max(abs(column - 1 + box.left - x), abs(row - 1 + box.bottom - y)) > OFF_CENTRE
        wider = max(int(half * WINDOW_GROWTH), math.ceil(found.reach) + 4)
        if not (found.reach <= half or box == whole or wider > widest):
            half = wider
        elif fates > 1 or (is_trial and found.islands > 0 and is_blend):
            moves_background = True
        else:
            break
    end_cluster(scene, clusters, index)
    if found.reach > half and box != whole:
        return -1, box, threshold
    if found.islands == 0:
        return 0, box, threshold
    cut_islands(canvas, box.width + 2, found)
    return (
        found.islands,
        Box(found.box.left + box.left - 1, found.box.bottom + box.bottom - 1, found.box.width, found.box.height),
        threshold,
    )
