"""Mock catalogues: a known population through the engine, keeping only what a survey would list. Tests use them too.

The populations reach far below the detection limit, and the fit is never told their ranges.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from c4dask.library.builtin import with_magnitudes
from c4dask.library.isochrones import load_isochrones
from c4dask.photometry.passbands import system_offset
from c4dask.settings.groups import ISOCHRONES, NebularSettings

LOG_MASS, LOG_AGE, ABOVE = (2.0, 7.0), (6.0, 10.0), 3.7
# The ages that the fit counts by default.
ALL_AGES = (6.0, 10.1)
# A fainter cluster, in absolute V, is listed only by a chance match with one of the field's own sources.
FAINTEST = -4.8
# Radii are (pc at 1e4 Msun, slope, scatter). None of these has the fit's starting radii or extinction.
POPULATIONS = {
    "usual": {"mass_slope": -2.0, "age_slope": -0.7, "mean_av": 0.5, "radii": (3.6, 0.14, 0.21)},
    "flat": {"mass_slope": -1.7, "age_slope": -0.3, "mean_av": 1.0, "radii": (1.8, 0.3, 0.18)},
    "broken": {
        "mass_slope": -2.16,
        "age_slope": -1.41,
        "log_cutoff": 5.61,
        "log_break": 8.22,
        "mean_av": 0.3,
        "radii": (4.5, 0.05, 0.2),
    },
}


def _draw(log_density, limits, count, random):
    grid = np.linspace(*limits, 20_001)
    cumulative = np.cumsum(10 ** log_density(grid))
    return np.interp(random.random(count), cumulative / cumulative[-1], grid)


def population(
    count, random, mass_slope, age_slope, mean_av, radii, log_cutoff=99, log_break=0, log_age=LOG_AGE, log_mass=LOG_MASS
):
    """dN/dT is flat before ``log_break``."""
    masses = _draw(lambda m: (1 + mass_slope) * m - 10 ** (m - log_cutoff) / np.log(10), log_mass, count, random)
    ages = _draw(lambda t: t + age_slope * np.maximum(t, log_break), log_age, count, random)
    av = _draw(lambda av: -av / mean_av / np.log(10), (0, 3), count, random)
    r_eff = radii[0] * 10 ** (radii[1] * (masses - 4) + random.normal(0, radii[2], count))
    return pd.DataFrame({"log_mass": masses, "log_age": ages, "av": av, "feh": 0.0, "r_eff": r_eff.clip(0.5, 20)})


def with_light(field, clusters, seed, nebular=0.5, offsets=None, stars="mist"):
    """``offsets`` makes the stellar models wrong in some bands. ``stars`` is a set of isochrones, or ``bc03``."""
    gas = NebularSettings(fraction=nebular, max_log_age=7, extinction_factor=2.1)
    clusters = clusters.assign(isochrones=ISOCHRONES.index("mist" if stars == "bc03" else stars))
    clusters = with_magnitudes(clusters, field, gas, np.random.default_rng([seed, 1]))
    for band, offset in (_bc03_minus_mist(field, clusters) if stars == "bc03" else offsets or {}).items():
        clusters[f"mag_{band}"] += offset
    return clusters


def observe(survey, clusters, seed, **flaws):
    """The clusters that are bright or heavy enough to matter, with their labels."""
    clusters = with_light(survey.field, clusters, seed, **flaws)
    bright = clusters["mag_F555W"] < FAINTEST + survey.field.distance_modulus
    labelled = survey.inject(clusters[bright], seed=seed).set_axis(clusters.index[bright])
    unseen = clusters[~bright & (clusters["log_mass"] >= ABOVE)].assign(recovered=False, confused=False)
    return pd.concat([labelled, unseen]).sort_index()


def worth_filling(clusters):
    """Most clusters are old and light, and no star that is left can make them as bright as FAINTEST."""
    return clusters.query("not ((log_age > 8.7 and log_mass < 3) or (log_age > 9.3 and log_mass < 3.5))")


def galaxy(survey, truth, size, random, change=lambda clusters: clusters, **flaws):
    """A catalogue of about ``size`` sources from a population, and all of the galaxy's clusters.

    ``change`` alters those clusters before they are observed.
    """

    def roughly_listed(count):
        trial = with_light(survey.field, worth_filling(population(count, random, **truth)), 0)
        return 0.7 * (trial["mag_F555W"] < survey.field.distance_modulus - 6).sum()

    # A trial, which is then discarded, shows how many are needed.
    count = 5000
    while (seen := roughly_listed(count)) < 20:
        count *= 4
    clusters = change(population(round(count * size / seen), random, **truth))
    return listed(observe(survey, worth_filling(clusters), int(random.integers(2**31)), **flaws)), clusters


def truths(truth, clusters, names=("mass_slope", "age_slope")):
    return {name: truth[name] for name in names} | {"clusters_above": int((clusters["log_mass"] >= ABOVE).sum())}


def _bc03_minus_mist(field, clusters):
    """What gives clusters the mean colours of Bruzual & Charlot's models at their ages. V is left as it is."""
    theirs, ours = pd.read_csv(Path(__file__).with_name("bc03.csv"), comment="#"), load_isochrones(field.bands)
    solar = list(ours.metallicity).index(0)
    mist = -2.5 * np.log10(np.einsum("ag,agb->ba", ours.share[solar], ours.light[solar]))
    differences = {
        band: np.interp(clusters["log_age"], theirs["log_age"], theirs[band])
        - np.interp(clusters["log_age"], ours.log_age, mist[index])
        for index, band in enumerate(field.band_names)
    }
    return {band: difference - differences["F555W"] for band, difference in differences.items()}


def listed(labelled):
    """The recovered rows, chance matches and all, with their measured values alone."""
    measured = [name for name in labelled if name.startswith(("measured_mag_", "phot_err_")) or name == "ci"]
    return labelled.loc[labelled["recovered"], measured].rename(columns=lambda name: name.removeprefix("measured_"))


def contaminants(survey, count, seed):
    """So many stars and blends that pass the cuts, as a catalogue lists them.

    Each is one bright star or the sum of two, as compact as the engine can draw or as wide as a close pair.
    """
    field, random = survey.field, np.random.default_rng([seed, 2])
    isochrones = load_isochrones(field.bands)
    solar, v, size = list(isochrones.metallicity).index(0), field.band_names.index("F555W"), 12 * count
    light = isochrones.light[solar, ..., :-1]
    duration = 10**isochrones.log_age * (isochrones.log_age > 6.3)
    odds = (isochrones.share[solar] * duration[:, None] * (light[..., v] > 10 ** (0.4 * 5))).ravel()
    members = light.reshape(len(odds), -1)[random.choice(len(odds), (2, size), p=odds / odds.sum())]
    is_pair, av = random.random(size) < 0.5, random.exponential(0.3, size)
    magnitudes = -2.5 * np.log10(members[0] + is_pair[:, None] * members[1]) + field.distance_modulus
    stars = {"r_eff": np.where(is_pair, random.uniform(0.6, 2.5, size), 0.5)}
    for band, column in zip(field.bands, magnitudes.T, strict=True):
        to_system = system_offset(band.name, band.pivot_wavelength, field.magnitude_system)
        stars[f"mag_{band.name}"] = column - to_system + av * 5500 / band.pivot_wavelength
    return listed(survey.inject(pd.DataFrame(stars), seed=seed))[:count]


def inspected(catalogue, random):
    """With the classes of an inspector who rejects faint and diffuse clusters, about as the LEGUS team did."""
    kept = expit(
        2.3 - 1.6 * np.clip(catalogue["mag_F555W"] - 22, 0, None) - 5 * np.clip(catalogue["ci"] - 1.8, 0, None)
    )
    return catalogue.assign(**{"class": np.where(random.random(len(catalogue)) < kept, 1, 4)})
