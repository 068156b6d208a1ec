"""The forward fit on mock catalogues: its bias, its intervals, its goodness of fit, and its time."""

import logging
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

from benchmarks import mocks
from benchmarks.measure import FIELD, WORKERS, cost_of, report
from c4dask import open_survey
from c4dask.core.command import compose
from c4dask.core.schema import validate
from c4dask.tables.files import read_json
from c4train.jobs.infer import infer_population
from c4train.settings import InferSettings

SIZE = 1000
# Each case: its population, the number and size of the catalogues, what is fitted, and how the mock departs from our
# models. Few of a thousand clusters are older than the break, so that population is fitted in larger catalogues.
CASES = {
    "usual": ("usual", 100, SIZE, "power_laws", {}),
    "flat": ("flat", 12, SIZE, "power_laws", {}),
    "broken": ("broken", 4, 5 * SIZE, "mid", {}),
    "F336W off by 0.05": ("usual", 4, SIZE, "power_laws", {"offsets": {"F336W": 0.05}}),
    "little nebular light": ("usual", 4, SIZE, "power_laws", {"nebular": 0.05}),
}
# Enough for a median and an interval, if not always for the test of convergence.
QUICKLY = "compare_populations=false", "sampler.max_steps=400"


def run(out):
    survey, folder = open_survey([FIELD, f"out={out / 'analyse'}"]), out / "mocks"
    folder.mkdir(exist_ok=True)
    with ProcessPoolExecutor(WORKERS, get_context("spawn")) as pool:
        for number, (case, (name, count, size, fitted, flaws)) in enumerate(CASES.items()):
            truth, path = mocks.POPULATIONS[name], folder / f"{case}.parquet"
            if not path.exists():
                _observe(survey, truth, count * size, 100 + number, flaws).to_parquet(path)
            labelled = pd.read_parquet(path)
            # A fixed number of clusters in the galaxy, of which about this many are listed.
            parts = np.array_split(
                labelled.index[: int(len(labelled) * count * size / labelled["recovered"].sum())], count
            )
            tasks = [
                (out, f"{case} {index}", mocks.listed(labelled.loc[part]), fitted) for index, part in enumerate(parts)
            ]
            above = len(parts[0]) * (labelled["log_mass"] >= mocks.ABOVE).mean()
            _summarise(case, list(pool.map(_fit, *zip(*tasks, strict=True))), truth, above)
    _burst(out, survey)
    usual = pd.read_parquet(folder / "usual.parquet")
    _binned(out, usual)
    _time(out, mocks.listed(usual))


def _observe(survey, truth, wanted, seed, flaws):
    parts = []
    while sum(part["recovered"].sum() for part in parts) < wanted:
        key = 1000 * seed + len(parts)
        size = (
            1.05 * (wanted - sum(part["recovered"].sum() for part in parts)) / parts[0]["recovered"].mean()
            if parts
            else 2e4
        )
        clusters = mocks.population(int(min(size + 500, 3e5)), np.random.default_rng(key), **truth)
        parts.append(mocks.observe(survey, clusters, key, **flaws))
    return pd.concat(parts, ignore_index=True)


def _beside(out, name, catalogue, *files):
    folder = out / "mocks" / name
    folder.mkdir(exist_ok=True)
    for file in files:
        if not (folder / file).exists():
            (folder / file).symlink_to((out / "analyse" / file).resolve())
    catalogue.to_parquet(folder / "catalogue.parquet")
    return f"out={folder}", f"catalogue={folder / 'catalogue.parquet'}"


def _fit(out, name, catalogue, fitted):
    logging.disable(logging.WARNING)
    words = *_beside(out, name, catalogue, "train.parquet"), *mocks.RANGES, f"population={fitted}"
    return infer_population(validate(InferSettings, compose("infer", [*words, *QUICKLY])))


def _summarise(case, results, truth, above):
    print(f"  {case}: {len(results)} catalogues")
    quantities = {
        name: ([each["parameters"][name] for each in results], truth[name]) for name in ("mass_slope", "age_slope")
    }
    quantities["clusters above"] = (
        [{key: each["clusters_above"][key] / above for key in ("value", "error", "low", "high")} for each in results],
        1,
    )
    for name, (found, true) in quantities.items():
        table = pd.DataFrame(found)
        errors, covered = table["value"] - true, ((table["low"] <= true) & (true <= table["high"])).mean()
        report(
            f"  {name}",
            f"mean error {errors.mean():+.3f} ± {errors.sem():.3f}; scatter {errors.std():.3f}, quoted "
            f"{table['error'].mean():.3f}; covered in {covered:.0%}",
        )
    rejected = np.mean([each["goodness_of_fit"]["p_value"] < 0.05 for each in results])
    warned = np.mean([each["goodness_of_fit"]["is_poor"] for each in results])
    report("  fits", f"{rejected:.0%} rejected at the 5% level; {warned:.0%} called poor")


def _burst(out, survey):
    clusters = mocks.population(3000, np.random.default_rng(5), **mocks.POPULATIONS["usual"], log_age=(7.7, 7.75))
    fit = _fit(out, "burst", mocks.listed(mocks.observe(survey, clusters, 5)), "power_laws")["goodness_of_fit"]
    report("a single burst", f"p = {fit['p_value']:.2g}; strained {fit['strained']}; poor: {fit['is_poor']}")


def _time(out, catalogue):
    seconds = [
        cost_of("c4train.infer", *_beside(out, "timed", catalogue[:size], "train.parquet"), *mocks.RANGES).seconds
        for size in (SIZE, 10 * SIZE)
    ]
    report("the whole command", f"{seconds[0]:.0f} s for {SIZE:,} clusters, {seconds[1]:.0f} s for {10 * SIZE:,}")


def _binned(out, labelled):
    """``c4train.correct``, given masses and ages fitted as a survey fits them: by least chi² among mean models."""
    catalogue = mocks.listed(labelled)
    fitted = _least_chi2(catalogue, pd.read_parquet(out / "analyse/library.parquet"))
    words = _beside(out, "binned", fitted, "train.parquet", "models")
    cost_of("c4train.correct", *words, f"likelihood.log_mass=[{mocks.ABOVE},6.5]", "likelihood.log_age=[6,10]")
    fit = read_json(out / "mocks/binned/population_fit.json")
    slopes = ", ".join(f"{name} {each['value']:.3f}" for name, each in fit["parameters"].items())
    excess = fit["total_clusters"] / (labelled["log_mass"] >= mocks.ABOVE).sum() - 1
    report("c4train.correct, fitted masses", f"{slopes}; clusters above {excess:+.0%}, from {len(catalogue):,}")


def _least_chi2(catalogue, library):
    models = library.query("log_mass > 5.5 and log_age > 6 and abs(feh) < 0.1")[:3000]
    bands = [name for name in catalogue if name.startswith("mag_")]
    unit = models[bands].to_numpy() + 2.5 * models[["log_mass"]].to_numpy()
    errors = catalogue[[name.replace("mag", "phot_err") for name in bands]].to_numpy(float)
    weights, seen = np.nan_to_num(1 / (errors**2 + 0.05**2)), np.nan_to_num(catalogue[bands].to_numpy(float))
    rows = []
    for w, m in zip(np.array_split(weights, 100), np.array_split(seen, 100), strict=True):
        total = w.sum(axis=1, keepdims=True)
        shift = ((w * m).sum(axis=1, keepdims=True) - w @ unit.T) / total
        best = (w @ (unit**2).T - 2 * (w * m) @ unit.T - total * shift**2).argmin(axis=1)
        rows.append(models.iloc[best][["log_age", "av"]].assign(log_mass=-0.4 * shift[np.arange(len(best)), best]))
    return pd.concat(rows, ignore_index=True)
