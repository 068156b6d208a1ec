"""The run's cluster library, made once and reused until its settings change."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from c4dask.field.model import Galaxy
from c4dask.injection.plan import Campaign
from c4dask.jobs.inputs import describe, open_galaxy
from c4dask.jobs.survey import Survey
from c4dask.library.aiming import EVEN_STREAM, PILOT_STREAM, Aim, Drawer, take_aim
from c4dask.library.build import CLUSTER_STREAM, build_library, library_identity, read_library
from c4dask.library.density import histogram_density, physical_density
from c4dask.library.radii import masses_of, radius_density
from c4dask.settings.groups import BuiltinLibrary, Settings
from c4dask.tables.files import as_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import DamagedTable, read_about, read_table, table_digest, weights_of, write_table

log = logging.getLogger(__name__)

# The pilot needs only to find the limit, so one radius serves, and one part of a large field.
PILOT_RADIUS, PILOT_SIDE = 3.0, 2400
# Gives clusters their labels.
Labeller = Callable[[pd.DataFrame], pd.DataFrame]


class Drawn(NamedTuple):
    """A campaign's clusters. ``digest`` stays the same when the campaign grows."""

    clusters: pd.DataFrame
    digest: str
    aim: dict[str, Any] | None
    identity: dict[str, Any]


class LibrarySource:
    """Reads what it can at once, so that a bad file is refused before the images are stored."""

    def __init__(self, settings: Settings, galaxy: Galaxy) -> None:
        field = galaxy.field
        self.settings, self.galaxy, self.path = settings, galaxy, RunFolder(settings.out).library
        self.identity = library_identity(settings.library, field, settings.seed)
        self.clusters = None
        if not settings.campaign.aim:
            stored = self._stored(self.identity)
            self.clusters = self._even(
                build_library(settings.library, field, settings.seed) if stored is None else stored
            )
        elif not isinstance(settings.library, BuiltinLibrary):
            read = read_library(settings.library, field, np.random.default_rng([settings.seed, CLUSTER_STREAM]))
            self.clusters = read.assign(density=physical_density(settings.library, read))

    def for_campaign(self, campaign: Campaign, label: Labeller, band: str, aim: dict[str, Any] | None) -> Drawn:
        """``aim`` is that of the folder's earlier injections, which other cuts must not change.

        Without one, a pilot of clusters goes through ``label``, and finds the limit in the ``band``.
        """
        if (aiming := self.settings.campaign.aim) is None:
            assert self.clusters is not None
            return Drawn(self.clusters, table_digest(self.clusters), None, self.identity)
        drawer = Drawer(self.settings.library, self.galaxy.field, self.clusters, self.settings.seed)
        if not aim:
            log.info(f"Taking aim with a pilot of {aiming.pilot_clusters:,} clusters")
            pilot = drawer.even(aiming.pilot_clusters, PILOT_STREAM).assign(r_eff=PILOT_RADIUS)
            aim = take_aim(label(pilot), band)._asdict()
        sizes = campaign.train_clusters, campaign.test_clusters
        identity = self.identity | as_json({"aim": [aim, vars(aiming)], "sizes": sizes})
        if (clusters := self._stored(identity)) is None:
            log.info(f"Drawing {sum(sizes):,} library clusters, aimed at a limit of {aim['limit']:g} mag")
            parts = drawer.aimed(sizes[0], Aim(**aim), aiming), drawer.even(sizes[1], EVEN_STREAM)
            clusters = self._even(pd.concat(parts, ignore_index=True).rename_axis("cluster_id").reset_index())
            clusters["density"] /= weights_of(clusters)
        return Drawn(clusters, "aimed" if self.clusters is None else table_digest(self.clusters), aim, identity)

    def save(self, drawn: Drawn) -> None:
        if self.settings.overwrite or not self._holds(drawn.identity):
            about = describe("library", self.settings, self.galaxy) | {"identity": drawn.identity}
            write_table(self.path, drawn.clusters if drawn.aim else drawn.clusters.drop(columns="density"), about)

    def _even(self, clusters: pd.DataFrame) -> pd.DataFrame:
        """With the ``density`` that an even draw has at each cluster, in mass, age, extinction and radius."""
        library, radii = self.settings.library, clusters["r_eff"].to_numpy()
        physical = clusters.pop("density") if "density" in clusters else physical_density(library, clusters)
        if clusters.attrs.get("own_radii") or (self.clusters is not None and "r_eff" in self.clusters):
            return clusters.assign(density=physical * histogram_density(np.log10(radii)[:, None]))
        return clusters.assign(density=physical * radius_density(library.radii, masses_of(clusters), radii))

    def _holds(self, identity: dict[str, Any]) -> bool:
        with suppress(DamagedTable):
            return self.path.exists() and read_about(self.path).get("identity") == identity
        return False

    def _stored(self, identity: dict[str, Any]) -> pd.DataFrame | None:
        # A user's table is read again: it is quick, and only it tells whether the radii are its own.
        if self._holds(identity) and self.settings.library.name != "table" and not self.settings.overwrite:
            try:
                return read_table(self.path)[0]
            except DamagedTable:
                self.path.unlink()
        return None


def inject_pilot(survey: Survey, pilot: pd.DataFrame) -> pd.DataFrame:
    count = len(pilot)
    places = survey.places(8 * count)
    near = np.abs(places - np.median(places, axis=0)).max(axis=1)
    places = places[near <= max(PILOT_SIDE / 2, np.sort(near)[count])][:count]
    return survey.inject(pilot.assign(x=places[:, 0], y=places[:, 1]))


def make_library(settings: Settings) -> None:
    settings, galaxy = open_galaxy(settings)
    folder, field = RunFolder(settings.out), galaxy.field
    with folder.locked():
        library = build_library(settings.library, field, settings.seed)
        identity = library_identity(settings.library, field, settings.seed)
        write_table(folder.library, library, describe("library", settings, galaxy) | {"identity": identity})
    log.info(f"Wrote {len(library):,} clusters for {field.title} to {folder.library}")
