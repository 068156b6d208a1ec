"""A campaign up to its first measurement: what can be refused, and which cluster goes where."""

import dataclasses
import uuid
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error
from c4dask.engines.external.command import check_command
from c4dask.engines.external.packing import pack_frames
from c4dask.engines.external.writing import FrameWriter
from c4dask.engines.setup import Setup
from c4dask.field.model import Galaxy
from c4dask.injection.plan import Campaign, Plan, check_campaign, size_campaign
from c4dask.jobs.inputs import fingerprint, open_galaxy
from c4dask.jobs.library import Drawn, LibrarySource, inject_pilot
from c4dask.jobs.survey import Survey
from c4dask.measurement.classifier import Classifier
from c4dask.scheduling.checkpoints import Checkpoints
from c4dask.settings.groups import BatchPool, BuiltinLibrary, ExternalEngine, Settings
from c4dask.tables.folder import RunFolder


class Checked(NamedTuple):
    """A request that nothing but the pixels can still refuse. ``identity`` is all that decides what is measured.

    ``serial`` tells this request from an equal one that an earlier command made.
    """

    settings: Settings
    galaxy: Galaxy
    checkpoints: Checkpoints
    identity: dict[str, Any]
    classifier: Classifier | None = None
    serial: str = ""


class Work(NamedTuple):
    survey: Survey
    source: LibrarySource
    drawn: Drawn
    campaign: Campaign
    setup: Setup
    plan: Plan
    identity: dict[str, Any]

    def frames(self, stages: Sequence[Sequence[int]] = ()) -> dict[str, np.ndarray]:
        """For another pipeline: each frame's name, and its indices into the plan.

        ``stages`` are the training frames and test repeats that the campaign had before it grew. Their frames stay.
        """
        packed, left = [], np.ones(len(self.plan.x), bool)
        for train_frames, test_repeats in [*stages, self.campaign.length]:
            shorter = dataclasses.replace(self.campaign, train_frames=train_frames, test_repeats=test_repeats)
            new = left & np.isin(self.plan.injection, shorter.assignments(len(self.drawn.clusters), None)[0])
            packed += pack_frames(self.plan, np.flatnonzero(new), self.setup, self.campaign.per_frame)
            left &= ~new
        return {f"{number:05d}": index for number, index in enumerate(packed)}

    def writer(self) -> FrameWriter:
        return FrameWriter(self.setup, self.survey.field, self.survey.galaxy.originals, self.survey.calibration.extras)

    def truth(self, index: np.ndarray) -> pd.DataFrame:
        clusters = self.drawn.clusters.take(self.plan.row[index]).drop(columns=["density", "weight"], errors="ignore")
        return clusters.assign(x=self.plan.x[index], y=self.plan.y[index])


def check_request(settings: Settings, runs_engine: bool = True) -> Checked:
    """Everything that can be refused without reading the pixels."""
    if runs_engine and isinstance(settings.cluster, BatchPool):
        from c4dask.scheduling.batch_jobs import check_interface

        job_script_of(settings)
        check_interface(settings.cluster)
    if runs_engine and isinstance(settings.engine, ExternalEngine):
        check_command(settings.engine.command)
    settings, galaxy = open_galaxy(settings)
    field, library = galaxy.field, settings.library
    # No radius is below the range's lower end, unless a table brings its own.
    least_apart = settings.injection.spacing * library.radii.range[0] / field.parsec_per_pixel
    size = library.size if isinstance(library, BuiltinLibrary) and not settings.campaign.aim else None
    check_campaign(size_campaign(settings.campaign, 0), size, least_apart, field.shape[0] * field.shape[1])
    checkpoints = Checkpoints(RunFolder(settings.out).injections, field.band_names, settings.photometry.extra_names)
    identity = fingerprint(settings, galaxy)
    if not settings.overwrite:
        # The size of a frame is not known yet.
        checkpoints.check({key: value for key, value in identity.items() if key != "campaign"})
    return Checked(settings, galaxy, checkpoints, identity, serial=uuid.uuid4().hex)


def plan_work(request: Checked, aim: dict[str, Any] | None = None) -> Work:
    """``aim`` is that of exported frames. Stored injections have their own."""
    settings = request.settings
    source = LibrarySource(settings, request.galaxy)
    survey = Survey(settings, request.galaxy, request.classifier)
    covered = int(survey.store.statistic("covered_pixels")[survey.pipeline.apertures.reference])
    campaign = size_campaign(settings.campaign, covered)
    aim = aim or (None if settings.overwrite else request.checkpoints.recorded().get("aim"))
    reference = survey.bands[survey.pipeline.apertures.reference]
    drawn = source.for_campaign(campaign, partial(inject_pilot, survey), reference, aim)
    library, radii = drawn.clusters, drawn.clusters["r_eff"].to_numpy()
    apart = settings.injection.spacing * radii.mean() / survey.field.parsec_per_pixel
    check_campaign(campaign, len(library), apart, covered)
    setup = survey.setup(radii)
    survey.watch.lap("preparing")
    plan = survey.plan(
        library, *campaign.assignments(len(library), None if drawn.aim else settings.seed), settings.seed
    )
    survey.watch.lap("planning")
    frames = request.identity["campaign"] | {"clusters_per_frame": campaign.per_frame}
    host = survey.nucleus and [round(each) for each in survey.nucleus]
    identity = request.identity | {"library_content": drawn.digest, "campaign": frames, "host_centre": host}
    return Work(survey, source, drawn, campaign, setup, plan, identity)


def begin_work(request: Checked, work: Work) -> None:
    """Only now, with nothing left to refuse, is anything thrown away."""
    notes: dict[str, Any] = {"aim": work.drawn.aim, "rendering": request.galaxy.rendering}
    if request.settings.overwrite:
        notes["begun_by"] = request.serial
    # A step that lost its worker starts again, and must not discard what it has made itself.
    if request.settings.overwrite and not request.checkpoints.were_begun_by(request.serial):
        request.checkpoints.discard()
        for stale in (work.survey.folder.train, work.survey.folder.test):
            stale.unlink(missing_ok=True)
    request.checkpoints.begin(work.identity, notes)
    work.source.save(work.drawn)


def job_script_of(settings: Settings) -> str:
    if not isinstance(settings.cluster, BatchPool):
        raise C4Error("dry_run prints a batch job's script. Add cluster=slurm or cluster=pbs.")
    from c4dask.scheduling.batch_jobs import job_script

    return job_script(settings.cluster, RunFolder(settings.out).worker_logs)
