"""Finding the network that a command should use."""

from c4dask.core.errors import C4Error
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_about
from c4train.completeness import Completeness
from c4train.networks.network import Network


class StaleModel(C4Error):
    """The run's networks were trained on an earlier table."""


def open_networks(folder: RunFolder | None, model: str | None) -> dict[str, Network]:
    """Those of ``model``, if it is named; or else the run's own, which must be of its present table."""
    if model is not None:
        return Completeness.load(model)._networks
    assert folder is not None
    networks = Completeness.load(folder.path)._networks
    digest = next(iter(networks.values())).about["digest"]
    if folder.train.exists() and read_about(folder.train).get("digest") != digest:
        raise StaleModel(
            f"{folder.train} has changed since the networks were trained. Run python -m c4train.fit "
            f"out={folder.path} again, or add model={folder.models} to use them as they are."
        )
    return networks


def require(networks: dict[str, Network], name: str) -> Network:
    if name not in networks:
        raise C4Error(f"the model has no {name} network. Train it with: python -m c4train.fit network={name}")
    return networks[name]
