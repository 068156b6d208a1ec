"""Drawing the library unevenly: where completeness changes, and where a real catalogue's clusters lie.

Each cluster gets a ``weight``, the library's density over that of the draw. The aim rests on mass, age and extinction
alone, so no stars are drawn for a cluster that is not injected.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from c4dask.core.errors import C4Error
from c4dask.core.progress import progress
from c4dask.core.threads import in_threads
from c4dask.field.model import Field
from c4dask.library.builtin import PHYSICAL, with_stars
from c4dask.library.isochrones import PARSEC_EDITION
from c4dask.library.radii import draw_radii, masses_of, radius_density
from c4dask.settings.groups import AimSettings, BuiltinLibrary, LibrarySettings, RadiusSettings

AIMED_STREAM, EVEN_STREAM, PILOT_STREAM = 3, 4, 5
# Each block has a random stream of its own, so a longer campaign starts with the clusters of a shorter one.
BLOCK = 4000
CELLS = (90, 80, 15)
AGE_KNOTS = 20
# A catalogue's clusters, for each dex of mass and age: a little broader than any that has been measured.
MASS_POWER, AGE_POWER, MEAN_AV, YOUNGEST = -0.8, 0.2, 0.9, 6.0
# Magnitudes. Below STOCHASTIC_MASS, single stars scatter a cluster's light far round its mean.
EDGE_WIDTH, STOCHASTIC_MASS = 0.4, 3.7
# The share of the radii that is drawn evenly in log r, so that a fit can try other laws.
EVEN_RADII = 0.4


class Aim(NamedTuple):
    """Completeness falls at the magnitude ``limit``. ``unit_magnitude`` is that of 1 Msun at each ``log_age``.

    A library of magnitudes alone is aimed by its ``band``. Extinctions are drawn round ``mean_av``.
    A campaign keeps its aim for life, so ``parsec_edition`` tells which PARSEC table it began with.
    """

    limit: float
    log_age: list[float]
    unit_magnitude: list[float]
    per_av: float
    mean_av: float = MEAN_AV
    band: str | None = None
    parsec_edition: int = 1

    def magnitude(self, clusters: pd.DataFrame) -> np.ndarray:
        if self.band:
            return clusters[f"mag_{self.band}"].to_numpy()
        unit = np.interp(clusters["log_age"], self.log_age, self.unit_magnitude)
        return np.asarray(unit - 2.5 * clusters["log_mass"] + self.per_av * clusters["av"])


def take_aim(pilot: pd.DataFrame, band: str) -> Aim:
    """From a labelled even draw. The limit is the cut in magnitude that best splits recovered from lost."""
    ordered = pilot.sort_values(f"mag_{band}")
    seen = (ordered["recovered"] & ~ordered["confused"]).to_numpy()
    best = np.cumsum(seen - seen[: max(len(seen) // 10, 1)].mean() / 2).argmax()
    limit = round(float(ordered[f"mag_{band}"].iloc[best]), 1)
    if "log_mass" not in pilot:
        return Aim(limit, [], [], 0.0, band=band, parsec_edition=PARSEC_EDITION)
    heavy = pilot[pilot["log_mass"] >= pilot["log_mass"].median()]
    knots = np.unique(np.linspace(heavy["log_age"].min(), heavy["log_age"].max(), min(AGE_KNOTS, len(heavy) // 20 + 1)))
    hats = [np.interp(heavy["log_age"], knots, row) for row in np.eye(len(knots))]
    unit = heavy[f"mag_{band}"] + 2.5 * heavy["log_mass"]
    *levels, per_av = np.linalg.lstsq(np.column_stack([*hats, heavy["av"] - heavy["av"].mean()]), unit, rcond=1e-6)[0]
    at_no_dust = np.round(np.array(levels) - per_av * heavy["av"].mean(), 2)
    return Aim(
        limit,
        knots.round(3).tolist(),
        at_no_dust.tolist(),
        round(float(per_av), 2),
        max(MEAN_AV, round(0.3 * float(pilot["av"].max()), 1)),
        parsec_edition=PARSEC_EDITION,
    )


def odds_of(candidates: pd.DataFrame, aim: Aim, settings: AimSettings) -> np.ndarray:
    """How often to draw each of some even candidates, relative to the library. The mean is 1."""
    width = EDGE_WIDTH * (1 + 0.6 * np.clip(STOCHASTIC_MASS - masses_of(candidates), 0, None))
    depth = (aim.limit - aim.magnitude(candidates)) / width
    if aim.band:
        catalogue = 10 ** (0.4 * MASS_POWER * depth * width) * expit(depth)
    else:
        log_age = candidates["log_age"].to_numpy()
        population = MASS_POWER * candidates["log_mass"] + AGE_POWER * log_age + np.minimum(log_age - YOUNGEST, 0)
        catalogue = 10**population * np.exp(-candidates["av"] / aim.mean_av) * expit(depth)
    edge = expit(depth / 1.5) * expit(-depth / 1.5)
    aimed = sum(
        share * (np.asarray(part) + 1e-200) / np.mean(part + 1e-200)
        for share, part in ((settings.edge_share, edge), (1 - settings.edge_share, catalogue))
    )
    return np.asarray(settings.library_share + (1 - settings.library_share) * aimed)


class Drawer:
    """Draws from the built-in library's ranges, or with replacement from the ``clusters`` of a file."""

    def __init__(self, settings: LibrarySettings, field: Field, clusters: pd.DataFrame | None, seed: int) -> None:
        self.settings, self.field, self.seed = settings, field, seed
        self.steps = None
        if isinstance(settings, BuiltinLibrary):
            ranges = np.array([getattr(settings, name) for name in PHYSICAL])
            self.steps = np.ptp(ranges, axis=1) / CELLS
            middles = ranges[:, 0] + (np.indices(CELLS).reshape(len(CELLS), -1).T + 0.5) * self.steps
            clusters = pd.DataFrame(middles, columns=list(PHYSICAL))
        assert clusters is not None
        self.candidates = clusters

    def even(self, count: int, stream: int) -> pd.DataFrame:
        return self._blocks(partial(self._block, np.ones(len(self.candidates)), 0.0), count, stream, min(count, BLOCK))

    def aimed(self, count: int, aim: Aim, settings: AimSettings) -> pd.DataFrame:
        has_parsec = isinstance(self.settings, BuiltinLibrary) and "parsec" in (self.settings.isochrones or ())
        if has_parsec and aim.parsec_edition != PARSEC_EDITION:
            # The stored measurements would be paired with clusters other than those that were injected.
            raise C4Error(
                "this campaign began with another version of the PARSEC table, so its clusters cannot be drawn again "
                "or added to. Keep its size and its library.parquet as they were, or choose another out=."
            )
        odds = odds_of(self.candidates, aim, settings)
        return self._blocks(partial(self._block, odds, EVEN_RADII), count, AIMED_STREAM, BLOCK)

    def _blocks(self, draw: Callable[..., pd.DataFrame], count: int, stream: int, size: int) -> pd.DataFrame:
        streams = [np.random.default_rng([self.seed, stream, block]) for block in range(max(-(-count // BLOCK), 1))]
        blocks = []
        with progress("drawing the library", len(streams), "blocks") as advance:
            for block in in_threads(partial(draw, max(size, 1)), streams):
                blocks.append(block)
                advance(1)
        return pd.concat(blocks, ignore_index=True)[:count]

    def _block(self, odds: np.ndarray, even_radii: float, size: int, random: np.random.Generator) -> pd.DataFrame:
        chosen = random.choice(len(odds), size, p=odds / odds.sum())
        clusters, weight = self.candidates.iloc[chosen].reset_index(drop=True), 1 / odds[chosen]
        if isinstance(self.settings, BuiltinLibrary):
            clusters += random.uniform(-0.5, 0.5, clusters.shape) * self.steps
            clusters = with_stars(clusters, self.settings, self.field, random)
        if "r_eff" not in clusters:
            radii, factor = _broad_radii(self.settings.radii, masses_of(clusters), even_radii, random)
            clusters.insert(3 * ("log_mass" in clusters), "r_eff", radii)
            weight = weight * factor
        return clusters.assign(weight=weight)


def _broad_radii(
    law: RadiusSettings, log_mass: np.ndarray, share: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray | float]:
    """Radii, of which a share is even in log r; and the law's density over theirs."""
    radii, (low, high) = draw_radii(law, log_mass, random), np.log10(law.range)
    if not (share and law.continuous and low < high and (law.scatter or law.law == "flat")):
        return radii, 1.0
    radii = np.where(random.random(len(radii)) < share, 10 ** random.uniform(low, high, len(radii)), radii)
    return radii, 1 / (1 - share + share / (high - low) / radius_density(law, log_mass, radii))
