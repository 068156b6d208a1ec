"""Filter curves, and the step between AB and Vega magnitudes."""

import re

import numpy as np

from c4dask.data import shipped

# Full width over pivot wavelength, by the last letter of an HST or JWST filter's name.
RELATIVE_WIDTH = {"W": 0.2, "M": 0.08, "N": 0.012}
SAME_FILTER = 0.03
# Pivots and rectangular widths in Angstrom, from table 6.2 of the WFC3 Instrument Handbook.
NARROW_BANDS = {
    "WFC3/UVIS F656N": (6561.4, 17.6),
    "WFC3/UVIS F657N": (6566.6, 121.0),
    "WFC3/UVIS F658N": (6584.0, 27.6),
}
EXTRA_PIVOTS = {"WFC3/UVIS F438W": 4326.0} | {name: centre for name, (centre, _) in NARROW_BANDS.items()}
# The cameras of filters.npz, and what people and headers call them.
SURVEY_CAMERAS = {
    "DECAM": r"DECAM|DES\b",
    "MEGACAM": r"MEGAPRIME|MEGACAM|MP9\d{3}",
    "HSC": r"HSC|HYPER.?SUPRIME",
    "RUBIN": r"RUBIN|LSST|SIMONYI",
    "PAN-STARRS": r"PAN.?STARRS|PS[12]\b|GPC[12]",
    "BASS": r"BASS\b|90PRIME",
    "MZLS": r"MZLS|MOSAIC3",
    "SDSS": r"SDSS|SLOAN",
    "EUCLID": r"EUCLID|NISP",
    "ROMAN": r"ROMAN|WFIRST",
}
BROAD_BAND = re.compile(r"[UBVGRIZYJHKW]2?|[RI]C|KS|VIS")
# Such a name as H-alpha starts with a broad band's letter.
SPLIT_LINE = re.compile(r"(?<![A-Z])([A-Z]{1,2})[\s_-]+(ALPHA|BETA|GAMMA|A|III?)(?![A-Z])")
ROMAN_FILTER = re.compile(r"(?<![A-Z\d])[FRZYJWHK](062|087|106|129|146|158|184|213)(?![A-Z\d])")
# Wavelengths in Angstrom, and the throughput at each.
Curve = tuple[tuple[float, ...], tuple[float, ...]]


def camera_named(text: str) -> str | None:
    """C-4's name of the survey camera that these words name, if they do."""
    names = (name for name, words in SURVEY_CAMERAS.items() if re.search(rf"(?<![A-Z])({words})", text.upper()))
    return next(names, None)


def filter_in(text: str) -> str:
    """The filter's own name, from such words as ``g.MP9401``, ``Sloan g``, ``HSC-R2``, ``NIR_Y`` or ``H158``."""
    if roman := ROMAN_FILTER.search(text.upper()):
        return f"F{roman[1]}"
    words = re.findall(r"[A-Z\d]+", SPLIT_LINE.sub(r"\1\2", text.upper()))
    if letters := [word for word in words if BROAD_BAND.fullmatch(word)]:
        return str(letters[0])
    names = [word for word in words if not word.isdigit() and not camera_named(word)]
    return "_".join(names[:2] or words[:1])


def known_filters(camera: str | None) -> dict[str, float]:
    """A camera's filters that C-4 knows, with their pivot wavelengths in Angstrom."""
    pivots = {
        str(name): float(pivot)
        for table in ("stellar", "filters")
        for name, pivot in zip(shipped("filter_name", table), shipped("filter_pivot", table), strict=True)
    }
    return {name.split()[1]: pivot for name, pivot in (pivots | EXTRA_PIVOTS).items() if name.split()[0] == camera}


def known_pivot(name: str, camera: str | None) -> float | None:
    """The pivot wavelength (Angstrom) of a camera's filter, if C-4 knows it."""
    return known_filters(camera).get(name)


def known_curve(name: str, camera: str | None) -> Curve | None:
    """The curve of a filter that only its camera tells from others of its name, such as DECam's g."""
    if narrow := NARROW_BANDS.get(f"{camera} {name}"):
        return rectangle(*narrow)
    rows = np.flatnonzero(shipped("filter_name", "filters") == f"{camera} {name}")
    if not len(rows):
        return None
    grid, curve = shipped("filter_curve", "filters")[rows[0]].astype(float)
    return tuple(grid.round(1).tolist()), tuple(curve.round(4).tolist())


def rectangle(centre: float, width: float) -> Curve:
    return (centre - width / 2, centre + width / 2), (1.0, 1.0)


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
