"""The pixels round some places, each with its own artificial cluster or with none."""

import numpy as np

from c4dask.field.store import Store
from c4dask.injection.drawing import inject
from c4dask.measurement.forced import Drawing, tiles_round


def cut_out(store: Store, places: np.ndarray, half: int, added: Drawing | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Cut-outs (place, band, y, x), with zeros past the images' edges, as for no data; and their corners."""
    side, corners = 2 * half + 1, np.floor(places + 0.5).astype(int) - half
    cutouts = np.zeros((len(places), store.bands, side, side), np.float32)
    for rows, corner, pixels in tiles_round(store, places, half + 1):
        for row, (x, y) in zip(rows, corners[rows] - corner, strict=True):
            part = pixels[:, max(y, 0) : y + side, max(x, 0) : x + side]
            cutouts[row, :, max(-y, 0) :, max(-x, 0) :][:, : part.shape[1], : part.shape[2]] = part
            if added:
                inject(cutouts[row], added.brush, added.clusters.take(slice(row, row + 1)), *corners[row])
    return cutouts, corners
