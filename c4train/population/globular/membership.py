"""Each source's chance of being a globular cluster."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from c4dask.photometry.measurements import Photometry
from c4train.population.data.catalogue import Observed
from c4train.population.data.coordinates import Space
from c4train.population.inference.parts import Part
from c4train.population.model.systematics import ModelErrors
from c4train.population.results.kind import Sources

NEIGHBOURS = 200
# Sources that differ by this much are equally unlike: in magnitude, in a colour or CI, and in ln of the distance.
MAGNITUDE_SCALE = 0.6
COLOUR_SCALE = 0.08
DISTANCE_SCALE = 0.4


def memberships(parts: Sequence[Part], observed: Observed, errors: ModelErrors, random: np.random.Generator) -> Sources:
    """Equation 37: ``membership`` is the clusters' share of the model's sources that look like each real one."""
    space = observed.space
    model = Photometry.join([part.sources for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    is_cluster = np.concatenate([np.full(len(part.rows), part.component.are_clusters) for part in parts])
    near = KDTree(_points(space, model)).query(_points(space, observed.listed.sources), min(NEIGHBOURS, len(weights)))[
        1
    ]
    membership = np.where(is_cluster, weights, 0)[near].sum(axis=1) / weights[near].sum(axis=1)
    magnitudes = observed.listed.sources.magnitudes[:, space.lead_index]
    return Sources(pd.DataFrame({"membership": membership, "magnitude": magnitudes}))


def _points(space: Space, sources: Photometry) -> np.ndarray:
    coordinates = space.coordinates(sources)
    table = pd.DataFrame({space.lead: coordinates[space.lead] / MAGNITUDE_SCALE})
    for name in (*space.colours, *space.sizes):
        table[name] = coordinates[name] / COLOUR_SCALE
    if space.centre:
        table["distance"] = np.log(coordinates["distance"] + 1) / DISTANCE_SCALE
    return table.fillna(table.median()).to_numpy()
