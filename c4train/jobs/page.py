"""The report's page and its LaTeX table, from figures that are drawn already."""

import re
from collections import defaultdict
from collections.abc import Sequence
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import numpy as np

from c4dask.core import VERSION
from c4dask.tables.files import atomic
from c4train.figures.gallery import GALLERY
from c4train.figures.run import Run
from c4train.figures.style import ESTIMATORS
from c4train.networks.depth import Depth
from c4train.networks.formulas import REACH
from c4train.population.wording import FORMS, answers_of, inspections_of, subject_of, verdict_of, zones_in
from c4train.quoting import Answer, answer

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "−": "$-$", "±": r"$\pm$"}
LATEX |= {"☉": r"$_\odot$", "<": "$<$", ">": "$>$", "|": "$|$", "″": "$''$", "µ": r"$\mu$"} | {
    sign: f"\\{sign}" for sign in "&%$#_{}"
}
FORMULAS = {"logistic": "Logistic: f / (1 + exp u)", "pritchet": "Pritchet: f [1 − u / √(1 + u²)] / 2"}


class Drawn(NamedTuple):
    """Some figures' ``sections`` by name; and what the networks say, if those were among them."""

    sections: dict[str, dict[str, Any]]
    depth: Depth | None = None
    validation: dict[str, Any] | None = None


def write_page(run: Run, drawn: Drawn, result: dict[str, Any] | None) -> None:
    parts, not_run = defaultdict(list), defaultdict(list)
    for name, entry in GALLERY.items():
        if "png" in (section := drawn.sections[name]):
            parts[entry.part].append(section)
        elif section["command"]:
            not_run[section["command"]].append(entry.heading)
    infer = "ingested" not in run.about and run.command("infer", "catalogue=FILE")
    if not result:
        not_run.pop(infer, None)
    warnings = [_as_sentence(warning) for warning in run.warnings]
    template = resources.files("c4train.figures").joinpath("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True).render(
        title=run.title,
        simulated=run.about["simulated"],
        noun="stars" if "ingested" in run.about else "clusters",
        depth=drawn.depth,
        formulas=drawn.depth and _formulas(drawn.depth),
        scores=drawn.validation and _scores(drawn.validation),
        fit=result and _fit(result),
        warnings=warnings,
        parts=parts,
        not_run=not_run,
        train=run.command("train"),
        infer=infer,
        facts=_facts(run),
        version=VERSION,
    )
    limits = drawn.depth.magnitudes + drawn.depth.masses if drawn.depth else []
    remarks = [*([drawn.depth.area] if drawn.depth else []), *([verdict_of(result)] if result else [])]
    table = latex_table(run.title, limits + (answers_of(result) if result else []), remarks, warnings)
    for path, text in ((run.folder.latex, table), (run.folder.report, page)):
        with atomic(path) as temporary:
            temporary.write_text(text, encoding="utf-8")


def _as_sentence(warning: str) -> str:
    return warning[0].upper() + warning[1:] + ("" if "\n" in warning or warning.endswith(".") else ".")


def latex_table(title: str, answers: list[Answer], remarks: list[str], warnings: Sequence[str] = ()) -> str:
    def escaped(text: str) -> str:
        return "".join(LATEX.get(character, character) for character in " ".join(text.split()))

    def with_powers(text: str) -> str:
        parts = re.split(r"\^([\d.]+)", text)
        return "".join(
            f"$^{{{part}}}$" if index % 2 else "".join(LATEX.get(each, each) for each in part)
            for index, part in enumerate(parts)
        )

    rows = [
        rf"{with_powers(each.label)} & {escaped(each.text + (f' ({each.note})' if each.note else ''))} \\"
        for each in answers
    ]
    caption = escaped(f"Results of C-4 {VERSION} for {title}. Errors are 68% intervals. {' '.join(remarks)}")
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{caption}}}",
        r"\begin{tabular}{ll}",
        r"\hline",
        r"Quantity & Value \\",
    ]
    notes = [rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize Warning: {escaped(each)}}}" for each in warnings]
    return "\n".join([*lines, r"\hline", *rows, r"\hline", r"\end{tabular}", *notes, r"\end{table}", ""])


def _fit(result: dict[str, Any]) -> dict[str, Any]:
    tables = []
    if "clusters_above" in result:
        head = (
            "Sources",
            "Mass slope at 10^4 M☉",
            "Age slope",
            f"Clusters above 10^{result['clusters_above']['log_mass']:g} M☉",
        )
        for first, caption, rows in (
            (
                "Assumption",
                "The same fit under other assumptions. The slopes should move by less than two errors.",
                result.get("variations", ()),
            ),
            ("Zone", "Each zone, fitted by itself.", zones_in(result)),
        ):
            cells = [
                [
                    row["name"] + " (ruled out by the data)" * bool(row.get("is_ruled_out")),
                    f"{row['clusters_used']:,}",
                    *(
                        answer("", row[key]["value"], row[key]["error"]).text
                        for key in ("mass_slope_1e4", "age_slope", "clusters_above")
                    ),
                ]
                for row in rows
            ]
            tables += [{"caption": caption, "head": (first, *head), "rows": cells}] if cells else []
    if rivals := result["populations"]:
        caption = "Rival models. One whose log evidence is within 3 of the best describes the catalogue about as well."
        cells = [
            [f"{FORMS.get(name, name)} (population={name})", f"{abs(each['log_evidence']):.1f}"]
            for name, each in rivals.items()
        ]
        tables.append(
            {"caption": caption, "head": ("Model", "Natural log of the evidence, behind the best"), "rows": cells}
        )
    return {
        "subject": subject_of(result),
        "answers": answers_of(result),
        "verdict": verdict_of(result),
        "is_poor": result["goodness_of_fit"]["is_poor"],
        "inspections": inspections_of(result),
        "tables": tables,
    }


def _formulas(depth: Depth) -> dict[str, Any] | None:
    rows = [
        [FORMULAS[name], *(f"{fit[key]:.2f}" for key in ("m50", "a", "plateau", "largest_difference"))]
        for name, fit in depth.formulas.items()
    ]
    caption = (
        "The completeness in the usable area in one line, with u = a (m − m50). The formulas reach half of their "
        f"plateau f at m50, and hold within {REACH:g} mag of it."
    )
    return (
        {"caption": caption, "head": ("Formula", "m50", "a", "f", "Largest difference from the network"), "rows": rows}
        if rows
        else None
    )


def _scores(validation: dict[str, Any]) -> dict[str, Any]:
    caption = (
        f"Scores on {validation['injections']:,} tests that the networks never saw; lower is better. The Brier score "
        "is the mean squared error of the probability. The calibration error is its mean distance from the recovered "
        "share."
    )
    rows = [
        [ESTIMATORS[name]["label"].capitalize(), f"{each['brier_score']:.4f}", f"{each['calibration_error']:.4f}"]
        for name, each in validation["estimators"].items()
    ]
    return {"caption": caption, "head": ("Estimator", "Brier score", "Calibration error"), "rows": rows}


def _facts(run: Run) -> dict[str, str]:
    config, recovered = run.about["config"], np.average(run.train["recovered"], weights=run.train["weight"])
    facts = {"Bands": ", ".join(run.bands), "Training set": f"{len(run.train):,} tests, with {recovered:.1%} recovered"}
    if ingested := run.about.get("ingested"):
        return facts | {
            "Tests": f"{ingested['file']}, read as {ingested['format']}",
            "Recovered": ingested["recovered"],
        }
    if stated := run.about.get("stated"):
        return facts | {
            "Completeness": f"stated, not measured: {stated['completeness']}",
            "Noise": "; ".join(f"{band}: {origin}" for band, origin in stated["noise"].items()),
            "Distance modulus": f"{run.about['field']['distance_modulus']:g}",
        }
    campaign = run.about["campaign"]
    return facts | {
        "Test set": f"{campaign['test_clusters']:,} clusters, injected {campaign['test_repeats']:,} times each",
        "Distance modulus": f"{run.about['field']['distance_modulus']:g}",
        "Settings": ", ".join(f"{key}={config[key]['name']}" for key in ("selection", "library", "engine")),
        "Seed": str(config["seed"]),
        "PSF": f"{run.reference}: {run.about['psfs'][run.reference]}",
    }
