"""From the table of injections to what a network is trained on."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error, suggest
from c4dask.tables.parquet import weights_of
from c4train.networks.limits import sampling_of
from c4train.networks.network import PHYSICAL_INPUTS
from c4train.networks.regions import read_part
from c4train.settings import NetworkName, TrainingSettings

FEWEST_ROWS = 100
FEWEST_OF_A_CLASS = 5
SPLIT_STREAM = 20
ROWS_PER_CELL = 200
OUTCOMES = ("recovered", "lost_at", "confused", "preexisting", "measured_", "phot_err_", "x_measured", "y_measured")


class Rows(NamedTuple):
    """``values`` (row, input), labels and weights; the indices of the two parts; the table's metadata."""

    inputs: list[str]
    values: np.ndarray
    recovered: np.ndarray
    weights: np.ndarray
    training: np.ndarray
    validation: np.ndarray
    about: dict[str, Any]

    def with_library(self, clusters: pd.DataFrame) -> "Rows":
        """With an even draw of clusters to train on too, whose labels are their ``completeness``."""
        return self._replace(
            values=np.vstack([self.values, clusters[self.inputs].to_numpy(np.float32)]),
            recovered=np.concatenate([self.recovered, clusters["completeness"]]),
            weights=np.concatenate([self.weights, np.ones(len(clusters))]),
            training=np.concatenate([self.training, len(self.values) + np.arange(len(clusters))]),
        )


def input_names(network: NetworkName, about: dict[str, Any], settings: TrainingSettings) -> list[str]:
    own = PHYSICAL_INPUTS if network == "physical" else [f"mag_{band}" for band in about["bands"]]
    if told := [name for name in settings.extra_inputs if name.startswith(OUTCOMES)]:
        raise C4Error(
            f"training.extra_inputs has {told[0]}, which is an outcome of the test and would give the label away."
        )
    return list(dict.fromkeys([*own, *about.get("ingested", {}).get("inputs", ()), *settings.extra_inputs]))


def training_rows(
    path: Path, network: NetworkName, settings: TrainingSettings, seed: int, region: str | None = None
) -> Rows:
    table, about, _ = read_part(path, region)
    inputs = input_names(network, about, settings)
    if absent := [name for name in [*inputs, "recovered"] if name not in table]:
        raise C4Error(
            f"{path} has no column {absent[0]}, which the {network} network needs.{suggest(absent[0], table.columns)}"
        )
    if settings.confused == "drop":
        table = table[~table["confused"]]
    values, recovered = table[inputs].to_numpy(np.float32), table["recovered"].to_numpy(bool)
    if not (finite := np.isfinite(values).all(axis=0)).all():
        raise C4Error(f"{path} has empty or infinite values in {inputs[finite.argmin()]}. Make it again.")
    if (rows := min(len(table), settings.max_rows or len(table))) < FEWEST_ROWS:
        raise C4Error(
            f"too few rows to train on: {rows} of {path}, where a network needs at least {FEWEST_ROWS}. "
            "Raise campaign.train_clusters or training.max_rows."
        )
    if min(recovered.sum(), (~recovered).sum()) < FEWEST_OF_A_CLASS:
        raise C4Error(
            f"{recovered.sum():,} of the {len(table):,} clusters in {path} were recovered, so there is only one "
            f"class to learn: at least {FEWEST_OF_A_CLASS} must be recovered and {FEWEST_OF_A_CLASS} lost. "
            "Check the cuts, the distance and the library's range."
        )
    if not ((weights := weights_of(table)) >= 0).all() or not 0 < weights.sum() < np.inf:
        raise C4Error(f"{path} has empty or negative values in weight. Make it again.")
    parts = stratified_split(recovered, settings.validation_share, rows / len(table), seed)
    return Rows(inputs, values, recovered, weights, *parts, about | {"sampling": sampling_of(table, about)})


def stratified_split(labels: np.ndarray, share: float, used: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Only the ``used`` share of the training part is kept, so every sample size has the same validation."""
    random = np.random.default_rng([seed, SPLIT_STREAM])
    training, validation = [], []
    for label in (False, True):
        rows = random.permutation(np.flatnonzero(labels == label))
        held = min(max(round(share * len(rows)), 1), len(rows) - 1)
        validation.append(rows[:held])
        training.append(rows[held:][: max(round(used * (len(rows) - held)), 1)])
    return random.permutation(np.concatenate(training)), random.permutation(np.concatenate(validation))


def levelled(weights: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Weights over their mean among rows with like ``features``, which are the network's inputs.

    A factor that depends on the inputs alone leaves the best fit as it is. So the weights still put right what the
    network cannot see, such as the radii, and the many light rows where the campaign aimed count in full.
    """
    if np.ptp(weights) == 0:
        return np.ones(len(weights))
    cell, axes = np.zeros(len(weights), np.int64), 0
    while len(weights) >> axes > 2 * ROWS_PER_CELL:
        # The first input is a mass or a magnitude, along which the weights change most.
        values = pd.Series(features[:, 0 if axes % 2 == 0 else (axes // 2 + 1) % features.shape[1]])
        cell, axes = 2 * cell + (values > values.groupby(cell).transform("median")).to_numpy(), axes + 1
    return weights / np.maximum(pd.Series(weights).groupby(cell).transform("mean").to_numpy(), 1e-300)
