"""The trained completeness function: load it, call it, get probabilities."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from c4dask.core.errors import C4Error, suggest
from c4train.networks.formulas import fit_formulas
from c4train.networks.limits import (
    first_crossing,
    injections_at,
    limit_with_error,
    magnitude_curve,
    mass_grid,
    share_near,
)
from c4train.networks.missing_bands import band_regression, fill_bands
from c4train.networks.network import Network, chunks
from c4train.networks.opening import load_networks

__all__ = ["Completeness", "OutOfRangeWarning"]


class OutOfRangeWarning(UserWarning):
    """An input lies outside the range that the network was trained on."""


class Completeness:
    """The probability that a cluster enters the catalogue, averaged over where it falls and its shot noise.

    Inputs broadcast. Numbers, lists and arrays give NumPy arrays; if any input is a tensor, the result is
    a differentiable tensor. NaN gives NaN.

    An input outside the training range raises an ``OutOfRangeWarning`` and is taken at the range's edge.
    One that is farther out than the range is wide, such as a mass given for a log mass, gives NaN.
    """

    def __init__(self, networks: Mapping[str, Network]) -> None:
        self._networks = dict(networks)

    @classmethod
    def load(cls, path: str | Path) -> "Completeness":
        """Load trained networks. No code in the files is run.

        Parameters
        ----------
        path : str or Path
            A run folder, a folder of model files, or one model file.

        Returns
        -------
        Completeness
        """
        return cls(load_networks(path))

    @property
    def bands(self) -> list[str]:
        """The field's bands, from blue to red."""
        return list(self._about["bands"])

    @property
    def magnitude_system(self) -> str:
        """``"ab"`` or ``"vega"``."""
        return str(self._about["magnitude_system"])

    @property
    def simulated(self) -> bool:
        """Whether the model was trained on a simulated field."""
        return bool(self._about["simulated"])

    @property
    def warnings(self) -> list[str]:
        """What C-4 warned of while it made the injections that the model learnt from."""
        return list(self._about.get("warnings", ()))

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The lowest and highest training value of each input."""
        return {
            name: (float(low), float(high))
            for network in self._networks.values()
            for name, low, high in zip(network.inputs, network.low, network.high, strict=True)
        }

    @property
    def provenance(self) -> dict[str, dict[str, Any]]:
        """For each network: the field, the campaign's and the training's settings, losses and versions."""
        return {name: dict(network.about) for name, network in self._networks.items()}

    @property
    def usable_share(self) -> float:
        """The share of the injections' places at which the selection has the bands that it needs."""
        return float(self._sampling["usable_share"])

    def physical(self, *, log_mass: Any, log_age: Any, av: Any, return_std: bool = False, **extra: Any) -> Any:
        """Give the completeness of clusters of a given mass, age and extinction.

        Parameters
        ----------
        log_mass, log_age : array_like
            log10 of the mass in solar masses, and of the age in years.
        av : array_like
            The extinction A_V within the galaxy, in magnitudes.
        return_std : bool
            Also return the standard deviation of an ensemble of networks.
        **extra : array_like
            Any other inputs that the network was trained with, such as ``r_eff`` in pc.

        Returns
        -------
        numpy.ndarray or torch.Tensor

        Examples
        --------
        >>> model = Completeness.load("runs/demo")
        >>> model.physical(log_mass=4.0, log_age=[7, 8, 9], av=0.5).shape
        (3,)
        """
        return self._evaluate("physical", {"log_mass": log_mass, "log_age": log_age, "av": av} | extra, return_std)

    def photometric(
        self, magnitudes: Mapping[str, Any], *, estimate_missing: bool = False, return_std: bool = False, **extra: Any
    ) -> Any:
        """Give the completeness of clusters of given magnitudes.

        Parameters
        ----------
        magnitudes : dict of array_like
            The total, apparent magnitude in each band, free of foreground extinction.
        estimate_missing : bool
            Estimate a band that is left out or NaN from the others, by linear regression over the training clusters.
        return_std, **extra
            As for ``physical``.

        Returns
        -------
        numpy.ndarray or torch.Tensor
        """
        given = {self._band(band): values for band, values in dict(magnitudes).items()}
        absent = [band for band in self.bands if band not in given]
        if not given or (absent and not estimate_missing):
            raise C4Error(
                f"there is no magnitude for {', '.join(absent)}. Give every band, or pass estimate_missing=True."
            )
        columns = [given.get(band, math.nan) for band in self.bands]
        if estimate_missing:
            columns = _with_estimates(self._network("photometric"), _alike(columns))
        named = {f"mag_{band}": column for band, column in zip(self.bands, columns, strict=True)}
        return self._evaluate(self._taking(extra), named | extra, return_std)

    def averaged_over_av(
        self, *, log_mass: Any, log_age: Any, av: Sequence[float], weights: Sequence[float] | None = None, **extra: Any
    ) -> Any:
        """Give ``physical``, averaged over a distribution of extinctions.

        Parameters
        ----------
        log_mass, log_age, **extra
            As for ``physical``.
        av : list of float
            The values of A_V to average over.
        weights : list of float, optional
            Their weights. By default they are equal.

        Returns
        -------
        numpy.ndarray or torch.Tensor
        """
        odds = np.ones(len(av)) if weights is None else np.asarray(weights, float)
        if odds.shape != (len(av),) or (odds < 0).any() or not odds.sum() > 0:
            raise C4Error("weights needs a number for each value of av, none negative and not all zero.")
        return sum(
            share * self.physical(log_mass=log_mass, log_age=log_age, av=value, **extra)
            for value, share in zip(av, (odds / odds.sum()).tolist(), strict=True)
        )

    def magnitude_limit(
        self,
        level: float = 0.5,
        *,
        band: str | None = None,
        usable_area: bool = False,
        return_error: bool = False,
        **extra: Any,
    ) -> Any:
        """Find the magnitude at which the completeness first reaches a level, coming from the faint end.

        Parameters
        ----------
        level : float
            The completeness, between 0 and 1.
        band : str, optional
            By default the reference band. The clusters have the library's colours.
        usable_area : bool
            Count only the places at which the selection has the bands that it needs, as the report does. Their
            share is that of the whole field, whatever the ``extra`` inputs.
        return_error : bool
            Also return the limit's standard error.
        **extra : array_like
            ``r_eff`` in pc, ``surface_brightness`` in mag/arcsec², or another input of a network. The limit is averaged
            over those that are left out.

        Returns
        -------
        float or numpy.ndarray
            NaN if the completeness never reaches the level, or never falls below it.

        Examples
        --------
        >>> model = Completeness.load("runs/demo")
        >>> limit, error = model.magnitude_limit(0.9, usable_area=True, return_error=True)
        """
        share, level = self.usable_share if usable_area else 1.0, _checked(level)
        columns = np.broadcast_arrays(*(np.asarray(each, float) for each in extra.values()))
        limits = np.full((*(columns[0].shape if extra else ()), 2), np.nan)
        for index in np.ndindex(limits.shape[:-1]):
            fixed = {name: float(column[index]) for name, column in zip(extra, columns, strict=True)}
            grid, curve = self._curve(band, fixed)
            count = 0.0
            if return_error:
                count = injections_at(self._sampling, float(first_crossing(*self._curve(None, fixed), level * share)))
                count *= share_near(self._network(self._taking(fixed)), fixed)
            limits[index] = limit_with_error(grid, curve / share, level, count)
        value, error = (each if extra and each.ndim else float(each) for each in np.moveaxis(limits, -1, 0))
        return (value, error) if return_error else value

    def formulas(self, *, band: str | None = None, **extra: float) -> dict[str, dict[str, float]]:
        """Fit the two usual one-line formulas to the completeness against magnitude.

        With u = a (m - m50), ``logistic`` is plateau / (1 + exp(u)), and ``pritchet`` is
        plateau [1 - u / sqrt(1 + u²)] / 2.

        Parameters
        ----------
        band, **extra
            As for ``magnitude_limit``, with one number for each.

        Returns
        -------
        dict
            For each formula: ``m50``, ``a``, ``plateau``, and its ``largest_difference`` from the network within 2.5
            magnitudes of the limit. It is empty if the completeness never falls to half of its peak.
        """
        return fit_formulas(*self._curve(band, extra))

    def mass_limit(
        self, level: float = 0.5, *, log_age: Any, av: Any, usable_area: bool = False, **extra: Any
    ) -> np.ndarray:
        """Find the lowest log10 of the mass at which the completeness reaches a level.

        Parameters
        ----------
        level, usable_area
            As for ``magnitude_limit``.
        log_age, av, **extra
            As for ``physical``.

        Returns
        -------
        numpy.ndarray
            NaN if the completeness never reaches the level, or never falls below it.
        """
        masses = mass_grid(self._network("physical"))
        others = {"log_age": log_age, "av": av} | extra
        columns = {name: np.asarray(values, float)[..., None] for name, values in others.items()}
        curves = self._evaluate("physical", {"log_mass": masses} | columns, False)
        return first_crossing(masses, curves / (self.usable_share if usable_area else 1), _checked(level))[()]

    def __repr__(self) -> str:
        return f"<Completeness of {self._about['title']}: {', '.join(self._networks)}>"

    @property
    def _about(self) -> dict[str, Any]:
        return next(iter(self._networks.values())).about

    @property
    def _sampling(self) -> dict[str, Any]:
        if "sampling" not in self._about:
            raise C4Error(
                "this model is from before limits had errors and a usable area. Train it again with c4 train."
            )
        return self._about["sampling"]

    def _taking(self, extra: Mapping[str, Any]) -> str:
        """The photometric network, unless only the local one has these inputs."""
        is_enough = extra.keys() <= set(self._network("photometric").inputs)
        return "photometric" if is_enough or "local" not in self._networks else "local"

    def _curve(self, band: str | None, fixed: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        network = self._network(self._taking(fixed))
        for name, value in fixed.items():
            if name not in network.extra_inputs:
                raise C4Error(
                    f"no network of this model takes {name}. Train with training.extra_inputs=[{','.join(fixed)}]."
                )
            if network.outside(name, value):
                message = f"{name} is {value:g}, outside the training range of {network.describe_range(name)}."
                warnings.warn(message, OutOfRangeWarning, stacklevel=3)
        return magnitude_curve(network, self._band(band or self._about["reference_band"]), fixed)

    def _network(self, name: str) -> Network:
        if name not in self._networks:
            raise C4Error(f"this model has no {name} network. Load its whole run, or train it with c4 train.")
        return self._networks[name]

    def _band(self, name: str) -> str:
        if (band := name.strip().upper().removeprefix("MAG_")) not in self.bands:
            raise C4Error(f"the model has no band {name}, only {', '.join(self.bands)}.{suggest(band, self.bands)}")
        return band

    def _evaluate(self, kind: str, given: Mapping[str, Any], return_std: bool) -> Any:
        network = self._network(kind)
        if given.keys() != set(network.inputs):
            raise C4Error(f"the {kind} network takes {', '.join(network.inputs)}, but got {', '.join(given)}.")
        if return_std and len(network.members) == 1:
            raise C4Error("return_std needs an ensemble. Train one with training.ensemble=5.")
        columns = _alike([given[name] for name in network.inputs])
        for name, column in zip(network.inputs, columns, strict=True):
            if (outside := network.outside(name, column)).any():
                message = (
                    f"{int(outside.sum()):,} value(s) of {name}, such as {column[outside][0].item():g}, lie outside "
                    f"the training range of {network.describe_range(name)}."
                )
                warnings.warn(message, OutOfRangeWarning, stacklevel=3)
        if isinstance(columns[0], np.ndarray):
            mean, spread = network.predict_with_spread(*columns)
            return (mean[()], spread[()]) if return_std else mean[()]
        stacked = torch.stack(torch.broadcast_tensors(*columns), dim=-1)
        rows, shape = stacked.reshape(-1, len(columns)), stacked.shape[:-1]
        members = torch.cat([network.probabilities(rows[part]) for part in chunks(max(len(rows), 1))], dim=1)
        average = members.mean(dim=0).reshape(shape)
        return (average, members.std(dim=0).reshape(shape)) if return_std else average


def _alike(columns: list[Any]) -> list[Any]:
    """All as arrays, with masked values as NaN; or all as tensors, if any is one."""
    tensors = [column for column in columns if isinstance(column, torch.Tensor)]
    columns = [
        column if isinstance(column, torch.Tensor) else np.asarray(np.ma.asarray(column, float).filled(np.nan))
        for column in columns
    ]
    if not tensors:
        return columns
    dtype = torch.float64 if any(tensor.dtype == torch.float64 for tensor in tensors) else torch.float32
    converted = (torch.tensor(column) if isinstance(column, np.ndarray) else column for column in columns)
    return [column.to(dtype=dtype).to(tensors[0].device) for column in converted]


def _with_estimates(network: Network, columns: list[Any]) -> list[Any]:
    if isinstance(columns[0], np.ndarray):
        array = np.stack(np.broadcast_arrays(*columns), axis=-1)
        return list(np.moveaxis(fill_bands(network, array.reshape(-1, len(columns))).reshape(array.shape), -1, 0))
    stacked = torch.stack(torch.broadcast_tensors(*columns), dim=-1)
    present, filled = ~stacked.isnan(), stacked
    for pattern in present.reshape(-1, len(columns)).unique(dim=0):
        if pattern.any():
            matrix, offset = map(stacked.new_tensor, band_regression(network, tuple(pattern.tolist())))
            rows = (present == pattern).all(dim=-1, keepdim=True)
            filled = torch.where(rows, stacked.nan_to_num() @ matrix + offset, filled)
    return list(filled.unbind(dim=-1))


def _checked(level: float) -> float:
    if not 0 < level < 1:
        raise C4Error(f"level is {level}, but it should lie between 0 and 1.")
    return level
