"""The fit of globular clusters, as a ``Kind``."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.tables.user.positions import places_of, sky_of
from c4train.population.data.catalogue import Listed, Observed, require_centres
from c4train.population.globular import wording
from c4train.population.globular.components import Background, Foreground, System
from c4train.population.globular.luminosities import LUMINOSITY_FUNCTIONS, USUAL_TURNOVER
from c4train.population.globular.membership import memberships
from c4train.population.globular.summary import headline, other_fits, summarise
from c4train.population.inference.solution import Problem
from c4train.population.model.component import Component
from c4train.population.results.stored import FitResult, SampleRecord
from c4train.settings import PopulationFitSettings

# Fields whose distance moduli differ by more than this do not share their apparent magnitudes.
SAME_DISTANCE = 0.05


class Globular:
    populations = LUMINOSITY_FUNCTIONS
    cost_of_inspection = "are not counted"
    other_fits = staticmethod(other_fits)
    summarise = staticmethod(summarise)
    describe_sources = staticmethod(memberships)
    headline = staticmethod(headline)
    answers = staticmethod(wording.answers)
    doubts = staticmethod(wording.doubts)

    def pose(self, samples: Sequence[Observed], settings: PopulationFitSettings) -> Problem:
        require_centres(samples)
        if settings.zones.radii or settings.zones.regions:
            raise C4Error(
                "zones are for mass and age functions. For globular clusters in one part of a field, set region=."
            )
        if settings.age_window:
            raise C4Error("age_window is for young clusters. A fit of globular clusters has no ages.")
        samples = [_round_the_centre(observed) for observed in samples]
        fields = [observed.run.record.field for observed in samples]
        bands = {(observed.space.lead, *observed.space.bands) for observed in samples}
        systems = {field.magnitude_system for field in fields}
        if len(bands) > 1 or len(systems) > 1 or np.ptp([field.distance_modulus for field in fields]) > SAME_DISTANCE:
            raise C4Error(
                "fields of globular clusters share their apparent magnitudes, so they need the same bands and distance."
            )
        function = LUMINOSITY_FUNCTIONS[settings.population.name](fields[0].distance_modulus + USUAL_TURNOVER)
        components = []
        for observed in samples:
            own: list[Component] = [System(observed, samples, function, settings.population.peaks)]
            if observed.settings.contaminants == "auto" and not observed.run.record.stated:
                own += [Background(observed, samples), Foreground(observed, samples)]
            components.append(own)
        return Problem(samples, function, components, settings)

    def remarks(self, result: FitResult) -> list[str]:
        return []

    def tables(self, result: FitResult) -> list[str]:
        return []

    def doubts_of_a_sample(self, sample: SampleRecord) -> list[str]:
        return [f"with no images, every source in {sample['catalogue']} is counted as a cluster"] * bool(
            sample["stated"]
        )


def _round_the_centre(observed: Observed) -> Observed:
    """With each source's distance from the galaxy's centre as a coordinate, if the catalogue has positions."""
    record = observed.run.record
    columns = observed.columns
    if record.stated or (not any(columns.choose(name) for name in ("x", "ra")) and sky_of(columns) is None):
        return observed
    places = places_of(columns).xy[observed.listed.rows]
    if not record.is_evenly_placed:
        raise C4Error(
            "a radial profile needs injections that cover the field evenly, and those of "
            f"{observed.run.folder.path} do not. Make them with library=globular, or with injection.placement=uniform."
        )
    rows, sources, limits = observed.listed
    placed = np.isfinite(places).all(axis=1)
    listed = Listed(rows[placed], sources._replace(places=places).where(placed), limits[placed])
    left_out = observed.left_out | ({} if placed.all() else {"no position": int((~placed).sum())})
    space = observed.space._replace(centre=record.centre, pixel_scale=record.field.pixel_scale)
    return replace(observed, space=space, listed=listed, left_out=left_out).down_to(
        observed.faint_limit, observed.why_that_limit
    )
