"""Several galaxies in one command, on one pool of workers, with a table and a figure that compare them."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from astropy.table import Table

from c4dask.core.errors import C4Error
from c4dask.settings.command import request_for
from c4dask.tables.files import atomic
from c4dask.tables.folder import RUNS, RunFolder
from c4dask.tables.parquet import read_about
from c4train.figures import style
from c4train.figures.run import Missing, Run
from c4train.jobs.analyse import analyse_galaxy, keeping_workers
from c4train.networks.depth import Depth
from c4train.population.results.stored import found_nothing, grade_of

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
# Each column that the figure shows, with its label.
COMPARED = {
    "limit": "50% limit (mag)",
    "mass_slope_1e4": style.LABELS["mass_slope_1e4"],
    "age_slope": style.LABELS["age_slope"],
    "absolute_turnover": "turnover (absolute mag)",
    "width": style.LABELS["width"],
}
NUMBERS = (*COMPARED, "clusters_above", "young_clusters_above", "turnover", "total_clusters")


def analyse_galaxies(names: Sequence[str], overrides: Sequence[str], config_dir: str | None) -> None:
    """``{galaxy}`` in a setting stands for each one's name, and ``NAME:key=value`` holds for that galaxy alone."""
    if len(set(names)) < len(names):
        raise C4Error(f"galaxy={','.join(names)} names a galaxy twice.")
    owned = [re.fullmatch(r"(?:([^=:]+):)?(.*)", word, re.DOTALL).groups() for word in overrides]  # type: ignore[union-attr]
    if strays := {owner for owner, _ in owned} - {None, *names}:
        raise C4Error(f"a setting is for {min(strays)}, which is not one of {', '.join(names)}.")
    if (None, True) in ((owner, word.startswith("catalogue=") and "{galaxy}" not in word) for owner, word in owned):
        raise C4Error(
            'each galaxy needs its own catalogue. Write "catalogue=tables/{galaxy}.csv", or NAME:catalogue=FILE.'
        )
    if any(owner and word.startswith("cluster") for owner, word in owned):
        raise C4Error("the galaxies share one pool of workers, so a setting of cluster cannot be for one alone.")
    parent = Path(
        next((word[4:] for owner, word in owned[::-1] if not owner and word.startswith("out=")), RUNS)
    ).expanduser()
    if "{galaxy}" in str(parent) or any(word.lower() == "dry_run=true" for _, word in owned):
        raise C4Error(
            "for several galaxies, out is the one folder that holds all of their runs, and there is no dry_run."
        )
    rows = []
    with keeping_workers():
        for number, name in enumerate(names, start=1):
            log.info(f"\n=== {name}: galaxy {number} of {len(names)} ===")
            shared = [word for owner, word in owned if not owner and not word.startswith("out=")]
            words = [f"galaxy={name}", f"out={parent / RunFolder.for_galaxy(name).path.name}", *shared]
            words += [word for owner, word in owned if owner == name]
            rows.append({"galaxy": name} | _analysed([word.replace("{galaxy}", name) for word in words], config_dir))
    _write(rows, parent)
    if failed := [row["galaxy"] for row in rows if row["error"]]:
        raise C4Error(
            f"{', '.join(failed)} failed, for the reasons above. Put that right and run the same command again."
        )


def _analysed(words: list[str], config_dir: str | None) -> dict[str, Any]:
    try:
        return _row(*analyse_galaxy(request_for("analyse", words, config_dir)))
    # Even a fault of our own must not cost the other galaxies their night.
    except Exception as error:
        reason = str(error) if isinstance(error, C4Error | OSError) else f"{type(error).__name__}: {error}"
        log.warning(f"this galaxy failed: {reason}", exc_info=not isinstance(error, C4Error | OSError | MemoryError))
        return {"error": " ".join(reason.split())}


def _row(folder: RunFolder, depth: Depth | None) -> dict[str, Any]:
    about = read_about(folder.train)
    row: dict[str, Any] = {"error": "", "report": str(folder.report), "magnitude_system": about["magnitude_system"]}
    run = Run(folder)
    row["warnings"] = "; ".join(" ".join(warning.split()) for warning in run.warnings)
    if depth and depth.false_detections is not None:
        row["false_detections"] = depth.false_detections
    if depth:
        row |= {
            "band": depth.band,
            "limit": depth.half[0],
            "limit_error": depth.half[1],
            "usable_share": depth.usable_share,
        }
    with suppress(Missing):
        result = run.inference
        counts = {name: result[name] for name in ("total_clusters", "clusters_above") if name in result}
        found, fit = counts | result.get("derived", {}) | result["parameters"], result["goodness_of_fit"]
        row |= {"sources": result["clusters_used"], "p_value": fit["p_value"], "is_poor": fit["is_poor"]}
        row["verdict"] = grade_of(result)
        for name in () if found_nothing(result) else found.keys() & NUMBERS[1:]:
            row |= {name: found[name]["value"], f"{name}_error": found[name]["error"]}
    return row


def _write(rows: list[dict[str, Any]], parent: Path) -> None:
    numbers = [each for name in NUMBERS for each in (name, f"{name}_error")]
    order = (
        "galaxy",
        "band",
        "magnitude_system",
        "sources",
        *numbers,
        "usable_share",
        "false_detections",
        "p_value",
        "is_poor",
        "verdict",
        "warnings",
        "report",
        "error",
    )
    table = Table([{name: row[name] for name in order if name in row} for row in rows])
    table = table[[name for name in order if name in table.colnames]]
    table.meta["format_version"] = FORMAT_VERSION
    with atomic(parent / "galaxies.ecsv") as temporary:
        table.write(temporary, format="ascii.ecsv")
    shown = [name for name in COMPARED if name in table.colnames]
    for line in _lines(rows, shown):
        log.info(line)
    for ending in ("png", "pdf"):
        (parent / f"galaxies.{ending}").unlink(missing_ok=True)
    if shown:
        with matplotlib.rc_context(style.PARAMETERS):
            figure = _figure(rows, shown)
            for ending in ("png", "pdf"):
                with atomic(parent / f"galaxies.{ending}") as temporary:
                    figure.savefig(temporary, dpi=150)
    log.info(f"Wrote {parent / 'galaxies.ecsv'}" + (f" and {parent / 'galaxies.png'}" if shown else ""))


def _lines(rows: list[dict[str, Any]], shown: list[str]) -> list[str]:
    width = max(len(row["galaxy"]) for row in rows) + 2
    lines = ["\n" + " " * width + "".join(f"{name:<20}" for name in shown)]
    for row in rows:
        cells = (f"{row[name]:.2f} ± {row[f'{name}_error']:.2f}" if name in row else "" for name in shown)
        grade = row.get("verdict", "good")
        remarks = {"failed": row["error"], f"a {grade} fit": grade != "good", "has warnings": row.get("warnings")}
        remark = ", ".join(words for words, is_so in remarks.items() if is_so)
        lines.append(f"{row['galaxy']:<{width}}{''.join(f'{cell:<20}' for cell in cells)}{remark}".rstrip())
    return lines


def _label(row: dict[str, Any]) -> str:
    system = "AB" if row.get("magnitude_system") == "ab" else "Vega"
    return row["galaxy"] + (" (failed)" if row["error"] else f" ({row.get('band')}, {system})")


def _figure(rows: list[dict[str, Any]], shown: list[str]) -> Any:
    figure, panels = style.panels("Open symbols mark poor fits", 1, len(shown), (3.4, 1.2 + 0.3 * len(rows)))
    for axes, name in zip(panels, shown, strict=True):
        for place, row in enumerate(rows):
            face = "white" if row.get("verdict") == "poor" and name != "limit" else style.BLUE
            value, error = row.get(name, np.nan), row.get(f"{name}_error", np.nan)
            axes.errorbar(value, place, xerr=error, fmt="o", color=style.BLUE, markerfacecolor=face)
        labels = [_label(row) if axes is panels[0] else "" for row in rows]
        axes.set_yticks(range(len(rows)), labels, parse_math=False)
        axes.set(xlabel=COMPARED[name], ylim=(len(rows) - 0.5, -0.5))
    return figure
