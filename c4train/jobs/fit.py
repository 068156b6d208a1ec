"""Training a run's networks, once or as a sweep."""

import dataclasses
import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from c4dask.core.errors import C4Error
from c4dask.tables.files import read_json, write_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_about
from c4train.networks.depth import depth_of
from c4train.networks.lightning import hardware
from c4train.networks.network import Network
from c4train.networks.rows import Rows, training_rows
from c4train.networks.storage import SUFFIX, load_network, save_network
from c4train.networks.sweep import describe_loss, run_trial
from c4train.networks.training import train_network
from c4train.networks.transfer import label_library
from c4train.settings import LOCAL, LOCAL_INPUTS, NETWORKS, FitSettings, NetworkName, SweepSettings, TrainingSettings

log = logging.getLogger(__name__)


def fit_networks(settings: FitSettings, with_summary: bool = True) -> None:
    folder = RunFolder.named_or_latest(settings.out)
    device, precision = hardware(settings.training)
    with folder.locked():
        trained = {}
        labelled = settings.for_library and label_library(
            Path(settings.for_library), folder.train, settings.training, settings.seed, settings.region
        )
        for name, (kind, training) in planned_networks(settings, folder).items():
            if labelled and name != LOCAL:
                rows = labelled.rows(kind, training, settings.seed)
            else:
                rows = _with_library(
                    training_rows(folder.train, kind, training, settings.seed, settings.region), settings, folder
                )
            log.info(f"Training the {name} network on {len(rows.training):,} examples ({device}, {precision})")
            trained[name] = train_network(kind, rows, training, settings.seed)
            trained[name].about["network"] = name
            log.info(f"Validation loss {trained[name].about['validation_loss']:.5f}")
        _install(trained, folder, with_summary)


def planned_networks(settings: FitSettings, folder: RunFolder) -> dict[str, tuple[NetworkName, TrainingSettings]]:
    """Each one's kind and settings. Globular clusters and stars also get a ``LOCAL`` one."""
    planned: dict[str, tuple[NetworkName, TrainingSettings]]
    planned = {name: (name, settings.training) for name in _chosen(settings, folder)}
    about = read_about(folder.train)
    profile = about.get("config", {}).get("injection", {}).get("profile", "eff")
    wanted = [name for name in LOCAL_INPUTS[profile == "point" :] if name not in settings.training.extra_inputs]
    if "photometric" in planned and profile != "eff" and wanted and "stated" not in about:
        inputs = (*settings.training.extra_inputs, *wanted)
        planned[LOCAL] = "photometric", dataclasses.replace(settings.training, extra_inputs=inputs)
    return planned


def _with_library(rows: Rows, settings: FitSettings, folder: RunFolder) -> Rows:
    """Only an importance-sampled campaign of the built-in library needs more, and has the density to label them."""
    training, config = settings.training, rows.about.get("config", {})
    if not (training.library_rows and rows.inputs[0] == "log_mass" and config.get("campaign", {}).get("aim")):
        return rows
    if config["library"]["name"] != "builtin" or config["engine"]["name"] == "external" or training.extra_inputs:
        return rows
    # Clusters from the present PARSEC table must not join injections from an earlier one.
    edition = read_about(folder.library).get("identity", {}).get("aim", [{}])[0] if folder.library.exists() else {}
    if "parsec" in (config["library"].get("isochrones") or ()) and "parsec_edition" not in edition:
        return rows
    from c4train.survey.labelling import labelled_library
    from c4train.survey.response import TooFewInjections
    from c4train.survey.run import SurveyRun

    with suppress(TooFewInjections):
        run = SurveyRun.open(folder, settings.region)
        return rows.with_library(
            labelled_library(run, training.library_rows, settings.seed, training.confused == "keep")
        )
    return rows


class Sweep:
    """Hydra calls ``add`` for each point of the grid; ``finish`` then judges them together."""

    def __init__(self, settings: SweepSettings, out: str | None) -> None:
        self.settings, self.run = settings, RunFolder.named_or_latest(out)
        self.folder = self.run.sweeps / settings.name
        self.records: list[Path] = []

    def add(self, settings: FitSettings) -> None:
        if settings.for_library is not None:
            raise C4Error("a sweep trains on the run's own injections. Leave out for_library=.")
        for name in _chosen(settings, self.run):
            rows = training_rows(self.run.train, name, settings.training, settings.seed, settings.region)
            record = run_trial(self.folder, name, rows, settings.training, settings.seed)
            if record not in self.records:
                self.records.append(record)

    def finish(self) -> None:
        if waiting := [record for record in self.records if not record.exists()]:
            log.info(f"{len(waiting)} trial(s) are running elsewhere; the last process to finish judges them all")
            return
        trials = [read_json(record) | {"file": record.with_suffix(SUFFIX).name} for record in self.records]
        trials.sort(key=lambda trial: (trial["network"], np.inf if trial["diverged"] else trial["validation_loss"]))
        write_json(self.folder / "trials.json", {"trials": trials})
        log.info(f"\n{'network':<12} {'learning rate':>13} {'weight decay':>13} {'rows':>9} {'validation loss':>16}")
        for trial in trials:
            log.info(
                f"{trial['network']:<12} {trial['learning_rate']:>13g} {trial['weight_decay']:>13g} "
                f"{trial['training_rows']:>9,} {describe_loss(trial):>16}"
            )
        log.info(f"Wrote {self.folder / 'trials.json'}")
        if self.settings.install:
            best = {trial["network"]: trial for trial in reversed(trials)}
            if lost := [name for name, trial in best.items() if trial["diverged"]]:
                raise C4Error(f"every trial of the {lost[0]} network diverged. Try lower learning rates.")
            winners = {name: load_network(self.folder / trial["file"]) for name, trial in best.items()}
            if better := {name: each for name, each in winners.items() if self._is_better(name, each)}:
                _install(better, self.run)

    def _is_better(self, name: str, winner: Network) -> bool:
        """Than the run's own network, if that one learnt the same thing from the same table."""
        if not (path := self.run.models / f"{name}{SUFFIX}").exists():
            return True
        ours, theirs = load_network(path).about, winner.about
        alike = all(ours.get(key) == theirs.get(key) for key in ("digest", "region"))
        alike &= ours["training"]["confused"] == theirs["training"]["confused"]
        if is_worse := alike and theirs["validation_loss"] > ours["validation_loss"]:
            log.info(f"The run's {name} network is kept: its validation loss of {ours['validation_loss']:.5f} is lower")
        return not is_worse


def _chosen(settings: FitSettings, folder: RunFolder) -> list[NetworkName]:
    """A table of magnitudes alone has no physical network."""
    names = [name for name in NETWORKS if settings.network in ("both", name)]
    return names if "log_mass" in read_about(folder.train)["units"] or len(names) == 1 else ["photometric"]


def _install(networks: Mapping[str, Network], folder: RunFolder, with_summary: bool = True) -> None:
    if "photometric" in networks:
        (folder.models / f"{LOCAL}{SUFFIX}").unlink(missing_ok=True)
    for name, network in networks.items():
        save_network(network, folder.models / f"{name}{SUFFIX}")
    about = next(iter(networks.values())).about
    if "log_mass" not in read_about(folder.train)["units"]:
        (folder.models / f"physical{SUFFIX}").unlink(missing_ok=True)
    # A sweep's winner may be from a release that stored no sampling.
    if with_summary and "sampling" in about:
        log.info(str(depth_of(networks, about["sampling"])))
    log.info(f"Wrote {', '.join(str(folder.models / f'{name}{SUFFIX}') for name in networks)}")
