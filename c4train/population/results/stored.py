"""What ``inference.json`` holds, and how that of an earlier release is brought up to date.

docs/formats.md says what each key means. Only the keys that C-4 itself reads back are typed here.
"""

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from c4train.population.data.own_pixels import MagnitudeCheck

# A stored prior is the number's values at these quantiles of a unit normal.
PRIOR_Z = np.linspace(-5, 5, 41)


class Estimate(TypedDict):
    """A median, its 68% interval, and half of that interval's width."""

    value: float
    error: float
    low: float
    high: float
    constrained: NotRequired[bool]
    prior: NotRequired[str]
    is_fixed: NotRequired[bool]
    # Of a count: the share of it that lies where the survey sees hardly any cluster.
    extrapolated: NotRequired[float]
    # Of a cutoff.
    lower_limit: NotRequired[float]
    is_measured: NotRequired[bool]
    # Of the clusters above some mass.
    log_mass: NotRequired[float]


class SampleRecord(TypedDict):
    title: str
    bands: list[str]
    simulated: bool
    catalogue: str
    catalogue_is_simulated: bool
    clusters_used: int
    axes: list[str]
    colours: int
    infrared: list[str]
    injections: int
    effective_injections: float
    more_injections: int
    lacking: dict[str, dict[str, float]]
    has_classes: bool
    rejects: int
    rejects_from: str | None
    uninspected: int
    lists_all_of_ours: bool
    acceptance_learnt: bool
    contaminants_modelled: bool
    magnitude_check: MagnitudeCheck | None
    stated: str | None
    faint_limit: dict[str, Any] | None


class Goodness(TypedDict):
    p_value: float
    is_poor: bool
    is_testable: bool
    strained: list[str]
    failing: list[str]
    worst_cells: list[dict[str, Any]]
    verdict: str
    errors_widened_by: float
    reason: NotRequired[str]
    likeliest_cause: NotRequired[str]


class FitResult(TypedDict):
    population: str
    population_parameters: NotRequired[list[str]]
    magnitude_system: str
    clusters_used: int
    parameters: dict[str, Estimate]
    derived: dict[str, Estimate]
    total_clusters: Estimate
    goodness_of_fit: Goodness
    convergence: dict[str, Any]
    functions: dict[str, Any]
    samples: list[SampleRecord]
    variations: list[dict[str, Any]]
    zones: list[dict[str, Any]]
    at_library_edge: list[str]
    fixed_by_library: list[str]
    truth: dict[str, float]
    # Of young clusters.
    clusters_above: NotRequired[Estimate]
    log_mass_range: NotRequired[list[float]]
    log_age_range: NotRequired[list[float]]
    turnover: NotRequired[dict[str, Any]]
    definitions: NotRequired[dict[str, str]]
    age_window: NotRequired[list[float] | None]
    other_ages_share: NotRequired[float]
    catalogue_comparison: NotRequired[dict[str, dict[str, float]]]
    # Of globular clusters.
    globular: NotRequired[dict[str, str]]
    limit: NotRequired[float]
    detection: NotRequired[dict[str, Any] | None]


# What the first fits did not record of their one sample. These values raise no doubt and make no claim.
UNRECORDED = {
    "catalogue": "the catalogue",
    "infrared": [],
    "lacking": {},
    "has_classes": True,
    "rejects": 0,
    "rejects_from": None,
    "uninspected": 0,
    "lists_all_of_ours": False,
    "acceptance_learnt": False,
    "contaminants_modelled": False,
    "magnitude_check": None,
    "stated": None,
    "faint_limit": None,
}


def grade_of(result: Mapping[str, Any]) -> str:
    """The verdict: good, usable or poor. Fits of earlier releases knew only whether they were poor."""
    goodness = result["goodness_of_fit"]
    return str(goodness.get("verdict") or ("poor" if goodness["is_poor"] else "good"))


def found_nothing(result: Mapping[str, Any]) -> bool:
    """Whether the fit looked for a system of globular clusters, and detected none."""
    detection = result.get("detection")
    return bool(detection and not detection["is_detected"])


def upgraded(stored: Mapping[str, Any]) -> FitResult:
    """A result of any release, with every key that the present one would read."""
    lists = ("variations", "zones", "at_library_edge", "fixed_by_library")
    result: dict[str, Any] = {"derived": {}, "truth": {}, **{key: [] for key in lists}, **stored}
    result["goodness_of_fit"] = {
        "failing": [],
        "errors_widened_by": 1.0,
        **stored["goodness_of_fit"],
        "verdict": grade_of(stored),
    }
    result["convergence"] = {"is_settled": True, **stored["convergence"]}
    # The first fits had one field, and kept its keys at the top.
    samples = stored.get("samples") or [stored]
    result["samples"] = [
        {**UNRECORDED, "colours": sum("−" in axis for axis in sample["axes"]), **sample} for sample in samples
    ]
    return cast(FitResult, result)
