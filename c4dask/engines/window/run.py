"""The window engine's loop: cut windows, let sep detect in them, and measure what it finds."""

import dataclasses
import math

import numpy as np

from c4dask.engines.setup import Batch, Setup
from c4dask.engines.window.islands import FARTHEST_NEIGHBOUR, TOO_LARGE, cut_windows, make_canvas
from c4dask.engines.window.patches import measure_windows, patch_reach
from c4dask.engines.window.peaks import plain_sources
from c4dask.engines.window.region import Region, load_region
from c4dask.engines.window.scene import make_scene
from c4dask.engines.window.screening import IN_DOUBT, TOWERING, drowned, make_screen, screen_clusters
from c4dask.engines.window.spline import DONOR_REACH, make_spline, meshes_needed
from c4dask.field.store import Store
from c4dask.injection.drawing import stamp_reach
from c4dask.injection.plan import Plan, frame_bounds
from c4dask.injection.stamps import Stamps
from c4dask.measurement.background import SPLINE_REACH
from c4dask.measurement.detection import extract
from c4dask.measurement.matching import Matches
from c4dask.measurement.photometry import named

# How far an island may spread from its cluster, in pixels, before the canvas has to grow.
FIRST_CANVAS = 240
CANVAS_GROWTH = 3
# Enough that the calls cost little, and few enough that the windows stay small.
FRAMES_AT_ONCE = 8


def canvas_half(setup: Setup, growths: int) -> int:
    """The canvas's meshes each way. It always holds the search for neighbours, and the patch."""
    pipeline = setup.pipeline
    patch = patch_reach(pipeline.apertures, setup.match_radius + pipeline.duplicate_radius)
    return (
        math.ceil(max(FIRST_CANVAS * CANVAS_GROWTH**growths, FARTHEST_NEIGHBOUR, patch) / pipeline.detection.mesh) + 1
    )


def influence(setup: Setup, growths: int) -> int:
    """How many pixels away, along x or y, another cluster can bear on one."""
    detection = setup.pipeline.detection
    meshes = canvas_half(setup, growths) + SPLINE_REACH + detection.mesh_filter // 2 + DONOR_REACH + 1
    return meshes * detection.mesh + stamp_reach(setup.stamps) + 2


class WindowEngine:
    """Keeps the last region in memory, since the next task is often in the same place."""

    def __init__(self, setup: Setup) -> None:
        # NumPy gives its own large arrays, but not unpickled ones, the large pages that speed scattered reads.
        self.setup = dataclasses.replace(setup, stamps=Stamps(*(array.copy() for array in setup.stamps)))
        self.store = Store(setup.pipeline.store)
        self.spline = make_spline(setup.pipeline, self.store.shape)
        self.screen = make_screen(setup, self.spline.nodes)
        # The windows are smoothed already.
        self.detection = dataclasses.replace(setup.pipeline.detection, kernel=None)
        self._region: Region | None = None

    def run(self, batch: Batch, growths: int = 0) -> tuple[Matches, np.ndarray]:
        """The matches, and the injections that need another growth, and so a wider batch, to be measured."""
        pipeline, bounds = self.setup.pipeline, frame_bounds(batch.injection)
        canvas = make_canvas(self.setup, canvas_half(self.setup, growths))
        region = self._region_round(batch, canvas.half + meshes_needed(self.spline))
        scene = make_scene(self.setup, region, batch.clusters, int(np.diff(bounds).max()))
        radii = self.setup.match_radius, pipeline.duplicate_radius
        verdicts = np.full(len(batch.wanted), IN_DOUBT, np.int8)
        if self.screen is not None:
            verdicts = screen_clusters(scene, self.screen, bounds, batch.wanted)
        in_doubt, x, y = batch.wanted & (verdicts == IN_DOUBT), batch.clusters.x, batch.clusters.y
        towering = np.flatnonzero(verdicts == TOWERING)
        parts, too_large = [(towering, np.column_stack([x, y, scene.white_rate])[towering])], []
        for first in range(0, len(bounds) - 1, FRAMES_AT_ONCE):
            frames = bounds[first : first + FRAMES_AT_ONCE + 1]
            pixels, windows = cut_windows(scene, self.spline, canvas, frames, in_doubt)
            fits = windows[:, 6] != TOO_LARGE
            too_large.append(windows[~fits, 0])
            windows = windows[fits]
            if self.screen is not None:
                windows = windows[~drowned(pixels, windows, x, y, self.detection.deblend_contrast)]
            parts.append(self._detect(pixels, windows, np.searchsorted(frames, windows[:, 0], "right")))
        owners, detections = (np.concatenate(column) for column in zip(*parts, strict=True))
        owners, sources = measure_windows(
            region, scene.brush, batch.clusters, bounds, owners, detections, pipeline.apertures, radii
        )
        order = np.argsort(owners, kind="stable")
        return Matches(batch.injection[owners[order]], named(sources[order])), batch.injection[
            np.concatenate(too_large)
        ]

    def _detect(self, pixels: np.ndarray, windows: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One call of sep a window: its deblending draws random numbers, which must not depend on others."""
        threshold, detection = self.setup.pipeline.threshold, self.detection
        plain = plain_sources(pixels, windows, threshold, detection.deblend_levels, detection.deblend_contrast)
        found = list(plain[:, None])
        # Clusters that lie in one island have the same window.
        seen: dict[tuple[int, ...], np.ndarray] = {}
        for number in np.flatnonzero(np.isnan(plain[:, 0])).tolist():
            _, first, *shape = windows[number].tolist()
            if (key := (frames[number], *shape)) not in seen:
                _, _, width, height, area, _ = shape
                image = pixels[first : first + width * height].reshape(height, width)
                seen[key] = extract(image, threshold, detection, area)
            found[number] = seen[key]
        window = windows[np.repeat(np.arange(len(found)), [len(sources) for sources in found])]
        detections = np.concatenate([np.empty((0, 3)), *found])
        detections[:, :2] += window[:, 2:4]
        return np.ascontiguousarray(window[:, 0]), detections

    def _region_round(self, batch: Batch, halo: int) -> Region:
        mesh = self.setup.pipeline.detection.mesh
        spans = []
        for position, count in zip((batch.clusters.y, batch.clusters.x), self.spline.raw.shape, strict=True):
            meshes = (position[batch.wanted] + 0.5).astype(int) // mesh
            spans.append((max(int(meshes.min()) - halo, 0), min(int(meshes.max()) + halo + 1, count)))
        if (held := self._region) is not None:
            corner = held.first_row, held.first_column
            pairs = zip(spans, corner, held.blocks.shape, strict=False)
            if all(first <= low and high <= first + count for (low, high), first, count in pairs):
                return held
        held = self._region = None  # Freed before the next is read.
        self._region = load_region(self.store, mesh, spans[0], spans[1])
        return self._region


def measure_alone(setup: Setup, plan: Plan) -> Matches:
    """In this process, for a plan with one cluster in each frame."""
    engine, parts = WindowEngine(setup), []
    tile = (plan.y // 1800 * 100 + plan.x // 1800).astype(int)
    for index in (np.flatnonzero(tile == each) for each in np.unique(tile)):
        for growths in range(9):
            if len(index):
                matches, too_large = engine.run(Batch.of(plan, index, np.ones(len(index), bool)), growths)
                parts.append(matches)
                index = index[np.isin(plan.injection[index], too_large)]
    return Matches.join(parts)
