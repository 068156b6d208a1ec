"""Real catalogues with no images: M33 against its resolved stars, and M87's globular clusters."""

import shutil

import numpy as np
import pandas as pd
import yaml
from astropy.table import Table

from benchmarks.measure import DATA, cost_of, report
from c4train import PopulationFit

M33 = DATA / "m33/phatter_clusters_2023.fits"
# Each band's camera, and its foreground extinction for an A_V of 0.11.
M33_BANDS = {
    "F275W": ("WFC3/UVIS", 0.22),
    "F336W": ("WFC3/UVIS", 0.18),
    "F475W": ("ACS/WFC", 0.13),
    "F814W": ("ACS/WFC", 0.06),
    "F110W": ("WFC3/IR", 0.04),
    "F160W": ("WFC3/IR", 0.02),
}
M87 = {
    "distance_modulus": 31.1,
    "magnitude_system": "ab",
    "bands": {"F475W": {"camera": "ACS/WFC"}, "F850LP": {"camera": "ACS/WFC"}},
    "completeness": {"band": "F850LP", "m50": 25.2, "slope": 3.0, "depths": {"F475W": 26.3, "F850LP": 25.2}},
}
M87_WORDS = (
    "library=globular",
    f"catalogue={DATA / 'virgo/clusters.tsv'}",
    "rows.VCC=1316",
    "rows.GDist=>15",
    "columns.mag_F475W=gmag",
    "columns.mag_F850LP=zmag",
    "where=mag_F850LP < 24",
)


def run(out):
    home = out.resolve() / "published"
    _analyse(home, "m87", M87, M87_WORDS)
    for count in (4, 6):
        bands = dict(list(M33_BANDS.items())[:count])
        galaxy = {
            "distance_modulus": 24.67,
            "magnitude_system": "vega",
            "bands": {band: {"camera": camera} for band, (camera, _) in bands.items()},
            "completeness": {"band": "F475W", "m50": 20.7, "slope": 3.3},
        }
        words = [f"columns.mag_{band}=MAG{band[1:4]} + APCOR - {dust}" for band, (_, dust) in bands.items()]
        words += [f"catalogue={M33}", "population=schechter", "age_window=[7,8.5]"]
        _against_the_stars(_analyse(home, f"m33_{count}", galaxy, words).clusters)


def _analyse(home, name, galaxy, words):
    (home / "galaxy").mkdir(parents=True, exist_ok=True)
    (home / f"galaxy/{name}.yaml").write_text(yaml.safe_dump({"name": name} | galaxy))
    shutil.rmtree(home / name, ignore_errors=True)
    cost = cost_of("c4train.analyse", "--config-dir", home, f"galaxy={name}", *words, f"out={home / name}")
    fit = PopulationFit.load(home / name)
    report(name, f"{cost.seconds:.0f} s")
    print(fit)
    return fit


def _against_the_stars(ours):
    theirs = Table.read(M33, mask_invalid=False)[ours["row"].to_numpy()]
    chosen = (ours["mag_F475W"] < 20.3) & (theirs["Age_Med"] < np.log10(3e8))
    for name, column in (("log_age", "Age"), ("log_mass", "Mass")):
        low, median, high = (pd.Series(np.array(theirs[f"{column}_{level}"], float)) for level in ("16", "Med", "84"))
        off = (ours[name] - median)[chosen].dropna()
        # Each interval reaches towards the other value.
        above = np.hypot(ours[name] - ours[f"{name}_low"], high - median)[off.index]
        below = np.hypot(ours[f"{name}_high"] - ours[name], median - low)[off.index]
        scatter = 1.4826 * (off - off.median()).abs().median()
        report(
            f"  {name}, {len(off)} of {chosen.sum()}",
            f"median {off.median():+.3f}; scatter {scatter:.3f}; {(off.abs() > 0.5).mean():.1%} over 0.5 dex off; "
            f"{off.between(-below, above).mean():.0%} held",
        )
