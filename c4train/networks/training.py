"""From training rows to a ``Network``."""

import dataclasses
import logging
from itertools import compress

import numpy as np
import torch

from c4dask.core.errors import C4Error
from c4dask.core.progress import progress
from c4train.networks.lightning import fit_module, hardware
from c4train.networks.network import Network, layers_of, mlp
from c4train.networks.rows import Rows, levelled
from c4train.settings import NetworkName, TrainingSettings

log = logging.getLogger(__name__)

# Curves are means over these, and with fewer their colours would make a curve wander.
SAMPLE_ROWS = 16_384
MEMBER_STREAM = 21
FROM_TABLE = ("title", "simulated", "bands", "reference_band", "magnitude_system", "field", "config", "digest")
FROM_NEWER_TABLES = ("warnings", "stated", "region", "correction_errors", "sampling", "extras", "ingested")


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
    logged = np.array([settings.colours and name == "r_eff" for name in rows.inputs])
    values = np.where(logged, np.log(np.where(logged, rows.values, 1)), rows.values).astype(float)
    mean, scale = _moments(values[rows.training])
    mixing = _to_colours(rows, scale, values[rows.training]) if settings.colours else np.eye(len(mean))
    features = (values - mean) / scale @ mixing.T
    scaled, labels = torch.as_tensor(features).float(), torch.tensor(rows.recovered).float()
    weights, held = torch.as_tensor(levelled(rows.weights, features)).float(), rows.weights[rows.validation]
    validation = scaled[rows.validation], labels[rows.validation], torch.as_tensor(held / held.mean()).float()

    members, curves = [], []
    with progress(f"training the {network} network", settings.epochs * settings.ensemble, "epochs") as advance:
        for member in range(settings.ensemble):
            random = np.random.default_rng([seed, MEMBER_STREAM, member])
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(int(random.integers(2**62)))
                module = mlp(len(rows.inputs), settings.hidden)
            shuffle = torch.Generator().manual_seed(int(random.integers(2**62)))
            chosen = rows.training if settings.ensemble == 1 else random.choice(rows.training, len(rows.training))
            training = scaled[chosen], labels[chosen], weights[chosen]
            curves.append(fit_module(module, training, validation, settings, shuffle, advance))
            (first, bias), *rest = layers_of(module)
            members.append([(first @ torch.as_tensor(mixing).float(), bias), *rest])

    loss = float(np.mean([curve["validation"][-1] for curve in curves]))
    share = np.average(rows.recovered, weights=rows.weights)
    if loss > -(share * np.log(share) + (1 - share) * np.log(1 - share)):
        log.warning(f"this {network} network is no better than a constant. Train longer, or at a lower rate")
    about = {key: rows.about.get(key) for key in FROM_TABLE}
    about |= {key: rows.about[key] for key in FROM_NEWER_TABLES if key in rows.about} | {
        "network": network,
        "training": dataclasses.asdict(settings),
        "hardware": hardware(settings),
        "seed": seed,
        "training_rows": len(rows.training),
        "validation_loss": loss,
        "losses": curves,
    }
    chosen, odds = rows.training[:SAMPLE_ROWS], rows.weights[rows.training]
    if np.ptp(odds) > 0:
        chosen = np.random.default_rng([seed, MEMBER_STREAM]).choice(rows.training, SAMPLE_ROWS, p=odds / odds.sum())
    logarithmic = tuple(compress(rows.inputs, logged))
    return Network(
        rows.inputs, members, mean, scale, seen.min(axis=0), seen.max(axis=0), rows.values[chosen], about, logarithmic
    )


def _moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return values.mean(axis=0), np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)


def _to_colours(rows: Rows, scale: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The matrix from standardised inputs to the reference magnitude, colours and the rest, each of unit scatter.

    Magnitudes span 20 and colours 2, so a small network hardly sees colours otherwise. It folds into the first layer.
    """
    matrix, name = np.eye(len(scale)), f"mag_{rows.about['reference_band']}"
    if name in rows.inputs:
        reference = rows.inputs.index(name)
        others = [index for index, each in enumerate(rows.inputs) if each.startswith("mag_") and each != name]
        matrix[others, reference] = -1
        matrix[[0, reference]] = matrix[[reference, 0]]
    return matrix * scale / _moments(seen @ matrix.T)[1][:, None]
