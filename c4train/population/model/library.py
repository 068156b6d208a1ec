"""Importance sampling of a component's properties (equation 14).

A library is a table with each row's properties, its true ``mag_<BAND>``, and its ``unit``: one over the number of rows
that its cells expect. Times the factors' tables, that is the share of the whole population that the row stands for.
Rows with one ``origin`` share their stars, and so their noise. A ``ci_shift`` is added to the measured CI.
"""

import math
from collections.abc import Sequence

import numpy as np

from c4train.population.model.factors import Factor
from c4train.population.model.parameters import Trial

# Each property is drawn from this power of its distribution, which still serves when the fit moves on.
BROADENING = 0.8
Columns = dict[str, np.ndarray]


def with_properties(rows: Columns, factors: Sequence[Factor], trials: Trial, random: np.random.Generator) -> Columns:
    """Equation 14: the rows with what each factor is over, drawn from its mean in these trials."""
    for factor in factors:
        rows = with_cells(rows, factor, odds_of(factor, trials), random)
    return rows


def odds_of(factor: Factor, trials: Trial) -> np.ndarray:
    """Equation 14: the odds with which each cell is drawn."""
    shares = factor.table(trials).mean(axis=-1) ** BROADENING
    shares /= shares.sum(axis=factor.own_axes, keepdims=True)
    return shares + factor.even_share * shares.mean()


def with_cells(rows: Columns, factor: Factor, odds: np.ndarray, random: np.random.Generator) -> Columns:
    """The rows with what one factor is over. A cell is drawn by its ``odds``, and a value evenly within it."""
    count = len(rows["unit"])
    own_shape = factor.shape[len(factor.axes) - len(factor.over) :]
    own_cells = math.prod(own_shape)
    chances = odds.reshape(-1, own_cells)
    chances = chances / chances.sum(axis=1, keepdims=True)

    # Each cell of what is given has chances that sum to 1, so its own stretch of the running sum starts at its index.
    lowest = {name: np.full(count, axis.edges[0]) for name, axis in factor.over.items()}
    given = factor.cells(rows | lowest) // own_cells
    cells = np.searchsorted(np.cumsum(chances), given + random.random(count))
    cells = np.clip(cells, given * own_cells, (given + 1) * own_cells - 1)

    drawn = {"unit": rows["unit"] / chances.ravel()[cells]}
    for (name, axis), index in zip(factor.over.items(), np.unravel_index(cells % own_cells, own_shape), strict=True):
        drawn[name] = random.uniform(axis.edges[index], axis.edges[index + 1])
    return rows | drawn


def systematic_sample(odds: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """So many indices, each as often as its odds ask to within one."""
    places = (np.arange(count) + random.random()) / max(count, 1) * odds.sum()
    return np.minimum(np.searchsorted(np.cumsum(odds), places), len(odds) - 1)
