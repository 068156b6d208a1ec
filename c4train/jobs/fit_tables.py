"""A fit's numbers, arranged for the page and for the LaTeX table."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, cast

from c4train.figures.robustness import is_lower_limit, zone_name
from c4train.population.results.answers import labelled
from c4train.population.results.stored import Estimate
from c4train.population.wording import FORMS, answers_of, zones_in
from c4train.quoting import Answer, answer

Result = Mapping[str, Any]
LABELS = {
    "mass_slope_1e4": "Mass slope at 10^4 M☉",
    "mass_slope": "Mass slope",
    "age_slope": "Age slope",
    "log_cutoff": "log10 of the cutoff mass in M☉",
    "turnover": "Turnover magnitude",
    "width": "Width (mag)",
    "total_clusters": "Clusters, seen or not",
}
OF_YOUNG_ZONES = ("mass_slope_1e4", "age_slope", "log_cutoff", "clusters_above")
OF_GLOBULAR_ZONES = ("turnover", "width", "total_clusters")


class Grid(NamedTuple):
    caption: str
    head: list[str]
    rows: list[list[str]]


def grids_of(result: Result) -> Iterator[Grid]:
    """The tables under the headline."""
    if definitions := result.get("definitions"):
        rows = [
            [name, _estimate("", result["derived"][name]).text, sentence]
            for name, sentence in definitions.items()
            if name in result["derived"]
        ]
        yield Grid("The numbers that follow from the fit.", ["Name in inference.json", "Value", "Definition"], rows)
    if variations := result.get("variations"):
        caption = "The same fit under other assumptions. The slopes should move by less than two errors."
        yield _side_by_side(caption, "Assumption", variations, result)
    if zones := zones_in(result):
        named = [zone | {"name": zone_name(zone)} for zone in zones]
        yield _side_by_side("Each zone, fitted by itself.", "Zone", named, result)
    if differences := _differences(result):
        rows = [[pair, each.label, each.text, each.note] for pair, found in differences.items() for each in found]
        caption = "The differences between zones. Among many, a few of 2σ arise by chance."
        yield Grid(caption, ["Zones", "Quantity", "Difference", "Significance"], rows)
    if rivals := result["populations"]:
        caption = "Rival models. One whose log evidence is within 3 of the best describes the catalogue about as well."
        rows = [
            [f"{FORMS.get(name, name)} (population={name})", f"{abs(each['log_evidence']):.1f}"]
            for name, each in rivals.items()
        ]
        yield Grid(caption, ["Model", "Natural log of the evidence, behind the best"], rows)


def zone_groups(result: Result) -> dict[str, list[Answer]]:
    """Each zone's numbers and each pair's differences, under their headings."""
    groups = {
        f"Zone {zone_name(zone)}, with {zone['clusters_used']:,} sources": _numbers(zone, result)
        for zone in zones_in(result)
    }
    return groups | {f"Difference, {pair}": found for pair, found in _differences(result).items()}


def headline_definitions(result: Result) -> list[str]:
    """Those of the derived numbers that the headline shows. Its rows have no keys, so their values tell."""
    shown = {(row.value, row.error) for row in answers_of(result)}
    sentences = []
    for name, sentence in result.get("definitions", {}).items():
        if found := result["derived"].get(name):
            row = _estimate("", found)
            if (row.value, row.error) in shown:
                sentences.append(sentence)
    return list(dict.fromkeys(sentences))


def _side_by_side(caption: str, first: str, rows: list[dict[str, Any]], result: Result) -> Grid:
    cells = [
        [
            row["name"] + (" (ruled out by the data)" if row.get("is_ruled_out") else ""),
            f"{row['clusters_used']:,}",
            *(each.text + (f" ({each.note})" if each.note else "") for each in _numbers(row, result)),
        ]
        for row in rows
    ]
    return Grid(caption, [first, "Sources", *(each.label for each in _numbers(rows[0], result))], cells)


def _numbers(row: Mapping[str, Any], result: Result) -> list[Answer]:
    names = OF_GLOBULAR_ZONES if "globular" in result else OF_YOUNG_ZONES
    return [_estimate(_label(name, result), row[name]) for name in names if name in row]


def _differences(result: Result) -> dict[str, list[Answer]]:
    pairs: dict[str, list[Answer]] = {}
    for each in result.get("zone_differences", ()):
        row = answer(_label(each["name"], result), each["difference"], each["error"], f"{abs(each['sigmas']):.1f}σ")
        pairs.setdefault(" − ".join(f"({name})" for name in each["zones"]), []).append(row)
    return pairs


def _label(name: str, result: Result) -> str:
    if name == "clusters_above":
        ages = " at log ages {:g} to {:g}".format(*window) if (window := result.get("age_window")) else ""
        return f"Clusters above 10^{result['clusters_above']['log_mass']:g} M☉{ages}"
    return LABELS.get(name, name)


def _estimate(label: str, found: Mapping[str, Any]) -> Answer:
    if is_lower_limit(found):
        return Answer(label, f"above {found['lower_limit']:.1f}", note="at 95% confidence")
    return labelled(label, cast(Estimate, {"constrained": found.get("is_measured", True), **found}), None)
