"""Training for another library or radius law, with no new injections.

Recovery depends only on a cluster's magnitudes, radius and place. So a photometric network that knows the radius can
give any library its completeness, and the networks can then learn from that.
"""

import dataclasses
import logging
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_table, weights_of
from c4train.networks.rows import Rows, input_names, stratified_split, training_rows
from c4train.networks.training import train_network
from c4train.settings import NetworkName, TrainingSettings

log = logging.getLogger(__name__)

MOST_ROWS = 250_000
# Of the library. Magnitudes past the injections' are wholly seen or lost, but radii past theirs are not known.
MOST_OUTSIDE = 0.02


class LabelledLibrary(NamedTuple):
    clusters: pd.DataFrame
    completeness: np.ndarray
    about: dict[str, Any]

    def rows(self, network: NetworkName, settings: TrainingSettings, seed: int) -> Rows:
        inputs = input_names(network, self.about, settings)
        if absent := [name for name in inputs if name not in self.clusters]:
            raise C4Error(f"the library has no column {absent[0]}, which the {network} network needs.")
        used = min(settings.max_rows or MOST_ROWS, len(self.clusters)) / len(self.clusters)
        parts = stratified_split(
            self.completeness > np.median(self.completeness), settings.validation_share, used, seed
        )
        values = self.clusters[inputs].to_numpy(np.float32)
        return Rows(inputs, values, self.completeness, weights_of(self.clusters), *parts, self.about)


def label_library(
    path: Path, injections: Path, settings: TrainingSettings, seed: int, region: str | None
) -> LabelledLibrary:
    path = RunFolder(path).library if path.expanduser().is_dir() else path.expanduser()
    if not path.is_file():
        raise C4Error(f"{path} does not exist. Make a library with c4 library.")
    clusters, theirs = read_table(path)
    settings = dataclasses.replace(settings, extra_inputs=("r_eff",), ensemble=1, max_rows=None)
    rows = training_rows(injections, "photometric", settings, seed, region)
    for key, ours, other in (
        ("bands", rows.about["bands"], theirs["bands"]),
        ("magnitude system", rows.about["magnitude_system"], theirs["magnitude_system"]),
        ("distance modulus", *(about["field"]["distance_modulus"] for about in (rows.about, theirs))),
    ):
        if ours != other:
            raise C4Error(f"{path} has the {key} {other}, but the run has {ours}. Make it for the run's galaxy.")
    log.info(f"Training a network that knows the radius, to label the {len(clusters):,} clusters of {path}")
    teacher = train_network("photometric", rows, settings, seed)
    if (outside := teacher.outside("r_eff", clusters["r_eff"]).mean()) > MOST_OUTSIDE:
        raise C4Error(
            f"{outside:.0%} of the radii in {path} lie outside the injections' {teacher.describe_range('r_eff')} pc. "
            "Narrow its library.radii.range, or inject over a wider one."
        )
    completeness = teacher.predict(*clusters[teacher.inputs].to_numpy().clip(teacher.low, teacher.high).T)
    config = rows.about["config"] | {"library": theirs["config"]["library"]}
    return LabelledLibrary(clusters, completeness, rows.about | {"config": config})
