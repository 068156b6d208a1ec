"""From the table of injections to what a network is trained on."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.tables.parquet import read_table
from c4train.networks.network import PHYSICAL_INPUTS
from c4train.settings import NetworkName, TrainingSettings

FEWEST_ROWS = 100
FEWEST_OF_A_CLASS = 5
SPLIT_STREAM = 20


class Rows(NamedTuple):
    """``values`` (row, input) and labels; the indices of the two parts; the table's metadata."""

    inputs: list[str]
    values: np.ndarray
    recovered: np.ndarray
    training: np.ndarray
    validation: np.ndarray
    about: dict[str, Any]


def training_rows(path: Path, network: NetworkName, settings: TrainingSettings, seed: int) -> Rows:
    table, about = read_table(path)
    own = PHYSICAL_INPUTS if network == "physical" else [f"mag_{band}" for band in about["bands"]]
    inputs = list(dict.fromkeys([*own, *settings.extra_inputs]))
    if absent := [name for name in [*inputs, "recovered"] if name not in table]:
        raise C4Error(f"{path} has no column {absent[0]}, which the {network} network needs.")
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
    parts = stratified_split(recovered, settings.validation_share, rows / len(table), seed)
    return Rows(inputs, values, recovered, *parts, about)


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
