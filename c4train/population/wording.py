"""A fit in words, for the terminal, the report and the LaTeX table. Each function takes a result of any release."""

from collections.abc import Mapping
from typing import Any

from c4train.population.inference.goodness import POOR_FIT
from c4train.population.kinds import KINDS, kind_of
from c4train.population.results import doubts
from c4train.population.results.answers import zone_rows
from c4train.population.results.stored import SampleRecord, found_nothing, upgraded
from c4train.quoting import Answer, as_lines

Stored = Mapping[str, Any]
FORMS: dict[str, str] = {name: form.description for kind in KINDS for name, form in kind.populations.items()}
FIXED = {"av": "extinction", "log_radius": "radius", "feh": "metallicity", "nebular": "nebular share"}


def describe_inference(stored: Stored) -> str:
    """The summary that the commands print."""
    lines = [f"{subject_of(stored)}:", *as_lines(answers_of(stored)), verdict_of(stored), *remarks_of(stored)]
    return "\n".join(lines + kind_of(stored["population"]).tables(upgraded(stored)))


def subject_of(stored: Stored) -> str:
    result = upgraded(stored)
    titles = " and ".join(dict.fromkeys(sample["title"] for sample in result["samples"]))
    return f"{result['clusters_used']:,} sources of {titles}, fitted with {FORMS[result['population']]}"


def answers_of(stored: Stored) -> list[Answer]:
    """The few numbers that the fit is for."""
    return kind_of(stored["population"]).answers(upgraded(stored))


def verdict_of(stored: Stored) -> str:
    result = upgraded(stored)
    goodness = result["goodness_of_fit"]
    p_value = f"p = {goodness['p_value']:.2g}"
    if found_nothing(result):
        return "No system of globular clusters is detected, so do not quote the population."
    if goodness["verdict"] == "usable":
        return (
            f"The model misses some of the catalogue ({p_value}), but {goodness['reason']}. The errors are widened to "
            "cover that, so the fit is usable."
        )
    if goodness["is_poor"]:
        reason = f": {goodness['reason']}. So" if "reason" in goodness else ", so"
        return f"The model does not describe the catalogue ({p_value}){reason} do not quote the population."
    if not goodness["is_testable"]:
        return "The catalogue is too small to test whether the model describes it."
    return f"The model describes the catalogue ({p_value}; a fit is poor below {POOR_FIT:g})."


def zones_in(stored: Stored) -> list[dict[str, Any]]:
    return zone_rows(upgraded(stored))


def remarks_of(stored: Stored) -> list[str]:
    """What a reader must know beside the answers."""
    result = upgraded(stored)
    samples = result["samples"]
    stated = [f"The completeness of {each['title']} was stated and not measured." for each in samples if each["stated"]]
    limits = [
        "The fit takes {} down to {band} = {magnitude:g}, since {reason}.".format(each["catalogue"], **limit)
        for each in samples
        if (limit := each["faint_limit"]) and limit["magnitude"] is not None
    ]
    return [*stated, *limits, *_inspections(stored), *kind_of(result["population"]).remarks(result)]


def _inspections(stored: Stored) -> list[str]:
    """What is assumed of the people who inspected each catalogue. Nobody inspected a simulated one, or our own."""
    # The first fits did not look for rejects.
    if "samples" not in stored:
        return []
    cost = kind_of(stored["population"]).cost_of_inspection
    return [
        _inspection(sample, cost)
        for sample in upgraded(stored)["samples"]
        if sample["rejects_from"]
        or not any(sample[key] for key in ("catalogue_is_simulated", "lists_all_of_ours", "stated"))
    ]


def _inspection(sample: SampleRecord, cost: str) -> str:
    name = sample["catalogue"]
    if sample["acceptance_learnt"]:
        return f"The inspection of {name} was learnt from {sample['rejects']:,} rejects: {sample['rejects_from']}."
    if sample["rejects_from"]:
        return f"The {sample['rejects']:,} rejects of {name} are taken to hold no true cluster, since inspection=none."
    return (
        f"There are no rejects to learn from in {name}. If people removed sources from it by eye, the clusters that "
        f"they removed {cost}."
    )


def warnings_of(stored: Stored) -> list[str]:
    """Each run's warnings, and then the fit's own doubts. Earlier releases stored neither, so theirs are the doubts."""
    return list(stored["warnings"]) if "warnings" in stored else doubts_of(stored)


def own_doubts_of(stored: Stored) -> list[str]:
    """The doubts of the fit itself, without those of its catalogues and runs, which a zone shares with the whole."""
    result = upgraded(stored)
    return [*doubts.of_the_fit(result), *kind_of(result["population"]).doubts(result)]


def doubts_of(stored: Stored) -> list[str]:
    """Every reason that the fit has to doubt its result."""
    result = upgraded(stored)
    samples = result["samples"]
    kind = kind_of(result["population"])
    found = [text for each in samples for text in doubts.of_the_magnitudes(each["catalogue"], each["magnitude_check"])]
    found += own_doubts_of(stored)
    found += [text for sample in samples for text in doubts.of_a_sample(sample)]
    found += [text for sample in samples for text in kind.doubts_of_a_sample(sample)]
    if result["fixed_by_library"]:
        fixed = " or the ".join(FIXED[name] for name in result["fixed_by_library"])
        found.append(
            f"the fit cannot vary the {fixed}, which the run's library fixes. Give the library a range of it, and "
            "inject again"
        )
    found += [f"in the zone {zone['name']}, {text}" for zone in result["zones"] for text in zone["doubts"]]
    return list(dict.fromkeys(found))
