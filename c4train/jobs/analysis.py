"""What ``c4 analyse`` is asked to do, with everything refused that can be before minutes are spent."""

import dataclasses
import logging
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.field.model import Field
from c4dask.jobs.planning import Checked, check_request
from c4dask.jobs.stated import Stated, check_stated, listed_of
from c4dask.settings.command import Request
from c4dask.settings.groups import BuiltinLibrary, Settings
from c4dask.settings.schema import keys_of, validate
from c4dask.stated.field import stated_field
from c4dask.tables.areas import read_area
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_about
from c4dask.tables.user.columns import Columns, account_for
from c4dask.tables.user.sources import photometry_of
from c4train.demographics.surveyed import NoSuchRows, not_from_pipeline
from c4train.jobs.infer import further_fields
from c4train.population.data.catalogue import Where, require_enough
from c4train.population.globular.luminosities import LUMINOSITY_FUNCTIONS
from c4train.population.kinds import kind_for
from c4train.population.young.populations import OLD
from c4train.settings import AnalyseSettings, EvaluateSettings, FitSettings, InferSettings

log = logging.getLogger(__name__)

# As a catalogue: the sources that our own pipeline lists.
OWN = "own"
# A stated completeness is a smooth curve, which the networks learn sooner than a measured one.
EPOCHS_WITHOUT_IMAGES = 10


class Training(NamedTuple):
    """``region`` is its digest."""

    fit: FitSettings
    evaluate: EvaluateSettings
    region: str | None = None

    @classmethod
    def of(cls, values: dict[str, Any]) -> "Training":
        fit = validate(FitSettings, keys_of(FitSettings, values) | {"for_library": None, "network": "both"})
        return cls(fit, validate(EvaluateSettings, keys_of(EvaluateSettings, values)))


class LeftOut(C4Error):
    """A galaxy has fewer sources than ``min_sources``."""


class Analysis(NamedTuple):
    """There is nothing to ``infer`` without a catalogue. That has at most so many ``sources``, if it exists yet."""

    folder: RunFolder
    campaign: Checked | Stated
    infer: InferSettings | None
    training: Training
    max_injections: int
    command: str
    min_sources: int = 0
    sources: int | None = None

    def with_injections(self, count: int) -> "Analysis":
        """The same with a longer campaign, which keeps the injections that are made."""
        settings = dataclasses.replace(_with_clusters(self.campaign.settings, count), overwrite=False)
        return self._replace(campaign=self.campaign._replace(settings=settings))


def check_analysis(request: Request, settings: Settings) -> Analysis:
    values: dict[str, Any] = _with_population(request, settings) | {"out": settings.out}
    kinds = Settings, InferSettings, FitSettings, EvaluateSettings, AnalyseSettings
    known = {key for kind in kinds for key in keys_of(kind, values)}
    unknown = {key: values[key] for key in values.keys() - known}
    own = validate(AnalyseSettings, unknown | keys_of(AnalyseSettings, values))
    if settings.galaxy.completeness and not request.overridden & {"training", "training.epochs"}:
        values["training"] = values["training"] | {"epochs": EPOCHS_WITHOUT_IMAGES}
    training = Training.of(values)
    given = {"catalogue": values["catalogue"] or "", "library": {"isochrones": values["library"].get("isochrones")}}
    infer = validate(InferSettings, keys_of(InferSettings, values) | given)
    kind_for(infer.population)
    further_fields(infer)

    settings = _with_earlier_injections(settings)
    least = own.min_sources or 0
    campaign: Checked | Stated
    if settings.galaxy.completeness:
        campaign, sources = _stated(settings, infer, least)
    else:
        campaign = check_request(settings)
        sources = _count_sources(campaign, infer, least)
    if region := training.fit.region:
        training = training._replace(region=read_area(region, campaign.galaxy.field.as_record(), "region").digest)
    catalogue = _catalogue(infer, campaign.settings)
    fitted = dataclasses.replace(infer, catalogue=catalogue) if catalogue else None
    folder = RunFolder(settings.out, infer.name if fitted else None)
    return Analysis(folder, campaign, fitted, training, own.max_injections, request.command, least, sources)


def _with_population(request: Request, settings: Settings) -> dict[str, Any]:
    """Old clusters with King profiles, or unresolved ones, are globulars, unless the user names another population."""
    population, library = request.values["population"], settings.library
    if settings.galaxy.completeness and population["name"] in LUMINOSITY_FUNCTIONS:
        return request.values
    is_old = not isinstance(library, BuiltinLibrary) or library.log_age[0] > OLD
    if settings.injection.profile != "eff" and is_old and not request.overridden & {"population", "population.name"}:
        population = population | {"name": "globular"}
        if request.values["catalogue"] and not isinstance(library, BuiltinLibrary):
            log.info("The catalogue is taken to be of globular clusters. For young ones, add population=power_laws")
    if (
        population["name"] in LUMINOSITY_FUNCTIONS
        and settings.injection.placement != "uniform"
        and request.values["catalogue"]
    ):
        raise C4Error(
            "a fit of globular clusters needs even injections. Add library=globular, or injection.placement=uniform."
        )
    return request.values | {"population": population}


def _stated(settings: Settings, infer: InferSettings, least: int) -> tuple[Stated, int | None]:
    """With the noise of the rows that will be fitted; and their number."""
    if infer.catalogue == OWN or infer.region or infer.zones.radii or infer.zones.regions:
        raise C4Error(
            f"catalogue=own, region and zones need images, and {settings.galaxy.name} has none. To fit a part of its "
            "catalogue, set rows= or where=."
        )
    if not (catalogue := infer.catalogue or settings.published):
        return check_stated(settings), None
    field = stated_field(settings.galaxy)
    columns = _checked_columns(catalogue, infer, field)
    kept, dropped = _chosen_rows(columns, infer, field, least)
    # The run is made anew for each catalogue, which would outdate an earlier fit.
    require_enough(columns, int(kept.sum()), dropped)
    return check_stated(settings, listed_of(columns, field, kept)), int(kept.sum())


def _count_sources(campaign: Checked, infer: InferSettings, least: int) -> int | None:
    """The rows of the user's catalogue, if there is one."""
    catalogue, field = infer.catalogue or campaign.settings.published, campaign.galaxy.field
    if catalogue in (None, OWN):
        return None
    columns = _checked_columns(str(catalogue), infer, field)
    if least:
        _chosen_rows(columns, infer, field, least, campaign.settings.photometry.extra_names)
    return len(columns)


def _checked_columns(catalogue: str, infer: InferSettings, field: Field) -> Columns:
    columns = Columns(catalogue, field.band_names, infer.columns, field=field.as_record())
    columns.require(*(f"{kind}_{band}" for kind in ("mag", "measured_mag") for band in field.band_names))
    if infer.classes is not None:
        columns.find("class")
    return columns


def _chosen_rows(
    columns: Columns, infer: InferSettings, field: Field, least: int, extras: tuple[str, ...] = ()
) -> tuple[np.ndarray, dict[str, int]]:
    """The rows that ``rows`` and ``classes`` pick, and why the others are not. So many must also pass ``where``."""
    bands = field.band_names
    no_errors = (0.0,) * len(bands)
    columns.assume_system(infer.magnitude_system)
    try:
        reasons = not_from_pipeline(columns, infer.classes, infer.by_eye == "keep", infer.rows)
    except NoSuchRows as error:
        raise LeftOut(str(error)) if least else error from None
    sources = photometry_of(columns, bands, field.magnitude_system, no_errors, None, extras)
    reasons["no magnitude"] = np.isnan(sources.magnitudes).all(axis=1)
    kept, dropped = account_for(reasons, len(columns))
    passes = np.ones(len(columns), bool)
    if least and infer.where:
        where = Where(infer.where, tuple(bands), no_errors, extras)
        # The fit may be able to fill in what the catalogue does not list.
        passes = passes if where.unmeasured(sources) else where.holds(sources)
    if (count := int((kept & passes).sum())) < least:
        raise LeftOut(too_few(count, least))
    return kept, dropped


def too_few(count: int, least: int) -> str:
    return f"its catalogue has {count} sources to fit, and min_sources is {least}."


def _catalogue(infer: InferSettings, settings: Settings) -> str | None:
    """The user's, or a LEGUS field's published one, or a simulated field's own."""
    is_ours = settings.engine.name != "external"
    catalogue = infer.catalogue or settings.published or (OWN if settings.galaxy.simulation and is_ours else None)
    if catalogue == OWN and not is_ours:
        raise C4Error(
            "catalogue=own is that of C-4's own pipeline, but the injections go through yours. Name its table."
        )
    if catalogue == OWN:
        folder = RunFolder(settings.out)
        return str(folder.own_catalogue if settings.galaxy.simulation else folder.sources)
    return catalogue


def _with_earlier_injections(settings: Settings) -> Settings:
    """More injections that an earlier fit asked for are kept."""
    made = 0
    with suppress(C4Error):
        made = read_about(RunFolder(settings.out).train)["config"].get("campaign", {}).get("train_clusters", 0)
    is_longer = made > settings.campaign.train_clusters and not settings.overwrite
    return _with_clusters(settings, made) if is_longer else settings


def _with_clusters(settings: Settings, count: int) -> Settings:
    return dataclasses.replace(settings, campaign=dataclasses.replace(settings.campaign, train_clusters=count))
