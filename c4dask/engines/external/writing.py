"""A frame as a folder of FITS files like the user's own, with a table of what was put in."""

import math
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.io import fits
from astropy.table import Table

from c4dask.core.errors import C4Error
from c4dask.engines.setup import Setup
from c4dask.field.images import file_stem, open_fits
from c4dask.field.model import Field, Original
from c4dask.field.store import Store
from c4dask.injection.drawing import Clusters, inject, stamp_reach
from c4dask.measurement.forced import Drawing
from c4dask.tables.containers import mended
from c4dask.tables.parquet import FORMAT_VERSION, unit_of

TRUTH = "truth.ecsv"
# Marks a pixel as covered, and is lost in any sum.
NO_LIGHT = 1e-30
OF_THE_OLD_PIXELS = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX")
CHECKSUMS = ("CHECKSUM", "DATASUM", "ZHECKSUM", "ZDATASUM")


@dataclass(frozen=True)
class FrameWriter:
    """A simulated field has no ``originals``."""

    setup: Setup
    field: Field
    originals: tuple[Original, ...]
    extras: tuple[str, ...]

    def write(self, folder: Path, clusters: Clusters, truth: pd.DataFrame) -> None:
        store = Store(self.setup.pipeline.store)
        folder.mkdir(parents=True)
        for index, band in enumerate(self.field.bands):
            path = folder / f"{file_stem(band.name)}.fits"
            if not self.originals:
                own, plane = store.of_band(index)
                self._add(pixels := own.read(band=plane), 1.0, self.setup.drawing(index, clusters))
                fits.writeto(path, pixels, self._header(index))
                continue
            # A file that holds several bands gets the clusters in each.
            within = {
                other: each for other, each in enumerate(self.originals) if each.path == self.originals[index].path
            }
            hdus = _copied(self.originals[index].path, {each.hdu for each in within.values()})
            for other, (_, number, factor) in within.items():
                pixels = hdus[number].data.reshape(self.field.of_band(other).shape)
                self._add(pixels, factor, self.setup.drawing(other, clusters))
                hdus[number].header["C4FRAME"] = len(truth), "artificial clusters in this image"
            hdus.writeto(path, output_verify="silentfix+ignore")
        table = Table.from_pandas(truth, units={name: unit for name in truth if (unit := unit_of(name))})
        table.meta = {"format_version": FORMAT_VERSION, "title": self.field.title, "first_pixel": 0}
        table.meta["magnitude_system"] = self.field.magnitude_system
        table.write(folder / TRUTH)

    def frame_bytes(self) -> int:
        total = 4 * sum(math.prod(self.field.of_band(index).shape) for index in range(len(self.field.bands)))
        for path, number, _ in self.originals:
            with open_fits(path) as hdus:
                total += sum(hdu.size + 2880 + 80 * len(hdu.header) for hdu in hdus) - hdus[number].size
        return total

    def _add(self, pixels: np.ndarray, factor: float, drawing: Drawing) -> None:
        store, band, brush, clusters = drawing
        reach, coverage = stamp_reach(brush.stamps) + 1, store.coverage(band)
        for index, (x, y) in enumerate(zip(clusters.x.astype(int), clusters.y.astype(int), strict=True)):
            left, bottom = max(x - reach, 0), max(y - reach, 0)
            if not (part := pixels[bottom : max(y + reach + 1, 0), left : max(x + reach + 1, 0)]).size:
                continue
            covered = np.unpackbits(coverage[bottom : y + reach + 1], axis=1)[:, left : left + part.shape[1]]
            # A band's shot noise depends on its number, so those before it are drawn too.
            light = np.full((band + 1, *part.shape), NO_LIGHT, np.float32)
            inject(light, brush, clusters.take(slice(index, index + 1)), left, bottom)
            part += np.where(covered & (light[band] > NO_LIGHT), light[band] / factor, 0)

    def _header(self, index: int) -> fits.Header:
        band, header = self.field.bands[index], fits.Header.fromstring(self.field.of_band(index).wcs)
        ab = band.zeropoint + band.to_ab(self.field.magnitude_system)
        header.update(BUNIT="ELECTRONS/S", FILTER=band.name, EXPTIME=band.exposure_time, SIMULATD=True)
        header.update(PHOTPLAM=band.pivot_wavelength, PHOTFLAM=10 ** (-0.4 * (ab + 2.408)) / band.pivot_wavelength**2)
        if band.grid:
            header["INSTRUME"] = band.camera
        return header


def check_space(folder: Path, needed: int, advice: str) -> None:
    if needed > (free := shutil.disk_usage(folder).free):
        raise C4Error(f"the frames need {gigabytes(needed)}, but {folder} has {gigabytes(free)} free. {advice}")


def gigabytes(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"


def _copied(path: Path, science: set[int]) -> fits.HDUList:
    """In memory and uncompressed. The ``science`` images become floats, since a cluster could overflow integers."""
    with open_fits(path) as hdus:
        copies = []
        for number, hdu in enumerate(hdus):
            data, header = hdu.data, mended(hdu.header)
            # The cards that were mended would not match them.
            for keyword in (*CHECKSUMS, *(OF_THE_OLD_PIXELS if number in science else ())):
                header.remove(keyword, ignore_missing=True, remove_all=True)
            if number in science:
                data = np.array(data, np.float64 if data.dtype.str[1:] == "f8" else np.float32)
            if isinstance(hdu, fits.BinTableHDU) and not isinstance(hdu, fits.CompImageHDU) and header.get("PCOUNT"):
                # A plain copy would leave the arrays of variable length behind, in the file's heap.
                columns = [
                    fits.Column(each.name, each.format, each.unit, dim=each.dim, array=data[each.name])
                    for each in hdu.columns
                ]
                copies.append(fits.BinTableHDU.from_columns(columns, header))
                continue
            kind = fits.ImageHDU if isinstance(hdu, fits.CompImageHDU) else type(hdu)
            copies.append(kind(None if data is None else data.copy(), header))
    return fits.HDUList(copies)
