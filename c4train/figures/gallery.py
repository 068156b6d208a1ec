"""Every figure, in the report's order, with its heading and a caption that says what to look for."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure

from c4dask.core.errors import C4Error, suggest
from c4dask.tables.folder import RunFolder
from c4train.figures import accuracy, depth, forward, functions, functions_found, injections, planes, style, training
from c4train.figures.run import NotApplicable, Run

ANSWER, FIT, CORRECTION, DEPTH, NETWORKS = "answer", "fit", "correction", "depth", "networks"


class Entry(NamedTuple):
    """It belongs in one ``part`` of the report, and applies only to tests that have the columns that it ``needs``."""

    make: Callable[[Run], Figure]
    part: str
    heading: str
    caption: str
    needs: tuple[str, ...] = ()

    def figure(self, run: Run) -> Figure:
        if absent := [name for name in self.needs if name not in run.train]:
            raise NotApplicable(f"This figure needs {absent[0]}, which the tests of {run.title} do not have.")
        return self.make(run)


GALLERY = {
    "true_functions": Entry(
        functions_found.true_functions,
        ANSWER,
        "The population of clusters",
        "The fit counts all clusters, seen or not. Where it rises above the catalogue, the survey missed clusters; far "
        "from the catalogue, it is an extrapolation of the chosen model. Counts for each dex have a slope that is 1 "
        "more than that of dN/dM or dN/dT.",
    ),
    "luminosity_functions": Entry(
        forward.luminosity_functions,
        FIT,
        "Magnitudes",
        "The catalogue against the best fit, after the survey's losses. About 19 of 20 residuals should lie in the "
        "grey band. A run of them on one side near the limit points to a cut that C-4 was not told of.",
    ),
    "colours_and_ci": Entry(
        forward.colours_and_ci,
        FIT,
        "Colours and sizes",
        "The same test for the colours and for the concentration index (CI), which grows with a source's size. A "
        "shifted colour points to a zero point, and a shifted CI to the PSF.",
    ),
    "colour_planes": Entry(
        forward.colour_planes,
        FIT,
        "Colour diagrams",
        "Orange cells hold more sources than predicted, and purple ones fewer. Scattered cells are noise; a patch of "
        "one colour is a kind of source that the model lacks.",
    ),
    "corner": Entry(
        forward.corner,
        FIT,
        "How the parameters trade off",
        "The posterior of the main parameters. A tilted cloud means that two of them can stand in for each other, "
        "and a flat histogram that the data do not constrain one.",
    ),
    "cluster_properties": Entry(
        forward.cluster_properties,
        FIT,
        "Each cluster's mass and age",
        "Medians under the fitted population, with the 68% intervals of a few. The empty corner of old, light clusters "
        "lies below the survey's limit. The fit does not use these values.",
    ),
    "mass_function": Entry(
        functions.mass_function,
        CORRECTION,
        "The mass function",
        "The catalogue's own masses, counted in bins and divided by the completeness, for all clusters in the prior's "
        "range of age. Distrust the bins in which the lower panel falls under about 0.1.",
        ("log_mass",),
    ),
    "age_function": Entry(
        functions.age_function,
        CORRECTION,
        "The age function",
        "The same for the catalogue's own ages. The corrected counts include every cluster in the prior's range of "
        "mass, so their height depends on its lower end.",
        ("log_mass",),
    ),
    "completeness_curve": Entry(
        depth.completeness_curve,
        DEPTH,
        "Completeness against magnitude",
        "The share of the artificial sources that reached the catalogue, where the selection has the bands that it "
        "needs. The network should pass through the points. The dotted lines mark 50% and 90%.",
    ),
    "local_completeness": Entry(
        depth.local_completeness,
        DEPTH,
        "Completeness against size and background",
        "The same, for sources of different sizes and on different backgrounds. If the curves lie far apart, no single "
        "limit describes the catalogue.",
    ),
    "cutouts": Entry(
        depth.cutouts,
        DEPTH,
        "Artificial clusters near the limit",
        "Each lies in the middle of its cut-out of the reference band. They should look like your catalogue's faintest "
        "clusters; if they look sharper or softer, check the PSF.",
        ("frame",),
    ),
    "losses": Entry(
        injections.losses,
        DEPTH,
        "Why clusters were lost",
        "The first step of the pipeline that lost each artificial cluster. The step that grows first as clusters "
        "fade is the one that sets the catalogue's limit.",
        ("frame",),
    ),
    "sources": Entry(
        injections.sources,
        DEPTH,
        "The sources that C-4 finds",
        "Those in the catalogue should avoid edges and the spikes of stars, and form one cloud between the cuts. "
        "Sources below the stars' concentration index (CI) are cosmic rays or noise, and the widest are galaxies.",
        ("frame",),
    ),
    "field": Entry(
        injections.field,
        DEPTH,
        "The field",
        "The image that sources are detected on, and one batch of artificial clusters. They should fall where the real "
        "clusters do.",
        ("frame",),
    ),
    "completeness_map": Entry(
        injections.completeness_map,
        DEPTH,
        "Completeness over the field",
        "The recovered share of the sources just above the limit. Dark cells show crowding, bright backgrounds and "
        "gaps in a band. Cells with fewer than five sources are blank.",
        ("x", "y"),
    ),
    "magnitude_offsets": Entry(
        injections.magnitude_offsets,
        DEPTH,
        "Measured minus true magnitude",
        "The median and the 16th to 84th percentiles. One aperture correction serves all sizes, so large clusters are "
        "measured too faint. The population fit allows for that.",
        ("r_eff", "x"),
    ),
    "dust_free_plane": Entry(
        planes.without_dust,
        DEPTH,
        "Completeness against mass and age",
        "Clusters fade as they age, so the 50% limit in mass rises. The dashed line marks an absolute magnitude of −6, "
        "the usual cut of young cluster surveys.",
        ("log_mass",),
    ),
    "radius_laws": Entry(
        injections.radius_laws,
        DEPTH,
        "The effect of the clusters' sizes",
        "The recovered share in this run, and in one with another distribution of radii. Where they differ, the "
        "completeness depends on sizes that you must assume.",
        ("log_mass", "x"),
    ),
    "calibration": Entry(
        accuracy.calibration,
        NETWORKS,
        "Calibration",
        "Of the test sources that were given each probability, the share that was recovered. A well-calibrated "
        "estimator follows the diagonal.",
    ),
    "binned_validation": Entry(
        accuracy.binned_validation,
        NETWORKS,
        "Mean completeness of the test sources",
        "The networks never saw these sources. Their lines should pass through the points in every panel.",
    ),
    "one_to_one": Entry(
        accuracy.one_to_one,
        NETWORKS,
        "Predicted against measured",
        "Each test cluster was injected many times. They should gather round the diagonal; the stripes come from the "
        "finite number of repeats. Probabilities of 0 and 1 are drawn at the ends of the axes.",
        ("frame",),
    ),
    "error_cdf": Entry(
        accuracy.error_cdf,
        NETWORKS,
        "The errors of each estimator",
        "A higher curve is better. The binomial floor is what a perfect model would show, given the finite number of "
        "repeats.",
        ("log_mass",),
    ),
    "mass_age_plane": Entry(
        planes.binned_and_learned,
        NETWORKS,
        "The physical network against the injections",
        "The right panel should be a smooth version of the left. Both are averaged over the library's extinctions.",
        ("log_mass",),
    ),
    "loss_curves": Entry(
        training.loss_curves,
        NETWORKS,
        "Training",
        "Both curves should level off. A validation loss that rises again means overfitting. The two can lie far "
        "apart, since training gives more weight to the hard cases near the limit.",
    ),
    "sweep": Entry(
        training.sweep, NETWORKS, "The sweep of training settings", "Lower is better, and the winner is in bold."
    ),
    "sample_size": Entry(
        training.sample_size,
        NETWORKS,
        "How many injections are enough",
        "Where the curves flatten, more injections no longer improve the networks.",
    ),
}


def draw(name: str, out: str | Path, *, compare: str | Path | None = None) -> Figure:
    """Draw one of the report's figures.

    Parameters
    ----------
    name : str
        That of its file in ``figures/``, such as ``losses``.
    out : str or Path
        The run folder.
    compare : str or Path, optional
        A second run, for ``radius_laws``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if name not in GALLERY:
        raise C4Error(f"there is no figure {name!r}.{suggest(name, GALLERY)} Choose from {', '.join(GALLERY)}.")
    with matplotlib.rc_context(style.PARAMETERS):
        return GALLERY[name].figure(Run(RunFolder(out), compare))
