"""The methods paragraph. Every sentence comes from what the run and the fit recorded."""

import re
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from c4dask.settings.groups import ISOCHRONES
from c4train.figures.run import Run
from c4train.jobs.passage import Cite, Code, Piece, as_sentence, listing, number
from c4train.jobs.survey_methods import of_the_stars, of_the_survey
from c4train.population.results.stored import upgraded
from c4train.population.wording import FORMS, verdict_of
from c4train.population.young.own import OWN

Result = Mapping[str, Any]
PARAMETERS = {
    "mass_slope": "the slope of dN/dM",
    "age_slope": "the slope of dN/dT",
    "log_cutoff": "log10 of the cutoff mass in M☉",
    "log_break": "log10 of the age of the break in years",
    "disruption_exponent": "the exponent of the disruption",
    "log_disruption_time": "log10 of the disruption time in years",
    "metallicity": "the mean [Fe/H]",
    "turnover": "the turnover magnitude",
    "width": "the width in magnitudes",
}
PACKAGES = {"numpy": "NumPy", "scipy": "SciPy", "astropy": "Astropy"}


def methods_of(run: Run, stored: Result | None, has_limits: bool) -> list[Piece]:
    """``stored`` is the fit, if there is one. ``has_limits`` says whether the report quotes the networks' limits."""
    about = run.about
    result: Result | None = stored and upgraded(stored)
    pieces: list[Piece] = [f"We analysed {run.title} with C-4, the Cluster Completeness Correction Calculator"]
    pieces += [Cite("Tang2026"), ". ", *of_the_survey(about, len(run.train))]
    if has_limits:
        pieces.append("The completeness limits are those of neural networks that were trained on the ")
        pieces.append("sources drawn from that statement. " if "stated" in about else "tests. ")
    if result and "globular" not in result:
        pieces += _young(result, about["config"]["library"])
    elif "ingested" not in about:
        library = about["config"]["library"]
        pieces += [
            f"The {'model' if 'stated' in about else 'artificial'} clusters ",
            *of_the_stars(library, library.get("isochrones") or ["mist"]),
        ]
    if result and "globular" in result:
        pieces += _globular(result)
    if stored and result:
        pieces += [*_priors(result), *_outcome(result), f"{verdict_of(stored)} "]
    return [*pieces, *_provenance(about, result)]


def _sample(result: Result) -> Iterator[Piece]:
    config = result["config"]
    first, *others = result["samples"]
    # The first fits did not record their sample's name, nor whether it had classes.
    is_first = "out" not in first
    bands = [band for band in result["bands"] if _is_fitted(band, first["axes"])]
    further = [words for axis, words in (("CI", "CI"), ("distance", "positions")) if axis in first["axes"]]
    yield from (
        f"We fitted {first['clusters_used']:,} sources of ",
        Code(Path(config["catalogue"]).name if is_first else first["catalogue"]),
    )
    yield f", using their magnitudes in {listing(bands)}"
    yield f", and their {listing(further)}. " if further else ". "
    if not is_first and first["has_classes"] and config.get("classes"):
        yield f"They are those of the classes {listing([str(each) for each in config['classes']])}. "
    if config.get("where"):
        yield from ("The catalogue and the model were both cut to ", Code(config["where"]), ". ")
    if config.get("rows"):
        chosen = ", ".join(f"{column}={value}" for column, value in config["rows"].items())
        yield from ("Only the rows with ", Code(chosen), " were read. ")
    if config.get("region"):
        yield from ("Only the region ", Code(Path(config["region"]).name), " was fitted. ")
    if (limit := first["faint_limit"]) and limit["magnitude"] is not None:
        yield f"The fit used only the sources brighter than {limit['band']} = {limit['magnitude']:.2f}"
        yield f", since {limit['reason']}. " if config["faint_limit"] == "auto" else ". "
    if first["acceptance_learnt"]:
        yield f"The chance that a cluster passed inspection was learnt from {first['rejects']:,} rejected sources. "
    for other in others:
        completeness = "a stated completeness" if other.get("stated") else "artificial clusters"
        yield f"The same population was fitted to {other['clusters_used']:,} sources of {other['title']}, with "
        yield f"{completeness} and cuts of its own. "


def _is_fitted(band: str, axes: list[str]) -> bool:
    return any(band in axis.split(" − ") for axis in axes)


def _young(result: Result, library: Mapping[str, Any]) -> Iterator[Piece]:
    yield from _sample(result)
    yield "The fit is a forward model: it draws clusters from a trial population, finds what the survey would list "
    yield "for them, and compares histograms of that with the catalogue's. The model's clusters "
    # The first fits had no such setting, and knew only MIST.
    isochrones = result["config"].get("library", {}).get("isochrones", ["mist"])
    yield from of_the_stars(library, isochrones or ISOCHRONES)
    form = "a function of our own" if result["population"] == OWN else FORMS[result["population"]]
    yield f"The population was described by {form}"
    if "log_mass_range" in result:
        ages = result.get("age_window") or result["log_age_range"]
        yield f", for masses of {_powers(result['log_mass_range'])} M☉ and ages of {_powers(ages)} yr"
    yield ". "
    if result.get("age_window"):
        yield "Clusters of other ages were fitted as a free population of their own, and are not counted. "
    parameters = [name for name, found in result["parameters"].items() if not found.get("is_fixed")]
    nuisances = {
        "the distribution of extinctions": "mean_av" in parameters,
        "the radii": "log_radius" in parameters,
        "the metallicity": "metallicity" in parameters,
        "the mixture of the two sets of isochrones": "parsec_share" in parameters,
        "the nebular light": "nebular_share" in parameters,
        "the depth of the survey": any(name.startswith("depth_") for name in parameters),
        "a share of old globular clusters": "globular_share" in parameters,
        "a share of stars and blends": "contaminant_share" in parameters,
        "an offset of the stellar models in each band": any(name.startswith("offset_") for name in parameters),
    }
    if fitted := [words for words, is_fitted in nuisances.items() if is_fitted]:
        yield f"We marginalised over {listing(fitted)}. "
    if "log_radius" in parameters:
        yield from ("The radii's priors lie round the relation measured in LEGUS", Cite("Brown2021"), ". ")


def _globular(result: Result) -> Iterator[Piece]:
    yield from _sample(result)
    others = " and contaminants" if result["derived"]["contaminant_share"]["value"] else ""
    yield f"The fit is a forward model: it draws globular clusters{others} by their magnitudes, with no "
    yield "stellar models, finds what the survey would list for them, and compares histograms of that with the "
    yield f"catalogue's. The clusters have {FORMS[result['population']]} in {result['globular']['band']}. "
    if "sersic_index" in result["parameters"]:
        yield "Their surface density follows a Sérsic profile"
        yield ", and the contaminants are spread evenly. " if others else ". "


def _powers(ends: list[float]) -> str:
    return " to ".join(f"10^{number(end)}" for end in ends)


def _priors(result: Result) -> Iterator[Piece]:
    """Those of the population itself, and any that the user set."""
    own = result["config"].get("parameters") or {}
    names = dict.fromkeys([*result.get("population_parameters", ()), *own])
    priors = []
    for name in names:
        words = PARAMETERS.get(name, name)
        if isinstance(own.get(name), int | float):
            yield f"We held {words} fixed at {number(own[name])}. "
        elif prior := result["parameters"].get(name, {}).get("prior"):
            priors.append(f"for {words}, {re.sub(r'-(?=[0-9])', '−', prior)}")
    if priors:
        yield f"The priors were: {'; '.join(priors)}. "


def _outcome(result: Result) -> Iterator[Piece]:
    yield from ("The posterior was sampled with emcee", Cite("ForemanMackey2013"))
    yield ", and we quote its medians with half of their 68% intervals. "
    if not result["convergence"]["converged"]:
        yield "The sampler had not converged, so those intervals are rough. "
    widening = result["goodness_of_fit"].get("errors_widened_by", 1)
    if "large_corrections" in result:
        yield from (f"{as_sentence(sentence)} " for sentence in result["large_corrections"])
    elif widening >= 1.05:
        yield f"The errors were widened by a factor of {widening:.2f} for the misfit. "
    if zones := [zone["name"] for zone in result["zones"] if zone["clusters_used"]]:
        yield f"Each zone ({'; '.join(zones)}) was also fitted by itself. "


def _provenance(about: Mapping[str, Any], result: Result | None) -> Iterator[Piece]:
    of_the_run = about["versions"]
    versions = result["versions"] if result else of_the_run
    packages = [f"{name} {versions[key]}" for key, name in PACKAGES.items() if key in versions]
    yield f"We used C-4 {versions['c4']}, with {listing(packages)}"
    if of_the_run["c4"] != versions["c4"]:
        yield f"; the completeness was found with C-4 {of_the_run['c4']}"
    yield "."
    if result and (command := result.get("command")):
        yield from (" The command was ", Code(command if isinstance(command, str) else shlex.join(command)), ".")
