"""One self-contained page that opens with the answers, and each figure as a picture and a table."""

import logging
from contextlib import suppress
from typing import Any

import matplotlib

from c4dask.core.progress import progress
from c4dask.tables.files import atomic
from c4dask.tables.folder import RunFolder
from c4dask.tables.user.writing import as_spreadsheet_text
from c4train.figures import style
from c4train.figures.gallery import GALLERY, OF_THE_FIT
from c4train.figures.numbers import numbers_of
from c4train.figures.run import Missing, Run
from c4train.figures.saving import ENDINGS, save_figure
from c4train.jobs.page import Drawn, write_page
from c4train.networks.depth import Depth
from c4train.population.wording import describe_inference
from c4train.settings import ReportSettings

log = logging.getLogger(__name__)


def write_report(settings: ReportSettings, drawn: Drawn | None = None, unless_current: bool = False) -> Depth | None:
    """``drawn`` holds the figures that have been drawn already."""
    run, result = Run(RunFolder.named_or_latest(settings.out, settings.name), settings.compare), None
    with suppress(Missing):
        result = run.inference
    sections = drawn.sections if drawn else {}
    if drawn is None or drawn.depth is None:
        drawn = _of_the_networks(run, sections)
    if sections or not (unless_current and is_current(run.folder)):
        sections = sections | _sections([name for name in GALLERY if name not in sections], run)
        write_page(run, drawn._replace(sections=sections), result)
    if drawn.depth:
        log.info(f"\n{drawn.depth}")
    if result:
        log.info(f"\n{describe_inference(result)}")
    for warning in run.warnings:
        log.warning(warning)
    log.info(f"\nThe report is {run.folder.report}, and its figures are in {run.folder.figures}")
    return drawn.depth


def draw_completeness(folder: RunFolder) -> Drawn:
    """The part of the report that does not wait for the population fit."""
    run = Run(folder)
    return _of_the_networks(run, _sections([name for name in GALLERY if name not in OF_THE_FIT], run))


def draw_figures(folder: RunFolder, names: list[str]) -> dict[str, dict[str, Any]]:
    return _sections(names, Run(folder))


def _of_the_networks(run: Run, sections: dict[str, dict[str, Any]]) -> Drawn:
    depth = validation = None
    with suppress(Missing):
        depth = run.depth
        validation = run.validation
    return Drawn(sections, depth, validation)


def is_current(folder: RunFolder) -> bool:
    paths = *folder.path.iterdir(), *folder.models.glob("*"), folder.inference
    times = [path.stat().st_mtime_ns for path in paths if path.is_file() and path.name[0] != "."]
    written = folder.report, folder.latex, folder.methods, folder.references
    return all(path.exists() for path in written) and folder.report.stat().st_mtime_ns >= max(times)


def _sections(names: list[str], run: Run) -> dict[str, dict[str, Any]]:
    sections = {}
    with matplotlib.rc_context(style.PARAMETERS), progress("drawing", len(names), "figures") as advance:
        for name in names:
            sections[name] = _section(name, run)
            advance(1)
    return sections


def _section(name: str, run: Run) -> dict[str, Any]:
    entry = GALLERY[name]
    section = {"name": name, "heading": entry.heading, "caption": entry.caption_for(run)}
    try:
        figure = entry.figure(run)
    except Missing as missing:
        for ending in (*ENDINGS, "csv"):
            (run.folder.figures / f"{name}.{ending}").unlink(missing_ok=True)
        return section | {"command": missing.command}
    section |= save_figure(figure, run.folder.figures, name)
    numbers = numbers_of(figure)
    for column in ("x_label", "y_label", "series"):
        numbers[column] = numbers[column].map({text: as_spreadsheet_text(text) for text in numbers[column].unique()})
    with atomic(run.folder.figures / f"{name}.csv") as temporary:
        numbers.to_csv(temporary, index=False, float_format="%.6g")
    return section
