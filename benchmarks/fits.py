"""Many fits side by side, and how near they came to the truth."""

import logging
import os
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.measure import FIELD, WORKERS, report
from c4dask.jobs.configuration import load_settings
from c4dask.jobs.inputs import open_galaxy
from c4dask.jobs.survey import Survey

# To save time, with a smaller library than usual and with fewer steps than the test of convergence needs.
QUICKLY = {"variations": False, "compare_populations": False, "library_size": 150_000, "max_steps": 300}


def how_many(usual):
    return int(os.environ.get("C4_BENCH_GALAXIES", usual))


@cache
def showcase(out):
    """The survey of the field that ``analyse`` leaves. It takes no lock, since workers share the folder."""
    return Survey(*open_galaxy(load_settings([FIELD, f"out={out / 'analyse'}"])))


def side_by_side(function, items, path):
    """A table of the rows that a function gives. It is also kept at ``path``."""
    rows = []
    with ProcessPoolExecutor(WORKERS, get_context("spawn")) as pool:
        for row in pool.map(partial(_quietly, function), items):
            rows.append(row)
            pd.DataFrame(rows).to_csv(path, index=False)
    return pd.DataFrame(rows)


def _quietly(function, item):
    logging.disable(logging.WARNING)
    with threadpool_limits(1):
        return function(item)


def scored(fit, truths):
    """A row for ``summarise``."""
    found = pd.concat([fit.derived, fit.parameters])
    found = found[~found.index.duplicated(keep="last")]
    row = {"sources": fit.result["clusters_used"], **{key: fit.goodness_of_fit[key] for key in ("p_value", "verdict")}}
    for name, true in truths.items():
        row |= {f"{name}_true": true} | {
            f"{name}_{key}": found.loc[name, key] for key in ("value", "error", "low", "high")
        }
    return row


def pulls(rows):
    """Each number less its truth, in quoted errors."""
    names = [column.removesuffix("_true") for column in rows if column.endswith("_true")]
    return pd.DataFrame(
        {name: (rows[f"{name}_value"] - rows[f"{name}_true"]) / rows[f"{name}_error"] for name in names}
    )


def summarise(case, rows):
    verdicts = ", ".join(f"{count} {verdict}" for verdict, count in rows["verdict"].value_counts().items())
    print(f"  {case}: {len(rows)} fits of {rows['sources'].min():,} to {rows['sources'].max():,} sources; {verdicts}")
    for name, off in pulls(rows).items():
        true = rows[f"{name}_true"]
        # A count's errors are shares of it.
        scale = true if "clusters" in name else 1
        errors = (rows[f"{name}_value"] - true) / scale
        held = true.between(rows[f"{name}_low"], rows[f"{name}_high"]).mean()
        line = f"mean error {errors.mean():+.3f} ± {errors.sem():.3f}; scatter {errors.std():.3f}, quoted "
        line += (
            f"{(rows[f'{name}_error'] / scale).mean():.3f}; held {held:.0%}; RMS {(off**2).mean() ** 0.5:.2f} errors"
        )
        if len(rows) <= 8:
            line += ": " + " ".join(f"{pull:+.1f}" for pull in off)
        report(f"  {name}", line)
