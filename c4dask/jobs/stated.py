"""The run folder of a galaxy with no images. Its injections are drawn from the library, and meet no pixels."""

import dataclasses
import hashlib
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from c4dask.core.doubts import keeping_warnings, warn
from c4dask.core.errors import C4Error
from c4dask.field.model import Field, Galaxy
from c4dask.field.selection import cuts_for
from c4dask.injection.plan import Campaign, check_campaign
from c4dask.jobs.inputs import NOT_IN_TABLES, describe
from c4dask.jobs.library import LibrarySource
from c4dask.library.isochrones import PARSEC_EDITION
from c4dask.photometry.cuts import PASSED, STEPS, Cuts
from c4dask.photometry.measurements import AS_MEASURED, Photometry
from c4dask.settings.groups import Settings
from c4dask.settings.stated import CompletenessSettings
from c4dask.stated.curves import stated_curve
from c4dask.stated.field import stated_field
from c4dask.stated.noise import Listed, noise_of
from c4dask.stated.surveys import ByCurve, ByTests, StatedSurvey
from c4dask.tables.files import as_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_about, table_digest, weights_of, write_table
from c4dask.tables.user.columns import Columns
from c4dask.tables.user.sources import limits_of, photometry_of

log = logging.getLogger(__name__)

# pc. Nothing that is stated depends on a cluster's size, so all have one.
RADIUS = 3.0
FATE_STREAM = 20


class Stated(NamedTuple):
    """A checked request for such a run. ``noise_digest`` changes with the catalogue or the tests that it draws on."""

    settings: Settings
    galaxy: Galaxy
    survey: StatedSurvey
    cuts: Cuts
    noise_digest: str

    @property
    def identity(self) -> dict[str, Any]:
        config = {key: value for key, value in self.settings.as_dict().items() if key not in NOT_IN_TABLES}
        field = self.galaxy.field.as_record()
        return as_json({"config": config, "field": field, "noise": self.noise_digest, "parsec": PARSEC_EDITION})

    def is_finished(self) -> bool:
        with suppress(C4Error):
            stored = read_about(RunFolder(self.settings.out).train)
            return stored.get("identity") == self.identity and not self.settings.overwrite
        return False


def listed_of(columns: Columns, field: Field, rows: np.ndarray | slice = slice(None)) -> Listed:
    """What these ``rows`` of a real catalogue show of the survey's noise."""
    bands, system = field.band_names, field.magnitude_system
    sources = photometry_of(columns, bands, system, [0.0] * len(bands), None)
    return Listed(sources.magnitudes[rows], sources.errors[rows], limits_of(columns, bands, system)[rows])


def check_stated(settings: Settings, listed: Listed | None = None) -> Stated:
    """The noise is that of the ``listed`` sources, or else of the catalogue that the setting ``published`` names."""
    completeness = settings.galaxy.completeness
    assert completeness is not None
    _check_folder(settings)
    with keeping_warnings([]) as warnings:
        field = stated_field(settings.galaxy)
        lead = field.band_index(completeness.band, "galaxy.completeness.band")
        if listed is None and settings.published:
            listed = listed_of(Columns(settings.published, field.band_names), field)
        survey, drawn_on = _survey(completeness, field, lead, listed)
        warn(
            f"the completeness was stated and not measured: it is {survey.as_record()['completeness']}. It is taken "
            "to be the same for clusters of every size and place"
        )
    radii = dataclasses.replace(settings.library.radii, range=(RADIUS, RADIUS), continuous=True, scatter=0.0)
    settings = dataclasses.replace(
        settings,
        library=dataclasses.replace(settings.library, radii=radii),
        selection=dataclasses.replace(settings.selection, reference_band=field.band_names[lead]),
    )
    check_campaign(_campaign(settings), None, 0, 0)
    galaxy = Galaxy(field, (), {}, lambda rows, bands: iter(()), warnings=warnings)
    digest = hashlib.sha1(b"".join(np.ascontiguousarray(each).tobytes() for each in drawn_on)).hexdigest()[:16]
    return Stated(settings, galaxy, survey, cuts_for(settings.selection, field), digest)


def _survey(
    completeness: CompletenessSettings, field: Field, lead: int, listed: Listed | None
) -> tuple[StatedSurvey, Sequence[np.ndarray]]:
    """With the arrays that its noise comes from."""
    if completeness.tests:
        tests = ByTests(RunFolder(completeness.tests), field, lead)
        for sentence in tests.about.get("warnings", ()):
            warn(sentence)
        return tests, (tests.true, tests.offsets, tests.found)
    depths = {
        field.band_names[field.band_index(name, "galaxy.completeness.depths")]: depth
        for name, depth in (completeness.depths or {}).items()
    }
    curve = stated_curve(completeness)
    noise = noise_of(listed, field.band_names, lead, curve.m50, depths, completeness.correlation)
    return ByCurve(field.band_names, curve, noise), listed or ()


def _check_folder(settings: Settings) -> None:
    folder = RunFolder(settings.out)
    is_other = folder.injections.exists()
    with suppress(C4Error):
        is_other = is_other or "stated" not in read_about(folder.train)
    if is_other:
        raise C4Error(
            f"{folder.path} holds tests that were measured on images, and they would be lost. Choose another out=."
        )


def _campaign(settings: Settings) -> Campaign:
    asked = settings.campaign
    return Campaign(1, asked.train_clusters, asked.test_clusters, asked.test_repeats)


def write_stated(request: Stated) -> None:
    """Write the library and the two tables. They take seconds, so they are always made whole."""
    settings, galaxy, survey = request.settings, request.galaxy, request.survey
    folder, campaign = RunFolder(settings.out), _campaign(settings)
    random, record = np.random.default_rng([settings.seed, FATE_STREAM]), survey.as_record()
    log.info(f"{galaxy.field.title} has no images. The noise comes from:")
    for band, origin in record["noise"].items():
        log.info(f"  {band}: {origin}")

    def labelled(clusters: pd.DataFrame) -> pd.DataFrame:
        return pd.concat([clusters.reset_index(drop=True), _labels(request, clusters, random)], axis=1)

    with folder.locked(), keeping_warnings(galaxy.warnings):
        source, reference = LibrarySource(settings, galaxy), galaxy.field.band_names[request.cuts.reference]
        drawn = source.for_campaign(campaign, labelled, reference, None)
        check_campaign(campaign, len(drawn.clusters), 0, 0)
        rows = campaign.assignments(len(drawn.clusters), None if drawn.aim else settings.seed)[1]
        source.save(drawn)
        about = {
            "stated": record | {"m50_error": settings.galaxy.completeness and settings.galaxy.completeness.m50_error},
            "identity": request.identity,
            "reference_band": reference,
            "cuts": request.cuts.as_record(),
            "correction_errors": [0.0] * len(galaxy.field.bands),
            "campaign": dataclasses.asdict(campaign),
        }
        train, test = np.split(rows, [campaign.train_clusters])
        # The training table marks a finished run, so it comes last.
        for kind, path, chosen in (("test", folder.test, test), ("train", folder.train, train)):
            table = labelled(drawn.clusters.take(chosen))
            table["weight"] = weights_of(table) / (weights_of(table).mean() if len(table) else 1)
            write_table(path, table, describe(kind, settings, galaxy) | about | {"digest": table_digest(table)})
    log.info(f"Wrote {folder.train} and {folder.test}")


def _labels(request: Stated, clusters: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    bands, count = request.galaxy.field.band_names, len(clusters)
    found, magnitudes, errors = request.survey.observe(
        clusters[[f"mag_{band}" for band in bands]].to_numpy(float), random
    )
    magnitudes, errors = (np.where(found[:, None], each, np.nan) for each in (magnitudes, errors))
    measured = Photometry(magnitudes, errors, np.full(count, np.nan), np.full((count, 2), np.nan), np.empty((count, 0)))
    step = request.cuts.for_table(measured, "a galaxy with no images").last_step(measured) if count else found
    step = np.where(found, step, STEPS.index("detection"))
    labels = {"recovered": step == PASSED, "lost_at": pd.Categorical.from_codes(step, STEPS), "confused": False}
    return pd.DataFrame(labels | measured.columns(bands, AS_MEASURED))
