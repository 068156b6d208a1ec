"""The population fit from Python."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from c4dask.core.errors import C4Error, suggest
from c4dask.settings.command import compose
from c4dask.settings.schema import keys_of, validate
from c4dask.tables.files import read_json, write_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_table, write_table
from c4train.population.fit import Outcome, Request, fit
from c4train.population.inference.whole import mock_from
from c4train.population.results.stored import grade_of
from c4train.population.wording import describe_inference, warnings_of
from c4train.population.young.own import OWN
from c4train.settings import CatalogueSettings, PopulationFitSettings

# Settings that lie in a group, and may be given without it.
SHORT_NAMES = {
    "log_mass": "population",
    "log_age": "population",
    "peaks": "population",
    "isochrones": "library",
    "max_steps": "sampler",
}
PROVENANCE = ("title", "simulated", "bands", "magnitude_system", "digest", "request", "region")


class Sample:
    """One field's catalogue, with the run that measured the field's completeness.

    Parameters
    ----------
    run : str or Path
        The run folder.
    catalogue : str, Path, pandas.DataFrame or astropy.table.Table
        The clusters' magnitudes. Their errors, CI, positions and classes are used if the table has them.
    region : str or Path, optional
        A FITS mask or DS9 region file that marks the part of the field to fit.
    **settings
        How to read this catalogue, under the names that ``c4 infer`` uses: ``columns``, ``magnitude_system``,
        ``rows``, ``classes``, ``uninspected``, ``by_eye``, ``inspection``, ``contaminants``, ``where`` and
        ``faint_limit``.
    """

    def __init__(self, run: str | Path, catalogue: Any, region: str | Path | None = None, **settings: Any) -> None:
        if not isinstance(run, str | os.PathLike):
            raise C4Error("Sample takes the run folder's path first, and then the catalogue.")
        self.run, self.catalogue = RunFolder.named_or_latest(os.fspath(run)).path, catalogue
        self.settings = _plain(settings | ({} if region is None else {"region": region}))
        validate(CatalogueSettings, keys_of(CatalogueSettings, compose("infer")) | self.settings)

    def __repr__(self) -> str:
        is_file = isinstance(self.catalogue, str | os.PathLike)
        return f"<Sample of {self.catalogue if is_file else 'a table'} in {self.run}>"


class PopulationFit:
    """What ``fit_population`` found. Printing it gives the summary that ``c4 infer`` prints.

    Attributes
    ----------
    parameters, derived : pandas.DataFrame
        The fitted parameters, and the numbers that follow from them. Each is indexed by name, and has the median
        ``value``, the 68% interval from ``low`` to ``high``, and its half-width ``error``.
    posterior : pandas.DataFrame
        A row for each draw.
    clusters : pandas.DataFrame
        Each cluster's mass, age and extinction under the fitted population. For globular clusters, each source's
        ``membership``: the probability that it is one.
    cluster_draws : pandas.DataFrame or None
        A hundred draws of each young cluster's mass, age, extinction and metallicity.
    goodness_of_fit : dict
        The ``verdict``, which is ``good``, ``usable`` or ``poor``; the ``p_value``; whether the fit ``is_poor`` by that
        test; and which histograms are ``failing``.
    warnings : list of str
        Every reason to doubt the result: first what each run warned of, and then the fit's own doubts.
    result : dict
        All that ``inference.json`` holds.
    """

    def __init__(self, outcome: Outcome) -> None:
        self.result, self.posterior, self.clusters, self.cluster_draws, self._model_catalogue = outcome
        self.parameters = _by_name(self.result["parameters"])
        counts = {name: self.result[name] for name in ("total_clusters", "clusters_above") if name in self.result}
        self.derived = _by_name(counts | self.result.get("derived", {}))[["value", "error", "low", "high"]]
        self.goodness_of_fit: dict[str, Any] = self.result["goodness_of_fit"] | {"verdict": grade_of(self.result)}
        self.warnings = warnings_of(self.result)

    def __repr__(self) -> str:
        return "\n".join([describe_inference(self.result), *(f"warning: {doubt}" for doubt in self.warnings)])

    def simulate(self, seed: int = 0, sample: int = 0) -> pd.DataFrame:
        """Draw a mock catalogue from the fitted population, with every parameter at its median.

        Parameters
        ----------
        seed : int
        sample : int
            Which field's catalogue to draw, if the fit had several.

        Returns
        -------
        pandas.DataFrame
            What the survey would list, which ``Sample`` takes; and the true values, in columns that start with
            ``true_``. If the fit learnt an inspection, rows of class 4 are drawn from the real rejects.
        """
        table = self._model_catalogue
        if table is None:
            raise C4Error("this fit is from a release that kept no model catalogue. Fit again to simulate from it.")
        if sample not in range(len(self.result["samples"])):
            raise C4Error(f"sample is {sample!r}, but the fit's samples are 0 to {len(self.result['samples']) - 1}.")
        if "sample" in table:
            table = table[table["sample"] == sample].drop(columns="sample")
        return mock_from(table, np.random.default_rng(seed))

    def save(self, folder: str | Path) -> None:
        """Write ``inference.json`` and the fit's tables. An earlier fit is replaced only once these are whole.

        Parameters
        ----------
        folder : str or Path
            It is made if it does not exist.
        """
        provenance = {key: self.result.get(key) for key in PROVENANCE}
        tables = self.posterior, self.clusters, self.cluster_draws, self._model_catalogue
        with RunFolder(folder).replacing_fit() as files:
            for path, table in zip(_table_files(files), tables, strict=True):
                if table is not None:
                    write_table(path, table, provenance | {"kind": path.stem})
            write_json(files.inference, self.result)

    @classmethod
    def load(cls, folder: str | Path) -> "PopulationFit":
        """Read a fit that ``save``, ``c4 infer`` or ``c4 analyse`` wrote, in any release.

        Parameters
        ----------
        folder : str or Path
            The one that holds ``inference.json``: a run folder, or ``fits/NAME`` in one.
        """
        files = RunFolder(folder)
        if not files.inference.exists():
            raise C4Error(f"{files.path} holds no fit: it has no inference.json.")
        posterior, clusters, *further = _table_files(files)
        for path in (posterior, clusters):
            if not path.exists():
                raise C4Error(f"{path} is missing, so the fit is not whole. Fit again.")
        tables = (read_table(path)[0] if path.exists() else None for path in further)
        return cls(Outcome(read_json(files.inference), read_table(posterior)[0], read_table(clusters)[0], *tables))


def _table_files(folder: RunFolder) -> tuple[Path, ...]:
    return folder.posterior, folder.inferred_clusters, folder.cluster_draws, folder.model_catalogue


def fit_population(
    samples: Sample | Sequence[Sample], population: str | Callable[..., Any] = "power_laws", **settings: Any
) -> PopulationFit:
    """Fit one population of clusters to the photometry of one catalogue or several. Nothing is written.

    Parameters
    ----------
    samples : Sample or list of Sample
        They share the population's shape, and each has its own number of clusters.
    population : str, function or class
        The form of the mass and age functions, such as ``power_laws``, ``schechter`` or ``free``; or
        ``globular`` for the luminosity function of globular clusters.

        Your own is a function ``f(log_mass, log_age, a, b, ...)`` that returns dN / dlog M dlog T to within a factor.
        Its arguments are arrays that broadcast together. Give each further argument a prior in ``parameters``. A
        class, or an instance of one, serves if it is called in that way, and may hold the priors as ``parameters``.
    **settings
        Any other setting of ``c4 infer``, such as ``sfr=0.7``, ``variations=False`` or ``flaws={"offset": 0.03}``.
        ``log_mass``, ``log_age``, ``peaks``, ``isochrones`` and ``max_steps`` may be given without their groups.
        In ``parameters``, a prior may also be a distribution of ``scipy.stats``.
        A setting of ``Sample`` holds for every sample that does not have its own.

    Returns
    -------
    PopulationFit

    Examples
    --------
    >>> demo = Sample("runs/demo", "runs/demo/simulated_catalogue.ecsv")
    >>> fit = fit_population(demo, population="schechter")  # doctest: +SKIP
    >>> fit.derived.loc["mass_slope_1e4"]  # doctest: +SKIP
    """
    chosen = list(samples) if isinstance(samples, Sequence) else [samples]
    if not chosen or not all(isinstance(sample, Sample) for sample in chosen):
        raise C4Error("fit_population takes a Sample or a list of them, such as Sample('runs/m83', 'clusters.csv').")
    defaults = compose("infer")
    values = keys_of(PopulationFitSettings, defaults) | keys_of(CatalogueSettings, defaults)
    if isinstance(population, str):
        values["population"]["name"] = population
    else:
        function = population() if isinstance(population, type) else population
        values["population"] |= {"name": OWN, "function": function}
        values["parameters"] = _plain(getattr(function, "parameters", {}))
    for key, value in _plain(settings).items():
        if key in SHORT_NAMES:
            key, value = SHORT_NAMES[key], {key: value}
        if key not in values:
            raise C4Error(f"{key} is not a setting of the fit.{suggest(key, [*values, *SHORT_NAMES])}")
        values[key] = (
            values[key] | dict(value) if isinstance(values[key], dict) and isinstance(value, Mapping) else value
        )
    shared = keys_of(CatalogueSettings, values)
    requests = [
        Request(RunFolder(each.run), each.catalogue, validate(CatalogueSettings, shared | each.settings))
        for each in chosen
    ]
    return PopulationFit(fit(requests, validate(PopulationFitSettings, keys_of(PopulationFitSettings, values))))


def _plain(value: Any) -> Any:
    """With lists for arrays and text for paths, as a command line would give them."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _by_name(entries: dict[str, dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(entries, orient="index").rename_axis("name")
