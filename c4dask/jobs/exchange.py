"""Frames out to another pipeline, and its catalogues back."""

import logging
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from c4dask.core.doubts import keeping_warnings, warn
from c4dask.core.errors import C4Error
from c4dask.core.progress import progress
from c4dask.engines.external.reading import match_sources, read_sources
from c4dask.engines.external.writing import check_space, gigabytes
from c4dask.jobs.campaign import write_tables
from c4dask.jobs.configuration import settings_of
from c4dask.jobs.planning import Checked, Work, begin_work, check_request, plan_work
from c4dask.measurement.matching import Matches
from c4dask.settings.command import Request
from c4dask.settings.groups import ExternalEngine, Settings
from c4dask.settings.schema import describe_changes, validate
from c4dask.tables.files import UNFINISHED, as_json, read_json, write_json
from c4dask.tables.folder import RUNS, RunFolder

log = logging.getLogger(__name__)

UNTOUCHED = "untouched"
LISTED = 8


def export_frames(settings: Settings) -> None:
    """Write the frames that the folder lacks."""
    request, folder = _check(settings), RunFolder(settings.out)
    with folder.locked():
        earlier = read_json(folder.exported) if folder.exported.exists() and not settings.overwrite else {}
        work = plan_work(request, earlier.get("aim"))
        stages = earlier.get("stages", [])
        if earlier:
            advice = "Choose another out=. overwrite=true deletes the frames, with any catalogues of yours in them."
            _check_same(earlier, work, folder, advice, may_grow=True)
        elif folder.frames.exists() and any(folder.frames.iterdir()) and not folder.exported.exists():
            raise C4Error(f"{folder.frames} holds other files than an export's. Move them, or choose another out=.")
        frames, writer = {UNTOUCHED: np.arange(0)} | work.frames(stages), work.writer()
        missing = {name: index for name, index in frames.items() if not (earlier and (folder.frames / name).exists())}
        size = len(missing) * writer.frame_bytes()
        log.info(
            f"{len(work.plan.x):,} clusters go into {len(frames) - 1:,} frame{'s' * (len(frames) != 2)}. "
            f"Those still to write, with the untouched images, need {gigabytes(size)} of disk"
        )
        check_space(folder.path, size, "Shorten the campaign, or use engine=external, which deletes each frame.")
        if settings.dry_run:
            return
        if settings.overwrite:
            shutil.rmtree(folder.frames, ignore_errors=True)
        begin_work(request, work)
        config = request.settings.as_dict() | {"overwrite": False}
        stages = stages + [work.campaign.length] * (work.campaign.length not in stages)
        record = {"identity": work.identity, "stages": stages, "aim": work.drawn.aim, "config": config}
        write_json(folder.exported, record)
        with progress("writing", len(missing), "frames") as advance:
            for name, index in missing.items():
                unfinished = folder.frames / f"{UNFINISHED}frame"
                shutil.rmtree(unfinished, ignore_errors=True)
                writer.write(unfinished, work.plan.clusters(index), work.truth(index))
                unfinished.rename(folder.frames / name)
                advance(1)
    log.info(
        f"Run your pipeline on each folder of {folder.frames}, and leave its table there as catalogue.csv, "
        f"catalogue.fits or the like. Then: c4 collect out={folder.path}"
    )


def collect_catalogues(command: Request) -> None:
    """Label the injections from every frame's catalogue."""
    folder = _exported_folder(command)
    earlier = read_json(folder.exported)
    request = _check(_exports_settings(command, earlier["config"], folder))
    engine, field, extras = request.settings.engine, request.galaxy.field, request.settings.photometry.extra_names
    assert isinstance(engine, ExternalEngine)
    with folder.locked(), keeping_warnings(request.galaxy.warnings):
        work = plan_work(request, earlier["aim"])
        _check_same(earlier, work, folder, "Collect with the settings of the export: out= alone gives those.")
        frames = work.frames(earlier["stages"])
        paths = {name: _catalogue(folder.frames / name, engine.catalogue) for name in (UNTOUCHED, *frames)}
        if absent := [name for name in frames if paths[name] is None]:
            raise C4Error(
                f"{len(absent):,} of the {len(frames):,} folders in {folder.frames} have no "
                f"{engine.catalogue or 'catalogue.*'}: {', '.join(absent[:LISTED])}. Run the pipeline on them."
            )
        untouched = None
        if path := paths[UNTOUCHED]:
            untouched = read_sources(path, field, engine.columns, extras)
        else:
            warn(f"{folder.frames / UNTOUCHED} has no catalogue, so chance recoveries are not flagged")
        parts, plan, count = [], work.plan, 0 if untouched is None else len(untouched)
        with progress("reading", len(frames), "catalogues") as advance:
            for name, index in frames.items():
                sources = read_sources(Path(str(paths[name])), field, engine.columns, extras, count)
                places = np.column_stack([plan.x[index], plan.y[index]])
                parts.append(match_sources(plan.injection[index], places, sources, work.setup.match_radius))
                advance(1)
        labels = work.survey.label_external(plan, Matches.join(parts), work.setup, untouched, frames)
        request.checkpoints.discard()
        begin_work(request, work)
        request.checkpoints.add(plan.injection, Matches.join(parts))
        write_tables(work, labels)


def _check(settings: Settings) -> Checked:
    if not isinstance(settings.engine, ExternalEngine) or settings.engine.command:
        raise C4Error("export and collect leave the pipeline to you. For engine= and engine.command, use c4 run.")
    return check_request(settings, runs_engine=False)


def _check_same(earlier: dict[str, Any], work: Work, folder: RunFolder, advice: str, may_grow: bool = False) -> None:
    changes = describe_changes(earlier["identity"], as_json(work.identity))
    for name, old, new in zip(
        ("train_frames", "test_repeats"), earlier["stages"][-1], work.campaign.length, strict=True
    ):
        if new < old or (new > old and not may_grow):
            changes.append(f"campaign.{name}: {old} -> {new}")
    if changes:
        listing = "".join(f"  {change}\n" for change in changes[:LISTED])
        raise C4Error(f"{folder.frames} holds frames made with other images or settings:\n{listing}{advice}")


def _exported_folder(command: Request) -> RunFolder:
    if command.values["out"] or "galaxy" in command.overridden:
        folder = RunFolder(command.values["out"] or settings_of(command).out)
    else:
        runs = [run for run in map(RunFolder, RUNS.glob("*")) if run.exported.exists()]
        if len(runs) > 1:
            listing = ", ".join(sorted(str(run.path) for run in runs)[:LISTED])
            raise C4Error(f"there are several runs ({listing}), and this command writes into one. Name it with out=.")
        folder = runs[0] if runs else RunFolder(RUNS / "*")
    if not folder.exported.exists():
        raise C4Error(f"there are no frames in {folder.frames}. Run c4 export first, or give its out=.")
    return folder


def _exports_settings(command: Request, stored: dict[str, Any], folder: RunFolder) -> Settings:
    """The export's settings, with those on the command line in their place."""
    if "galaxy" in command.overridden:
        return settings_of(command)
    asked = settings_of(command).as_dict()
    for key in sorted(command.overridden):
        *groups, last = key.split(".")
        ours, theirs = stored, asked
        for group in groups:
            ours[group] = ours.get(group) or {}
            ours, theirs = ours[group], theirs[group]
        ours[last] = theirs[last]
    return validate(Settings, stored | {"out": str(folder.path)})


def _catalogue(frame: Path, name: str | None) -> Path | None:
    found = sorted(path for path in ([frame / name] if name else frame.glob("catalog*")) if path.is_file())
    # DOLPHOT leaves several files beside its own, which one of them describes.
    found = [path for path in found if Path(f"{path}.columns").exists()] or found
    if len(found) > 1:
        raise C4Error(f"{found[0]} and {found[1].name} could both be the catalogue. Set engine.catalogue to its name.")
    return found[0] if found else None
