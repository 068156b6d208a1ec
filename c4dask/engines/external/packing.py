"""Sharing injections out among frames, so that none lies in another's light.

The places stay those of the campaign. To move a cluster away from a neighbour would push it out of the crowded parts.
"""

from itertools import pairwise

import numpy as np

from c4dask.core.compiled import compiled
from c4dask.engines.setup import Setup
from c4dask.field.store import Store
from c4dask.injection.plan import Plan
from c4dask.injection.stamps import PROFILE_STEPS

# A cluster's light ends where it falls to this share of the sky's noise. The margin, in pixels, holds a sky ring.
FAINT, MARGIN = 0.5, 15.0
OPEN_FRAMES = 32


def pack_frames(plan: Plan, index: np.ndarray, setup: Setup, per_frame: int) -> list[np.ndarray]:
    """These indices into the plan, frame by frame."""
    noise = Store(setup.pipeline.store).statistic("sky_scatter")
    reach = _reach(plan.rates / noise, plan.node, setup.stamps.profile)[plan.row[index]] + MARGIN / 2
    frame = _first_fit(plan.x[index], plan.y[index], reach, per_frame)
    order = np.argsort(frame, kind="stable")
    bounds = np.searchsorted(frame[order], np.arange(frame.max(initial=-1) + 2))
    return [index[order[start:stop]] for start, stop in pairwise(bounds)]


@compiled
def _reach(rates: np.ndarray, node: np.ndarray, profile: np.ndarray) -> np.ndarray:
    reach = np.zeros(len(node))
    for row in range(len(node)):
        for band in range(rates.shape[1]):
            light, step = profile[int(np.ceil(node[row])), band], 0
            while step < len(light) and rates[row, band] * light[step] > FAINT:
                step += PROFILE_STEPS
            reach[row] = max(reach[row], step / PROFILE_STEPS)
    return reach


@compiled
def _first_fit(x: np.ndarray, y: np.ndarray, reach: np.ndarray, per_frame: int) -> np.ndarray:
    """Each cluster joins the oldest open frame that has room for it."""
    frame, members = np.empty(len(x), np.int64), np.empty((OPEN_FRAMES, per_frame), np.int64)
    filled, frames = np.zeros(OPEN_FRAMES, np.int64), 0
    for new in range(len(x)):
        chosen = frames
        for number in range(max(frames - OPEN_FRAMES, 0), frames):
            fits = filled[number % OPEN_FRAMES] < per_frame
            for other in members[number % OPEN_FRAMES, : filled[number % OPEN_FRAMES] * fits]:
                if (x[new] - x[other]) ** 2 + (y[new] - y[other]) ** 2 < (reach[new] + reach[other]) ** 2:
                    fits = False
                    break
            if fits:
                chosen = number
                break
        slot = chosen % OPEN_FRAMES
        if chosen == frames:
            filled[slot], frames = 0, frames + 1
        frame[new], members[slot, filled[slot]] = chosen, new
        filled[slot] += 1
    return frame
