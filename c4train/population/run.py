"""A run folder as the fit needs it: its field, its cuts, its response and its own sources."""

from functools import cached_property

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error
from c4dask.field.model import Field
from c4dask.field.selection import cuts_for
from c4dask.photometry.cuts import ConcentrationCut, Cuts
from c4dask.photometry.measurements import AS_MEASURED, Photometry
from c4dask.settings.groups import CiLimit, SelectionSettings
from c4dask.settings.schema import validate
from c4dask.tables.areas import Zone
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import of_one_pipeline, read_table
from c4train.networks.regions import read_part
from c4train.population.populations import Range
from c4train.population.response import Response

# The stars that are taken lie this many magnitudes above the limit, unless those are not enough.
BRIGHT, ENOUGH_STARS, FEWEST_STARS = 0.5, 300, 50
# Magnitudes: how much fainter than in the leading band a star is taken to be where it was too faint to measure; and
# how much fainter than a source an injection must be, for that source to be the field's own.
UNMEASURED, CHANCE_MATCH = 3.5, 1.5


class Run:
    """Only the injections within the ``region`` file count."""

    def __init__(self, folder: RunFolder, region: str | None) -> None:
        self.folder = folder
        self.table, self.about, area = read_part(folder.train, region)
        if "ingested" in self.about:
            raise C4Error(
                f"{folder.path} holds another program's artificial stars, and the population fit needs C-4's own "
                "injections. For each source's completeness, use c4 predict."
            )
        self.extras: tuple[str, ...] = tuple(self.about.get("extras", ()))
        self.areas: list[Zone] = [area] if area else []
        self.bands: list[str] = self.about["bands"]
        self.title: str = self.about["title"]
        self.field = Field.from_record(self.about["field"])
        self.is_built_in = self.about["config"]["library"]["name"] == "builtin"
        self.cuts = Cuts.from_record(self.about["cuts"]) if "cuts" in self.about else self._cuts_from_settings()

    def narrow_to(self, zone: Zone) -> None:
        self.table = self.table[zone.contains(self.table["x"], self.table["y"])]
        self.areas.append(zone)

    @cached_property
    def response(self) -> Response:
        return Response(self.table, self.bands, self.cuts, bool(self.about.get("classifier")), self.extras)

    def library(self) -> pd.DataFrame:
        """An aimed campaign's is its injections."""
        return read_table(self.folder.library)[0] if self.folder.library.exists() else self.table

    def span(self, name: str) -> Range:
        """Of the library's masses, ages or extinctions. A file's ends are known only to the gaps between its rows."""
        if name not in self.table:
            raise C4Error(
                f"the library of {self.folder.path} has magnitudes alone, so only population=globular can be fitted."
            )
        ends = self.about["config"]["library"].get(name) or (self.table[name].min(), self.table[name].max())
        return round(float(ends[0]), 2), round(float(ends[1]), 2)

    @cached_property
    def sources(self) -> Photometry | None:
        """What the built-in pipeline found on the untouched images, if that is the run's pipeline and was stored."""
        if not self.folder.sources.exists() or self.about["config"]["engine"]["name"] == "external":
            return None
        table, about = read_table(self.folder.sources)
        if not of_one_pipeline(about, self.about):
            return None
        kept = ~table["lost_at"].isin(["no_coverage", "classifier"]).to_numpy()
        for area in self.areas:
            kept &= area.contains(table["x"], table["y"])
        # The first release stored only the whole errors.
        errors = {f"phot_err_{band}": table[f"err_{band}"] for band in self.bands if f"phot_err_{band}" not in table}
        return Photometry.from_table(table.assign(**errors)[kept], self.bands, extras=self.extras)

    def stars(self) -> np.ndarray | None:
        """The magnitudes of the field's brightest unresolved sources, or None if too few are known."""
        response, sources = self.response, self.sources
        if sources is None:
            measured = Photometry.from_table(self.table, self.bands, AS_MEASURED)
            own = self.table[f"mag_{self.bands[response.lead]}"].to_numpy()
            sources = measured.where(own > measured.magnitudes[:, response.lead] + CHANCE_MATCH)
        light, shapes = response.alone(np.zeros((1, len(self.bands))), np.array(response.log_radius[:1]))
        magnitudes = sources.magnitudes + 2.5 * np.log10(light)
        lead = magnitudes[:, [response.lead]]
        usable = sources.ci < (self.cuts.of_kind(ConcentrationCut).min_ci or shapes[0, 0])
        usable &= np.isfinite(lead[:, 0]) & (np.isnan(magnitudes[:, response.has.magnitudes]).sum(axis=1) < 2)
        if usable.sum() < FEWEST_STARS:
            return None
        stars = np.where(np.isnan(magnitudes), lead + UNMEASURED, magnitudes)[usable][np.argsort(lead[usable, 0])]
        return stars[: max(np.count_nonzero(stars[:, response.lead] < response.limit - BRIGHT), ENOUGH_STARS)]

    def _cuts_from_settings(self) -> Cuts:
        """The first release did not store them."""
        config = self.about["config"]
        selection, limit = validate(SelectionSettings, config["selection"]), config["galaxy"]["ci_limit"]
        if selection.ci_dependent_limit and not limit:
            raise C4Error(
                f"{self.folder.train} is from before the fit. Run c4 run again with its settings, to relabel it."
            )
        return cuts_for(selection, self.field, CiLimit(**limit) if selection.ci_dependent_limit else None)
