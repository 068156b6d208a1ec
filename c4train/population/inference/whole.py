"""A sample's whole model catalogue, down past the faint limit, and the mock catalogues that are drawn from it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from c4dask.photometry.measurements import Photometry
from c4train.population.data.catalogue import Observed
from c4train.population.inference.counts import Prediction
from c4train.population.inference.parts import Part, measure_part
from c4train.population.inference.rows import shares_of
from c4train.population.model.library import systematic_sample
from c4train.population.model.parameters import Trial

# The stored model catalogue has so many rows for each of the real one's, within these bounds.
ROWS_FOR_EACH_SOURCE = 40
STORED_ROWS = (20_000, 500_000)
PROPERTIES = ("log_mass", "log_age", "av", "feh")
ACCEPTED_CLASS = 1
REJECTED_CLASS = 4
# Pixels. Many rows share an injection's place, and a catalogue's reader would take them for repeats.
JITTER = 2.0


def whole_parts(prediction: Prediction, anchor: Trial) -> list[Part]:
    observed = prediction.observed
    if observed.faint_limit is None:
        return list(prediction.parts)
    whole = observed.down_to(None)
    return [measure_part(part.library, whole, part.count_name, anchor, prediction.errors) for part in prediction.parts]


def weighted_for(trial: Trial, parts: Sequence[Part], observed: Observed) -> list[Part]:
    """Each part's rows within the faint limit add up to its count.

    The fit has not seen the contaminants past that limit, so they are as many as the clusters leave room for.
    """
    fitted = [observed.is_bright_enough(part.sources) for part in parts]
    weights = []
    for part, is_fitted in zip(parts, fitted, strict=True):
        shares = shares_of(part.factors, part.cells, part.column("unit"), trial)
        weights.append(shares * trial.values[part.count_name][0] / shares[is_fitted].sum())
    room = len(observed.listed.rows) - observed.size
    for part, own, is_fitted in zip(parts, weights, fitted, strict=True):
        if part.component.fills_the_faint_end:
            own[~is_fitted] *= max(room, 0) / max(own[~is_fitted].sum(), 1e-300)
        room -= own[~is_fitted].sum()
    return [replace(part, weights=own) for part, own in zip(parts, weights, strict=True)]


def past_the_limit(parts: Sequence[Part], observed: Observed) -> dict[str, float]:
    """The sources that are fainter than the faint limit, and those that the fit predicts."""
    predicted = sum(part.weights[~observed.is_bright_enough(part.sources)].sum() for part in parts)
    return {"observed": len(observed.listed.rows) - observed.size, "predicted": float(predicted)}


def model_catalogue(parts: Sequence[Part], observed: Observed, random: np.random.Generator) -> pd.DataFrame:
    """What is measured and what is true of some of the rows. ``weight`` is each one's mean number in a catalogue."""
    run = observed.run
    size = np.clip(ROWS_FOR_EACH_SOURCE * len(observed.listed.rows), *STORED_ROWS)
    weight = sum(part.weights.sum() for part in parts) / size

    def measured(sources: Photometry) -> pd.DataFrame:
        return pd.DataFrame(sources.columns(run.bands, extras=run.record.extras))

    tables = []
    for part in parts:
        drawn = systematic_sample(part.weights, round(part.weights.sum() / weight), random)
        chosen, times = np.unique(drawn, return_counts=True)
        names = [name for name in (*PROPERTIES, *(f"mag_{band}" for band in run.bands)) if name in part.library.table]
        true = {f"true_{name}": part.column(name)[chosen] for name in names}
        true["true_r_eff"] = 10 ** part.column("log_radius")[chosen]
        table = measured(part.sources.where(chosen))
        tables.append(table.assign(true_kind=part.component.name, **true, weight=weight * times))
    if observed.inspection.has_classes or observed.acceptance:
        tables = [table.assign(**{"class": ACCEPTED_CLASS}) for table in tables]
    if observed.acceptance:
        # A fit of the mock must learn the inspection as this one did.
        rejects = measured(observed.inspection.rejects).drop(columns=["x", "y"])
        tables.append(rejects.assign(true_kind="reject", weight=1.0, **{"class": REJECTED_CLASS}))

    unused = [
        f"{kind}_{band}" for band in run.bands if band not in observed.space.bands for kind in ("mag", "phot_err")
    ]
    table = pd.concat(tables, ignore_index=True).drop(columns=unused + ([] if observed.space.has_ci else ["ci"]))
    return table.astype(dict.fromkeys(table.select_dtypes(float), np.float32))


def mock_from(table: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """A catalogue in which each row of a ``model_catalogue`` appears a Poisson number of times."""
    rows = random.permutation(np.repeat(np.arange(len(table)), random.poisson(table["weight"])))
    mock = table.iloc[rows].drop(columns="weight").dropna(axis=1, how="all").reset_index(drop=True)
    if "x" in mock:
        mock[["x", "y"]] += random.uniform(-JITTER, JITTER, (len(mock), 2))
    return mock
