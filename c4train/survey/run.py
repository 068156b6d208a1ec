"""A run folder as the fit needs it: its injections, its response and its own sources."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error
from c4dask.photometry.cuts import ConcentrationCut
from c4dask.photometry.measurements import AS_MEASURED, Photometry
from c4dask.tables.areas import Zone
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import of_one_pipeline, read_about, read_table
from c4train.networks.regions import read_part
from c4train.survey.record import Range, RunRecord
from c4train.survey.response import Response

# The stars that are taken lie this many magnitudes above the limit, unless there are not ENOUGH_STARS of those.
BRIGHT_STAR = 0.5
ENOUGH_STARS = 300
FEWEST_STARS = 50
# Where a star was too faint to measure, it is taken to be this many magnitudes fainter than in the leading band.
UNMEASURED = 3.5
# A source is the field's own if the injection that it matched is this many magnitudes fainter.
CHANCE_MATCH = 1.5


@dataclass(frozen=True, eq=False)
class SurveyRun:
    """The ``injections`` of a run that lie within all of some ``areas``.

    ``about`` holds the metadata as stored, for the readers of tables. Everything else asks the ``record``.
    """

    folder: RunFolder
    injections: pd.DataFrame
    record: RunRecord
    about: dict[str, Any]
    areas: tuple[Zone, ...]

    @classmethod
    def open(cls, folder: RunFolder, region: str | None = None) -> "SurveyRun":
        """``region`` is the path of a FITS mask or a DS9 region file."""
        if region and "stated" in read_about(folder.train):
            raise C4Error(f"region needs images, and {folder.path} has none. To fit a part of a catalogue, set rows=.")
        injections, about, area = read_part(folder.train, region)
        if "ingested" in about:
            raise C4Error(
                f"{folder.path} holds another program's artificial stars, which know neither the distance nor the "
                "filters. To fit a catalogue with them, name that folder as completeness.tests in a galaxy file."
            )
        return cls(folder, injections, RunRecord.read(about, folder.train), about, (area,) if area else ())

    def within(self, zone: Zone) -> "SurveyRun":
        inside = zone.contains(self.injections["x"], self.injections["y"])
        return replace(self, injections=self.injections[inside], areas=(*self.areas, zone))

    @property
    def bands(self) -> list[str]:
        return self.record.bands

    @property
    def lead_band(self) -> str:
        """The band whose true magnitude says how hard a cluster is to see."""
        return self.bands[self.response.lead]

    @cached_property
    def response(self) -> Response:
        record = self.record
        return Response(self.injections, record.bands, record.cuts, record.has_classifier, record.extras)

    def library(self) -> pd.DataFrame:
        """The clusters that the run drew from. Those of an importance-sampled campaign are its injections."""
        return read_table(self.folder.library)[0] if self.folder.library.exists() else self.injections

    def span(self, name: str) -> Range:
        """The range of the library's ``log_mass``, ``log_age`` or ``av``."""
        if name not in self.injections:
            raise C4Error(
                f"the library of {self.folder.path} has magnitudes alone, so only population=globular can be fitted."
            )
        column = self.injections[name]
        low, high = self.record.library_ranges.get(name) or (column.min(), column.max())
        # A file's ends are known only to the gaps between its rows.
        return round(float(low), 2), round(float(high), 2)

    @cached_property
    def sources(self) -> Photometry | None:
        """What the built-in pipeline found on the original images, if that is the run's pipeline and was stored."""
        if not self.folder.sources.exists() or self.record.has_external_pipeline:
            return None
        table, about = read_table(self.folder.sources)
        if not of_one_pipeline(about, self.about):
            return None
        kept = ~table["lost_at"].isin(["no_coverage", "classifier"]).to_numpy()
        for area in self.areas:
            kept &= area.contains(table["x"], table["y"])
        # The first release stored only the whole errors.
        errors = {f"phot_err_{band}": table[f"err_{band}"] for band in self.bands if f"phot_err_{band}" not in table}
        return Photometry.from_table(table.assign(**errors)[kept], self.bands, extras=self.record.extras)

    def stars(self) -> np.ndarray | None:
        """The magnitudes (star, band) of the field's brightest unresolved sources, or None if too few are known."""
        response = self.response
        sources = self._chance_matches() if self.sources is None else self.sources
        smallest = np.array(response.log_radius[:1])
        light, shapes = response.on_blank_sky(np.zeros((1, len(self.bands))), smallest)
        magnitudes = sources.magnitudes + 2.5 * np.log10(light)
        lead = magnitudes[:, [response.lead]]

        widest = self.record.cuts.of_kind(ConcentrationCut).min_ci or shapes[0, 0]
        missing_bands = np.isnan(magnitudes[:, response.has.magnitudes]).sum(axis=1)
        usable = (sources.ci < widest) & np.isfinite(lead[:, 0]) & (missing_bands < 2)
        if usable.sum() < FEWEST_STARS:
            return None
        stars = np.where(np.isnan(magnitudes), lead + UNMEASURED, magnitudes)[usable]
        stars = stars[np.argsort(stars[:, response.lead])]
        bright = np.count_nonzero(stars[:, response.lead] < response.limit - BRIGHT_STAR)
        return stars[: max(bright, ENOUGH_STARS)]

    def _chance_matches(self) -> Photometry:
        """The field's own sources that faint injections happened to land on."""
        measured = Photometry.from_table(self.injections, self.bands, AS_MEASURED)
        injected = self.injections[f"mag_{self.lead_band}"].to_numpy()
        return measured.where(injected > measured.magnitudes[:, self.response.lead] + CHANCE_MATCH)
