"""What several galaxies end in: a table, the trends, their figures, and one page that links to each report."""

import logging
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import matplotlib
import numpy as np
from astropy.table import MaskedColumn, Table

from c4dask.core import VERSION
from c4dask.core.errors import C4Error
from c4dask.tables.files import atomic, read_json, write_json
from c4train.figures import style
from c4train.figures.galaxies import COMPARED, side_by_side, trend_figure
from c4train.figures.run import Missing, Run
from c4train.figures.saving import ENDINGS, save_figure
from c4train.jobs.analysis import Analysis, too_few
from c4train.jobs.page import rendered
from c4train.jobs.passage import as_sentence
from c4train.jobs.roster import Roster
from c4train.networks.depth import Depth
from c4train.population.results.stored import found_nothing, grade_of
from c4train.quoting import answer, as_lines
from c4train.trends.trend import Trend

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
NUMBERS = (*COMPARED, "clusters_above", "young_clusters_above", "turnover", "total_clusters", "log_cutoff")
COLUMNS = (
    "galaxy",
    "band",
    "magnitude_system",
    "sources",
    *(each for name in NUMBERS for each in (name, f"{name}_error")),
    "log_cutoff_lower_limit",
    "usable_share",
    "false_detections",
    "p_value",
    "is_poor",
    "verdict",
    "warnings",
    "report",
    "error",
    "left_out",
)
# The numbers in the page's table, with their headings.
ON_THE_PAGE = {
    "limit": "50% limit",
    "mass_slope_1e4": "Mass slope",
    "age_slope": "Age slope",
    "log_cutoff": "log cutoff mass",
    "clusters_above": "Massive clusters",
    "turnover": "Apparent turnover",
    "width": "Width",
    "total_clusters": "Clusters",
}

Row = Mapping[str, Any]


def row_of(analysis: Analysis, depth: Depth | None) -> dict[str, Any]:
    """Beside the table's columns, it holds each warning by itself in ``doubts``, and the ``unconstrained`` numbers."""
    run = Run(analysis.folder)
    doubts = [" ".join(warning.split()) for warning in run.warnings]
    row: dict[str, Any] = {"report": str(run.folder.report), "magnitude_system": run.about["magnitude_system"]}
    row |= {"warnings": "; ".join(doubts), "doubts": doubts, "simulated": run.about["simulated"]}
    if depth and depth.false_detections is not None:
        row["false_detections"] = depth.false_detections
    if depth:
        limit, error = depth.half[:2]
        row |= {"band": depth.band, "limit": limit, "limit_error": error, "usable_share": depth.usable_share}
    with suppress(Missing):
        result = run.inference
        counts = {name: result[name] for name in ("total_clusters", "clusters_above") if name in result}
        found, fit = counts | result["parameters"] | result.get("derived", {}), result["goodness_of_fit"]
        row |= {"sources": result["clusters_used"], "p_value": fit["p_value"], "is_poor": fit["is_poor"]}
        row["verdict"] = grade_of(result)
        for name in () if found_nothing(result) else found.keys() & NUMBERS[1:]:
            if found[name].get("is_measured", True):
                row |= {name: found[name]["value"], f"{name}_error": found[name]["error"]}
            else:
                row[f"{name}_lower_limit"] = found[name]["lower_limit"]
        row["unconstrained"] = [name for name in NUMBERS if not found.get(name, {}).get("constrained", True)]
        if row["sources"] < analysis.min_sources:
            row["left_out"] = too_few(row["sources"], analysis.min_sources)
    return row


def write_comparison(roster: Roster, rows: Sequence[Row], trends: Sequence[Trend]) -> None:
    folder = roster.folder
    with atomic(folder / "galaxies.ecsv") as temporary:
        _table(roster, rows).write(temporary, format="ascii.ecsv")
    analysed = [row for row in rows if "report" in row or row["error"]]
    shown = [name for name in COMPARED if any(name in row for row in rows)]
    _remove_earlier_figures(folder)
    with matplotlib.rc_context(style.PARAMETERS):
        picture = save_figure(side_by_side(analysed, shown), folder, "galaxies") if shown else None
        pictures = [trend.line and save_figure(trend_figure(trend), folder, trend.file_name) for trend in trends]
    if trends:
        write_json(folder / "trends.json", {"trends": [trend.as_record() for trend in trends]})
    page = rendered(
        "survey.html",
        title=roster.table.path.name if roster.table else ", ".join(row["galaxy"] for row in rows),
        trends=list(zip(trends, pictures, strict=True)),
        picture=picture,
        sentence=as_sentence,
        version=VERSION,
        **_for_the_page(roster, rows, trends),
    )
    with atomic(folder / "galaxies.html") as temporary:
        temporary.write_text(page, encoding="utf-8")

    for line in _lines(analysed, shown):
        log.info(line)
    for trend in (each for each in trends if each.line):
        log.info("\n".join([f"\n{trend.title}, in {trend.subject}:", *as_lines(trend.answers())]))
        for doubt in trend.doubts:
            log.warning(doubt)
    log.info(f"\nThe survey's page is {folder / 'galaxies.html'}, and its table is {folder / 'galaxies.ecsv'}")


def _table(roster: Roster, rows: Sequence[Row]) -> Table:
    """The user's columns follow ours. One with a name of ours gets ``survey_`` before it."""
    table = Table([{name: row[name] for name in COLUMNS if name in row} for row in rows])
    table = table[[name for name in COLUMNS if name in table.colnames]]
    for name in roster.members[0].cells:
        cells = [member.cells[name] for member in roster.members]
        values: Any = cells
        # An identifier such as 0045 stays text.
        if not any(cell[:1] == "0" and cell[1:2].isdigit() for cell in cells):
            with suppress(ValueError):
                values = [float(cell or 0) for cell in cells]
                values = [int(cell or 0) for cell in cells]
        table[f"survey_{name}" if name in COLUMNS else name] = MaskedColumn(values, mask=[not cell for cell in cells])
    table.meta["format_version"] = FORMAT_VERSION
    return table


def _remove_earlier_figures(folder: Path) -> None:
    """They would pass for this command's."""
    names = ["galaxies"]
    with suppress(OSError, C4Error):
        names += [Path(each["figure"]).name for each in read_json(folder / "trends.json")["trends"] if "figure" in each]
    for name in ("trends.json", *(f"{name}.{ending}" for name in names for ending in ENDINGS)):
        (folder / name).unlink(missing_ok=True)


def _for_the_page(roster: Roster, rows: Sequence[Row], trends: Sequence[Trend]) -> dict[str, Any]:
    numbers = [name for name in ON_THE_PAGE if any(_cell(row, name) for row in rows)]
    if "clusters_above" in numbers and "width" not in numbers:
        numbers.remove("total_clusters")
    places = {trend.column: {point.galaxy: point.x for point in trend.points} for trend in trends}
    analysed = [row for row in rows if "report" in row]
    counts = Counter(doubt for row in analysed for doubt in row["doubts"])
    common = [doubt for doubt, count in counts.items() if count == len(analysed)]
    galaxies = [
        {
            "name": row["galaxy"],
            "link": quote(Path(os.path.relpath(row["report"], roster.folder)).as_posix()),
            "places": [f"{each[row['galaxy']]:.4g}" if row["galaxy"] in each else "" for each in places.values()],
            "cells": [f"{row['sources']:,}" if "sources" in row else "", *(_cell(row, name) for name in numbers)],
            "verdict": row.get("verdict", "no fit"),
            "doubts": [doubt for doubt in row["doubts"] if doubt not in common],
        }
        for row in analysed
    ]
    return {
        "galaxies": galaxies,
        "head": [*places, "Sources", *(ON_THE_PAGE[name] for name in numbers)],
        "common": common,
        "grades": {grade: sum(row.get("verdict") == grade for row in rows) for grade in ("good", "usable", "poor")},
        "simulated": sum(row["simulated"] for row in analysed),
        "failed": [row for row in rows if row["error"]],
        "left_out": [row for row in rows if row.get("left_out")],
    }


def _cell(row: Row, name: str) -> str:
    if f"{name}_lower_limit" in row:
        return f"over {row[f'{name}_lower_limit']:.1f}"
    if not np.isfinite(row.get(name, np.nan)):
        return ""
    return answer("", row[name], row[f"{name}_error"], most_digits=2).text + _mark(row, name)


def _mark(row: Row, name: str) -> str:
    return " *" if name in row.get("unconstrained", ()) else ""


def _lines(rows: Sequence[Row], shown: Sequence[str]) -> list[str]:
    width = max(len(row["galaxy"]) for row in rows) + 2
    lines = ["\n" + " " * width + "".join(f"{name:<20}" for name in shown)]
    for row in rows:
        cells = (
            f"{row[name]:.2f} ± {row[f'{name}_error']:.2f}{_mark(row, name)}" if name in row else "" for name in shown
        )
        grade = row.get("verdict", "good")
        remarks = {"failed": row["error"], f"a {grade} fit": grade != "good", "has warnings": row.get("warnings")}
        remark = ", ".join(words for words, is_so in remarks.items() if is_so)
        lines.append(f"{row['galaxy']:<{width}}{''.join(f'{cell:<20}' for cell in cells)}{remark}".rstrip())
    return lines + ["* The data do not constrain it"] * any(_mark(row, name) for row in rows for name in shown)
