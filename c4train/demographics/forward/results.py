"""What a fit says: its parameters, the true mass and age functions, its predictions, and each cluster's properties."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from c4dask.core.photometry import Photometry
from c4train.demographics.forward import population
from c4train.demographics.forward.cells import MISSING
from c4train.demographics.forward.fitting import Fit, effective_number
from c4train.demographics.forward.priors import INTERNAL, RADII

BATCH = 250
# A parameter is constrained if the data halve its prior's width, and keep it off the ends of a uniform one.
NARROWED, END = 0.5, 0.03
NEED_COLOURS = ("mean_av", "dust_clearing", "metallicity", "nebular_share", "nebular_clearing", "strong_oxygen")
BINS, PLANE_BINS = 24, 12
# A real cluster is likened to this many injections, on these scales: magnitudes of brightness, colour and CI.
NEIGHBOURS, NEAREST, UNLIKE = 150, 25, 5.0
BRIGHTNESS_SCALE, COLOUR_SCALE, CI_SCALE = 0.35, 0.05, 0.15
PROPERTIES = ("log_mass", "log_age", "av")


def draws_table(
    fit: Fit, z: np.ndarray, above: float, random: np.random.Generator
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Each draw's parameters with what follows from them; and the 16th, 50th and 84th percentile of each function."""
    model, injections = fit.likelihood.model, fit.likelihood.model.injections
    error = effective_number(fit.catalogued()[1]) ** -0.5
    tables, curves = [], []
    for batch in np.array_split(z, -(-z.shape[1] // BATCH), axis=1):
        values = model.values(batch)
        total = (
            values["catalogue_size"]
            / fit.likelihood.seen(batch).sum(axis=0)
            * random.lognormal(0, error, batch.shape[1])
        )
        plane = population.mass_and_age(model.name, values, injections.log_mass, injections.log_age)
        dust = (population.extinction(values, injections.log_age, injections.av) * plane.sum(axis=0)[:, None]).sum(
            axis=0
        )
        heavy = np.clip((injections.log_mass.centres - above) / injections.log_mass.widths + 0.5, 0, 1)
        ages = np.tensordot(heavy, plane, 1)
        derived = {"total_clusters": total, "clusters_above": total * ages.sum(axis=0)}
        if "age_slope" not in values:
            middle = injections.log_age.centres - injections.log_age.centres.mean()
            derived["age_slope"] = middle @ np.log10(np.maximum(ages, 1e-30)) / (middle @ middle) - 1
        if injections.av.varies:
            derived["mean_av"] = injections.av.centres @ dust
        if injections.nebular.varies:
            young = population.nebulae(values, injections.log_age, injections.nebular)[
                injections.log_age.centres.argmin()
            ]
            derived["nebular_share"] = injections.nebular.centres @ young
        tables.append(pd.DataFrame(values | derived))
        curves.append((plane.sum(axis=1) * total, ages * total, dust))
    functions = {}
    for name, parts in zip(PROPERTIES, zip(*curves, strict=True), strict=True):
        axis = getattr(injections, name)
        levels = np.percentile(np.hstack(parts) / axis.widths[:, None], [16, 50, 84], axis=1)
        functions[name] = {"at": axis.centres.tolist()} | dict(
            zip(("low", "value", "high"), levels.tolist(), strict=True)
        )
    return pd.concat(tables, ignore_index=True), functions


def interval(draws: pd.Series) -> dict[str, float]:
    low, value, high = np.percentile(draws, [15.87, 50, 84.13]).tolist()
    return {"value": value, "error": (high - low) / 2, "low": low, "high": high}


def describe_parameters(fit: Fit, draws: pd.DataFrame, of_prior: pd.DataFrame) -> dict[str, dict[str, Any]]:
    priors, described = fit.likelihood.model.priors, {}
    # Only the injections' own noise could seem to tell these.
    space = fit.likelihood.model.space
    unseen = {*(() if space.has_ci else RADII), *(NEED_COLOURS if len(space.pairs) < 2 else ())}
    # The data tell the offsets' differences; their common part narrows only as a mean of priors does.
    unseen |= {name for name in priors if name.startswith("offset_")}
    for name in draws.columns.difference([*INTERNAL, "total_clusters", "clusters_above"], sort=False):
        result, prior = interval(draws[name]), priors.get(name)
        narrowed = name not in unseen and result["error"] < NARROWED * interval(of_prior[name])["error"]
        if prior and prior.kind == "uniform":
            low, high = (np.percentile(draws[name], [2.5, 97.5]) - prior.first) / (prior.second - prior.first)
            narrowed &= bool(low > END and high < 1 - END)
        described[name] = result | {"constrained": narrowed, "prior": str(prior or "follows from the others")}
    return described


def predictions(fit: Fit, catalogue: Photometry, bands: list[str]) -> dict[str, Any]:
    """Observed and predicted counts: in each band, each colour and CI, and on planes of neighbouring colours."""
    space, (sources, weights) = fit.likelihood.model.space, fit.catalogued()
    weights = weights * fit.likelihood.expected(fit.best.z).sum() / weights.sum()

    def axes(photometry: Photometry) -> dict[str, np.ndarray]:
        others = zip(space.names[1:], space.points(photometry)[1:], strict=True)
        return {
            bands[index]: np.nan_to_num(photometry.magnitudes[:, index], nan=MISSING) for index in space.used
        } | dict(others)

    theirs, ours = axes(catalogue), axes(sources)

    def counts(names: tuple[str, ...], bins: int) -> dict[str, Any]:
        spans = [np.percentile(theirs[name][theirs[name] < MISSING], [0.2, 99.8]) for name in names]
        edges = [np.linspace(low - 0.1, high + 0.1, bins + 1) for low, high in spans]
        observed = np.histogramdd([theirs[name] for name in names], edges)[0]
        predicted, squares = (
            np.histogramdd([ours[name] for name in names], edges, weights=w)[0] for w in (weights, weights**2)
        )
        content = {"observed": observed, "predicted": predicted, "error": np.sqrt(np.maximum(predicted + squares, 1))}
        return {"axes": names, "edges": [each.tolist() for each in edges]} | {
            key: value.round(3).tolist() for key, value in content.items()
        }

    known = [name for name in theirs if (theirs[name] < MISSING).any()]
    colours = [name for name in known if "−" in name]
    planes = pairwise(colours[::-1]) if len(colours) > 1 else [(name, space.names[0]) for name in colours]
    return {"lines": [counts((name,), BINS) for name in known], "planes": [counts(pair, PLANE_BINS) for pair in planes]}


def cluster_properties(fit: Fit, catalogue: Photometry) -> pd.DataFrame:
    """Each cluster's mass, age and extinction: those of the injections that look like it, under the fitted population.

    ``mismatch`` is the distance to the most like of them, where 1 is a usual error.
    """
    space, (sources, weights) = fit.likelihood.model.space, fit.catalogued()
    rows = fit.likelihood.model.injections.rows
    theirs, ours = space.points(catalogue), space.points(sources)
    noise = np.array(
        [np.median(errors[np.isfinite(errors)]) if np.isfinite(errors).any() else 0 for errors in sources.errors.T]
    )
    colours = [np.sqrt(COLOUR_SCALE**2 + noise[blue] ** 2 + noise[red] ** 2) for blue, red in space.pairs]
    scales = np.array([BRIGHTNESS_SCALE, *colours, *[CI_SCALE] * space.has_ci])[:, None]
    names = [f"{name}{suffix}" for name in PROPERTIES for suffix in ("_low", "", "_high")]
    table = pd.DataFrame(np.nan, range(theirs.shape[1]), [*names, "mismatch"])
    for known in np.unique(theirs < MISSING, axis=1).T:
        wanted = np.flatnonzero((known == (theirs < MISSING).T).all(axis=1))
        usable = np.flatnonzero((weights > 0) & (ours[known] < MISSING).all(axis=0))
        if not known[0] or len(usable) < NEIGHBOURS:
            continue
        distance, near = KDTree((ours / scales)[known][:, usable].T).query(
            (theirs / scales)[known][:, wanted].T, NEIGHBOURS
        )
        near = usable[near]
        odds = weights[near] * np.exp(-0.5 * (distance / np.maximum(distance[:, NEAREST, None] / 2, 1)) ** 2)
        for name in PROPERTIES:
            # A neighbour that is brighter or fainter stands for a cluster of its kind with that much less or more mass.
            values = rows[name].to_numpy()[near] + (name == "log_mass") * 0.4 * (
                ours[0, near] - theirs[0, wanted, None]
            )
            levels = np.percentile(values, [16, 50, 84], axis=1, weights=odds, method="inverted_cdf")
            table.loc[wanted, [f"{name}_low", name, f"{name}_high"]] = levels.T
        table.loc[wanted, "mismatch"] = distance[:, 0]
    # Such a cluster has too few injections like it to give an interval.
    table.loc[(table["mismatch"] > UNLIKE) | (table["log_mass_high"] == table["log_mass_low"]), names] = np.nan
    return table.assign(**{f"{name}_error": (table[f"{name}_high"] - table[f"{name}_low"]) / 2 for name in PROPERTIES})
