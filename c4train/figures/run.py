"""A run's files, as the figures need them. One that is missing or out of date names the command that makes it."""

import shlex
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from astropy.table import Table

from c4dask.core.errors import C4Error
from c4dask.tables.files import check_version, read_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_table, weights_of
from c4dask.tables.preview import Preview, read_preview
from c4train.networks.depth import Depth, depth_of
from c4train.networks.limits import sampling_of
from c4train.population.results.stored import grade_of
from c4train.population.wording import warnings_of

# What needs torch is imported only when it is used, so that the fit's figures need not wait for that.
if TYPE_CHECKING:
    from c4train.networks.network import Network


class Missing(C4Error):
    """A figure's input does not exist, or was made from something that has changed since."""

    def __init__(self, cause: str, command: str | None = None) -> None:
        super().__init__(f"{cause} Run: {command}" if command else cause)
        self.command = command


class NotApplicable(Missing):
    """No command would give this run such a figure."""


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
        system = {"ab": "AB ", "vega": "Vega "}.get(self.about["magnitude_system"], "")
        return f"{band} ({system}mag)"

    def command(self, name: str, *words: str) -> str:
        return shlex.join(["c4", name, f"out={self.folder.path}", *words])

    def missing_injections(self, cause: str) -> Missing:
        return Missing(cause, f"{self.command('run')} <the run's settings>")

    @cached_property
    def usable(self) -> pd.DataFrame:
        """The injections at places where the selection has the bands that it needs."""
        return self.train[self.train["lost_at"] != "no_coverage"] if "lost_at" in self.train else self.train

    @cached_property
    def middle(self) -> float:
        """Where the recovered share falls: the cut in magnitude that best splits recovered from lost."""
        ordered = self.train.sort_values(f"mag_{self.reference}")
        recovered, weights = ordered["recovered"].to_numpy(), ordered["weight"].to_numpy()
        excess = weights * (recovered - min(np.average(recovered, weights=weights), 0.6))
        return float(ordered[f"mag_{self.reference}"].iloc[np.cumsum(excess).argmax()])

    def magnitude_edges(self, brighter: float, fainter: float, step: float = 0.25) -> np.ndarray:
        """Bins round the limit, which are wider than ``step`` if there are few injections."""
        magnitude = self.train[f"mag_{self.reference}"]
        low, high = max(self.middle - brighter, magnitude.min()), min(self.middle + fainter, magnitude.max())
        return np.linspace(low, max(high, low + 0.1), int(max(min(len(magnitude) / 500, (high - low) / step), 8)) + 1)

    @cached_property
    def preview(self) -> Preview:
        if not self.folder.preview.exists():
            raise self.missing_injections("The field's pictures are missing.")
        return read_preview(self.folder.preview)

    @cached_property
    def networks(self) -> dict[str, "Network"]:
        from c4train.networks.opening import StaleModel, open_networks

        if not any(self.folder.models.glob("*.safetensors")):
            raise Missing("No network has been trained.", self.command("train"))
        try:
            return open_networks(self.folder, None)
        except StaleModel:
            raise Missing("The networks are older than the injections.", self.command("train")) from None

    @cached_property
    def trained(self) -> dict[str, "Network"]:
        """The networks, or none."""
        try:
            return self.networks
        except Missing:
            return {}

    @cached_property
    def depth(self) -> Depth:
        about = next(iter(self.networks.values())).about
        depth = depth_of(self.networks, about.get("sampling") or sampling_of(self.train, self.about))
        return depth.with_false_detections(self.folder.about_sources() or {})

    @property
    def fit_title(self) -> str:
        grade = grade_of(self.inference)
        return self.title if grade == "good" else f"{self.title}: a {grade} fit"

    @property
    def names(self) -> list[str]:
        """What the user has named, and a figure may show."""
        names = [self.title, *self.bands, *(self.other.names if self.other else ())]
        with suppress(Missing):
            for sample in self.inference.get("samples", ()):
                names += [sample["title"], sample["catalogue"], *sample["bands"]]
        return names

    @property
    def physical(self) -> "Network":
        if "physical" not in self.networks:
            raise Missing("There is no physical network.", self.command("train", "network=physical"))
        return self.networks["physical"]

    @cached_property
    def validation(self) -> dict[str, Any]:
        models = {name: network.identity for name, network in self.networks.items()}
        if self.folder.validation.exists() and self.folder.predictions.exists():
            validation = read_json(self.folder.validation)
            if validation["models"] == models:
                return validation
        raise Missing("These networks have not been evaluated.", self.command("evaluate"))

    @cached_property
    def predictions(self) -> pd.DataFrame:
        assert self.validation
        return read_table(self.folder.predictions)[0]

    def function(self, variable: str) -> Table:
        path = self.folder.mass_function if variable == "log_mass" else self.folder.age_function
        if path.exists():
            from c4train.demographics.binned import FORMAT_VERSION

            table = Table.read(path, format="ascii.ecsv")
            check_version(table.meta.get("format_version"), FORMAT_VERSION, path)
            if table.meta["config"]["model"] is not None or table.meta["model"] == self.physical.identity:
                return table
        command = self.command("correct", "catalogue=FILE")
        raise Missing("No catalogue has been corrected with this model.", command)

    @cached_property
    def population_fit(self) -> dict[str, Any] | None:
        return read_json(self.folder.population_fit) if self.folder.population_fit.exists() else None

    @cached_property
    def inference(self) -> dict[str, Any]:
        if "ingested" in self.about:
            raise NotApplicable("Another program's artificial stars cannot be used to fit a population.")
        if (
            self.folder.inference.exists()
            and (result := read_json(self.folder.inference))["digest"] == self.about["digest"]
        ):
            return result
        raise Missing("No catalogue has been fitted with these injections.", self.command("infer", "catalogue=FILE"))

    def of_the_fit(self, key: str) -> Any:
        """A part of the result that only some kinds of fit, or only later releases, have."""
        if not (part := self.inference.get(key)):
            raise NotApplicable(f"This figure needs {key}, which the fit of {self.title} does not have.")
        return part

    @cached_property
    def clusters(self) -> pd.DataFrame:
        """What the fit says of each source."""
        assert self.inference
        return read_table(self.folder.inferred_clusters)[0]

    @cached_property
    def warnings(self) -> list[str]:
        """The run's own, and those of its fit if it has one."""
        of_the_fit: list[str] = []
        with suppress(Missing):
            of_the_fit = warnings_of(self.inference)
        return list(dict.fromkeys([*self.folder.warnings(), *of_the_fit]))

    def trials(self, sweep: str) -> list[dict[str, Any]]:
        path = self.folder.sweeps / sweep / "trials.json"
        trials = read_json(path)["trials"] if path.exists() else []
        if not trials or trials[0]["digest"] != self.about.get("digest"):
            raise Missing("This sweep has not been run.", self.command("train", f"+sweep={sweep}"))
        return trials
