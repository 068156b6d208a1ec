"""Each cluster's mass, age, dust and metallicity: those of the model's clusters that look like it (equation 36)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error
from c4train.population.data.catalogue import Observed
from c4train.population.inference.parts import Part
from c4train.population.inference.whole import PROPERTIES
from c4train.population.model.library import systematic_sample
from c4train.population.model.systematics import ModelErrors
from c4train.population.results.kind import Sources
from c4train.population.young.components import HaloClusters
from c4train.population.young.likeness import BRIGHTNESS_WIDTH, Likeness

# The draws that are kept for each source. Its percentiles come from five times as many.
DRAWS = 100
FOR_PERCENTILES = 5 * DRAWS
LEVELS = {"_low": 16, "": 50, "_high": 84}
# Up to so many sources, within so many magnitudes, are likened to the same rows of the model.
GROUP = 64
GROUP_SPAN = 0.2
# Those rows lie within REACH widths of the kernel in brightness, which is widened to hold FEWEST_ROWS.
REACH = 2.5
FEWEST_ROWS = 3000
MOST_ROWS = 20_000
# A distance at which nothing is alike.
UNLIKE = 6.0
FEWEST_COMPARED = 10


def cluster_properties(
    parts: Sequence[Part], observed: Observed, errors: ModelErrors, random: np.random.Generator
) -> Sources:
    """``mismatch`` is the distance to the most like of the model's clusters, where 1 is the source's own error."""
    likeness = Likeness(parts, observed, errors)
    sizes = [len(part.rows) for part in parts]
    weights = np.concatenate([part.weights for part in parts]).astype(np.float32)
    is_cluster = np.repeat([part.component.are_clusters for part in parts], sizes)
    is_globular = np.repeat([part.component.name == HaloClusters.name for part in parts], sizes)
    brightness = observed.listed.sources.magnitudes[:, observed.space.lead_index]

    table = pd.DataFrame(np.nan, range(len(brightness)), ["mismatch", "p_globular", "p_contaminant"])
    drawn = np.zeros((len(brightness), FOR_PERCENTILES), np.int32)
    for sources, rows, width in _groups(brightness, likeness.brightness):
        odds, squares = likeness.of(sources, rows, width)
        odds *= weights[rows]
        total = odds.sum(axis=1, dtype=float) + 1e-300
        clusters = is_cluster[rows]
        table.loc[sources, "mismatch"] = np.sqrt(squares[:, clusters].min(axis=1, initial=np.inf))
        table.loc[sources, "p_globular"] = odds[:, is_globular[rows]].sum(axis=1) / total
        table.loc[sources, "p_contaminant"] = odds[:, ~clusters].sum(axis=1) / total
        for source, own in zip(sources, odds * clusters, strict=True):
            drawn[source] = random.permutation(rows[systematic_sample(own.astype(float), FOR_PERCENTILES, random)])

    is_like = (table["mismatch"] <= UNLIKE).to_numpy()
    draws = {
        "row": np.repeat(observed.listed.rows[is_like], DRAWS),
        "draw": np.tile(np.arange(DRAWS), is_like.sum()),
        "is_globular": is_globular[drawn[is_like, :DRAWS]].ravel(),
    }
    estimates: dict[str, np.ndarray] = {}
    for name in (name for name in PROPERTIES if name in parts[0].library.table):
        values = np.concatenate([_column(part, name) for part in parts])[drawn]
        if name == "log_mass":
            # A row that is brighter or fainter stands for a cluster of its kind with that much less or more mass.
            values += 0.4 * (likeness.brightness[drawn] - brightness[:, None])
        levels = np.where(is_like, np.percentile(values, list(LEVELS.values()), axis=1), np.nan)
        estimates |= {f"{name}{suffix}": level for suffix, level in zip(LEVELS, levels, strict=True)}
        estimates[f"{name}_error"] = (levels[-1] - levels[0]) / 2
        draws[name] = values[is_like, :DRAWS].ravel()
    return Sources(pd.DataFrame(estimates).join(table).assign(**_catalogues_own(observed)), pd.DataFrame(draws))


def _groups(theirs: np.ndarray, ours: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """From the sources' and the model's brightness: some sources, the rows to liken them to, and the kernel's width."""
    by_brightness = np.argsort(ours)
    ours = ours[by_brightness]
    order = np.argsort(theirs)
    while len(order):
        count = np.count_nonzero(theirs[order[:GROUP]] <= theirs[order[0]] + GROUP_SPAN)
        sources, order = np.split(order, [count])
        brightest, faintest = theirs[sources[[0, -1]]]
        middle = np.searchsorted(ours, brightest)
        near = np.abs(ours[max(middle - FEWEST_ROWS, 0) : middle + FEWEST_ROWS] - brightest)
        width = max(BRIGHTNESS_WIDTH, np.sort(near)[:FEWEST_ROWS].max() / REACH)
        first, last = np.searchsorted(ours, [brightest - REACH * width, faintest + REACH * width])
        yield sources, by_brightness[first : last + 1 : (last - first) // MOST_ROWS + 1], width


def _column(part: Part, name: str) -> np.ndarray:
    return (part.column(name) if part.component.are_clusters else np.full(len(part.rows), np.nan)).astype(np.float32)


def _catalogues_own(observed: Observed) -> dict[str, np.ndarray]:
    """Its masses and ages, if it has any that can be read. The fit does not use them."""
    found = {}
    with suppress(C4Error):
        found["catalogue_log_mass"] = observed.columns.log_mass()[observed.listed.rows]
    with suppress(C4Error):
        found["catalogue_log_age"] = observed.columns.log_age(None)[observed.listed.rows]
    return found


def against_the_catalogue(table: pd.DataFrame) -> dict[str, dict[str, float]]:
    """Our masses and ages less the catalogue's own: the median, and the scatter round it."""
    found = {}
    for name in ("log_mass", "log_age"):
        differences = (table[name] - table.get(f"catalogue_{name}", np.nan)).dropna()
        if len(differences) >= FEWEST_COMPARED:
            median = float(differences.median())
            scatter = 1.4826 * float((differences - median).abs().median())
            found[name] = {"median": median, "scatter": scatter, "clusters": len(differences)}
    return found
