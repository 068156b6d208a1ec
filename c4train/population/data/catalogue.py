"""One catalogue with its run, read and put through the same cuts as the injections."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error
from c4dask.photometry.cuts import PASSED, STEP_WORDS, STEPS, Cuts, WrittenCut
from c4dask.photometry.expression import Expression
from c4dask.photometry.measurements import Photometry
from c4dask.tables.user.columns import Columns, account_for
from c4dask.tables.user.sources import limits_of
from c4train.demographics.surveyed import listed_photometry, misplaced, not_from_pipeline, of_other_classes
from c4train.population.data.coordinates import Space
from c4train.population.data.depth import Depth, StatedDepth
from c4train.population.data.inspection import FEWEST_REJECTS, Acceptance, Inspection, inspection_of
from c4train.population.data.overlap import Listing, also_in
from c4train.population.data.own_pixels import MagnitudeCheck, match_to_sources
from c4train.population.model.factors import Factor
from c4train.settings import CatalogueSettings
from c4train.survey.run import SurveyRun

FEWEST_CLUSTERS = 20
TWICE = "also in an earlier field"
TOO_FAINT = "fainter than faint_limit"
# The quantile of a band's errors at which its limits are taken to start.
POOREST = 0.99


class TooFewClusters(C4Error):
    """Too little of a catalogue passes the cuts."""


class Repeated(TooFewClusters):
    """A catalogue holds little but what an earlier one does."""


class Where(Expression):
    setting = "where"


class Listed(NamedTuple):
    """Some ``rows`` of a table, their ``sources``, and their upper ``limits`` (source, band), or NaN for none."""

    rows: np.ndarray
    sources: Photometry
    limits: np.ndarray


@dataclass(frozen=True)
class Observed:
    """One sample: the sources that are ``listed``, and how many rows were ``left_out`` for each reason.

    Those that are brighter than the ``faint_limit`` are fitted. ``stars`` holds the magnitudes that contaminants are
    made of, if the catalogue may hold any.
    """

    run: SurveyRun
    columns: Columns
    settings: CatalogueSettings
    cuts: Cuts
    space: Space
    listed: Listed
    left_out: dict[str, int]
    inspection: Inspection
    acceptance: Acceptance | None
    stars: np.ndarray | None
    magnitude_check: MagnitudeCheck | None
    depth: Depth | StatedDepth | None = None
    faint_limit: float | None = None
    why_that_limit: str = ""

    @cached_property
    def sources(self) -> Photometry:
        """Those that are fitted."""
        return self.listed.sources.where(self.is_bright_enough(self.listed.sources))

    @property
    def dropped(self) -> dict[str, int]:
        too_faint = len(self.listed.rows) - self.size
        return self.left_out | ({TOO_FAINT: too_faint} if too_faint else {})

    @cached_property
    def poorest_errors(self) -> np.ndarray:
        """In each band, the error past which the catalogue gives a limit in place of a magnitude."""
        errors = pd.DataFrame(self.listed.sources.errors).quantile(POOREST).fillna(np.inf).to_numpy()
        has_limits = np.isfinite(self.listed.limits).any(axis=0)
        return np.where(has_limits, errors, np.inf)

    @property
    def half_complete(self) -> float:
        """The survey's limit, in the sample's leading band."""
        return self.run.response.limits[self.space.lead_index]

    def completeness(self, magnitude: Any) -> np.ndarray:
        return self.run.response.completeness(magnitude, self.space.lead_index)

    def is_bright_enough(self, sources: Photometry) -> np.ndarray:
        faintest = np.inf if self.faint_limit is None else self.faint_limit
        return sources.magnitudes[:, self.space.lead_index] <= faintest

    def down_to(self, faint_limit: float | None, why: str = "") -> "Observed":
        """The same sample with another limit. The inspection is learnt again from what is left, if that can be."""
        cut = replace(self, faint_limit=faint_limit, why_that_limit=why)
        require_enough(self.columns, cut.size, cut.dropped)
        rejects = self.inspection.rejects.where(cut.is_bright_enough(self.inspection.rejects))
        if self.acceptance is None or len(rejects.ci) < FEWEST_REJECTS:
            return cut
        return replace(cut, acceptance=Acceptance(cut.sources, rejects, self.space))

    @property
    def size(self) -> int:
        return len(self.sources.ci)

    @property
    def name(self) -> str:
        return self.columns.path.name

    @property
    def selection_factors(self) -> list[Factor]:
        """What decides, beyond the response and the cuts, whether a cluster is listed."""
        factors: list[Factor] = [*self.depth.factors] if self.depth else []
        return [*factors, self.acceptance.factor] if self.acceptance else factors

    def selection_columns(self, sources: Photometry) -> dict[str, np.ndarray]:
        """What the ``selection_factors`` are over, for some of the model's sources."""
        columns = self.depth.columns(sources) if self.depth else {}
        return columns | {"log_accepted": self.acceptance.log_share(sources)} if self.acceptance else columns

    def passes(self, sources: Photometry) -> np.ndarray:
        """Which of the model's sources the catalogue would hold, and the fit would take."""
        return self.cuts.passes(sources) & self.is_bright_enough(sources)

    @property
    def listing(self) -> Listing:
        return Listing(self.run.record.field, self.columns, self.space, self.listed.rows, self.listed.sources)


def read_columns(run: SurveyRun, catalogue: Any, settings: CatalogueSettings) -> Columns:
    columns = Columns(catalogue, run.bands, settings.columns, field=run.about["field"])
    columns.assume_system(settings.magnitude_system)
    columns.require(*(f"{kind}_{band}" for kind in ("mag", "measured_mag") for band in run.bands))
    return columns


def observe(
    run: SurveyRun, columns: Columns, settings: CatalogueSettings, earlier: Sequence[Observed] = ()
) -> Observed:
    """The sample that a table gives. A cluster that one of the ``earlier`` samples holds is left out."""
    sources = listed_photometry(columns, run.about, bool(settings.where))
    cuts = _cuts(run, settings)
    if not len(columns):
        raise TooFewClusters(f"{columns.path} has no rows.")
    space = _space(run, columns, sources)

    listing = Listing(run.record.field, columns, space, np.arange(len(columns)), sources)
    reasons = _reasons_to_drop(run, listing, settings, cuts)
    if earlier:
        reasons[TWICE] = np.any([also_in(listing, other.listing) for other in earlier], axis=0)
    candidates = account_for(reasons, len(columns))[0]
    kept, dropped = account_for(of_other_classes(columns, settings.classes) | reasons, len(columns))
    require_enough(columns, int(kept.sum()), dropped)

    clusters = sources.where(kept)
    bands = {band: index for band, index in space.bands.items() if np.isfinite(clusters.magnitudes[:, index]).any()}
    space = space._replace(bands=bands)
    limits = limits_of(columns, run.bands, run.record.field.magnitude_system)
    match = match_to_sources(run, columns, sources, kept)
    inspection = inspection_of(columns, settings, sources, kept, candidates, match, cuts)
    learns_acceptance = inspection.origin is not None and settings.inspection == "auto"
    models_stars = not inspection.has_classes and settings.contaminants == "auto" and space.has_ci
    return Observed(
        run=run,
        columns=columns,
        settings=settings,
        cuts=cuts,
        space=space,
        listed=Listed(np.flatnonzero(kept), clusters, limits[kept]),
        left_out=dropped,
        inspection=inspection,
        acceptance=Acceptance(clusters, inspection.rejects, space) if learns_acceptance else None,
        stars=run.stars() if models_stars else None,
        depth=StatedDepth(run.response, space, run.record.stated["m50_error"]) if run.record.stated else None,
        magnitude_check=match.check if match else None,
    )


def _cuts(run: SurveyRun, settings: CatalogueSettings) -> Cuts:
    """The run's, and the fit's own ``where``."""
    record = run.record
    if not settings.where:
        return record.cuts
    where = Where(settings.where, tuple(record.bands), record.correction_errors, record.extras)
    return replace(record.cuts, cuts=(*record.cuts.cuts, WrittenCut(where)))


def _space(run: SurveyRun, columns: Columns, sources: Photometry) -> Space:
    # Another pipeline may have measured the injections in fewer ways than the catalogue.
    measured = run.response.has
    in_both = measured.magnitudes & np.isfinite(sources.magnitudes).any(axis=0)
    bands = {band: index for index, band in enumerate(run.bands) if in_both[index]}
    if not bands:
        raise C4Error(
            f"no band has magnitudes both in {columns.path} and for the recovered injections. With your own pipeline, "
            "its catalogues must list them: see engine.columns."
        )
    lead = run.lead_band if run.lead_band in bands else next(iter(bands))
    return Space(bands, lead, has_ci=bool(measured.ci and np.isfinite(sources.ci).any()))


def _reasons_to_drop(run: SurveyRun, listing: Listing, settings: CatalogueSettings, cuts: Cuts) -> dict[str, Any]:
    """The rows that each reason applies to."""
    _, columns, space, _, sources = listing
    # In a band whose errors are not listed, any magnitude is good.
    without_error = np.isnan(sources.errors).all(axis=0) & np.isfinite(sources.magnitudes)
    judged = sources._replace(errors=np.where(without_error, 0, sources.errors))
    last_step = cuts.for_table(judged, columns.path.name).last_step(judged)

    reasons = not_from_pipeline(columns, None, settings.by_eye == "keep", settings.rows)
    for area in run.areas or (None,):
        reasons |= misplaced(columns, run.folder, area)
    reasons["no magnitude"] = np.isnan(sources.magnitudes[:, list(space.bands.values())]).all(axis=1)
    words = STEP_WORDS | ({"where": "where"} if settings.where else {})
    reasons |= {f"fail {words[name]}": last_step == number for number, name in enumerate(STEPS[:PASSED])}
    reasons[f"no magnitude in {space.lead}"] = np.isnan(sources.magnitudes[:, space.lead_index])
    return reasons


def require_enough(columns: Columns, kept: int, dropped: dict[str, int]) -> None:
    if kept >= FEWEST_CLUSTERS:
        return
    account = "; ".join(f"{count:,} {reason}" for reason, count in dropped.items()) or "none was dropped"
    error = Repeated if dropped.get(TWICE, 0) > kept else TooFewClusters
    raise error(f"{columns.path} has {kept} clusters to fit, and a fit needs {FEWEST_CLUSTERS}: {account}.")


def require_centres(samples: Sequence[Observed]) -> None:
    """Each field's own peak of light would be another centre."""
    if len(samples) > 1 and not all(each.run.record.has_own_centre for each in samples):
        raise C4Error(
            "distances from the centre in several fields need the galaxy's centre in each run. Set galaxy.centre there."
        )
