"""Model files: safetensors, which hold arrays and text but never code."""

import json
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from c4dask.core.errors import C4Error
from c4dask.tables.files import atomic, check_version, package_versions
from c4train.networks.network import Network

FORMAT_VERSION = 2  # adds "logarithmic"
SUFFIX = ".safetensors"
ARRAYS = ("mean", "scale", "low", "high", "sample")


def save_network(network: Network, path: Path) -> None:
    tensors = {name: torch.tensor(getattr(network, name)).contiguous() for name in ARRAYS}
    for member, layers in enumerate(network.members):
        for layer, (weight, bias) in enumerate(layers):
            tensors |= {f"{member}.{layer}.weight": weight, f"{member}.{layer}.bias": bias}
    record = {
        "format_version": FORMAT_VERSION,
        "inputs": network.inputs,
        "logarithmic": network.logarithmic,
        "members": len(network.members),
        "layers": len(network.members[0]),
        "about": {"versions": package_versions()} | network.about,
    }
    with atomic(path) as temporary:
        temporary.write_bytes(save(tensors, {"c4": json.dumps(record)}))


def load_network(path: Path) -> Network:
    try:
        with safe_open(path, "pt") as file:
            record = json.loads((file.metadata() or {})["c4"])
            check_version(record.get("format_version"), FORMAT_VERSION, path)
            # Copied, so that the file is not held open.
            tensors = {name: file.get_tensor(name).clone() for name in list(file.keys())}
        members = [
            [
                (tensors[f"{member}.{layer}.weight"], tensors[f"{member}.{layer}.bias"])
                for layer in range(record["layers"])
            ]
            for member in range(record["members"])
        ]
        arrays = {name: tensors[name].numpy() for name in ARRAYS}
        logarithmic = tuple(record.get("logarithmic", ()))
        return Network(
            inputs=record["inputs"], members=members, about=record["about"], logarithmic=logarithmic, **arrays
        )
    except (SafetensorError, KeyError, json.JSONDecodeError) as error:
        raise C4Error(f"{path} is damaged or not a C-4 model ({error}). Copy or train it again.") from None
