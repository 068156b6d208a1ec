"""The parts of a galaxy that are fitted side by side: rings of deprojected radius, or regions from files."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from c4dask.core.errors import C4Error
from c4dask.tables.areas import Zone, read_area
from c4train.settings import ZoneSettings
from c4train.survey.record import RunRecord
from c4train.survey.run import SurveyRun


class Ring(NamedTuple):
    """``to_disc`` takes a step in pixels from the ``centre`` to one in kpc in the galaxy's plane."""

    inner: float
    outer: float
    centre: np.ndarray
    to_disc: np.ndarray

    @property
    def name(self) -> str:
        return f"{self.inner:g} to {self.outer:g} kpc"

    def contains(self, x: Any, y: Any) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            radius = np.hypot(*(self.to_disc @ (np.column_stack([x, y]) - self.centre).T))
        return (radius >= self.inner) & (radius < self.outer)


def zones_of(run: SurveyRun, settings: ZoneSettings) -> list[Zone]:
    if run.record.stated and (settings.regions or settings.radii):
        raise C4Error(f"zones need images, and {run.record.title} has none. To fit a part of its catalogue, set rows=.")
    zones: list[Zone] = [read_area(file, run.about["field"], "zones.regions") for file in settings.regions]
    if settings.radii:
        centre = np.array(run.record.centre)
        to_disc = _deprojection(run.record, settings) * run.record.field.parsec_per_pixel / 1e3
        zones += [Ring(inner, outer, centre, to_disc) for inner, outer in pairwise(settings.radii)]
    return zones


def _deprojection(record: RunRecord, settings: ZoneSettings) -> np.ndarray:
    if not settings.inclination:
        return np.eye(2)
    if settings.position_angle is None or not record.field.wcs:
        raise C4Error("zones.inclination needs zones.position_angle, and images with a WCS.")
    x, y = record.centre
    wcs = WCS(fits.Header.fromstring(record.field.wcs))
    centre = wcs.pixel_to_world(x, y).icrs
    # The directions of the pixel axes, east of north and counted from the major axis.
    angles = centre.position_angle(wcs.pixel_to_world([x + 1, x], [y, y + 1])).rad - np.radians(settings.position_angle)
    return np.array([np.cos(angles), np.sin(angles) / np.cos(np.radians(settings.inclination))])
