"""A sample's model catalogue: each component's library, put through the survey's response."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from c4dask.core.threads import in_threads
from c4dask.photometry.measurements import Photometry
from c4train.population.data.catalogue import Observed
from c4train.population.inference import tuning
from c4train.population.inference.rows import cells_of, shares_of
from c4train.population.model.component import Component
from c4train.population.model.factors import Factor
from c4train.population.model.parameters import Trial
from c4train.population.model.systematics import ModelErrors


@dataclass(frozen=True)
class Library:
    """A component's rows for one sample, at a ``library_size`` of ``size``.

    Each row of the ``table`` has its ``cells`` in the component's factors, an ``injection`` whose place it takes, a
    ``second`` that it might as well have taken, and unit normal ``noise`` for each band and for the CI.
    """

    component: Component
    size: int
    table: pd.DataFrame
    cells: np.ndarray
    injection: np.ndarray
    second: np.ndarray
    noise: np.ndarray

    def every(self, step: int) -> "Library":
        """A smaller one, of every so-manyth row."""
        table = self.table[::step]
        arrays = (each[::step] for each in (self.cells, self.injection, self.second, self.noise))
        return Library(self.component, self.size // step, table.assign(unit=step * table["unit"]), *arrays)

    def in_second_places(self) -> "Library":
        return replace(self, injection=self.second)


def draw_library(
    component: Component, observed: Observed, trials: Trial, errors: ModelErrors, size: int, random: np.random.Generator
) -> Library:
    """One that serves populations like these trials'."""
    run = observed.run
    table = component.draw(trials, round(component.effort * size), random)
    table = table[table[f"mag_{run.lead_band}"] < run.response.faintest].reset_index(drop=True)

    def choose(job: tuple[slice, np.random.Generator]) -> np.ndarray:
        block, stream = job
        magnitudes = _true_magnitudes(component, table, block, observed, errors)
        return run.response.choose(magnitudes, table["log_radius"].to_numpy()[block], stream)

    blocks = _blocks(len(table))
    chosen = np.vstack(list(in_threads(choose, zip(blocks, random.spawn(len(blocks)), strict=True))))
    noise = random.standard_normal((len(table), len(run.bands) + 1), np.float32)
    cells = cells_of(component.factors, table, len(table))
    return Library(component, size, table, cells, chosen[:, 0], chosen[:, 1], noise)


@dataclass(frozen=True)
class Part:
    """Some ``rows`` of a ``library``, as a catalogue would list them.

    Attributes
    ----------
    count_name : str
        The parameter that is the number of them in the catalogue.
    sources : Photometry
        What would be measured.
    factors, cells
        The component's own, and then those that depend on what was measured.
    weights : ndarray
        The number of the catalogue's sources that each stands for at the anchor.
    """

    library: Library
    count_name: str
    rows: np.ndarray
    sources: Photometry
    factors: list[Factor]
    cells: np.ndarray
    weights: np.ndarray

    @property
    def component(self) -> Component:
        return self.library.component

    def column(self, name: str) -> np.ndarray:
        """One of the library's, for these rows."""
        return self.library.table[name].to_numpy()[self.rows]


def measure_part(
    library: Library,
    observed: Observed,
    count_name: str,
    anchor: Trial,
    errors: ModelErrors,
    with_failures: bool = False,
) -> Part:
    """The rows that would be listed, with these errors of the stellar models.

    ``with_failures`` also keeps those that are detected and fail a cut. The weights of those that pass still add up to
    the component's count.
    """
    component = library.component
    further = [component.by_place] if component.by_place else []
    if component.are_clusters:
        further += observed.selection_factors

    def measure(block: slice) -> tuple[Photometry, np.ndarray, np.ndarray, np.ndarray]:
        rows = block.start + np.flatnonzero(observed.run.response.found[library.injection[block]])
        sources = _measure(library, rows, observed, errors)
        passes = observed.passes(sources)
        kept = np.flatnonzero(
            np.isfinite(sources.magnitudes[:, observed.space.lead_index]) if with_failures else passes
        )
        sources = sources.where(kept)
        columns = observed.selection_columns(sources) if component.are_clusters else {}
        if component.by_place:
            columns["distance"] = observed.space.distances(sources.places)
        cells = np.hstack([library.cells[rows[kept]], cells_of(further, columns, len(kept))])
        return sources, rows[kept], passes[kept], cells

    sources, *arrays = zip(*in_threads(measure, _blocks(len(library.table))), strict=True)
    rows, passes, cells = map(np.concatenate, arrays)
    factors = [*component.factors, *further]
    shares = shares_of(factors, cells, library.table["unit"].to_numpy()[rows], anchor)
    weights = shares * anchor.values[count_name][0] / max(shares[passes].sum(), 1e-300)
    return Part(library, count_name, rows, Photometry.join(sources), factors, cells, weights)


def _measure(library: Library, rows: np.ndarray, observed: Observed, errors: ModelErrors) -> Photometry:
    """Equation 17, with the scatter that is added to what is measured."""
    component = library.component
    magnitudes = _true_magnitudes(component, library.table, rows, observed, errors)
    log_radius = library.table["log_radius"].to_numpy()[rows]
    sources = observed.run.response.measure(magnitudes, log_radius, library.injection[rows])
    noise = library.noise[rows]
    for band, column in observed.space.bands.items():
        if component.has_stellar_models:
            sources.magnitudes[:, column] += errors.scatters[band] * noise[:, column]
        elif band != observed.space.lead:
            sources.magnitudes[:, column] += component.colour_blur * noise[:, column]
    sources.ci[:] += component.ci_blur * noise[:, -1]
    if "ci_shift" in library.table:
        sources.ci[:] += library.table["ci_shift"].to_numpy()[rows]
    # Where the catalogue would give only an upper limit, the model has no magnitude either.
    is_limit = sources.errors > observed.poorest_errors
    sources.magnitudes[is_limit] = sources.errors[is_limit] = np.nan
    return sources


def without_noise(part: Part, observed: Observed, errors: ModelErrors) -> np.ndarray:
    """(row, band): the magnitudes that would be listed on a blank, noiseless sky."""
    library = part.library
    magnitudes = _true_magnitudes(part.component, library.table, part.rows, observed, errors)
    light, _ = observed.run.response.on_blank_sky(magnitudes, part.column("log_radius"))
    blur = part.component.colour_blur * library.noise[part.rows, :-1]
    blur[:, observed.space.lead_index] = 0
    return -2.5 * np.log10(light) + blur


def _true_magnitudes(
    component: Component, table: pd.DataFrame, rows: slice | np.ndarray, observed: Observed, errors: ModelErrors
) -> np.ndarray:
    """(row, band), with the offsets of equation 15."""
    magnitudes = np.column_stack([table[f"mag_{band}"].to_numpy(float)[rows] for band in observed.run.bands])
    if component.has_stellar_models:
        magnitudes += errors.offsets_at(table["log_age"].to_numpy()[rows], observed.run.bands)
    return magnitudes


def _blocks(count: int) -> list[slice]:
    return [slice(start, start + tuning.BLOCK) for start in range(0, max(count, 1), tuning.BLOCK)]
