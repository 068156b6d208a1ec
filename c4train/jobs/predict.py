"""Scoring the rows of a user's table."""

import logging
from collections import Counter
from pathlib import Path

import numpy as np
from astropy.table import MaskedColumn

from c4dask.core.errors import C4Error
from c4dask.tables.folder import RunFolder
from c4dask.tables.user.columns import Columns
from c4dask.tables.user.writing import check_writable_format, write_user_table
from c4train.networks.missing_bands import fill_bands
from c4train.networks.network import Network
from c4train.networks.opening import open_networks, require
from c4train.settings import PredictSettings

log = logging.getLogger(__name__)


def predict_table(settings: PredictSettings) -> None:
    result = Path(settings.result).expanduser()
    check_writable_format(result)
    networks = open_networks(
        None if settings.model else RunFolder.named_or_latest(settings.out, to_read=True), settings.model
    )
    about = next(iter(networks.values())).about
    columns = Columns(
        settings.table,
        about["bands"],
        settings.columns,
        field=about.get("field"),
        further=[name for each in networks.values() for name in each.extra_inputs],
    )
    if result.exists() and result.samefile(columns.path):
        raise C4Error(f"result is the table itself, {result}. Name another file.")
    network = _choose(networks, columns, settings)
    log.info(f"Using the {network.about['network']} network of {network.about['title']}")
    inputs, notes = _inputs(network, columns, settings)

    unscored = columns.sums.copy()
    notes[unscored] = "a row of sums"
    for name, values in inputs.items():
        for rows, reason in (
            (np.isnan(values), f"no usable {name}"),
            (network.outside(name, values), f"{name} is outside the training range of {network.describe_range(name)}"),
        ):
            notes[rows & ~unscored] = reason
            unscored |= rows
    mean, spread = network.predict_with_spread(*inputs.values())
    added = {settings.column: mean} | ({f"{settings.column}_std": spread} if len(network.members) > 1 else {})
    table, reason_column = columns.table, f"{settings.column}_reason"
    if taken := {name.lower() for name in table.colnames} & {name.lower() for name in (*added, reason_column)}:
        raise C4Error(f"{columns.path} has a column {min(taken)} already. Name the new one with column=NAME.")
    origin = f"C-4, the {network.about['network']} network of {network.about['title']}"
    for name, values in added.items():
        table[name] = MaskedColumn(np.where(unscored, np.nan, values.round(6)), mask=unscored, description=origin)
    table[reason_column] = notes.astype(str)
    if warnings := list(network.about.get("warnings", ())):
        table.meta["c4_warnings"] = warnings
    write_user_table(table, result)

    log.info(f"Scored {np.count_nonzero(~unscored):,} of {len(table):,} rows")
    for note, count in Counter(notes[notes != ""]).most_common():
        log.info(f"  {count:,} row{'s' * (count != 1)}: {note}")
    for warning in warnings:
        log.warning(warning)
    log.info(f"Wrote {result}")


def _choose(networks: dict[str, Network], columns: Columns, settings: PredictSettings) -> Network:
    if settings.network != "auto":
        return require(networks, settings.network)
    if len(networks) == 1 or "physical" not in networks:
        return next(iter(networks.values()))
    physical = all(columns.choose(*names) for names in (("log_mass", "mass"), ("log_age", "age"), ("av", "ebv")))
    has_a_band = any(columns.find(f"mag_{band}") for band in networks["photometric"].about["bands"])
    return networks["photometric" if has_a_band and not physical else "physical"]


def _inputs(network: Network, columns: Columns, settings: PredictSettings) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The network's inputs in its own order, and a note for each row."""
    notes = np.full(len(columns), "", object)
    if network.about["network"] == "physical":
        inputs = {"log_mass": columns.log_mass(), "log_age": columns.log_age(settings.age_unit), "av": columns.av()}
    else:
        names, ours = [name for name in network.inputs if name.startswith("mag_")], network.about["magnitude_system"]
        columns.assume_system(settings.magnitude_system)
        log.info(
            "Its magnitudes are taken to be on the scale of the artificial stars' input magnitudes"
            if "ingested" in network.about
            else f"Its magnitudes are taken as total, apparent, free of foreground extinction and, unless it says "
            f"otherwise, in the {settings.magnitude_system or ours} system"
        )
        estimating = settings.missing_bands == "estimate"
        absent = [name for name in names if not columns.choose(name)]
        if absent == names or (absent and not estimating):
            raise C4Error(
                f"{columns.path} has no column for {absent[0]}. Name one with columns.{absent[0]}=COLUMN, "
                "or add missing_bands=estimate."
            )
        empty = np.full(len(columns), np.nan)
        magnitudes = np.column_stack([empty if name in absent else columns.magnitudes(name, ours) for name in names])
        if estimating:
            for name, values in zip(names, magnitudes.T, strict=True):
                notes[np.isnan(values)] += f"{name} estimated. "
            magnitudes, notes = fill_bands(network, magnitudes), np.char.strip(notes.astype(str)).astype(object)
        inputs = dict(zip(names, magnitudes.T, strict=True))
    return inputs | {name: columns.numbers(name) for name in network.extra_inputs}, notes
