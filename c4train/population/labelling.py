"""More clusters for the physical network to learn from, labelled by the response instead of by injection.

Clusters of one mass and age differ much in their light, so that network needs many, and these cost no pixels.
"""

import dataclasses

import numpy as np
import pandas as pd

from c4dask.library.builtin import builtin_library
from c4dask.library.radii import draw_radii
from c4dask.settings.groups import BuiltinLibrary
from c4dask.settings.schema import validate
from c4train.population.run import Run

STREAM = 22


def labelled_library(run: Run, count: int, seed: int, keep_confused: bool) -> pd.DataFrame:
    """An even draw from the run's built-in library, with each cluster's ``completeness``."""
    settings, random = validate(BuiltinLibrary, run.about["config"]["library"]), np.random.default_rng([seed, STREAM])
    clusters = builtin_library(dataclasses.replace(settings, size=count), run.field, random, quick=True)
    clusters["r_eff"] = draw_radii(settings.radii, clusters["log_mass"].to_numpy(), random)
    magnitudes, log_radius = (
        clusters[[f"mag_{band}" for band in run.bands]].to_numpy(),
        np.log10(clusters["r_eff"].to_numpy()),
    )
    response, outcomes = run.response, []
    for injection in response.choose(magnitudes, log_radius, random, 6).T:
        sources = response.measure(magnitudes, log_radius, injection)
        listed = run.cuts.passes(sources) & np.isfinite(sources.magnitudes[:, response.lead])
        # The response leaves out chance matches with the field's own sources. Those stay as they were.
        chance = response.confused[injection] & ~listed
        outcomes.append(np.where(chance, 1.0 if keep_confused else np.nan, listed))
    return clusters.assign(completeness=pd.DataFrame(outcomes).mean().to_numpy()).dropna()
