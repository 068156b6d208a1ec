"""A survey's own classifier in the loop: it sees each candidate's pixels, and says which to keep."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error
from c4dask.field.store import Store
from c4dask.measurement.cutouts import cut_out
from c4dask.measurement.forced import Drawing

TILE, BATCH_PIXELS, MOST_HALF = 960, 20_000_000, 500


class Classifier(NamedTuple):
    """``keep`` takes cut-outs (candidate, band, y, x) of side ``2 half + 1``, and gives a boolean for each."""

    keep: Callable[[np.ndarray], Any]
    half: int

    @property
    def name(self) -> str:
        return str(getattr(self.keep, "__name__", type(self.keep).__name__))

    def judge(
        self, store: Store, places: np.ndarray, added: Callable[[int, np.ndarray], Drawing] | None = None
    ) -> np.ndarray:
        """Which of the candidates at these places are kept. ``added`` gives a band's clusters for some of them."""
        kept, side, field = np.zeros(len(places), bool), 2 * self.half + 1, store.field
        apart = [index for index, band in enumerate(field.bands) if band.grid]
        for rows in pd.DataFrame(places // TILE).groupby([0, 1]).indices.values():
            for batch in np.array_split(rows, min(-(-len(rows) * side**2 * store.bands // BATCH_PIXELS), len(rows))):
                first = field.band_names.index(field.detectable[0])
                cutouts = cut_out(store, places[batch], self.half, added and added(first, batch))[0]
                for band in apart:
                    own = store.of_band(band)[0], field.on_band(band, places[batch])
                    cutouts[:, band] = cut_out(*own, self.half, added and added(band, batch))[0][:, 0]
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
