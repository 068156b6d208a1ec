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
from c4train.survey.run import SurveyRun

STREAM = 22
# A cluster's completeness is its mean fate in the places of so many injections.
PLACES = 6


def labelled_library(run: SurveyRun, count: int, seed: int, keep_confused: bool) -> pd.DataFrame:
    """An even draw from the run's built-in library, with each cluster's ``completeness``."""
    settings = validate(BuiltinLibrary, run.about["config"]["library"])
    random = np.random.default_rng([seed, STREAM])
    clusters = builtin_library(dataclasses.replace(settings, size=count), run.record.field, random, quick=True)
    clusters["r_eff"] = draw_radii(settings.radii, clusters["log_mass"].to_numpy(), random)
    magnitudes = clusters[[f"mag_{band}" for band in run.bands]].to_numpy()
    log_radius = np.log10(clusters["r_eff"].to_numpy())
    response = run.response
    outcomes = []
    for injection in response.choose(magnitudes, log_radius, random, PLACES).T:
        sources = response.measure(magnitudes, log_radius, injection)
        listed = run.record.cuts.passes(sources) & np.isfinite(sources.magnitudes[:, response.lead])
        # The response leaves out chance matches with the field's own sources. Those stay as they were.
        chance = response.confused[injection] & ~listed
        outcomes.append(np.where(chance, 1.0 if keep_confused else np.nan, listed))
    return clusters.assign(completeness=pd.DataFrame(np.transpose(outcomes)).mean(axis=1).to_numpy()).dropna()
