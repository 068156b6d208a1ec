"""How the errors of the stellar models move the counts, to first order (equation 23)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from c4dask.core.compiled import compiled
from c4dask.core.threads import in_threads
from c4train.population.data.catalogue import Observed
from c4train.population.inference import tuning
from c4train.population.inference.basis import Everything, View
from c4train.population.inference.parts import Part, measure_part
from c4train.population.model.parameters import Trial
from c4train.population.model.systematics import KNOT_AGES, ModelErrors, between_knots

KNOTS = len(KNOT_AGES)


class Slopes(NamedTuple):
    """By band, for a catalogue of the same size.

    ``by_offset`` (function, knot) and ``by_variance`` (function) are the slopes of the counts with the offset at each
    knot of age and with the square of the scatter. ``seen`` (knot) is that of ln of the share that is listed.
    """

    by_offset: dict[str, np.ndarray]
    by_variance: dict[str, np.ndarray]
    seen: dict[str, np.ndarray]


def slopes_of(whole: Part, observed: Observed, views: Sequence[View], anchor: Trial, errors: ModelErrors) -> Slopes:
    """Those of one part that has stellar models."""
    library = whole.library.every(max(round(len(whole.library.table) / tuning.SHIFTED_ROWS), 1))
    part = measure_part(library, observed, whole.count_name, anchor, errors, with_failures=True)
    space = observed.space
    # The last row of every sum is then the number that is listed.
    views = [*views, Everything()]
    knot, share = between_knots(part.column("log_age"))
    coordinates = space.coordinates(part.sources)
    passed = observed.passes(part.sources)
    listed = np.where(passed, part.weights, 0)
    growth = part.component.growth_with_offset(anchor, part.cells)
    at_anchor = []
    by_grey_offset = []
    for view in views:
        evaluated = view.evaluate(coordinates)
        at_anchor.append(_sums_by_knot(*evaluated, view.size, listed, knot, share))
        by_grey_offset.append(_sums_by_knot(*evaluated, view.size, listed * growth, knot, share))

    def sums_after_shifts(band: str) -> list[np.ndarray]:
        sums = []
        for step in (-tuning.SHIFT, tuning.SHIFT):
            magnitudes = part.sources.magnitudes.copy()
            magnitudes[:, space.bands[band]] += step
            sources = part.sources._replace(magnitudes=magnitudes)
            passes = observed.passes(sources)
            weights = np.where(passes, part.weights, 0)
            moved = space.coordinates(sources)
            # A view that does not look at this band changes only by the rows that cross a cut.
            crossing = np.flatnonzero(passes != passed)
            of_crossing = {name: values[crossing] for name, values in coordinates.items()}
            gained = (weights - listed)[crossing], knot[crossing], share[crossing]
            by_view = [
                _sums_by_knot(*view.evaluate(moved), view.size, weights, knot, share)
                if space.depends_on(view.axes, band)
                else before + _sums_by_knot(*view.evaluate(of_crossing), view.size, *gained)
                for view, before in zip(views, at_anchor, strict=True)
            ]
            sums.append(np.vstack(by_view))
        return sums

    counts = np.vstack(at_anchor).sum(axis=1)
    shape = counts[:-1] / max(counts[-1], 1e-300)
    by_offset = {}
    by_variance = {}
    for band, (brighter, fainter) in zip(space.bands, in_threads(sums_after_shifts, space.bands), strict=True):
        by_offset[band] = (fainter - brighter) / (2 * tuning.SHIFT)
        curvature = ((fainter + brighter).sum(axis=1) - 2 * counts) / (2 * tuning.SHIFT**2)
        by_variance[band] = curvature[:-1] - shape * curvature[-1]
    # A shift of what was measured cannot move the detection. A change of every mass does, and is a shift of all bands.
    of_the_others = sum(slope for band, slope in by_offset.items() if band != space.lead)
    by_offset[space.lead] = np.vstack(by_grey_offset) - of_the_others
    return Slopes(
        by_offset={band: slope[:-1] - shape[:, None] * slope[-1] for band, slope in by_offset.items()},
        by_variance=by_variance,
        seen={band: slope[-1] / max(counts[-1], 1e-300) for band, slope in by_offset.items()},
    )


@compiled
def _sums_by_knot(
    functions: np.ndarray, values: np.ndarray, size: int, weights: np.ndarray, knot: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """(function, knot). Each row's weight is divided between its ``knot`` of age and the next, which gets ``share``."""
    sums = np.zeros((size, KNOTS))
    for row in range(len(weights)):
        older = weights[row] * share[row]
        younger = weights[row] - older
        at = np.uint64(knot[row])
        for entry in range(functions.shape[1]):
            function = np.uint64(functions[row, entry])
            sums[function, at] += younger * values[row, entry]
            sums[function, at + np.uint64(1)] += older * values[row, entry]
    return sums
