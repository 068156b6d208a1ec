"""The Zarr store: a field's pixels in electrons per second, with coverage and sky statistics."""

import logging
import math
import shutil
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import numpy as np
import zarr
from zarr.codecs import BloscCodec

from c4dask.core.errors import C4Error
from c4dask.core.memory import keep_freed_memory
from c4dask.core.progress import progress
from c4dask.core.threads import in_threads
from c4dask.field.meshes import mesh_statistics
from c4dask.field.model import Field, Galaxy
from c4dask.field.statistics import streamed_medians
from c4dask.tables.files import as_json, check_version

log = logging.getLogger(__name__)

FORMAT_VERSION = 2  # adds bands on their own grids, each in a store of its own; 1 is written if there are none
SKY_MESH = 30
STRIP_ROWS = 16 * SKY_MESH


class Store:
    """A finished store, open for reading."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._group = cast(Any, zarr.open_group(path, mode="r"))
        self.attributes: dict[str, Any] = dict(self._group.attrs)
        check_version(self.attributes["format_version"], FORMAT_VERSION, path)
        self._pixels = self._group["pixels"]
        self.bands: int = self._pixels.shape[0]
        self.shape: tuple[int, int] = self._pixels.shape[1:]

    def read(
        self, rows: slice = slice(None), columns: slice = slice(None), band: int | slice = slice(None)
    ) -> np.ndarray:
        """Pixels as (band, y, x), or (y, x) for one band; 0 where there is no data, or the band is on another grid."""
        try:
            return np.ascontiguousarray(self._pixels[band, rows, columns])
        except (ValueError, RuntimeError) as error:
            raise C4Error(f"{self.path} is damaged ({error}). Delete it; it will be made again.") from None

    def square(self, band: int, place: tuple[float, float], half: int) -> tuple[np.ndarray, int, int]:
        """One band's pixels round a place, with zeros past the image's edge; and the first one's x and y."""
        left, bottom = (round(at) - half for at in place)
        side = 2 * half + 1
        rows, columns = (slice(max(first, 0), max(first + side, 0)) for first in (bottom, left))
        part = self.read(rows, columns, band)
        pixels = np.zeros((side, side), np.float32)
        pixels[max(-bottom, 0) :, max(-left, 0) :][: part.shape[0], : part.shape[1]] = part
        return pixels, left, bottom

    @cached_property
    def field(self) -> Field:
        return Field.from_record(self.attributes["field"])

    def of_band(self, band: int) -> tuple["Store", int]:
        """The store that holds a band's pixels, and its number there."""
        return (Store(self.path / "grids" / str(band)), 0) if self.field.bands[band].grid else (self, band)

    def strips(self, rows: int = STRIP_ROWS, band: int | slice = slice(None)) -> Iterator[tuple[int, np.ndarray]]:
        for start in range(0, self.shape[0], rows):
            yield start, self.read(slice(start, start + rows), band=band)

    def coverage(self, band: int) -> np.ndarray:
        """Where a band has data, packed eight pixels a byte along x."""
        return self._group["coverage"][band]

    def sky(self, band: int) -> np.ndarray:
        """The local sky level, on a mesh of ``SKY_MESH`` pixels; NaN where there is no data."""
        return self._group["sky"][band]

    def check_unchanged(self) -> None:
        if not self.path.exists() or Store(self.path).attributes["identity"] != self.attributes["identity"]:
            raise C4Error(
                f"the store {self.path} has been replaced since this survey was opened, by one of other images. Give "
                "each survey an out= of its own, or open this one again."
            )

    def statistic(self, name: str) -> np.ndarray:
        """One value a band: ``median``, ``covered_median``, ``covered_pixels`` or ``sky_scatter``."""
        return np.array([band[name] for band in self.attributes["statistics"]])


def ensure_store(path: Path, galaxy: Galaxy, chunk: int, title: str | None = None) -> Store:
    """The store at ``path``, made anew if it is missing or its inputs have changed."""
    title = title or galaxy.field.title
    identity = as_json({"pixels": galaxy.identity, "chunk": chunk})
    description = as_json(galaxy.field.as_record())
    if (path / "zarr.json").exists() and (store := Store(path)).attributes["identity"] == identity:
        if store.attributes["field"] != description:
            zarr.open_group(path, mode="r+").attrs["field"] = description
        log.info(f"Reusing the store of {title}")
        return Store(path)

    log.info(f"Storing {title}")
    keep_freed_memory()
    unfinished = path.with_name(path.name + ".partial")
    try:
        _write(unfinished, galaxy, galaxy.field, list(range(len(galaxy.field.bands))), identity)
        shutil.rmtree(path, ignore_errors=True)
        unfinished.rename(path)
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
    return Store(path)


def _write(path: Path, galaxy: Galaxy, field: Field, numbers: list[int], identity: dict[str, Any]) -> None:
    """The store of a ``field`` whose bands have these ``numbers`` in the galaxy."""
    group, apart = zarr.open_group(path, mode="w"), [index for index, band in enumerate(field.bands) if band.grid]
    group.attrs.update(
        format_version=FORMAT_VERSION if apart else 1, identity=identity, field=as_json(field.as_record())
    )
    for index in apart:
        _write(path / "grids" / str(index), galaxy, field.of_band(index), [index], identity)
    _write_pixels(group, galaxy, field, numbers, identity["chunk"])
    _write_statistics(group, Store(path))


def _write_pixels(group: zarr.Group, galaxy: Galaxy, field: Field, numbers: list[int], chunk: int) -> None:
    bands, (height, width) = len(field.bands), field.shape
    here = [number for number, band in zip(numbers, field.bands, strict=True) if band.grid is None]
    codec = BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")
    # One shard is one strip, so each has one writer and the store has few files.
    pixels = group.create_array(
        "pixels",
        shape=(bands, height, width),
        dtype="float32",
        chunks=(1, chunk, chunk),
        shards=(1, chunk, -(-width // chunk) * chunk),
        compressors=codec,
        dimension_names=("band", "y", "x"),
        attributes={"unit": "electron/s"},
        # To look for blank chunks takes longer than to compress them.
        config={"write_empty_chunks": True},
    )
    covered = np.zeros((bands, height, -(-width // 8)), np.uint8)
    with progress("storing", len(here) * height, "rows") as advance:
        for number, start, strip in galaxy.strips(chunk, here):
            band = numbers.index(number)
            pixels[band, start : start + len(strip)] = strip
            covered[band, start : start + len(strip)] = np.packbits(strip != 0, axis=1)
            advance(len(strip))
    group.create_array("coverage", data=covered, chunks=(1, *covered.shape[1:]), compressors=codec)


def _write_statistics(group: zarr.Group, store: Store) -> None:
    def of_band(index: int) -> tuple[dict[str, float], np.ndarray]:
        if (own := store.of_band(index)[0]) is not store:
            return own.attributes["statistics"][0], np.full(-(-np.array(store.shape) // SKY_MESH), np.nan, np.float32)
        meshes = []

        def with_meshes() -> Iterator[np.ndarray]:
            """Reading takes longer than counting, so the medians' first pass serves the meshes too."""
            for strip in _band_strips(store, index):
                meshes.append(mesh_statistics(np.where(strip != 0, strip, np.float32(np.nan)), SKY_MESH))
                yield strip

        median, covered_median = streamed_medians(with_meshes(), _band_strips(store, index), math.prod(store.shape))
        sky, scatter = (np.vstack(part) for part in zip(*meshes, strict=True))
        if not (scatter > 0).any():
            name = store.field.band_names[index]
            raise C4Error(f"{name} has no {SKY_MESH}-pixel square that is half covered with noisy data.")
        return {
            "median": median,
            "covered_median": covered_median,
            "covered_pixels": int(np.bitwise_count(store.coverage(index)).sum()),
            "sky_scatter": float(np.median(scatter[scatter > 0])),
        }, sky

    statistics, skies = zip(*in_threads(of_band, range(store.bands)), strict=True)
    group.create_array("sky", data=np.array(skies), chunks=(1, *skies[0].shape))
    group.attrs["statistics"] = list(statistics)


def _band_strips(store: Store, band: int) -> Iterator[np.ndarray]:
    return (strip for _, strip in store.strips(band=band))


class Negated(Store):
    """The same pixels with the other sign. Noise is as likely to be negative as positive, and sources are not."""

    def read(
        self, rows: slice = slice(None), columns: slice = slice(None), band: int | slice = slice(None)
    ) -> np.ndarray:
        return -super().read(rows, columns, band)
