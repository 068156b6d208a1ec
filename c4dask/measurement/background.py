"""sep's background model, taken apart: mesh values, their filling and filtering, and the spline."""

from itertools import product

import numpy as np
import sep
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

# A node's weight falls about fourfold with each mesh, to 1e-5 at this distance.
SPLINE_REACH = 9
MOST_DONORS = 8


def nearest_good_meshes(values: np.ndarray) -> np.ndarray:
    """For each mesh, the flat indices of the nearest that are not NaN, and then -1 to fill the row."""
    bad = np.isnan(values)
    donors = np.full((*values.shape, MOST_DONORS), -1, np.int32)
    donors[..., 0] = np.arange(values.size).reshape(values.shape)
    if bad.any():
        good = np.flatnonzero(~bad)
        ranks = list(range(1, min(MOST_DONORS, len(good)) + 1))
        distance, index = KDTree(np.argwhere(~bad)).query(np.argwhere(bad), k=ranks)
        donors[bad, : len(ranks)] = np.where(distance <= distance[:, :1] + 1e-9, good[index], -1)
    return donors


def fill_bad_meshes(values: np.ndarray) -> np.ndarray:
    """Give each NaN mesh the mean of the nearest good ones."""
    donors = nearest_good_meshes(values)
    return values.ravel()[donors].mean(axis=-1, where=donors >= 0, dtype=float).astype(values.dtype)


def filter_meshes(values: np.ndarray, size: int) -> np.ndarray:
    """The median of the ``size`` by ``size`` meshes round each. The filter shrinks at the edges, to stay centred."""
    filtered = np.empty_like(values)
    rows, columns = (np.minimum(np.arange(count), np.arange(count)[::-1]).clip(0, size // 2) for count in values.shape)
    for up, across in product(np.unique(rows), np.unique(columns)):
        chosen = np.ix_(rows == up, columns == across)
        filtered[chosen] = median_filter(values, (2 * up + 1, 2 * across + 1))[chosen]
    return filtered


def global_rms(scatter: np.ndarray, filter_size: int) -> float:
    """The median of the meshes' scatter; of those that have any, if most have none."""
    values = filter_meshes(fill_bad_meshes(scatter), filter_size)
    median = float(np.median(values))
    return median if median > 0 or not values.any() else float(np.median(values[values > 0]))


def spline_weights(shape: tuple[int, int], mesh: int, axis: int) -> np.ndarray:
    """``weights[node, pixel]`` along one axis, out to ``SPLINE_REACH`` meshes.

    The spline is linear in its nodes, so sep's response to single nodes gives it exactly, with sep's
    own conventions, which differ between the axes.
    """
    # With a single row of meshes sep interpolates linearly, so the comb has two if the image does.
    length, across = shape[axis], min(shape[1 - axis], 2 * mesh)
    count, period = -(-length // mesh), 2 * SPLINE_REACH + 1
    weights = np.zeros((count, length), np.float32)
    near = np.abs(np.arange(length) // mesh - np.arange(count)[:, None]) <= SPLINE_REACH
    for phase in range(min(period, count)):
        comb = np.tile((np.arange(length) // mesh % period == phase).astype(np.float32), (across, 1))
        image = comb if axis == 1 else np.ascontiguousarray(comb.T)
        response = sep.Background(image, bw=mesh, bh=mesh, fw=1, fh=1).back().take(0, axis=1 - axis)
        weights[phase::period] = response * near[phase::period]
    return weights
