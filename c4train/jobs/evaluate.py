"""The networks and the simple estimators against the repeated test set."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error
from c4dask.tables.files import write_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_table, weights_of, write_table
from c4train.networks.network import PHYSICAL_INPUTS, Network
from c4train.networks.opening import open_networks
from c4train.networks.regions import region_of
from c4train.settings import EvaluateSettings
from c4train.validation import scores
from c4train.validation.estimators import binned_grid, logistic_curve

log = logging.getLogger(__name__)

# If over this share of the test set lies far outside a network's range, the network is of another field.
MOSTLY_OUTSIDE = 0.5


def evaluate_run(settings: EvaluateSettings, with_summary: bool = True) -> None:
    folder = RunFolder.named_or_latest(settings.out)
    networks = open_networks(folder, settings.model)
    (train, _), (test, about) = read_table(folder.train), read_table(folder.test)
    if area := region_of(next(iter(networks.values())).about):
        train, test = (table[area.contains(table["x"], table["y"])] for table in (train, test))
        about = about | {"title": f"{about['title']}, in {area.name}"}
    treatments = {network.about["training"]["confused"] for network in networks.values()}
    if len(treatments) > 1:
        raise C4Error("one network was trained with confused recoveries and one without. Train both alike.")
    if treatments == {"drop"}:
        train, test = train[~train["confused"]], test[~test["confused"]]
    if test.empty:
        raise C4Error(f"{folder.test} is empty. Run c4 run with campaign.test_clusters and .test_repeats above 0.")

    predicted = {name: _predict(network, test) for name, network in networks.items()}
    physical, magnitude = [name for name in PHYSICAL_INPUTS if name in test], f"mag_{about['reference_band']}"
    labels = train["recovered"].to_numpy(), weights_of(train)
    if physical:
        predicted["grid"] = binned_grid(train[physical].to_numpy(), *labels, test[physical].to_numpy())
    predicted["logistic"] = logistic_curve(train[magnitude].to_numpy(), *labels, test[magnitude].to_numpy())

    properties = [*physical, *({"r_eff"} & set(test)), *(f"mag_{band}" for band in about["bands"])]
    grouped = (
        test[["cluster_id", *properties]]
        .assign(weight=weights_of(test), p_true=test["recovered"], **predicted)
        .groupby("cluster_id")
    )
    clusters = grouped.mean().assign(repeats=grouped.size()).reset_index()
    provenance = {key: about[key] for key in ("title", "simulated", "bands", "reference_band", "digest")}
    provenance["warnings"] = about.get("warnings", [])
    provenance["models"] = {name: network.identity for name, network in networks.items()}
    result = provenance | _score(clusters, predicted, test, properties, settings) | {"settings": scoring(settings)}
    write_table(folder.predictions, clusters, provenance | {"kind": "predictions"})
    write_json(folder.validation, result)
    if with_summary:
        log.info(describe_validation(result))
    log.info(f"Wrote {folder.validation}")


def scoring(settings: EvaluateSettings) -> dict[str, Any]:
    return {key: value for key, value in vars(settings).items() if key != "out"}


def _predict(network: Network, test: pd.DataFrame) -> np.ndarray:
    """A cluster's repeats have the same inputs, unless these include its surroundings."""
    if absent := [name for name in network.inputs if name not in test]:
        raise C4Error(f"the {network.about['network']} network takes {absent[0]}, which the test set lacks.")
    distinct = test.groupby(network.inputs, sort=False, dropna=False).ngroup().to_numpy()
    first = np.unique(distinct, return_index=True)[1]
    inputs = test[network.inputs].to_numpy(float)[first]
    if np.isnan(network.predict(*inputs.T)).mean() > MOSTLY_OUTSIDE:
        raise C4Error(f"the test set lies far outside the range of the {network.about['network']} network.")
    # A few rows may lie where no training row does, as on a ragged edge. They are taken at the range's end.
    inputs = np.where(np.isnan(inputs), np.median(network.sample, axis=0), inputs.clip(*network.limits))
    return network.predict(*inputs.T)[distinct]


def _score(
    clusters: pd.DataFrame,
    predicted: dict[str, np.ndarray],
    test: pd.DataFrame,
    properties: list[str],
    settings: EvaluateSettings,
) -> dict[str, Any]:
    measured, counts = clusters["p_true"].to_numpy(), weights_of(clusters)
    recovered, weights = test["recovered"].to_numpy(), weights_of(test)
    young = np.zeros(len(clusters), bool)
    if "log_age" in clusters:
        is_young = clusters["log_age"] < 6 + np.log10(settings.young_max_myr)
        young = (is_young & (clusters["log_mass"] < settings.young_max_log_mass)).to_numpy()

    def percentiles(errors: np.ndarray) -> dict[str, Any]:
        return {
            "all": scores.error_percentiles(errors, counts),
            "young_low_mass": scores.error_percentiles(errors[..., young], counts[young]),
        }

    estimators = {
        name: percentiles(np.abs(clusters[name].to_numpy() - measured))
        | {
            "brier_score": scores.brier_score(values, recovered, weights),
            "calibration_error": scores.calibration_error(values, recovered, settings.bins, weights),
            "calibration": scores.binned_means(
                values, np.linspace(0, 1, settings.bins + 1), {"predicted": values, "measured": recovered}, weights
            ),
        }
        for name, values in predicted.items()
    }
    means = {name: clusters[name].to_numpy() for name in ("p_true", *predicted)}
    return {
        "clusters": len(clusters),
        "young_low_mass_clusters": int(young.sum()),
        "young_low_mass": {"max_myr": settings.young_max_myr, "max_log_mass": settings.young_max_log_mass},
        "injections": len(recovered),
        "estimators": estimators,
        "binomial_floor": percentiles(scores.binomial_errors(measured, clusters["repeats"].to_numpy())),
        "binned": {
            name: scores.binned_means(
                clusters[name].to_numpy(), np.histogram_bin_edges(clusters[name], settings.bins), means, counts
            )
            for name in properties
        },
    }


def describe_validation(result: dict[str, Any]) -> str:
    if result["injections"] == result["clusters"]:
        # One trial of each source gives no completeness of its own to compare with.
        heading = f"{result['title']}: scores on {result['clusters']:,} held-out tests, where lower is better"
        rows = (
            f"{name:<15}{each['brier_score']:<9.4f}{each['calibration_error']:.4f}"
            for name, each in result["estimators"].items()
        )
        return "\n".join([heading, f"{'':<15}{'Brier':<9}calibration", *rows])
    lines = [
        f"{result['title']}: |p - p_true| of {result['clusters']:,} test clusters, at the 50th, 90th and 95th "
        "percentile",
        f"{'':<15}{'all':<23}{'young, low-mass':<23}{'Brier':<9}calibration",
    ]
    for name, score in (result["estimators"] | {"binomial floor": result["binomial_floor"]}).items():
        groups = (
            "  ".join("-" if value is None else f"{value:.3f}" for value in score[group].values())
            for group in ("all", "young_low_mass")
        )
        rest = f"{score['brier_score']:<9.4f}{score['calibration_error']:.4f}" if "brier_score" in score else ""
        lines.append(f"{name:<15}{''.join(f'{group:<23}' for group in groups)}{rest}".rstrip())
    return "\n".join(lines)
