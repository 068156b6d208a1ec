"""Finding the network that a command should use."""

from pathlib import Path

from c4dask.core.errors import C4Error
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_about
from c4train.networks.network import Network
from c4train.networks.storage import SUFFIX, load_network


class StaleModel(C4Error):
    """The run's networks were trained on an earlier table."""


def load_networks(path: str | Path) -> dict[str, Network]:
    """Those of a run folder, a folder of model files, or one model file."""
    path = Path(path).expanduser()
    folder = path / "models" if (path / "models").is_dir() else path
    named = (folder / f"{name}{SUFFIX}" for name in ("physical", "photometric", "local"))
    if not (files := [path] if path.is_file() else [file for file in named if file.exists()]):
        raise C4Error(f"{path} holds no model. Train one with: c4 train out={path}")
    networks = {network.about["network"]: network for network in map(load_network, files)}
    if len({(each.about["digest"], each.about.get("region", {}).get("digest")) for each in networks.values()}) > 1:
        raise C4Error(
            f"the two networks in {folder} were trained on different tables or regions. Train both again, or load one "
            "by its file."
        )
    return networks


def open_networks(folder: RunFolder | None, model: str | None) -> dict[str, Network]:
    """Those of ``model``, if it is named; or else the run's own, which must be of its present table."""
    if model is not None:
        return load_networks(model)
    assert folder is not None
    networks = load_networks(folder.path)
    digest = next(iter(networks.values())).about["digest"]
    if folder.train.exists() and read_about(folder.train).get("digest") != digest:
        raise StaleModel(
            f"{folder.train} has changed since the networks were trained. Run c4 train "
            f"out={folder.path} again, or add model={folder.models} to use them as they are."
        )
    return networks


def require(networks: dict[str, Network], name: str) -> Network:
    if name not in networks:
        raise C4Error(f"the model has no {name} network. Train it with: c4 train network={name}")
    return networks[name]
