"""A sample's counts, and those that any trial of the parameters predicts (equation 22)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from c4dask.core.threads import in_threads
from c4dask.photometry.measurements import Photometry
from c4train.population.data.catalogue import Observed
from c4train.population.inference import tuning
from c4train.population.inference.basis import Everything, View, design_matrix
from c4train.population.inference.parts import Part
from c4train.population.inference.rows import Rows
from c4train.population.inference.slopes import slopes_of
from c4train.population.inference.surrogate import Surrogate
from c4train.population.model.parameters import Trial
from c4train.population.model.systematics import KNOT_AGES, ModelErrors


@dataclass(frozen=True)
class Prediction:
    """One sample's ``counts``, which are the sums of the ``views``' functions over its sources, and their model.

    Attributes
    ----------
    rows : list of Rows
        Each part's listed rows. Their design has one more function than the views, which is 1 for every row.
    errors : ModelErrors
        Those that the parts were measured with.
    by_offset, by_variance : dict
        The parts' ``Slopes``, added up. ``seen_by_offset`` is that of the first part alone.
    surrogates : list of Surrogate
        If there are any, they are summed in place of the rows.
    """

    observed: Observed
    views: Sequence[View]
    counts: np.ndarray
    parts: Sequence[Part]
    rows: Sequence[Rows]
    errors: ModelErrors
    by_offset: dict[str, np.ndarray]
    by_variance: dict[str, np.ndarray]
    seen_by_offset: dict[str, np.ndarray]
    surrogates: Sequence[Surrogate] = ()

    @property
    def size(self) -> int:
        return len(self.counts)

    def expected(self, trial: Trial) -> np.ndarray:
        """Equation 22: (function, trial), with the anchor's offsets."""
        expected = np.zeros((self.size, trial.size))
        if self.errors.scatters:
            anchor = self.errors.scatters
            variances = [trial.values[f"scatter_{band}"] ** 2 - anchor[band] ** 2 for band in self.by_variance]
            expected += np.column_stack(list(self.by_variance.values())) @ np.array(variances)
        summed: Sequence[Rows | Surrogate] = self.surrogates or self.rows
        for part, rows in zip(self.parts, summed, strict=True):
            totals = rows.totals(trial)
            expected += totals[:-1] * (trial.values[part.count_name] / (totals[-1] + 1e-300))
        return expected

    def near(self, centre: Trial) -> "Prediction":
        """With surrogates for the rows, which serve near this trial."""
        return replace(self, surrogates=[Surrogate(rows, centre) for rows in self.rows])


def predict(
    observed: Observed, parts: Sequence[Part], views: Sequence[View], anchor: Trial, errors: ModelErrors
) -> Prediction:
    """``parts`` were measured at the ``anchor``, with these ``errors``."""
    space = observed.space
    counts = design_matrix(views, space.coordinates(observed.sources)).astype(float).sum(axis=0)
    by_offset = {band: np.zeros((len(counts), len(KNOT_AGES))) for band in space.bands}
    by_variance = {band: np.zeros(len(counts)) for band in space.bands}
    seen_by_offset = {band: np.zeros(len(KNOT_AGES)) for band in space.bands}
    for part in parts:
        if part.component.has_stellar_models:
            slopes = slopes_of(part, observed, views, anchor, errors)
            for band in space.bands:
                by_offset[band] += slopes.by_offset[band]
                by_variance[band] += slopes.by_variance[band]
            if part is parts[0]:
                seen_by_offset = slopes.seen
    rows = [Rows(part.factors, part.cells, part.column("unit"), design_of(part, observed, views)) for part in parts]
    return Prediction(observed, views, counts, parts, rows, errors, by_offset, by_variance, seen_by_offset)


def design_of(part: Part, observed: Observed, views: Sequence[View]) -> sparse.csr_array:
    """(row, function), with a last function that is 1 for every row."""

    def block(start: int) -> sparse.csr_array:
        sources = Photometry(*(column[start : start + tuning.BLOCK] for column in part.sources))
        return design_matrix([*views, Everything()], observed.space.coordinates(sources))

    return sparse.vstack(list(in_threads(block, range(0, max(len(part.rows), 1), tuning.BLOCK))), format="csr")
