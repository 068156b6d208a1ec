"""Filter curves, and the step between AB and Vega magnitudes."""

import numpy as np

from c4dask.data import shipped

# Full width over pivot wavelength, by the last letter of an HST or JWST filter's name.
RELATIVE_WIDTH = {"W": 0.2, "M": 0.08, "N": 0.012}
SAME_FILTER = 0.03
# Centres and widths in Angstrom.
NARROW_BANDS = {"WFC3/UVIS F656N": (6561.1, 13.9), "WFC3/UVIS F657N": (6565.1, 96.3), "WFC3/UVIS F658N": (6585.2, 23.6)}
EXTRA_PIVOTS = {"WFC3/UVIS F438W": 4326.0} | {name: centre for name, (centre, _) in NARROW_BANDS.items()}
# Wavelengths in Angstrom, and the throughput at each.
Curve = tuple[tuple[float, ...], tuple[float, ...]]


def known_pivot(name: str, camera: str | None) -> float | None:
    """The pivot wavelength (Angstrom) of a camera's filter, if C-4 knows it."""
    pivots = dict(zip(shipped("filter_name"), shipped("filter_pivot").tolist(), strict=True)) | EXTRA_PIVOTS
    return pivots.get(f"{camera} {name}")


def shipped_curve(name: str, pivot: float) -> Curve | None:
    """That of the nearest known filter of this name, moved to ``pivot``."""
    same_name = np.char.endswith(shipped("filter_name"), f" {name}")
    mismatch = np.where(same_name, np.abs(shipped("filter_pivot") / pivot - 1), np.inf)
    if mismatch[nearest := int(mismatch.argmin())] >= SAME_FILTER:
        return None
    grid, curve = shipped("filter_curve")[nearest].astype(float)
    return tuple((grid * pivot / shipped("filter_pivot")[nearest]).tolist()), tuple(curve.tolist())


def top_hat(name: str, pivot: float) -> Curve:
    width = RELATIVE_WIDTH.get(name[-1] if name.startswith("F") else "W", RELATIVE_WIDTH["W"])
    return (pivot * (1 - width / 2), pivot * (1 + width / 2)), (1.0, 1.0)


def throughput(name: str, pivot: float, own: Curve | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Wavelengths (Angstrom) and weights that average f_nu over a band, which may have a curve of its ``own``."""
    grid, curve = own or shipped_curve(name, pivot) or top_hat(name, pivot)
    wavelength = np.linspace(grid[0], grid[-1], 400)
    weight = np.interp(wavelength, grid, curve) / wavelength
    return wavelength, weight / weight.sum()


def system_offset(name: str, pivot: float, system: str, own: Curve | None = None) -> float:
    """An AB magnitude minus the same source's magnitude in ``system``."""
    if system == "ab":
        return 0.0
    wavelength, weight = throughput(name, pivot, own)
    grid, spectrum = shipped("vega")
    # Past the spectrum's end, at 6 microns, Vega is on its Rayleigh-Jeans tail.
    vega = np.interp(wavelength, grid, spectrum) * np.minimum(grid[-1] / wavelength, 1) ** 2
    return float(-2.5 * np.log10(weight @ vega) - 48.6)
