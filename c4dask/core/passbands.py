"""Filter curves, and the step between AB and Vega magnitudes."""

import numpy as np

from c4dask.data import shipped

# Full width over pivot wavelength, by the last letter of an HST or JWST filter's name.
RELATIVE_WIDTH = {"W": 0.2, "M": 0.08, "N": 0.012}
SAME_FILTER = 0.03
EXTRA_PIVOTS = {"WFC3/UVIS F438W": 4326.0}


def known_pivot(name: str, camera: str | None) -> float | None:
    """The pivot wavelength (Angstrom) of a camera's filter, if C-4 knows it."""
    pivots = dict(zip(shipped("filter_name"), shipped("filter_pivot").tolist(), strict=True)) | EXTRA_PIVOTS
    return pivots.get(f"{camera} {name}")


def throughput(name: str, pivot: float) -> tuple[np.ndarray, np.ndarray]:
    """Wavelengths (Angstrom) and weights that average f_nu over a band.

    The curve is that of the nearest known filter of this name, moved to ``pivot``, or else a top hat.
    """
    same_name = np.char.endswith(shipped("filter_name"), f" {name}")
    mismatch = np.where(same_name, np.abs(shipped("filter_pivot") / pivot - 1), np.inf)
    nearest = int(mismatch.argmin())
    if mismatch[nearest] < SAME_FILTER:
        grid, curve = shipped("filter_curve")[nearest].astype(float)
        grid = grid * pivot / shipped("filter_pivot")[nearest]
    else:
        width = RELATIVE_WIDTH.get(name[-1] if name.startswith("F") else "W", RELATIVE_WIDTH["W"])
        grid, curve = pivot * np.array([1 - width / 2, 1 + width / 2]), np.ones(2)
    wavelength = np.linspace(grid[0], grid[-1], 400)
    weight = np.interp(wavelength, grid, curve) / wavelength
    return wavelength, weight / weight.sum()


def system_offset(name: str, pivot: float, system: str) -> float:
    """An AB magnitude minus the same source's magnitude in ``system``."""
    if system == "ab":
        return 0.0
    wavelength, weight = throughput(name, pivot)
    grid, spectrum = shipped("vega")
    # Past the spectrum's end, at 6 microns, Vega is on its Rayleigh-Jeans tail.
    vega = np.interp(wavelength, grid, spectrum) * np.minimum(grid[-1] / wavelength, 1) ** 2
    return float(-2.5 * np.log10(weight @ vega) - 48.6)
