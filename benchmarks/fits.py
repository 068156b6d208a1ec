"""Many mock catalogues, their fits side by side, and how near those came to the truth."""

import logging
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks import mocks
from benchmarks.measure import FIELD, WORKERS, report
from c4dask import open_survey
from c4train import Sample, fit_population

BLOCK = 400_000
# Enough for a median and an interval, if not always for the test of convergence.
QUICKLY = {"compare_populations": False, "variations": False, "max_steps": 100}


class Catalogues(NamedTuple):
    """``above`` is the number of clusters over ``mocks.ABOVE`` that each one's galaxy holds on average."""

    listed: list[pd.DataFrame]
    truth: dict
    above: float


class Mocks:
    """Populations that went through the engine on the field that ``analyse`` leaves. They are kept on disk."""

    def __init__(self, out):
        self.survey, self.folder = open_survey([FIELD, f"out={out / 'analyse'}"]), out / "mocks"
        self.folder.mkdir(exist_ok=True)

    def labelled(self, name):
        return pd.read_parquet(self.folder / f"{name}.parquet")

    def catalogues(self, name, count, size, population="usual", seed=1, **flaws):
        """Each is of a galaxy with the same number of clusters, of which about ``size`` are listed."""
        truth, path = mocks.POPULATIONS[population], self.folder / f"{name}.parquet"
        parts = [self.labelled(name)] if path.exists() else []
        blocks = parts[0].index[-1] // BLOCK + 1 if parts else 0
        while sum(part["recovered"].sum() for part in parts) < count * size:
            key = 1000 * seed + int(blocks)
            clusters = mocks.population(BLOCK, np.random.default_rng(key), **truth)
            parts.append(mocks.observe(self.survey, clusters.set_axis(clusters.index + blocks * BLOCK), key, **flaws))
            blocks += 1
        (labelled := pd.concat(parts)).to_parquet(path)
        each = int(size * blocks * BLOCK / labelled["recovered"].sum())
        listed = [mocks.listed(labelled[labelled.index // each == index]) for index in range(count)]
        return Catalogues(listed, truth, (labelled["log_mass"] >= mocks.ABOVE).sum() * each / (blocks * BLOCK))


def fit_all(fits):
    """Each fit is a list of pairs of a run folder and a catalogue."""
    with ProcessPoolExecutor(WORKERS, get_context("spawn")) as pool:
        return list(pool.map(_fit, fits))


def _fit(fields):
    logging.disable(logging.WARNING)
    return fit_population([Sample(*field) for field in fields], **QUICKLY).result


def summarise(case, results, made):
    print(f"  {case}: {len(results)} catalogues of {np.mean([each['clusters_used'] for each in results]):,.0f}")
    found = {name: pd.DataFrame([each["parameters"][name] for each in results]) for name in ("mass_slope", "age_slope")}
    found["clusters above"] = pd.DataFrame([each["clusters_above"] for each in results]) / made.above
    for name, table in found.items():
        true = made.truth.get(name, 1)
        errors, covered = table["value"] - true, ((table["low"] <= true) & (true <= table["high"])).mean()
        line = f"mean error {errors.mean():+.3f} ± {errors.sem():.3f}; scatter {errors.std():.3f}, quoted "
        line += f"{table['error'].mean():.3f}; covered in {covered:.0%}"
        if len(table) <= 6:
            line += "; in errors " + " ".join(f"{pull:+.1f}" for pull in errors / table["error"])
        report(f"  {name}", line)
    rejected = np.mean([each["goodness_of_fit"]["p_value"] < 0.05 for each in results])
    poor = np.mean([each["goodness_of_fit"]["is_poor"] for each in results])
    stops = np.mean([each["turnover"]["is_likely"] for each in results])
    report("  fits", f"{rejected:.0%} rejected at the 5% level; {poor:.0%} called poor; {stops:.0%} said to turn over")
