"""A run's files, as the figures need them. One that is missing or out of date names the command that makes it."""

import shlex
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from astropy.table import Table

from c4dask.core.errors import C4Error
from c4dask.tables.files import check_version, read_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_table, weights_of
from c4dask.tables.preview import Preview, read_preview
from c4train.demographics.binned import FORMAT_VERSION
from c4train.networks.network import Network
from c4train.networks.opening import StaleModel, open_networks


class Missing(C4Error):
    """A figure's input does not exist, or was made from something that has changed since."""

    def __init__(self, cause: str, command: str) -> None:
        super().__init__(f"{cause} Run: {command}")
        self.cause, self.command = cause, command


class Run:
    def __init__(self, folder: RunFolder, compare: str | Path | None = None) -> None:
        self.folder = folder
        self.train, self.about = read_table(folder.train)
        self.train["weight"] = weights_of(self.train)
        self.other = None if compare is None else Run(RunFolder.named_or_latest(str(compare)))
        self.title: str = self.about["title"]
        self.bands: list[str] = self.about["bands"]
        self.reference: str = self.about["reference_band"]

    def magnitude_label(self, band: str) -> str:
        return f"{band} ({'AB' if self.about['magnitude_system'] == 'ab' else 'Vega'} mag)"

    def command(self, module: str, *words: str) -> str:
        return shlex.join(["python", "-m", module, f"out={self.folder.path}", *words])

    @cached_property
    def preview(self) -> Preview:
        if not self.folder.preview.exists():
            raise Missing("The field's pictures are missing.", self.command("c4dask.run") + " <the run's settings>")
        return read_preview(self.folder.preview)

    @cached_property
    def networks(self) -> dict[str, Network]:
        if not any(self.folder.models.glob("*.safetensors")):
            raise Missing("No network has been trained.", self.command("c4train.fit"))
        try:
            return open_networks(self.folder, None)
        except StaleModel:
            raise Missing("The networks are older than the injections.", self.command("c4train.fit")) from None

    @property
    def physical(self) -> Network:
        if "physical" not in self.networks:
            raise Missing("There is no physical network.", self.command("c4train.fit", "network=physical"))
        return self.networks["physical"]

    @cached_property
    def validation(self) -> dict[str, Any]:
        models = {name: network.identity for name, network in self.networks.items()}
        if self.folder.validation.exists() and self.folder.predictions.exists():
            validation = read_json(self.folder.validation)
            if validation["models"] == models:
                return validation
        raise Missing("These networks have not been evaluated.", self.command("c4train.evaluate"))

    @cached_property
    def predictions(self) -> pd.DataFrame:
        assert self.validation
        return read_table(self.folder.predictions)[0]

    def function(self, variable: str) -> Table:
        path = self.folder.mass_function if variable == "log_mass" else self.folder.age_function
        if path.exists():
            table = Table.read(path, format="ascii.ecsv")
            check_version(table.meta.get("format_version"), FORMAT_VERSION, path)
            if table.meta["config"]["model"] is not None or table.meta["model"] == self.physical.identity:
                return table
        command = self.command("c4train.correct", "catalogue=FILE")
        raise Missing("No catalogue has been corrected with this model.", command)

    @cached_property
    def population_fit(self) -> dict[str, Any] | None:
        return read_json(self.folder.population_fit) if self.folder.population_fit.exists() else None

    @cached_property
    def inference(self) -> dict[str, Any]:
        if (
            self.folder.inference.exists()
            and (result := read_json(self.folder.inference))["digest"] == self.about["digest"]
        ):
            return result
        raise Missing(
            "No catalogue has been fitted with these injections.", self.command("c4train.infer", "catalogue=FILE")
        )

    def trials(self, sweep: str) -> list[dict[str, Any]]:
        path = self.folder.sweeps / sweep / "trials.json"
        trials = read_json(path)["trials"] if path.exists() else []
        if not trials or trials[0]["digest"] != self.about.get("digest"):
            raise Missing("This sweep has not been run.", self.command("c4train.fit", f"+sweep={sweep}"))
        return trials
