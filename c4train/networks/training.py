"""From training rows to a ``Network``."""

import dataclasses
import logging

import numpy as np
import torch

from c4dask.core.errors import C4Error
from c4dask.core.progress import progress
from c4train.networks.lightning import fit_module, hardware
from c4train.networks.network import Network, layers_of, mlp
from c4train.networks.rows import Rows
from c4train.settings import NetworkName, TrainingSettings

log = logging.getLogger(__name__)

SAMPLE_ROWS = 2048
MEMBER_STREAM = 21
FROM_TABLE = ("title", "simulated", "bands", "reference_band", "magnitude_system", "field", "config", "digest")


def settings_for(network: NetworkName, settings: TrainingSettings) -> TrainingSettings:
    """``settings`` with this network's own learning rate and weight decay."""
    for key in ("learning_rate", "weight_decay"):
        if isinstance(value := getattr(settings, key), dict):
            if network not in value:
                raise C4Error(f"training.{key}.{network} is required: give it a value.")
            settings = dataclasses.replace(settings, **{key: value[network]})
    return settings


def train_network(network: NetworkName, rows: Rows, settings: TrainingSettings, seed: int) -> Network:
    """The members of an ensemble each get their own start and their own resampling of the rows."""
    settings, seen = settings_for(network, settings), rows.values[rows.training].astype(float)
    mean, scale = seen.mean(axis=0), np.where(np.ptp(seen, axis=0) > 0, seen.std(axis=0), 1.0)
    scaled = torch.as_tensor((rows.values - mean) / scale).float()
    labels = torch.tensor(rows.recovered).float()
    validation = scaled[rows.validation], labels[rows.validation]

    members, curves = [], []
    with progress(f"training the {network} network", settings.epochs * settings.ensemble, "epochs") as advance:
        for member in range(settings.ensemble):
            random = np.random.default_rng([seed, MEMBER_STREAM, member])
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(int(random.integers(2**62)))
                module = mlp(len(rows.inputs), settings.hidden)
            shuffle = torch.Generator().manual_seed(int(random.integers(2**62)))
            chosen = rows.training if settings.ensemble == 1 else random.choice(rows.training, len(rows.training))
            curves.append(fit_module(module, (scaled[chosen], labels[chosen]), validation, settings, shuffle, advance))
            members.append(layers_of(module))

    loss = float(np.mean([curve["validation"][-1] for curve in curves]))
    share = rows.recovered.mean()
    if loss > -(share * np.log(share) + (1 - share) * np.log(1 - share)):
        log.warning(f"this {network} network is no better than a constant. Train longer, or at a lower rate")
    about = {key: rows.about.get(key) for key in FROM_TABLE} | {
        "network": network,
        "training": dataclasses.asdict(settings),
        "hardware": hardware(settings),
        "seed": seed,
        "training_rows": len(rows.training),
        "validation_loss": loss,
        "losses": curves,
    }
    sample = rows.values[rows.training[:SAMPLE_ROWS]]
    return Network(rows.inputs, members, mean, scale, seen.min(axis=0), seen.max(axis=0), sample, about)
