"""A survey's own classifier in the loop: it sees each candidate's pixels, and says which to keep."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error
from c4dask.field.store import Store
from c4dask.injection.drawing import Brush, Clusters, inject

TILE, BATCH_PIXELS, MOST_HALF = 960, 20_000_000, 500


class Classifier(NamedTuple):
    """``keep`` takes cut-outs (candidate, band, y, x) of side ``2 half + 1``, and gives a boolean for each."""

    keep: Callable[[np.ndarray], Any]
    half: int

    @property
    def name(self) -> str:
        return str(getattr(self.keep, "__name__", type(self.keep).__name__))

    def judge(self, store: Store, places: np.ndarray, added: tuple[Brush, Clusters] | None = None) -> np.ndarray:
        """Which of the candidates at these places are kept. ``added`` has the cluster that is in each one's pixels."""
        kept, side = np.zeros(len(places), bool), 2 * self.half + 1
        corners = np.floor(places + 0.5).astype(int) - self.half
        tiles = pd.DataFrame(corners // TILE).groupby([0, 1]).indices
        for rows in tiles.values():
            (left, bottom), (right, top) = corners[rows].min(axis=0), corners[rows].max(axis=0) + side
            tile = _padded(store, slice(bottom, top), slice(left, right))
            for batch in np.array_split(rows, min(-(-len(rows) * side**2 * store.bands // BATCH_PIXELS), len(rows))):
                cutouts = np.array([tile[:, y : y + side, x : x + side] for x, y in corners[batch] - (left, bottom)])
                if added:
                    for cutout, row in zip(cutouts, batch, strict=True):
                        inject(cutout, added[0], added[1].take(slice(row, row + 1)), *corners[row])
                kept[batch] = self._answers(cutouts)
        return kept

    def _answers(self, cutouts: np.ndarray) -> np.ndarray:
        answers = np.asarray(self.keep(cutouts))
        if answers.shape != (len(cutouts),) or not np.isin(answers, (0, 1)).all():
            raise C4Error(
                f"the classifier should give True or False for each of its {len(cutouts)} cut-outs, but gave "
                f"{answers.dtype} of shape {answers.shape}. Compare a probability with your threshold."
            )
        return answers


def classifier_for(keep: Callable[[np.ndarray], Any] | None, half: int) -> Classifier | None:
    if keep is not None and not (callable(keep) and isinstance(half, int | np.integer) and 1 <= half <= MOST_HALF):
        raise C4Error(f"classifier should be a function, and half a whole number of pixels from 1 to {MOST_HALF}.")
    return None if keep is None else Classifier(keep, int(half))


def _padded(store: Store, rows: slice, columns: slice) -> np.ndarray:
    """With zeros, as for no data, past the images' edges."""
    pixels = store.read(*(slice(max(span.start, 0), span.stop) for span in (rows, columns)))
    pads = [
        (max(-span.start, 0), max(span.stop - end, 0)) for span, end in zip((rows, columns), store.shape, strict=True)
    ]
    return np.pad(pixels, [(0, 0), *pads])
