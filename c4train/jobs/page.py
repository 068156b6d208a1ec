"""The report's page and its LaTeX files, from figures that are drawn already."""

from collections import defaultdict
from typing import Any, NamedTuple

import jinja2
import numpy as np

from c4dask.core import VERSION
from c4dask.tables.files import atomic
from c4train.figures.gallery import GALLERY
from c4train.figures.run import Run
from c4train.figures.style import ESTIMATORS
from c4train.jobs.fit_tables import Grid, grids_of, headline_definitions, zone_groups
from c4train.jobs.latex import latex_table
from c4train.jobs.methods import methods_of
from c4train.jobs.passage import as_html, as_latex, as_sentence, cited, with_scripts
from c4train.jobs.references import REFERENCES, bibtex
from c4train.networks.depth import Depth
from c4train.networks.formulas import REACH
from c4train.population.results.stored import found_nothing, grade_of
from c4train.population.wording import answers_of, remarks_of, subject_of, verdict_of

METHODS_HEAD = "% Needs natbib and references.bib. Add the sources of your images, catalogue and distance.\n"
FORMULAS = {"logistic": "Logistic: f / (1 + exp u)", "pritchet": "Pritchet: f [1 − u / √(1 + u²)] / 2"}
_TEMPLATES = jinja2.Environment(loader=jinja2.PackageLoader("c4train.figures", ""), autoescape=True)


class Drawn(NamedTuple):
    """Some figures' ``sections`` by name; and what the networks say, if those were among them."""

    sections: dict[str, dict[str, Any]]
    depth: Depth | None = None
    validation: dict[str, Any] | None = None


def rendered(template: str, **values: Any) -> str:
    """Every value is escaped, so what the user has named stays text."""
    return _TEMPLATES.get_template(template).render(**values)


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
    warnings = [as_sentence(warning) for warning in run.warnings]
    methods = methods_of(run, result, drawn.depth is not None)
    page = rendered(
        "report.html",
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
        methods=as_html(methods),
        references=[REFERENCES[key].full for key in cited(methods)],
        raised=with_scripts,
        version=VERSION,
    )
    # The page comes last, since its time says whether the report is current.
    for path, text in (
        (run.folder.latex, _results(run.title, drawn.depth, result, warnings)),
        (run.folder.methods, f"{METHODS_HEAD}{as_latex(methods)}\n"),
        (run.folder.references, bibtex(cited(methods))),
        (run.folder.report, page),
    ):
        with atomic(path) as temporary:
            temporary.write_text(text, encoding="utf-8")


def _results(title: str, depth: Depth | None, result: dict[str, Any] | None, warnings: list[str]) -> str:
    answers = depth.magnitudes + depth.masses if depth else []
    remarks = [depth.area] if depth else []
    notes = [f"Warning: {warning}" for warning in warnings]
    if not result:
        return latex_table(title, answers, remarks, notes)
    remarks += [f"{subject_of(result)}.", _verdict(result)]
    notes = [*remarks_of(result), *headline_definitions(result), *notes]
    return latex_table(title, answers + answers_of(result), remarks, notes, zone_groups(result))


def _verdict(result: dict[str, Any]) -> str:
    """A catalogue that is too small to test has earned no grade, and nor has one with no clusters."""
    grade = grade_of(result)
    is_graded = not found_nothing(result) and (grade != "good" or result["goodness_of_fit"]["is_testable"])
    return f"Verdict: {grade}. {verdict_of(result)}" if is_graded else verdict_of(result)


def _fit(result: dict[str, Any]) -> dict[str, Any]:
    return {
        "subject": subject_of(result),
        "answers": answers_of(result),
        "definitions": headline_definitions(result),
        "grade": grade_of(result),
        "verdict": _verdict(result),
        "inspections": remarks_of(result),
        "tables": list(grids_of(result)),
    }


def _formulas(depth: Depth) -> Grid | None:
    rows = [
        [FORMULAS[name], *(f"{fit[key]:.2f}" for key in ("m50", "a", "plateau", "largest_difference"))]
        for name, fit in depth.formulas.items()
    ]
    caption = (
        "The completeness in the usable area in one line, with u = a (m − m50). The formulas reach half of their "
        f"plateau f at m50, and hold within {REACH:g} mag of it."
    )
    head = ["Formula", "m50", "a", "f", "Largest difference from the network"]
    return Grid(caption, head, rows) if rows else None


def _scores(validation: dict[str, Any]) -> Grid:
    caption = (
        f"Scores on {validation['injections']:,} tests that the networks never saw; lower is better. The Brier score "
        "is the mean squared error of the probability. The calibration error is its mean distance from the recovered "
        "share."
    )
    rows = [
        [ESTIMATORS[name]["label"].capitalize(), f"{each['brier_score']:.4f}", f"{each['calibration_error']:.4f}"]
        for name, each in validation["estimators"].items()
    ]
    return Grid(caption, ["Estimator", "Brier score", "Calibration error"], rows)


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
            "Training set": f"{len(run.train):,} model clusters, drawn from what was stated",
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
