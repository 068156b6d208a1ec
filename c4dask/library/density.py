"""How densely a library fills the space of mass, age, extinction and radius. A fit divides by it."""

import numpy as np
import pandas as pd

from c4dask.library.builtin import PHYSICAL
from c4dask.settings.groups import BuiltinLibrary, LibrarySettings

BINS = 12


def physical_density(settings: LibrarySettings, clusters: pd.DataFrame) -> np.ndarray:
    """Probability for each dex of mass, dex of age and magnitude of A_V. What does not vary is left out.

    For a file's clusters, it is that of histograms: of mass and age together, and of A_V.
    """
    if isinstance(settings, BuiltinLibrary):
        widths = [np.ptp(getattr(settings, name)) or 1.0 for name in PHYSICAL]
        return np.full(len(clusters), 1 / np.prod(widths))
    if "log_mass" not in clusters:
        return np.ones(len(clusters))
    return histogram_density(clusters[["log_mass", "log_age"]].to_numpy()) * histogram_density(
        clusters[["av"]].to_numpy()
    )


def histogram_density(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """At each row of ``values``, in cells that each axis's quantiles bound."""
    cell, volume = np.zeros(len(values), np.int64), np.ones(len(values))
    for column in values.T:
        if len(edges := np.unique(np.quantile(column, np.linspace(0, 1, BINS + 1)))) > 1:
            index = np.digitize(column, edges[1:-1])
            cell, volume = cell * BINS + index, volume * np.diff(edges)[index]
    return np.bincount(cell, weights)[cell] / (len(values) if weights is None else weights.sum()) / volume
