"""The campaign: which cluster goes where in which frame, all decided by the seed.

An injection's number holds its set, frame and slot. Nothing about a frame depends on how many others
there are, so a campaign can be extended.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.injection.drawing import Clusters
from c4dask.injection.noise import cluster_keys
from c4dask.injection.placement import PlacementMap, place
from c4dask.settings.groups import MAX_INJECTIONS, CampaignSettings

SLOT_BITS = 16
FIRST_TEST_FRAME = 1 << 32
SHUFFLE_STREAM, PLACEMENT_STREAM = 10, 11
# Random placement jams when the clusters' discs cover about half of the area.
FULLEST_PACKING = 0.4


@dataclass(frozen=True)
class Campaign:
    per_frame: int
    train_frames: int
    test_clusters: int
    test_repeats: int

    @property
    def train_clusters(self) -> int:
        return self.train_frames * self.per_frame

    @property
    def length(self) -> list[int]:
        """What may grow."""
        return [self.train_frames, self.test_repeats]

    @property
    def injections(self) -> int:
        return self.train_clusters + self.test_clusters * self.test_repeats

    def assignments(self, library_size: int, seed: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Each injection's number and library row, in order of injection number.

        Training takes from the front of one shuffle of the library, and the test set from the back. Without a
        seed, the library is in order already.
        """
        order = np.arange(library_size)
        if seed is not None:
            order = np.random.default_rng([seed, SHUFFLE_STREAM]).permutation(library_size)
        frame, slot = np.divmod(np.arange(self.train_clusters), self.per_frame)
        group, test_slot = np.divmod(np.arange(self.test_clusters), self.per_frame)
        groups = math.ceil(self.test_clusters / self.per_frame)
        test_frame = FIRST_TEST_FRAME + np.arange(self.test_repeats)[:, None] * groups + group
        numbers = [frame << SLOT_BITS | slot, (test_frame << SLOT_BITS | test_slot).ravel()]
        rows = [order[: self.train_clusters], np.tile(order[::-1][: self.test_clusters], self.test_repeats)]
        return np.concatenate(numbers), np.concatenate(rows)


class Plan(NamedTuple):
    """Every injection, in order of number. ``rates`` and ``node`` are over the library, which ``row`` indexes."""

    injection: np.ndarray
    row: np.ndarray
    x: np.ndarray
    y: np.ndarray
    rates: np.ndarray
    node: np.ndarray
    seed: int

    def clusters(self, index: np.ndarray) -> Clusters:
        rows, keys = self.row[index], cluster_keys(self.seed, self.injection[index])
        return Clusters(self.x[index], self.y[index], self.rates[rows], self.node[rows], keys)


def size_campaign(settings: CampaignSettings, covered_pixels: int) -> Campaign:
    """The campaign for a field. With no pixels, it is the smallest that any field would give."""
    usual = round(covered_pixels / settings.pixels_per_cluster)
    per_frame = settings.clusters_per_frame or min(max(usual, 1), settings.max_clusters_per_frame)
    frames = math.ceil(settings.train_clusters / per_frame) if settings.train_frames is None else settings.train_frames
    return Campaign(per_frame, frames, settings.test_clusters, settings.test_repeats)


def check_campaign(campaign: Campaign, library_size: int | None, keep_out: float, pixels: int) -> None:
    """Refuse one that is too long, outruns its library, or cannot keep a frame's clusters ``keep_out`` pixels apart."""
    if not 0 < campaign.injections <= MAX_INJECTIONS:
        raise C4Error(f"the campaign has {campaign.injections:,} injections; it needs 1 to {MAX_INJECTIONS:,}.")
    if library_size is not None and (needed := campaign.train_clusters + campaign.test_clusters) > library_size:
        raise C4Error(
            f"the campaign needs {needed:,} different clusters, but the library holds {library_size:,}. Raise "
            "library.size, or lower campaign.train_clusters, campaign.train_frames or campaign.test_clusters."
        )
    if campaign.per_frame > 1 and campaign.per_frame * math.pi * (keep_out / 2) ** 2 > FULLEST_PACKING * pixels:
        raise C4Error(
            f"the field has no room for {campaign.per_frame:,} clusters about {keep_out:.1f} pixels apart in its "
            f"{pixels:,} pixels. Lower campaign.clusters_per_frame."
        )


def frame_of(injection: np.ndarray) -> np.ndarray:
    return injection >> SLOT_BITS


def frame_bounds(injection: np.ndarray) -> np.ndarray:
    """Where each frame starts in sorted injection numbers, and where the last one ends."""
    return np.flatnonzero(np.diff(frame_of(injection), prepend=-1, append=-1))


def place_frames(injection: np.ndarray, keep_out: np.ndarray, where: PlacementMap, seed: int) -> np.ndarray:
    """Rows of (x, y) for the sorted injections of whole frames."""
    positions = np.empty((len(injection), 2))
    bounds = frame_bounds(injection)
    for start, stop in pairwise(bounds):
        random = np.random.default_rng([seed, PLACEMENT_STREAM, int(injection[start]) >> SLOT_BITS])
        positions[start:stop] = place(where, keep_out[start:stop], random)
    return positions
