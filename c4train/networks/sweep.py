"""A sweep's trials: each is a file named by all that decides its outcome, so none is run twice."""

import dataclasses
import hashlib
import json
import logging
from pathlib import Path
from typing import Any

from filelock import Timeout

from c4dask.core.locks import exclusive
from c4dask.tables.files import read_json, write_json
from c4train.networks.lightning import Diverged
from c4train.networks.rows import Rows
from c4train.networks.storage import SUFFIX, save_network
from c4train.networks.training import settings_for, train_network
from c4train.settings import NetworkName, TrainingSettings

log = logging.getLogger(__name__)


def run_trial(folder: Path, network: NetworkName, rows: Rows, settings: TrainingSettings, seed: int) -> Path:
    """The path of the trial's record. It is absent only while another process is running the trial."""
    settings = settings_for(network, settings)
    # Sample sizes past the end of the table are all one trial.
    decisive = dataclasses.asdict(settings) | {"max_rows": len(rows.training)}
    if not settings.colours:
        # As trials of version 1 were named.
        del decisive["colours"]
    if not settings.library_rows:
        del decisive["library_rows"]
    if region := rows.about.get("region"):
        decisive["region"] = region["digest"]
    key = hashlib.sha1(json.dumps([decisive, seed, rows.about.get("digest")]).encode()).hexdigest()[:12]
    record = folder / f"{network}-{key}.json"
    label = (
        f"{network}, learning rate {settings.learning_rate:g}, weight decay {settings.weight_decay:g}, "
        f"{len(rows.training):,} rows"
    )
    try:
        with exclusive(folder / f".{record.stem}.lock"):
            if record.exists() and (read_json(record)["diverged"] or record.with_suffix(SUFFIX).exists()):
                log.info(f"{label}: done already")
            else:
                outcome = _train(record.with_suffix(SUFFIX), network, rows, settings, seed)
                write_json(record, outcome)
                log.info(f"{label}: {describe_loss(outcome)}")
    except Timeout:
        log.info(f"{label}: running elsewhere")
    return record


def describe_loss(trial: dict[str, Any]) -> str:
    return "diverged" if trial["diverged"] else f"{trial['validation_loss']:.5f}"


def _train(path: Path, network: NetworkName, rows: Rows, settings: TrainingSettings, seed: int) -> dict[str, Any]:
    outcome: dict[str, Any] = {
        "network": network,
        "learning_rate": settings.learning_rate,
        "weight_decay": settings.weight_decay,
        "training_rows": len(rows.training),
        "epochs": settings.epochs,
        "digest": rows.about.get("digest"),
    }
    try:
        trained = train_network(network, rows, settings, seed)
    except Diverged:
        return outcome | {"diverged": True, "validation_loss": None, "losses": []}
    save_network(trained, path)
    return outcome | {"diverged": False} | {key: trained.about[key] for key in ("validation_loss", "losses")}
