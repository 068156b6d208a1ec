"""Every figure, in the report's order, with its heading and caption."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure

from c4dask.core.errors import C4Error, suggest
from c4dask.tables.folder import RunFolder
from c4train.figures import accuracy, forward, functions, injections, planes, style, training
from c4train.figures.run import Run


class Entry(NamedTuple):
    make: Callable[[Run], Figure]
    heading: str
    caption: str


GALLERY = {
    "field": Entry(
        injections.field,
        "The field",
        "The image that sources are detected on, and what became of the first frame's clusters.",
    ),
    "losses": Entry(
        injections.losses, "Why clusters were lost", "The first step of the pipeline that lost each training cluster."
    ),
    "completeness_map": Entry(
        injections.completeness_map,
        "Completeness over the field",
        "Clusters just above the limit. Cells with fewer than five are blank.",
    ),
    "magnitude_offsets": Entry(
        injections.magnitude_offsets,
        "Recovered minus true magnitude",
        "Median and 16th to 84th percentile, after the mean aperture correction, for three ranges of radius.",
    ),
    "radius_laws": Entry(
        injections.radius_laws, "The radius law", "The recovered share in colour space, in this run and a second one."
    ),
    "binned_validation": Entry(
        accuracy.binned_validation,
        "Binned validation",
        "Mean completeness of the test clusters, as measured by their repeats and as predicted.",
    ),
    "one_to_one": Entry(
        accuracy.one_to_one,
        "Predicted against measured",
        "Each test cluster. Probabilities of 0 and 1 are drawn at the ends of the axes.",
    ),
    "error_cdf": Entry(
        accuracy.error_cdf,
        "The errors",
        "The floor is what a perfect model would show, from the finite number of repeats alone.",
    ),
    "calibration": Entry(accuracy.calibration, "Calibration", "Test injections, in bins of predicted completeness."),
    "mass_age_plane": Entry(
        planes.binned_and_learned,
        "Mass and age, binned and learned",
        "Both are averaged over the library's extinctions.",
    ),
    "dust_free_plane": Entry(
        planes.without_dust,
        "Mass and age without dust",
        "The dashed line is where a well-sampled cluster of the library has an absolute magnitude of −6.",
    ),
    "true_functions": Entry(
        forward.true_functions,
        "The true mass and age functions",
        "From the forward fit, with the distribution of extinction.",
    ),
    "luminosity_functions": Entry(
        forward.luminosity_functions,
        "Luminosity functions",
        "The catalogue against the best fit. The band is two standard errors.",
    ),
    "colours_and_ci": Entry(forward.colours_and_ci, "Colours and CI", "The catalogue against the best fit."),
    "colour_planes": Entry(
        forward.colour_planes, "Colour-colour diagrams", "Orange cells hold more clusters than predicted."
    ),
    "corner": Entry(forward.corner, "The posterior", "The main parameters; posterior.parquet has all of them."),
    "cluster_properties": Entry(
        forward.cluster_properties,
        "Each cluster's mass and age",
        "Medians under the fitted population, with some 68% intervals.",
    ),
    "age_function": Entry(
        functions.age_function,
        "The age function, by the binned correction",
        "Corrected counts are for all clusters in the prior's mass range, so they depend on its lower limit.",
    ),
    "mass_function": Entry(
        functions.mass_function,
        "The mass function, by the binned correction",
        "Corrected counts are for all clusters in the prior's age range.",
    ),
    "loss_curves": Entry(training.loss_curves, "Loss curves", "The run's networks, epoch by epoch."),
    "sweep": Entry(training.sweep, "The sweep", "Each trial's final validation loss; the winner is in bold."),
    "sample_size": Entry(training.sample_size, "Sample size", "Every trial has the same validation clusters."),
}


def draw(name: str, out: str | Path, *, compare: str | Path | None = None) -> Figure:
    """One of the report's figures for the run folder ``out``. Its name is that of its file in ``figures/``."""
    if name not in GALLERY:
        raise C4Error(f"there is no figure {name!r}.{suggest(name, GALLERY)} Choose from {', '.join(GALLERY)}.")
    with matplotlib.rc_context(style.PARAMETERS):
        return GALLERY[name].make(Run(RunFolder(out), compare))
