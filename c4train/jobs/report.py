"""One self-contained page with every figure, and each figure as a file."""

import base64
import logging
from contextlib import suppress
from functools import partial
from importlib import resources
from typing import Any

import jinja2
import matplotlib
import numpy as np

from c4dask.core import VERSION
from c4dask.core.background import in_background
from c4dask.tables.files import atomic
from c4dask.tables.folder import RunFolder
from c4train.figures import style
from c4train.figures.gallery import GALLERY
from c4train.figures.run import Missing, Run
from c4train.jobs.evaluate import describe_validation
from c4train.jobs.summary import describe_limits
from c4train.population.findings import describe_inference, doubts_of
from c4train.settings import ReportSettings

log = logging.getLogger(__name__)

DOTS_PER_INCH, CSS_PIXELS_PER_INCH = 150, 100


def write_report(settings: ReportSettings, unless_current: bool = False, two_cores: bool = False) -> None:
    run = Run(RunFolder.named_or_latest(settings.out, settings.name), settings.compare)
    findings, scores, doubts = [], [], []
    with suppress(Missing):
        findings.append(describe_limits(list(run.networks.values())))
        scores.append(describe_validation(run.validation))
    with suppress(Missing):
        findings.append(describe_inference(run.inference))
        doubts = doubts_of(run.inference)
    if not (unless_current and _is_current(run.folder)):
        sections = _sections_on_two_cores(run, settings) if two_cores else _sections(list(GALLERY), run)
        _write_page(run, sections, findings + scores, doubts)
    for text in findings:
        log.info(text)
    for doubt in doubts:
        log.warning(doubt)
    log.info(f"The report is {run.folder.report}, and its figures are in {run.folder.figures}")


def _is_current(folder: RunFolder) -> bool:
    inputs = [
        path
        for path in (*folder.path.iterdir(), *folder.models.glob("*"), folder.inference)
        if path.is_file() and path.name[0] != "."
    ]
    return folder.report.exists() and folder.report.stat().st_mtime_ns >= max(
        path.stat().st_mtime_ns for path in inputs
    )


def _sections(names: list[str], run: Run) -> list[dict[str, Any]]:
    with matplotlib.rc_context(style.PARAMETERS):
        return [_section(name, run) for name in names]


def _sections_on_two_cores(run: Run, settings: ReportSettings) -> list[dict[str, Any]]:
    """The other process must first import everything, so it gets the smaller part."""
    names = list(GALLERY)
    split = names.index("colours_and_ci")
    with in_background(partial(_sections_of_folder, names[split:], run.folder, settings.compare)) as theirs:
        return _sections(names[:split], run) + theirs()


def _sections_of_folder(names: list[str], folder: RunFolder, compare: str | None) -> list[dict[str, Any]]:
    return _sections(names, Run(folder, compare))


def _write_page(run: Run, sections: list[dict[str, Any]], summaries: list[str], doubts: list[str]) -> None:
    template = resources.files("c4train.figures").joinpath("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True).render(
        title=run.title,
        simulated=run.about["simulated"],
        facts=_facts(run),
        summaries=summaries,
        doubts=doubts,
        sections=sections,
        version=VERSION,
    )
    with atomic(run.folder.report) as temporary:
        temporary.write_text(page, encoding="utf-8")


def _section(name: str, run: Run) -> dict[str, Any]:
    entry = GALLERY[name]
    section = {"name": name, "heading": entry.heading, "caption": entry.caption}
    png, pdf = (run.folder.figures / f"{name}.{ending}" for ending in ("png", "pdf"))
    try:
        figure = entry.make(run)
    except Missing as missing:
        for outdated in (png, pdf):
            outdated.unlink(missing_ok=True)
        return section | {"cause": missing.cause, "command": missing.command}
    for path in (png, pdf):
        with atomic(path) as temporary:
            figure.savefig(temporary, dpi=DOTS_PER_INCH)
        # The layout is half of the drawing's time, and the second format can keep the first one's.
        figure.set_layout_engine(None)
    width = round(figure.get_figwidth() * CSS_PIXELS_PER_INCH)
    return section | {"png": base64.b64encode(png.read_bytes()).decode(), "width": width}


def _facts(run: Run) -> dict[str, str]:
    config, campaign = run.about["config"], run.about["campaign"]
    recovered = np.average(run.train["recovered"], weights=run.train["weight"])
    return {
        "Bands": ", ".join(run.bands),
        "Distance modulus": f"{run.about['field']['distance_modulus']:g}",
        "Selection": config["selection"]["name"],
        "Library": f"{config['library']['name']}, {config['library']['radii']['law']} radii",
        "PSF": f"{run.reference}: {run.about['psfs'][run.reference]}",
        "Training set": f"{len(run.train):,} clusters, {recovered:.1%} of the library recovered",
        "Test set": f"{campaign['test_clusters']:,} clusters, {campaign['test_repeats']:,} times each",
        "Seed": str(config["seed"]),
    }
