"""From a catalogue and the injections to the best fit, its rivals, and how well it fits."""

from typing import Any, NamedTuple

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.core.photometry import Photometry
from c4train.demographics.forward.cells import Cells, Space
from c4train.demographics.forward.injections import Injections
from c4train.demographics.forward.likelihood import Best, Likelihood, Model, bin_model
from c4train.demographics.forward.priors import Prior, band_priors, population_priors
from c4train.settings import POPULATIONS, InferSettings

# A cell's least expected count, and least effective number of injections; and bounds on the number of cells.
CLUSTERS_PER_CELL, INJECTIONS_PER_CELL, FEWEST_CELLS, MOST_CELLS = 4, 25, 4, 600
FEWEST_INJECTIONS = 100
# The cells are cut anew in the first rounds. Rounds end when no offset or scatter moves by this many magnitudes.
RECUTS, MOST_ROUNDS, SETTLED = 2, 8, 0.01
# These can have several maxima, so the fit starts from each of these places in their priors.
ROUGH_PARAMETERS, STARTS = ("log_break", "log_disruption_time"), (-0.8, 0.0, 0.6)
MOCKS, POOR_FIT = 4000, 0.01
# With fewer degrees of freedom left, or fewer effective injections a cell, the fit could follow almost any catalogue.
TESTABLE, TESTABLE_INJECTIONS = 10, 5
# A fit that needs a parameter this many widths from its prior's middle is bending the wrong population to the data.
STRAINED = 4.0


class Fit(NamedTuple):
    likelihood: Likelihood
    best: Best

    def catalogued(self) -> tuple[Photometry, np.ndarray]:
        """The best model's sources, and the share of the population that each stands for; 0 if it fails the cuts."""
        model = self.likelihood.model
        sources, passed = model.observed(model.flaws(self.best.z)[:, 0])
        return sources, model.weights(self.best.z) * passed


def effective_number(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / max((weights**2).sum(), 1e-300))


def fit_population(
    injections: Injections, space: Space, bands: list[str], catalogue: Photometry, settings: InferSettings
) -> Fit:
    edges = injections.log_age.centres[[0, -1]]
    priors = population_priors(settings.population.name, tuple(edges)) | injections.priors()
    priors |= band_priors([bands[index] for index in space.used], settings.flaws.offset, settings.flaws.scatter)
    priors["catalogue_size"] = Prior("lognormal", len(catalogue.ci), 1.0)
    model, z = Model(injections, space, bands, settings.population.name, priors), np.zeros(len(priors))
    for number in range(MOST_ROUNDS):
        if number <= RECUTS:
            cells = _cut_cells(model, z, len(catalogue.ci))
        likelihood = Likelihood(model, bin_model(model, z, cells), catalogue)
        best = _search(likelihood, z) if number <= 1 else likelihood.maximise(z)
        flaws = [name for name in priors if name.startswith(("offset_", "scatter_"))]
        moved = max(abs(model.values(best.z)[name] - model.values(z)[name])[0] for name in flaws)
        z = best.z
        if number >= RECUTS and moved < SETTLED:
            break
    return Fit(likelihood, best)


def _cut_cells(model: Model, z: np.ndarray, clusters: int) -> Cells:
    sources, passed = model.observed(model.flaws(z)[:, 0])
    weights = model.weights(z)[passed]
    # A wild trial population could rest on a few injections, so the prior's middle has a say too.
    usual = model.weights(0 * z)[passed]
    if (effective := max(effective_number(weights), effective_number(usual))) < FEWEST_INJECTIONS:
        raise C4Error(
            f"the recovered injections count for only {effective:.0f} clusters of such a population, too few to fit "
            "with. Run c4dask.run with campaign=aimed, or with more campaign.train_clusters."
        )
    most = int(np.clip(min(clusters / CLUSTERS_PER_CELL, effective / INJECTIONS_PER_CELL), FEWEST_CELLS, MOST_CELLS))
    mixed = 0.9 * weights / weights.sum() + 0.1 * usual / usual.sum()
    return Cells(model.space, model.space.points(sources.where(passed)), mixed, most)


def _search(likelihood: Likelihood, z: np.ndarray) -> Best:
    rough = np.isin(list(likelihood.model.priors), ROUGH_PARAMETERS)
    starts = [np.where(rough, start, z) for start in STARTS] if rough.any() else [z]
    return max(map(likelihood.maximise, starts), key=lambda best: best.log_posterior)


def goodness_of_fit(fit: Fit, random: np.random.Generator) -> dict[str, Any]:
    """Pearson's chi², against that of mock counts from the best fit which are each fitted again, to first order."""
    likelihood, best = fit
    mu, k = likelihood.expected(best.z)[:, 0], likelihood.binned.effective
    sigma = np.sqrt(likelihood.variance(mu))
    design = best.slopes * (mu / sigma)[:, None]
    absorbed = design @ np.linalg.solve(best.curvature, design.T)
    mocks = (random.negative_binomial(k, k / (k + mu), (MOCKS, len(mu))) - mu) / sigma
    residuals = (likelihood.counts - mu) / sigma
    chi2, theirs = float(residuals @ residuals), ((mocks - mocks @ absorbed) ** 2).sum(axis=1)
    p_value = (1 + np.count_nonzero(theirs >= chi2)) / (MOCKS + 1)
    priors, per_cell = likelihood.model.priors, effective_number(fit.catalogued()[1]) / len(mu)
    strained = [
        name for name, z in zip(priors, best.z, strict=True) if abs(z) > STRAINED and priors[name].kind != "uniform"
    ]
    return {
        "p_value": p_value,
        "is_poor": bool(p_value < POOR_FIT or strained),
        "is_testable": bool(theirs.mean() >= TESTABLE and per_cell >= TESTABLE_INJECTIONS),
        "strained": strained,
        "chi2": chi2,
        "expected_chi2": float(theirs.mean()),
        "cells": len(mu),
        "worst_cells": [
            {
                "where": likelihood.binned.cells.describe(cell),
                "observed": int(likelihood.counts[cell]),
                "predicted": float(mu[cell]),
            }
            for cell in np.argsort(-np.abs(residuals))[:3]
        ],
    }


def compare_populations(fit: Fit, bands: list[str], catalogue: Photometry) -> dict[str, dict[str, Any]]:
    """Each population's best fit in the same cells, with its evidence relative to the best one's."""
    ours = fit.likelihood.model
    results: dict[str, dict[str, Any]] = {}
    edges, start = tuple(ours.injections.log_age.centres[[0, -1]]), dict(zip(ours.priors, fit.best.z, strict=True))
    shared = {key: prior for key, prior in ours.priors.items() if key not in population_priors(ours.name, edges)}
    for name in POPULATIONS:
        own = population_priors(name, edges)
        model = Model(ours.injections, ours.space, bands, name, own | shared)
        z = np.array([start.get(key, 0.0) for key in model.priors])
        best = fit.best if name == ours.name else _search(Likelihood(model, fit.likelihood.binned, catalogue), z)
        values = {key: float(value[0]) for key, value in model.values(best.z).items() if key in own}
        results[name] = {"log_evidence": best.log_evidence, "best": values}
    highest = max(result["log_evidence"] for result in results.values())
    return {name: result | {"log_evidence": result["log_evidence"] - highest} for name, result in results.items()}
