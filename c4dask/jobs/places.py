"""Where a galaxy's centre is, and where its artificial clusters go."""

import logging
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.field.centre import Place, find_centre, host_round
from c4dask.field.model import Galaxy
from c4dask.field.selection import reference_band
from c4dask.field.store import SKY_MESH, Store
from c4dask.injection.maps import read_map
from c4dask.injection.placement import PlacementMap, peak_of, placement_map, share_in_one_source, smoothed_light
from c4dask.measurement.pipeline import Overview
from c4dask.settings.groups import InjectionSettings, Settings

log = logging.getLogger(__name__)

DOMINANT = 0.1  # of the field's light
# Pixels. A centre this near the one that C-4 finds is the same one.
SAME_CENTRE = 3 * SKY_MESH


class Centre(NamedTuple):
    """Distances count from the ``place``. The ``nucleus`` is the centre of the host's light, if the image has any."""

    place: Place
    nucleus: Place | None


def centre_of(settings: Settings, galaxy: Galaxy, store: Store) -> Centre:
    band, given = reference_band(settings.selection, galaxy.field), settings.galaxy.centre
    if given and not settings.detection.subtract_host:
        return Centre(given, None)
    found = find_centre(store, band)
    if given:
        is_the_same = found and math.dist(found, given) < SKY_MESH
        nucleus = found if is_the_same else host_round(store, band, given)
        if nucleus is None:
            warn(
                f"no galaxy's smooth light lies round galaxy.centre, x = {given[0]:g}, y = {given[1]:g}, so no host is "
                "subtracted. If the image has a host, check that centre, which is in pixels"
            )
        return Centre(given, nucleus)
    if found:
        log.info(f"The galaxy's centre is at x = {found[0]:.1f}, y = {found[1]:.1f}. To move it, set galaxy.centre")
        return Centre(found, found)
    # Only a fit of globular clusters and the host's model always need the centre.
    is_needed = settings.injection.placement == "uniform" or settings.detection.subtract_host
    tell = warn if is_needed and not galaxy.is_from_before_0_3 else log.info
    tell(
        "no galaxy's centre stands out in the image, so distances count from its middle"
        f"{', and no host is subtracted' * settings.detection.subtract_host}. If that is wrong, set galaxy.centre=[x,y]"
    )
    return Centre(((store.shape[1] - 1) / 2, (store.shape[0] - 1) / 2), None)


def check_earlier_centre(earlier: Place, centre: Centre) -> None:
    if centre.nucleus and math.dist(earlier, centre.nucleus) > SAME_CENTRE:
        warn(
            "this folder counts distances from x = {:.0f}, y = {:.0f}, where an earlier release put the centre, but "
            "the galaxy's is at x = {:.0f}, y = {:.0f}. Set galaxy.centre to that".format(*earlier, *centre.nucleus)
        )


class Placer:
    """Makes the map of where clusters go, from an ``overview`` of the whole light."""

    def __init__(self, settings: InjectionSettings, galaxy: Galaxy, overview: Overview) -> None:
        self.settings, self.galaxy, self.overview = settings, galaxy, overview
        self._smoothing_cells = settings.smoothing / galaxy.field.parsec_per_pixel / overview.cell

    @cached_property
    def _light(self) -> np.ndarray:
        return smoothed_light(self.overview.white, self._smoothing_cells)

    @property
    def peak(self) -> Place:
        """Of the smoothed light."""
        x, y = ((cell + 0.5) * self.overview.cell - 0.5 for cell in peak_of(self._light))
        return x, y

    def placement(self, coverage: np.ndarray) -> PlacementMap:
        field, mask, choice = self.galaxy.field, self.galaxy.mask, self.settings.placement
        if mask and not (coverage := coverage & ~mask.bits).any():
            raise C4Error("galaxy.mask hides every pixel that has data. It should be 0 where the survey looked.")
        if choice == "light":
            density = self._light
            self._check_light()
        elif choice == "uniform":
            density = np.ones(self.overview.white.shape)
        else:
            density = read_map(choice, field, self.overview.cell)
        return placement_map(density, self.overview.cell, coverage, field.shape[1])

    def _check_light(self) -> None:
        if (share := share_in_one_source(self.overview.white, peak_of(self._light), self._smoothing_cells)) > DOMINANT:
            warn(
                "one source has {:.0%} of the field's light, at x = {:.0f}, y = {:.0f}. The artificial clusters follow "
                "the light, so they crowd round it, and the completeness comes out low. Unless your clusters crowd "
                "there too, set injection.placement to uniform or to a map of your own".format(share, *self.peak)
            )
