"""``c4 correct``, given masses and ages that were fitted as a survey fits them: by least chi² among mean models."""

import numpy as np
import pandas as pd

from benchmarks import fits, mocks
from benchmarks.measure import cost_of, report
from c4dask.tables.files import read_json


def run(out):
    truth = mocks.POPULATIONS["usual"]
    catalogue, clusters = mocks.galaxy(fits.showcase(out), truth, 10_000, np.random.default_rng(1))
    folder = out / "analyse"
    _least_chi2(catalogue, pd.read_parquet(folder / "library.parquet")).to_parquet(out / "least_chi2.parquet")
    ranges = f"likelihood.log_mass=[{mocks.ABOVE},7]", "likelihood.log_age=[6,10]"
    cost_of("c4train.correct", f"out={folder}", f"catalogue={out / 'least_chi2.parquet'}", *ranges)
    fit = read_json(folder / "population_fit.json")
    slopes = ", ".join(f"{name} {each['value']:.3f}" for name, each in fit["parameters"].items())
    excess = fit["total_clusters"] / mocks.truths(truth, clusters)["clusters_above"] - 1
    report("c4 correct, fitted masses", f"{slopes}; clusters above {excess:+.0%}, from {len(catalogue):,}")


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
