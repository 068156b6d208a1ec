"""Each cluster's mass, age and extinction: those of the model's clusters that look like it (equation 36)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from c4dask.photometry.measurements import Photometry
from c4train.population.data.catalogue import Observed
from c4train.population.data.coordinates import Space
from c4train.population.inference.parts import Part

# A real cluster is likened to NEIGHBOURS of the model's, under a kernel that is wide enough to hold NEAREST of them.
NEIGHBOURS = 150
NEAREST = 25
# The units of distance, in magnitudes of brightness, colour and CI; and a distance at which nothing is alike.
BRIGHTNESS_SCALE = 0.35
COLOUR_SCALE = 0.05
CI_SCALE = 0.15
UNLIKE = 5.0
PROPERTIES = ("log_mass", "log_age", "av")
LEVELS = {"_low": 16, "": 50, "_high": 84}
ESTIMATES = [f"{name}{suffix}" for name in PROPERTIES for suffix in LEVELS]


def cluster_properties(parts: Sequence[Part], observed: Observed) -> pd.DataFrame:
    """``mismatch`` is the distance to the most like of the model's clusters, where 1 is a usual error."""
    parts = [part for part in parts if part.component.are_clusters]
    model = Photometry.join([part.sources for part in parts])
    weights = np.concatenate([part.weights for part in parts])
    true = pd.DataFrame({name: np.concatenate([part.column(name) for part in parts]) for name in PROPERTIES})

    table = pd.DataFrame(np.nan, range(observed.size), [*ESTIMATES, "mismatch"])
    whole = observed.space
    known = np.isfinite(np.column_stack([observed.sources.magnitudes, observed.sources.ci]))
    for pattern in np.unique(known, axis=0):
        wanted = np.flatnonzero((known == pattern).all(axis=1))
        bands = {band: index for band, index in whole.bands.items() if pattern[index]}
        space = Space(bands, whole.lead, whole.has_ci and bool(pattern[-1]))
        for name, values in _from_neighbours(observed.sources.where(wanted), space, model, weights, true).items():
            table.loc[wanted, name] = values

    # Such a cluster has too few like it to give an interval.
    table.loc[(table["mismatch"] > UNLIKE) | (table["log_mass_high"] == table["log_mass_low"]), ESTIMATES] = np.nan
    for name in PROPERTIES:
        table[f"{name}_error"] = (table[f"{name}_high"] - table[f"{name}_low"]) / 2
    table.insert(0, "row", observed.rows)
    columns = {column.name.lower(): column for column in observed.columns.table.itercols()}
    for name in sorted({"id", "name"} & columns.keys()):
        table.insert(1, name, np.asarray(columns[name])[observed.rows].astype(str))
    return table


def _from_neighbours(
    sources: Photometry, space: Space, model: Photometry, weights: np.ndarray, true: pd.DataFrame
) -> dict[str, np.ndarray]:
    """The columns for ``sources`` that all have the coordinates of one ``space``."""
    ours = space.points(model)
    usable = np.flatnonzero(np.isfinite(ours).all(axis=1))
    if len(usable) < NEIGHBOURS:
        return {}
    variances = np.nan_to_num(pd.DataFrame(model.errors).median().to_numpy())[list(space.bands.values())] ** 2
    colour_scales = np.sqrt(COLOUR_SCALE**2 + variances[1:] + variances[:-1])
    scales = np.array([BRIGHTNESS_SCALE, *colour_scales, *(CI_SCALE for _ in space.sizes)])
    theirs = space.points(sources)
    distance, near = KDTree(ours[usable] / scales, 32, balanced_tree=False, compact_nodes=False).query(
        theirs / scales, NEIGHBOURS
    )
    near = usable[near]
    kernel_width = np.maximum(distance[:, NEAREST, None] / 2, 1)
    odds = weights[near] * np.exp(-0.5 * (distance / kernel_width) ** 2)

    neighbours = {name: true[name].to_numpy()[near] for name in PROPERTIES}
    # A neighbour that is brighter or fainter stands for a cluster of its kind with that much less or more mass.
    neighbours["log_mass"] = neighbours["log_mass"] + 0.4 * (ours[near, 0] - theirs[:, :1])
    columns = {"mismatch": distance[:, 0]}
    for name, values in neighbours.items():
        levels = np.percentile(values, list(LEVELS.values()), axis=1, weights=odds, method="inverted_cdf")
        columns |= {f"{name}{suffix}": level for suffix, level in zip(LEVELS, levels, strict=True)}
    return columns
