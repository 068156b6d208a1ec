"""One self-contained page with every figure, and each figure as a file."""

import base64
import logging
from contextlib import suppress
from importlib import resources
from typing import Any

import jinja2
import matplotlib
import numpy as np

from c4dask.core import VERSION
from c4dask.tables.files import atomic
from c4dask.tables.folder import RunFolder
from c4train.figures import style
from c4train.figures.gallery import GALLERY
from c4train.figures.run import Missing, Run
from c4train.jobs.evaluate import describe_validation
from c4train.jobs.summary import describe_limits
from c4train.settings import ReportSettings

log = logging.getLogger(__name__)

DOTS_PER_INCH, CSS_PIXELS_PER_INCH = 150, 100


def write_report(settings: ReportSettings) -> None:
    run = Run(RunFolder.named_or_latest(settings.out), settings.compare)
    with matplotlib.rc_context(style.PARAMETERS):
        sections = [_section(name, run) for name in GALLERY]
    summaries = []
    with suppress(Missing):
        summaries.append(describe_limits(list(run.networks.values())))
        summaries.append(describe_validation(run.validation))
    template = resources.files("c4train.figures").joinpath("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True).render(
        title=run.title,
        simulated=run.about["simulated"],
        facts=_facts(run),
        summaries=summaries,
        sections=sections,
        version=VERSION,
    )
    with atomic(run.folder.report) as temporary:
        temporary.write_text(page, encoding="utf-8")
    if summaries:
        log.info(summaries[0])
    drawn = sum("png" in section for section in sections)
    log.info(f"Wrote {run.folder.report}, and {drawn} of its {len(sections)} figures in {run.folder.figures}")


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
