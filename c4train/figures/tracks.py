"""Lines that follow from a run's artificial clusters, so that they hold for any library."""

from typing import NamedTuple

import numpy as np
import pandas as pd

# Magnitudes of A_V above the library's least.
LITTLE_DUST = 0.5
# The artificial clusters in a bin of age: for a limit, and for a colour.
ROWS_FOR_LIMIT = 400
ROWS_FOR_COLOUR = 30
# From this log mass on, single stars hardly move a cluster's colours.
WELL_SAMPLED = 5.0
# The colours hardly change before this log age.
YOUNGEST = 6.0
# Nebulae have their own dust, so the reddening is that of the clusters above this log age.
WITHOUT_GAS = 7.0


class Track(NamedTuple):
    """Two ``colours`` (age, colour) without dust, and how much each grows for a magnitude of A_V."""

    log_age: np.ndarray
    colours: np.ndarray
    reddening: np.ndarray


def half_complete_masses(tests: pd.DataFrame, is_kept: pd.Series) -> tuple[list[float], list[float]]:
    """Log ages, and the log mass at which half of the clusters with little dust are kept."""
    tests = tests.assign(kept=is_kept)[tests["av"] < tests["av"].min() + LITTLE_DUST]
    ages = []
    masses = []
    for group in _by_age(tests.sort_values("log_mass"), ROWS_FOR_LIMIT, 0.25):
        # This sum grows while under half are kept and falls from there on, so it peaks at the limit.
        shortfall = np.cumsum(group["weight"].to_numpy() * (0.5 - group["kept"].to_numpy()))
        peak = int(shortfall.argmax())
        if shortfall[peak] > 0 and peak < len(group) - 1:
            ages.append(float(group["log_age"].mean()))
            masses.append(float(group["log_mass"].iloc[peak : peak + 2].mean()))
    return ages, masses


def colour_track(tests: pd.DataFrame, *colours: tuple[str, str]) -> Track:
    """In each bin of age, the colours are fitted with a plane in A_V and [Fe/H]. The track has the median [Fe/H]."""
    tests = tests[tests["log_age"] >= min(YOUNGEST, tests["log_age"].median())]
    heavy = tests[tests["log_mass"] >= min(WELL_SAMPLED, tests["log_mass"].quantile(0.8))]
    feh = heavy["feh"] - heavy["feh"].median() if "feh" in heavy else 0.0
    has_dust = heavy["av"].nunique() > 1
    ages = []
    planes = []
    for group in _by_age(heavy.assign(feh=feh, one=1.0), ROWS_FOR_COLOUR, 0.1):
        values = np.column_stack([group[f"mag_{blue}"] - group[f"mag_{red}"] for blue, red in colours])
        design = np.column_stack([group["one"], group["av"] if has_dust else 0 * group["av"], group["feh"]])
        ages.append(group["log_age"].mean())
        planes.append(np.linalg.lstsq(design, values)[0])
    log_age = np.array(ages)
    dust_free, per_av, _ = np.reshape(planes, (-1, 3, len(colours))).transpose(1, 0, 2)
    old = per_av[log_age > WITHOUT_GAS]
    reddening = np.median(old, axis=0) if has_dust and len(old) else np.full(len(colours), np.nan)
    return Track(log_age, dust_free, reddening)


def _by_age(tests: pd.DataFrame, rows: int, narrowest: float) -> list[pd.DataFrame]:
    """Bins of one width in log age, which hold about so many ``rows``. Those with very few are left out."""
    span = tests["log_age"].max() - tests["log_age"].min()
    width = max(narrowest, span * rows / len(tests))
    return [group for _, group in tests.groupby(tests["log_age"] // width) if len(group) >= rows / 4]
