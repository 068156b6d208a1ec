"""Each cluster's mass, age and extinction: those of the model's clusters that look like it."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from c4dask.photometry.measurements import Photometry
from c4train.population.prediction import Part
from c4train.population.reading import Observed
from c4train.population.views import Space

# A real cluster is likened to this many of the model's, on these scales: magnitudes of brightness, colour and CI.
NEIGHBOURS, NEAREST, UNLIKE = 150, 25, 5.0
BRIGHTNESS_SCALE, COLOUR_SCALE, CI_SCALE = 0.35, 0.05, 0.15
PROPERTIES = ("log_mass", "log_age", "av")


def cluster_properties(parts: list[Part], observed: Observed) -> pd.DataFrame:
    """``mismatch`` is the distance to the most like of the model's clusters, where 1 is a usual error."""
    parts = [part for part in parts if part.component.are_clusters]
    model = Photometry.join([part.sources.where(part.passes) for part in parts])
    weights = np.concatenate([part.weights[part.passes] for part in parts])
    true = pd.concat([part.table.loc[part.passes, list(PROPERTIES)] for part in parts])
    noise = np.nan_to_num(pd.DataFrame(model.errors).median().to_numpy())
    names = [f"{name}{suffix}" for name in PROPERTIES for suffix in ("_low", "", "_high")]
    table = pd.DataFrame(np.nan, range(len(observed.rows)), [*names, "mismatch"])
    whole, sources = observed.space, observed.sources
    known = np.isfinite(np.column_stack([sources.magnitudes, sources.ci]))
    for pattern in np.unique(known, axis=0):
        wanted = np.flatnonzero((known == pattern).all(axis=1))
        bands = {band: index for band, index in whole.bands.items() if pattern[index]}
        space = Space(bands, whole.lead, whole.has_ci and bool(pattern[-1]))
        variances = noise[list(bands.values())] ** 2
        colours = np.sqrt(COLOUR_SCALE**2 + variances[1:] + variances[:-1])
        scales = np.array([BRIGHTNESS_SCALE, *colours, *[CI_SCALE] * space.has_ci])
        theirs, ours = (_points(space, each) for each in (sources.where(wanted), model))
        if len(usable := np.flatnonzero(np.isfinite(ours).all(axis=1))) < NEIGHBOURS:
            continue
        distance, near = KDTree(ours[usable] / scales).query(theirs / scales, NEIGHBOURS)
        near = usable[near]
        spread = (distance / np.maximum(distance[:, NEAREST, None] / 2, 1)) ** 2
        odds = weights[near] * np.exp(-0.5 * spread)
        for name in PROPERTIES:
            # A neighbour that is brighter or fainter stands for a cluster of its kind with that much less or more mass.
            values = true[name].to_numpy()[near] + (name == "log_mass") * 0.4 * (ours[near, 0] - theirs[:, :1])
            levels = np.percentile(values, [16, 50, 84], axis=1, weights=odds, method="inverted_cdf")
            table.loc[wanted, [f"{name}_low", name, f"{name}_high"]] = levels.T
        table.loc[wanted, "mismatch"] = distance[:, 0]
    # Such a cluster has too few like it to give an interval.
    table.loc[(table["mismatch"] > UNLIKE) | (table["log_mass_high"] == table["log_mass_low"]), names] = np.nan
    table = table.assign(**{f"{name}_error": (table[f"{name}_high"] - table[f"{name}_low"]) / 2 for name in PROPERTIES})
    table.insert(0, "row", observed.rows)
    columns = {column.name.lower(): column for column in observed.columns.table.itercols()}
    for name in sorted({"id", "name"} & columns.keys()):
        table.insert(1, name, np.asarray(columns[name])[observed.rows].astype(str))
    return table


def _points(space: Space, sources: Photometry) -> np.ndarray:
    coordinates = space.coordinates(sources)
    return np.column_stack([coordinates[name] for name in space.names])
