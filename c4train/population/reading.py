"""One catalogue with its run, read and put through the same cuts as the injections."""

import dataclasses
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from astropy.io import fits
from astropy.wcs import WCS
from scipy.spatial import KDTree

from c4dask.core.errors import C4Error
from c4dask.photometry.cuts import PASSED, STEP_WORDS, STEPS, Cuts, WrittenCut
from c4dask.photometry.expression import Expression
from c4dask.photometry.measurements import Photometry
from c4dask.tables.user.columns import Columns, account_for
from c4dask.tables.user.positions import places_of, sky_of
from c4train.demographics.surveyed import listed_photometry, misplaced, not_from_pipeline, of_other_classes
from c4train.population.flaws import Depth
from c4train.population.inspection import FEWEST_REJECTS, Acceptance
from c4train.population.own_pixels import Match, match_to_sources
from c4train.population.priors import Prior
from c4train.population.run import Run
from c4train.population.views import Space
from c4train.settings import CatalogueSettings

log = logging.getLogger(__name__)

FEWEST_CLUSTERS = 20
# Two fields' rows are one cluster if they are this near, in arcsec; in magnitude; and in their distance moduli.
SAME_PLACE, SAME_MAGNITUDE, SAME_DISTANCE = 0.15, 0.5, 0.5
# Our own sources that a catalogue leaves out were rejected by someone, if they are at least this share of its size.
LEFT_OUT = 0.05
TWICE = "also in an earlier field"


class TooFewClusters(C4Error):
    """Too little of a catalogue passes the cuts."""


class Repeated(TooFewClusters):
    """A catalogue holds little but what an earlier one does."""


class Where(Expression):
    setting = "where"


@dataclass(frozen=True)
class Observed:
    """The ``sources`` to fit, their ``rows`` in the table, and how many others were dropped for each reason.

    ``stars`` are those that contaminants are made of, if the catalogue may hold any. ``notes`` go into the result.
    """

    run: Run
    columns: Columns
    settings: CatalogueSettings
    cuts: Cuts
    space: Space
    sources: Photometry
    rows: np.ndarray
    dropped: dict[str, int]
    acceptance: Acceptance | None
    stars: np.ndarray | None
    notes: dict[str, Any]
    depth: Depth | None = None

    @property
    def priors(self) -> dict[str, Prior]:
        """Of what decides, beyond the response and the cuts, whether a cluster is listed."""
        factors = [*(self.depth.factors if self.depth else ()), *([self.acceptance.factor] if self.acceptance else ())]
        return {name: prior for factor in factors for name, prior in factor.priors.items()}

    def passes(self, sources: Photometry) -> np.ndarray:
        """Which of the model's sources the catalogue would hold."""
        return self.cuts.passes(sources) & np.isfinite(sources.magnitudes[:, self.space.bands[self.space.lead]])


def read_columns(run: Run, catalogue: Any, settings: CatalogueSettings) -> Columns:
    columns = Columns(catalogue, run.bands, settings.columns, field=run.about["field"])
    columns.assume_system(settings.magnitude_system)
    columns.require(*(f"{kind}_{band}" for kind in ("mag", "measured_mag") for band in run.bands))
    return columns


def observe(run: Run, columns: Columns, settings: CatalogueSettings, earlier: Sequence[Observed] = ()) -> Observed:
    """A cluster that one of the ``earlier`` samples holds is left out."""
    cuts, sources = run.cuts, listed_photometry(columns, run.about, bool(settings.where))
    if settings.where:
        errors = tuple(run.about.get("correction_errors") or [0.0] * len(run.bands))
        further = Where(settings.where, tuple(run.bands), errors, run.extras)
        cuts = dataclasses.replace(cuts, cuts=(*cuts.cuts, WrittenCut(further)))
    if not len(columns):
        raise TooFewClusters(f"{columns.path} has no rows.")
    space = _space(run, columns, sources)
    # In a band whose errors are not listed, any magnitude is good.
    unlisted = np.isnan(sources.errors).all(axis=0) & np.isfinite(sources.magnitudes)
    judged = sources._replace(errors=np.where(unlisted, 0, sources.errors))
    step = cuts.for_table(judged, columns.path.name).last_step(judged)
    reasons = not_from_pipeline(columns, None, settings.by_eye == "keep", settings.rows)
    for area in (*run.areas,) or (None,):
        reasons |= misplaced(columns, run.folder, area)
    reasons["no magnitude"] = np.isnan(sources.magnitudes[:, list(space.bands.values())]).all(axis=1)
    words = STEP_WORDS | ({"where": "where"} if settings.where else {})
    reasons |= {f"fail {words[name]}": step == number for number, name in enumerate(STEPS[:PASSED])}
    reasons[f"no magnitude in {space.lead}"] = np.isnan(sources.magnitudes[:, space.bands[space.lead]])
    for other in earlier:
        reasons[TWICE] = reasons.get(TWICE, np.False_) | _also_in(other, run, columns, sources, space)
    candidates = account_for(reasons, len(columns))[0]
    kept, dropped = account_for(of_other_classes(columns, settings.classes) | reasons, len(columns))
    if kept.sum() < FEWEST_CLUSTERS:
        account = "; ".join(f"{count:,} {reason}" for reason, count in dropped.items()) or "none was dropped"
        raise (Repeated if dropped.get(TWICE, 0) > kept.sum() else TooFewClusters)(
            f"{columns.path} has {kept.sum()} clusters to fit, and a fit needs {FEWEST_CLUSTERS}: {account}."
        )
    has = {band: index for band, index in space.bands.items() if np.isfinite(sources.magnitudes[kept, index]).any()}
    space, match = space._replace(bands=has), match_to_sources(run, columns, sources, kept)
    rejects, notes = _rejects(columns, settings, sources, kept, candidates, match, cuts)
    acceptance = None
    if rejects is not None and settings.inspection == "auto":
        acceptance = Acceptance(sources.where(kept), rejects, space)
    wants_stars = not notes["has_classes"] and settings.contaminants == "auto"
    stars = run.stars() if wants_stars and space.has_ci else None
    notes |= {"acceptance_learnt": acceptance is not None, "contaminants_modelled": stars is not None}
    notes["magnitude_check"] = match and match.check
    rows = np.flatnonzero(kept)
    return Observed(run, columns, settings, cuts, space, sources.where(kept), rows, dropped, acceptance, stars, notes)


def round_the_centre(observed: Observed) -> Observed:
    """With each source's distance from the galaxy's centre as a coordinate, if the catalogue has positions."""
    run = observed.run
    if not any(observed.columns.choose(name) for name in ("x", "ra")) and sky_of(observed.columns) is None:
        return observed
    places = places_of(observed.columns).xy[observed.rows]
    if run.about["config"]["injection"].get("placement") != "uniform":
        raise C4Error(
            f"a radial profile needs injections that cover the field evenly, and those of {run.folder.path} do not. "
            "Make them with library=globular, or with injection.placement=uniform."
        )
    if not np.isfinite(places).all():
        raise C4Error(
            f"{np.count_nonzero(~np.isfinite(places).all(axis=1))} rows of {observed.columns.path} have no position. "
            "Take them out."
        )
    space = observed.space._replace(centre=tuple(run.about["centre"]), pixel_scale=run.field.pixel_scale)
    return dataclasses.replace(observed, space=space, sources=observed.sources._replace(places=places))


def _space(run: Run, columns: Columns, sources: Photometry) -> Space:
    # Another pipeline may have measured the injections in fewer ways than the catalogue.
    measured, listed = run.response.has, np.isfinite(sources.magnitudes).any(axis=0)
    bands = {band: index for index, band in enumerate(run.bands) if measured.magnitudes[index] and listed[index]}
    if not bands:
        raise C4Error(
            f"no band has magnitudes both in {columns.path} and for the recovered injections. With your own pipeline, "
            "its catalogues must list them: see engine.columns."
        )
    lead = run.bands[run.response.lead]
    return Space(
        bands, lead if lead in bands else next(iter(bands)), bool(measured.ci and np.isfinite(sources.ci).any())
    )


def _rejects(
    columns: Columns,
    settings: CatalogueSettings,
    sources: Photometry,
    kept: np.ndarray,
    candidates: np.ndarray,
    match: Match | None,
    cuts: Cuts,
) -> tuple[Photometry | None, dict[str, Any]]:
    """The candidates that passed the cuts and were turned down, if there are enough to learn from."""
    has_classes = settings.classes is not None and bool(columns.find("class"))
    rejects, origin, unseen = sources.where(np.arange(0)), None, np.zeros(len(kept), bool)
    if has_classes:
        classes = columns.numbers("class")
        unseen = candidates & ~kept & (np.isnan(classes) | np.isin(classes, settings.uninspected))
        rejects, origin = sources.where(candidates & ~kept & ~unseen), "rows of other classes"
    is_whole = False
    if len(rejects.ci) < FEWEST_REJECTS and match:
        ours = match.unlisted.where(cuts.passes(match.unlisted))
        is_whole = not len(ours.ci) + len(rejects.ci)
        if len(ours.ci) >= max(FEWEST_REJECTS, LEFT_OUT * kept.sum()):
            rejects, origin = ours, "our pipeline's sources that the catalogue does not list"
    is_enough = len(rejects.ci) >= FEWEST_REJECTS
    notes = {"has_classes": has_classes, "rejects": len(rejects.ci), "uninspected": int(unseen.sum())}
    notes["lists_all_of_ours"] = is_whole
    return rejects if is_enough else None, notes | {"rejects_from": origin if is_enough else None}


def _also_in(other: Observed, run: Run, columns: Columns, sources: Photometry, space: Space) -> np.ndarray:
    measured = (np.nan_to_num(np.column_stack([each.magnitudes, each.ci])) for each in (sources, other.sources))
    rows, known = ([row.tobytes() for row in each] for each in measured)
    # The very same measurements are one cluster's, wherever it lies.
    twice = pd.Series(rows).isin(known).to_numpy() & (len(space.names) > 2)
    ours, theirs = _directions(columns), _directions(other.columns)
    if abs(run.field.distance_modulus - other.run.field.distance_modulus) > SAME_DISTANCE:
        return twice
    if ours is None or theirs is None:
        if not (run.field.simulated and other.run.field.simulated):
            log.warning(
                f"without the positions of both, no cluster of {columns.path.name} can be found again in "
                f"{other.columns.path.name}. The fields are taken not to overlap"
            )
        return twice
    distance, nearest = KDTree(np.nan_to_num(theirs[other.rows], nan=9)).query(np.nan_to_num(ours, nan=-9))
    near = distance < np.radians(SAME_PLACE / 3600)
    if space.lead in other.space.bands:
        apart = (
            sources.magnitudes[:, space.bands[space.lead]]
            - other.sources.magnitudes[nearest, other.space.bands[space.lead]]
        )
        near &= ~(np.abs(apart) > SAME_MAGNITUDE) | (run.field.magnitude_system != other.run.field.magnitude_system)
    return twice | near


def _directions(columns: Columns) -> np.ndarray | None:
    """Unit vectors on the sky."""
    with suppress(C4Error):
        if (sky := sky_of(columns)) is None and columns.field["wcs"]:
            sky = WCS(fits.Header.fromstring(columns.field["wcs"])).pixel_to_world(*places_of(columns).xy.T)
        return None if sky is None else np.asarray(sky.icrs.cartesian.xyz.value.T)
    return None
