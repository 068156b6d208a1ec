"""The catalogue that another pipeline made of a frame, and its matches with the frame's clusters."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.field.model import Field
from c4dask.measurement.matching import Matches, pairs_within
from c4dask.measurement.photometry import blank_sources, positions
from c4dask.tables.user.columns import Columns
from c4dask.tables.user.positions import on_image, places_of
from c4dask.tables.user.sources import photometry_of

# Pixels. Whether the pipeline counts from 0 or 1 is settled later, by all of its matches together.
ORIGIN_SLACK = 1.5
# Adding clusters cannot take a catalogue down to this share of the untouched images' sources.
CUT_SHORT = 0.1


def read_sources(
    path: Path, field: Field, mapping: Mapping[str, str], extras: Sequence[str], untouched: int = 0
) -> np.ndarray:
    """``untouched`` is the number of sources that the pipeline found without clusters."""
    columns = Columns(path, field.band_names, mapping, "engine.columns", field.as_record())
    places = places_of(columns).xy
    listed = photometry_of(columns, field.band_names, field.magnitude_system, [0] * len(field.bands), places, extras)
    placed = on_image(places, columns)
    if 2 * placed.sum() < len(columns):
        raise C4Error(f"only {placed.sum():,} of the {len(columns):,} rows of {path} have a position on the images.")
    if placed.sum() < int(CUT_SHORT * untouched):
        raise C4Error(
            f"{path} has {placed.sum():,} sources, but the untouched images have {untouched:,}. Was the pipeline cut "
            "short, or does its threshold follow the brightest source?"
        )
    sources = blank_sources(len(columns), len(field.bands), len(extras))
    sources["x"], sources["y"] = places.T
    sources["magnitudes"], sources["errors"], sources["ci"] = listed.magnitudes, listed.errors, listed.ci
    sources["extras"] = listed.extras
    return sources[placed]


def match_sources(injection: np.ndarray, places: np.ndarray, sources: np.ndarray, radius: float) -> Matches:
    cluster, source = pairs_within(places, positions(sources), radius + ORIGIN_SLACK)
    return Matches(injection[cluster], sources[source])
