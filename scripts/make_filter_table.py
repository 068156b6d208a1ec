"""Rebuild c4dask/data/filters.npz, the filter curves of ground-based surveys, Euclid and Roman.

    pip download --no-deps -d wheels astro-sedpy==0.4.1 speclite==1.0.0
    python scripts/make_filter_table.py wheels

Each curve is the whole system's response to photons, with the atmosphere for a telescope on the ground.
"""

import sys
import zipfile
from pathlib import Path

import numpy as np
from astropy.table import Table

TARGET = Path(__file__).parents[1] / "c4dask/data/filters.npz"
# C-4's name of each filter, and speclite's.
SPECLITE = {
    "DECAM U": "decam2014-u",
    **{f"DECAM {band.upper()}": f"decamDR1-{band}" for band in "grizY"},
    "BASS G": "BASS-g",
    "BASS R": "BASS-r",
    "MZLS Z": "MzLS-z",
    "MEGACAM U2": "cfht_megacam-u",
    **{f"HSC {band.upper()}": f"hsc2017-{band}" for band in ("g", "r", "r2", "i", "i2", "z", "y")},
    **{f"RUBIN {band.upper()}": f"lsst2023-{band}" for band in "ugrizy"},
    **{f"PAN-STARRS {band.upper()}": f"panstarrs-{band}" for band in "grizyw"},
    **{f"EUCLID {band}": f"Euclid-{band}" for band in ("VIS", "Y", "J", "H")},
}
# And sedpy's. speclite's MegaCam g and r have the numbers of the first filters, but pivots 2% away from theirs.
SEDPY = {
    **{
        f"MEGACAM {name[0].upper()}": f"cfht_megacam_{name}"
        for name in ("us_9301", "gs_9401", "rs_9601", "is_9701", "zs_9801")
    },
    **{f"SDSS {band.upper()}": f"sdss_{band}0" for band in "ugriz"},
    **{f"ROMAN F{number:03}": f"roman_wfi_f{number:03}" for number in (62, 87, 106, 129, 146, 158, 184, 213)},
}
CURVE_POINTS = 96
# Of the peak. Leaks below this are cut off, so that the points are spent on the passband.
FAINTEST = 0.005


def lines_of(wheels, pattern, name):
    with zipfile.ZipFile(next(wheels.glob(pattern))) as wheel:
        return wheel.read(name).decode().splitlines()


def speclite_curve(wheels, name):
    table = Table.read(lines_of(wheels, "speclite*", f"speclite/data/filters/{name}.ecsv"), format="ascii.ecsv")
    return table["wavelength"].quantity.to_value("Angstrom"), np.asarray(table["response"], float)


def sedpy_curve(wheels, name):
    lines = lines_of(wheels, "astro_sedpy*", f"sedpy/data/filters/{name}.par")
    return np.loadtxt(lines, usecols=(0, 1), unpack=True)


def resampled(wavelength, response):
    """The mean response round each of a few points. Samples would fall by chance on the atmosphere's lines."""
    inside = wavelength[response > FAINTEST * response.max()]
    grid, step = np.linspace(inside.min(), inside.max(), CURVE_POINTS, retstep=True)
    means = np.interp(grid[:, None] + step * np.linspace(-0.5, 0.5, 21), wavelength, response).mean(axis=1)
    return np.array([grid, means / means.max()])


def pivot(wavelength, response):
    return np.sqrt(np.trapezoid(response * wavelength, wavelength) / np.trapezoid(response / wavelength, wavelength))


def main(wheels):
    curves = {name: resampled(*speclite_curve(wheels, source)) for name, source in SPECLITE.items()}
    curves |= {name: resampled(*sedpy_curve(wheels, source)) for name, source in SEDPY.items()}
    np.savez_compressed(
        TARGET,
        filter_name=list(curves),
        filter_pivot=[round(pivot(*curve), 1) for curve in curves.values()],
        filter_curve=np.float32(list(curves.values())),
    )
    print(f"{TARGET}: {len(curves)} filters")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
