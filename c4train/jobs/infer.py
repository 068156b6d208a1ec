"""From a catalogue's photometry to the population behind it."""

import dataclasses
import hashlib
import logging
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from c4dask.core.cuts import Cuts
from c4dask.core.errors import C4Error
from c4dask.tables.files import as_json, package_versions, write_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import write_table
from c4dask.tables.user.columns import Columns
from c4train.demographics.forward import results
from c4train.demographics.forward.fitting import compare_populations, effective_number, fit_population, goodness_of_fit
from c4train.demographics.forward.injections import Injections
from c4train.demographics.forward.photometry import Catalogue, read_photometry
from c4train.demographics.forward.sampling import sample_posterior
from c4train.demographics.surveyed import misplaced
from c4train.jobs.findings import describe_inference, doubts_of
from c4train.networks.regions import read_part
from c4train.settings import InferSettings

log = logging.getLogger(__name__)

USUAL_RANGES = {"log_mass": (2.5, 7.0), "log_age": (6.0, 10.1)}
# With this many effective injections for each cluster, their noise widens the errors by a tenth.
INJECTIONS_PER_CLUSTER = 5
# A smaller shortfall would narrow the errors by under 2%, for the price of a second campaign and training.
WORTH_MAKING = 0.25
PRIOR_DRAWS = 250


def infer_population(settings: InferSettings) -> dict[str, Any]:
    folder = RunFolder.named_or_latest(settings.out)
    table, about, region = read_part(folder.train, settings.region)
    if "density" not in table or "cuts" not in about:
        raise C4Error(
            f"{folder.train} is from before the fit. Run c4dask.run again with its settings, which relabels it."
        )
    columns = Columns(settings.catalogue, about["bands"], settings.columns, field=about["field"])
    columns.assume_system(settings.magnitude_system)
    ranges = {name: _range(name, getattr(settings.population, name), table[name]) for name in USUAL_RANGES}
    gas_log_age, cuts = (
        about["config"]["library"].get("nebular", {}).get("max_log_age", 0),
        Cuts.from_record(about["cuts"]),
    )
    injections = Injections(table, about["bands"], cuts, ranges["log_mass"], ranges["log_age"], gas_log_age)
    reasons = columns.not_from_pipeline(settings.classes, settings.by_eye == "keep")
    catalogue = read_photometry(columns, about, injections, reasons | misplaced(columns, folder, region))
    log.info(
        f"Fitting {len(catalogue.rows):,} of the {len(columns):,} rows of {columns.path.name} "
        f"in {', '.join(catalogue.space.names)}"
    )
    for reason, count in catalogue.dropped.items():
        log.info(f"  {count:,} dropped: {reason}")

    # The matrices are small, and more threads would only spin.
    with threadpool_limits(1):
        result, draws, clusters = _fit(injections, catalogue, about["bands"], settings)
    made = about["campaign"]["per_frame"] * about["campaign"]["train_frames"]
    shortfall = INJECTIONS_PER_CLUSTER * len(catalogue.rows) / result["effective_injections"] - 1
    more = 1000 * math.ceil(shortfall * made / 1000) if shortfall > WORTH_MAKING else 0
    result |= {"injections": made, "more_injections": more}

    provenance = {key: about[key] for key in ("title", "simulated", "bands", "magnitude_system", "digest")}
    provenance |= {"request": request_digest(settings), "region": about.get("region")}
    result |= provenance | {f"{name}_range": list(limits) for name, limits in ranges.items()}
    result |= {"rows": len(columns), "catalogue_is_simulated": bool(columns.table.meta.get("simulated"))}
    result |= {"config": as_json(dataclasses.asdict(settings)), "versions": package_versions()}
    for name in {"id", "name"} & {name.lower() for name in columns.table.colnames}:
        column = next(column for column in columns.table.itercols() if column.name.lower() == name)
        clusters.insert(1, name, np.asarray(column)[catalogue.rows].astype(str))
    write_table(folder.posterior, draws, provenance | {"kind": "posterior"})
    write_table(folder.inferred_clusters, clusters, provenance | {"kind": "inferred_clusters"})
    write_json(folder.inference, result)
    log.info(describe_inference(result))
    for doubt in doubts_of(result):
        log.warning(doubt)
    log.info(f"Wrote {folder.inference}, {folder.posterior} and {folder.inferred_clusters}")
    return result


def request_digest(settings: InferSettings) -> str:
    """Changes with the settings, or the content of the catalogue or the region."""
    words = repr(dataclasses.replace(settings, out=None)).encode()
    files = (Path(file).expanduser().read_bytes() for file in (settings.catalogue, settings.region) if file)
    return hashlib.sha1(words + b"".join(files)).hexdigest()[:16]


def _fit(
    injections: Injections, catalogue: Catalogue, bands: list[str], settings: InferSettings
) -> tuple[dict[str, Any], pd.DataFrame, pd.DataFrame]:
    random, sources = np.random.default_rng(settings.seed), catalogue.sources
    fit = fit_population(injections, catalogue.space, bands, sources, settings)
    posterior = sample_posterior(fit, settings.sampler.max_steps, random)
    above = float(
        np.clip(
            settings.above_log_mass,
            injections.log_mass.centres[0] - injections.log_mass.widths[0] / 2,
            injections.log_mass.centres[-1],
        )
    )
    draws, functions = results.draws_table(fit, posterior.z, above, random)
    of_prior = results.draws_table(fit, random.standard_normal((len(posterior.z), PRIOR_DRAWS)), above, random)[0]
    result = {
        "population": settings.population.name,
        "parameters": results.describe_parameters(fit, draws, of_prior),
        "total_clusters": results.interval(draws["total_clusters"]),
        "clusters_above": results.interval(draws["clusters_above"]) | {"log_mass": above},
        "goodness_of_fit": goodness_of_fit(fit, random),
        "convergence": posterior.convergence,
        "populations": compare_populations(fit, bands, sources) if settings.compare_populations else {},
        "effective_injections": effective_number(fit.catalogued()[1]),
        "clusters_used": len(catalogue.rows),
        "clusters_dropped": sum(catalogue.dropped.values()),
        "dropped": catalogue.dropped,
        "axes": catalogue.space.names,
        "fixed_by_library": [
            name for name in ("av", "log_radius", "feh", "nebular") if not getattr(injections, name).varies
        ],
        "functions": functions,
        "predictions": results.predictions(fit, sources, bands),
    }
    clusters = results.cluster_properties(fit, sources)
    clusters.insert(0, "row", catalogue.rows)
    return result, draws, clusters


def _range(name: str, given: tuple[float, float] | None, injected: pd.Series) -> tuple[float, float]:
    """The library's ends are known only to the gaps between its clusters."""
    low, high = given or USUAL_RANGES[name]
    first, last = round(injected.min(), 2), round(injected.max(), 2)
    if (given and (low < first - 0.05 or high > last + 0.05)) or max(low, first) >= min(high, last):
        raise C4Error(
            f"population.{name} is [{low:g}, {high:g}], but the injections span {first:g} to {last:g}. Narrow it, or "
            f"inject over a wider library.{name}."
        )
    return max(low, first), min(high, last)
