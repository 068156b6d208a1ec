"""The clusters of a catalogue that a correction can use, and an account of the rest."""

from typing import NamedTuple

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.tables.user.columns import Columns, account_for
from c4train.demographics.surveyed import not_from_pipeline
from c4train.networks.network import Network
from c4train.settings import CorrectSettings


class Clusters(NamedTuple):
    log_mass: np.ndarray
    log_age: np.ndarray
    av: np.ndarray

    def where(self, chosen: np.ndarray) -> "Clusters":
        return Clusters(*(column[chosen] for column in self))


def usable_clusters(
    columns: Columns, settings: CorrectSettings, network: Network, reasons: dict[str, np.ndarray]
) -> tuple[Clusters, dict[str, int]]:
    """The clusters, and how many rows were dropped for each reason. ``reasons`` holds those left out already."""
    clusters = Clusters(columns.log_mass(), columns.log_age(settings.age_unit), columns.av())
    reasons = not_from_pipeline(columns, settings.classes, settings.by_eye == "keep", settings.rows) | reasons
    for word, values in zip(("mass", "age", "extinction"), clusters, strict=True):
        reasons[f"no usable {word}"] = np.isnan(values)
    for name in ("log_mass", "log_age"):
        outside = network.outside(name, getattr(clusters, name))
        reasons[f"{name} outside the model's range of {network.describe_range(name)}"] = outside
    kept, dropped = account_for(reasons, len(columns))
    if not kept.any():
        account = "; ".join(f"{count:,} {reason}" for reason, count in dropped.items()) or "it has no rows"
        raise C4Error(f"{columns.path} has no cluster to correct: {account}.")
    return clusters.where(kept), dropped


def within(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """Both ends count, whatever rounding a logarithm has had."""
    return (values >= limits[0] - 1e-9) & (values <= limits[1] + 1e-9)


def inside_model(limits: tuple[float, float], network: Network, name: str, setting: str) -> tuple[float, float]:
    """The part of a range that the network knows."""
    low, high = network.limits_of(name)
    low, high = max(limits[0], low), min(limits[1], high)
    if low >= high:
        raise C4Error(f"{setting} is {list(limits)}, but the model's {name} is {network.describe_range(name)}.")
    return low, high
