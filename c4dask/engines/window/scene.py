"""One frame's white light, worked out a mesh at a time and only when asked for."""

import math
from typing import NamedTuple

import numpy as np

from c4dask.core.compiled import compiled, inlined, internal, single, wide
from c4dask.core.lanes import LANES, load, store
from c4dask.engines.setup import Setup
from c4dask.engines.window.region import Box, Region, mesh_box
from c4dask.field.meshes import mesh_estimate, mesh_workspace
from c4dask.injection.drawing import Brush, Clusters, add_cluster, stamp_reach
from c4dask.measurement.white_light import WhiteLight, combine

# Light below this share of the threshold is left out of detection, never of photometry. At the usual
# 10 sigma it is 0.03 sigma. The tests hold the labels to the frame engine's, which leaves out nothing.
NEGLIGIBLE = 0.003
# Half of a mesh's pixels are at least this many mesh widths from any point, so its median is too.
MEDIAN_DISTANCE = 0.4
# A rough background level is taken from one pixel in this many, each way.
ROUGH_STEP = 3
EXACT, ROUGH = 0, 1


class Scene(NamedTuple):
    """A region, the clusters of many frames, and what is known of the current frame.

    Each cluster has a ``white_rate``, the most white light that it can give, and a ``reach``, beyond
    which that is ``negligible``. The maps are over the region's meshes:

    - ``first_link`` starts the chain of a mesh's clusters in ``links``, rows of (cluster, next link);
    - ``bound`` is about the most that they can raise its background level;
    - ``slot`` is its row in ``white``, or -1;
    - ``level`` and ``node`` are its background before and after filling and filtering, EXACT and ROUGH, or NaN;
    - ``sample`` is a grid of its untouched pixels, and ``unlit`` their level, or infinity until first needed.
    """

    region: Region
    recipe: WhiteLight
    brush: Brush
    clusters: Clusters
    white_rate: np.ndarray
    reach: np.ndarray
    negligible: float
    first_link: np.ndarray
    links: np.ndarray
    bound: np.ndarray
    slot: np.ndarray
    level: np.ndarray
    node: np.ndarray
    sample: np.ndarray
    unlit: np.ndarray
    white: np.ndarray
    slots_used: np.ndarray
    scratch: np.ndarray
    rings: np.ndarray
    histogram: np.ndarray


def make_scene(setup: Setup, region: Region, clusters: Clusters, largest_frame: int) -> Scene:
    recipe, negligible = setup.pipeline.recipe, NEGLIGIBLE * setup.pipeline.threshold
    weighted = clusters.rates[:, None, :] * recipe.weights
    white_rate = np.linalg.norm(weighted, axis=2).mean(axis=1) if recipe.clipped else weighted.sum(axis=(1, 2))
    reach = _reach(setup.stamps.envelope, clusters.node, negligible / np.maximum(white_rate, 1e-300))
    farthest = stamp_reach(setup.stamps)
    rows, columns, bands, area = region.blocks.shape
    return Scene(
        region,
        recipe,
        setup.brush(),
        clusters,
        white_rate,
        np.minimum(reach, farthest),
        negligible,
        first_link=np.empty((rows, columns), np.int32),
        links=np.empty((largest_frame * (2 * farthest // region.mesh + 2) ** 2, 2), np.int32),
        bound=np.empty((rows, columns), np.float32),
        slot=np.empty((rows, columns), np.int32),
        level=np.empty((rows, columns, 2), np.float32),
        node=np.empty((rows, columns, 2), np.float32),
        sample=np.empty((rows, columns, bands, math.ceil(region.mesh / ROUGH_STEP) ** 2), np.float32),
        unlit=np.full((rows, columns), np.inf, np.float32),
        white=np.empty((rows * columns, area), np.float32),
        slots_used=np.zeros(1, np.int64),
        scratch=np.empty((bands + 2, area), np.float32),
        rings=np.empty(area, np.uint32),
        histogram=mesh_workspace(),
    )


@inlined
def brightest(envelope: np.ndarray, node: float, distance: float) -> float:
    ring = min(int(distance), envelope.shape[1] - 1)
    return max(envelope[int(node), ring], envelope[math.ceil(node), ring])


@compiled
def _reach(envelope: np.ndarray, node: np.ndarray, faintest: np.ndarray) -> np.ndarray:
    reach = np.zeros(len(node), np.int64)
    for index in range(len(node)):
        while brightest(envelope, node[index], reach[index]) > faintest[index]:
            reach[index] += 1
    return reach


@inlined
def _meshes_within(centre: float, reach: int, mesh: int, first: int, count: int) -> tuple[int, int]:
    low, high = (math.floor(centre) - reach) // mesh, (math.floor(centre) + reach) // mesh
    return max(low - first, 0), min(high - first + 1, count)


@internal
def frame_round(bounds: np.ndarray, index: int) -> tuple[int, int]:
    """The range of the clusters in the same frame as one."""
    after = np.searchsorted(bounds, index, side="right")
    return bounds[after - 1], bounds[after]


@internal
def begin_frame(scene: Scene, start: int, stop: int) -> None:
    """Forget the last frame, and note which meshes the clusters ``start:stop`` shine on."""
    region, (rows, columns) = scene.region, scene.slot.shape
    for row in range(rows):
        for column in range(columns):
            scene.first_link[row, column] = scene.slot[row, column] = -1
            for kind in (EXACT, ROUGH):
                scene.level[row, column, kind] = scene.node[row, column, kind] = np.nan
            scene.bound[row, column] = 0
    scene.slots_used[0] = used = 0
    # Backwards, so that each chain runs in the order in which the frame engine adds them.
    for index in range(stop - 1, start - 1, -1):
        x, y, reach = scene.clusters.x[index], scene.clusters.y[index], scene.reach[index]
        low_row, high_row = _meshes_within(y, reach, region.mesh, region.first_row, rows)
        low_column, high_column = _meshes_within(x, reach, region.mesh, region.first_column, columns)
        for row in range(low_row, high_row):
            for column in range(low_column, high_column):
                left, bottom, width, height = mesh_box(region, row + region.first_row, column + region.first_column)
                across, up = (
                    max(left - x, x - (left + width - 1), 0.0),
                    max(bottom - y, y - (bottom + height - 1), 0.0),
                )
                distance = math.sqrt(across**2 + up**2)
                if distance < reach:
                    scene.links[used, 0], scene.links[used, 1] = index, scene.first_link[row, column]
                    scene.first_link[row, column] = used
                    used += 1
                    distance = max(distance, MEDIAN_DISTANCE * min(width, height))
                    profile = brightest(scene.brush.stamps.envelope, scene.clusters.node[index], distance)
                    scene.bound[row, column] += scene.white_rate[index] * profile


@internal
def white_slot(scene: Scene, row: int, column: int) -> int:
    """The row of ``scene.white`` that holds one mesh of the mosaic, with the frame's clusters in it."""
    box = mesh_box(scene.region, row, column)
    area, here = box[2] * box[3], (row - scene.region.first_row, column - scene.region.first_column)
    if scene.slot[here] < 0:
        scene.slot[here] = scene.slots_used[0]
        scene.slots_used[0] += 1
        pixels, link = scene.region.blocks[here], scene.first_link[here]
        if link >= 0:
            for band in range(len(pixels)):
                source, target = pixels[band], scene.scratch[band]
                for i in range(area):
                    target[i] = source[i]
            pixels = scene.scratch[:-2]
        while link >= 0:
            index, link = wide(scene.links[link, 0]), scene.links[link, 1]
            add_cluster(pixels, box, scene.brush, scene.clusters, index, scene.reach[index])
        combine(pixels, scene.recipe, scene.white[scene.slot[here]][:area], scene.scratch[-1])
    return scene.slot[here]


@internal
def mesh_level(scene: Scene, row: int, column: int, untouched: float, kind: int) -> float:
    """The background level of one mesh of the mosaic, with the frame's clusters in it."""
    here = row - scene.region.first_row, column - scene.region.first_column
    levels, box = scene.level[here], mesh_box(scene.region, row, column)
    if np.isnan(levels[kind]) and kind == ROUGH:
        if np.isinf(scene.unlit[here]):
            _take_sample(scene.region.blocks[here], box, scene.sample[here])
            scene.unlit[here] = _rough_level(scene, here, box, wide(-1))
        # As a change, so that the choice of pixels cancels.
        levels[kind] = untouched + _rough_level(scene, here, box, wide(scene.first_link[here])) - scene.unlit[here]
    if np.isnan(levels[kind]):
        white = scene.white[white_slot(scene, row, column)][: box[2] * box[3]]
        levels[kind] = mesh_estimate(white, len(white), scene.histogram)[0]
    return levels[kind]


@inlined
def _grid(length: int) -> range:
    return range(ROUGH_STEP // 2, length, ROUGH_STEP)


@internal
def _take_sample(pixels: np.ndarray, box: Box, sample: np.ndarray) -> None:
    for band in range(len(pixels)):
        point = 0
        for row in _grid(box[3]):
            for column in _grid(box[2]):
                sample[band, point] = pixels[band, row * box[2] + column]
                point += 1


@internal
def _rough_level(scene: Scene, here: tuple[int, int], box: Box, link: int) -> float:
    """The level of a mesh's sample, with a chain of round, noiseless clusters in it; NaN if too little has data."""
    left, bottom, width, height = box
    sample, pixels, profile = scene.sample[here], scene.scratch[:-2], scene.brush.stamps.profile
    count, rings = len(_grid(width)) * len(_grid(height)), scene.rings
    white, spare = scene.scratch[-2][:count], scene.scratch[-1]
    for band in range(len(pixels)):
        for i in range(0, count, LANES):
            store(pixels[band], i, count - i, load(sample[band], i, count - i))
    while link >= 0:
        index, link = wide(scene.links[link, 0]), wide(scene.links[link, 1])
        x, y, point = scene.clusters.x[index] - left, scene.clusters.y[index] - bottom, np.uint64(0)
        for row in _grid(height):
            for column in _grid(width):
                spare[point] = (column - x) ** 2 + (row - y) ** 2
                point += np.uint64(1)
        for i in range(count):
            rings[i] = np.int32(min(np.sqrt(spare[i]), single(profile.shape[2] - 1)))
        for band in range(len(pixels)):
            light, target = profile[round(scene.clusters.node[index]), band], pixels[band]
            rate = single(scene.clusters.rates[index, band])
            for i in range(count):
                spare[i] = light[rings[i]]
            for i in range(count):
                target[i] += spare[i] * (rate if target[i] != 0 else single(0))
    combine(pixels, scene.recipe, white, spare)
    return mesh_estimate(white, max(count, 1), scene.histogram)[0]
