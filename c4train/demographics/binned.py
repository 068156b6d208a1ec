"""The paper's correction: N_corr = N_raw / mean(p_corr) in each bin.

p_corr at a cluster's mass is the physical network averaged over priors on age and A_V, and likewise at its age.
"""

import math
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from c4dask.core.errors import C4Error
from c4train.demographics.catalogue import Clusters, inside_model, within
from c4train.demographics.shapes import log_age_density, log_mass_density, midpoints, normalised
from c4train.networks.network import Network
from c4train.settings import BinSettings, ExtinctionSettings, Priors

FORMAT_VERSION = 1  # of the tables
CURVE_STEP = 0.02  # dex; p_corr is interpolated between points this far apart
FEWEST_FOR_SLOPE = 5


class ExtinctionPrior(NamedTuple):
    """``clusters`` is the number that the histogram was made from."""

    av: np.ndarray
    weights: np.ndarray
    origin: str
    clusters: int


def extinction_prior(network: Network, clusters: Clusters, settings: ExtinctionSettings) -> ExtinctionPrior:
    """The histogram of A_V among clusters so bright that extinction cannot have hidden their like."""
    if network.outside("av", np.array(settings.range)).any():
        raise C4Error(
            f"extinction.range is {list(settings.range)}, but the model's A_V is {network.describe_range('av')}. "
            "Narrow it."
        )
    centres = midpoints(*settings.range, settings.bins)
    if settings.weights is not None:
        if len(settings.weights) != settings.bins or not sum(settings.weights):
            raise C4Error(f"extinction.weights needs {settings.bins} numbers (extinction.bins), not all zero.")
        return ExtinctionPrior(centres, np.array(settings.weights) / sum(settings.weights), "given", 0)
    complete = network.predict(clusters.log_mass, clusters.log_age, settings.range[1]) >= settings.min_completeness
    counts = np.histogram(clusters.av[complete], settings.bins, settings.range)[0]
    region = f"completeness of {settings.min_completeness:g} or more at A_V = {settings.range[1]:g}"
    if not (total := int(counts.sum())):
        origin = f"uniform over {settings.range[0]:g} to {settings.range[1]:g}, since no cluster has a {region}"
        return ExtinctionPrior(centres, np.full(settings.bins, 1 / settings.bins), origin, 0)
    return ExtinctionPrior(centres, counts / total, f"from the {total:,} clusters with a {region}", total)


def corrected_function(
    variable: str, network: Network, clusters: Clusters, priors: Priors, av: ExtinctionPrior, settings: BinSettings
) -> Table:
    """The function of ``log_mass`` or ``log_age``, for the clusters in the other variable's prior range."""
    is_mass = variable == "log_mass"
    other, prior, group = ("log_age", priors.age, "age") if is_mass else ("log_mass", priors.mass, "mass")
    limits = inside_model(prior.range, network, other, f"priors.{group}.range")
    values = getattr(clusters, variable)[within(getattr(clusters, other), limits)].round(9)
    if not len(values):
        raise C4Error(f"no cluster has a {other} within priors.{group}.range, {list(prior.range)}. Widen it.")
    first, last = (math.floor(round(value / settings.width, 6)) for value in (values.min(), values.max()))
    edges = (np.arange(first, last + 2) * settings.width).round(9)

    nodes = np.linspace(edges[0], edges[-1], math.ceil((edges[-1] - edges[0]) / CURVE_STEP) + 1)
    points = midpoints(*limits, settings.points)
    if is_mass:
        density = log_age_density(points, priors.age.slope, priors.age.log_break, priors.age.slope_after)
        grid = network.predict(nodes[:, None, None], points[:, None], av.av)
    else:
        density = log_mass_density(points, priors.mass.slope, priors.mass.log_cutoff)
        grid = network.predict(points[:, None], nodes[:, None, None], av.av)
    clip = settings.mass_clip if is_mass else settings.age_clip
    log_curve = np.log(np.maximum(grid @ av.weights @ normalised(density), 1e-300))

    def completeness(at: np.ndarray) -> np.ndarray:
        return np.maximum(np.exp(np.interp(at, nodes, log_curve)), clip)

    table = _bins(edges, values, completeness(values), completeness((edges[1:] + edges[:-1]) / 2))
    table["masked"] = table["completeness"] < (0 if is_mass else settings.age_mask)
    table["clipped"] = table["completeness_p16"] <= clip * (1 + 1e-9)
    for name in [name for name in table.colnames if name.startswith("n_corrected")]:
        table[name][table["masked"]] = np.nan
    for name in ("bin_low", "bin_high"):
        table[name].unit = "dex(solMass)" if is_mass else "dex(yr)"
    table.meta = {"variable": variable, f"{other}_range": list(limits), "clusters": len(values)}
    own = priors.mass.range if is_mass else priors.age.range
    return Table(table, meta=table.meta | {"slopes": _slopes(table, own)})


def _bins(edges: np.ndarray, values: np.ndarray, p: np.ndarray, p_at_centres: np.ndarray) -> Table:
    index = np.digitize(values, edges[1:-1])
    groups = [p[index == number] for number in range(len(edges) - 1)]
    count = np.array([len(group) for group in groups])
    groups = [group if len(group) else np.array([p]) for group, p in zip(groups, p_at_centres, strict=True)]
    mean = np.array([group.mean() for group in groups])
    p16, p84 = np.array([np.percentile(group, [16, 84]) for group in groups]).T
    return Table(
        {
            "bin_low": edges[:-1],
            "bin_high": edges[1:],
            "n_raw": count,
            "n_corrected": count / mean,
            "n_corrected_low": count / p84,
            "n_corrected_high": count / p16,
            "n_raw_error": np.sqrt(count),
            "n_corrected_error": np.sqrt(count) / mean,
            "completeness": mean,
            "completeness_p16": p16,
            "completeness_p84": p84,
        }
    )


def _slopes(table: Table, limits: tuple[float, float]) -> dict[str, float] | None:
    """Power laws dN/dx ∝ x^slope through the well-filled bins that lie wholly in the prior's range."""
    low, high, count = (np.asarray(table[name]) for name in ("bin_low", "bin_high", "n_raw"))
    used = (count >= FEWEST_FOR_SLOPE) & within(low, limits) & within(high, limits)
    used &= ~np.asarray(table["masked"]) & ~np.asarray(table["clipped"])
    if used.sum() < 3:
        return None
    slopes = {"from": float(low[used][0]), "to": float(high[used][-1])}
    for kind in ("raw", "corrected"):
        heights = np.log10(np.asarray(table[f"n_{kind}"])[used])
        line, covariance = np.polyfit(
            (low + high)[used] / 2, heights, 1, w=np.log(10) * np.sqrt(count[used]), cov="unscaled"
        )
        slopes |= {kind: float(line[0] - 1), "error": float(np.sqrt(covariance[0, 0]))}
    return slopes
