"""Every figure, in the report's order, with its heading and a caption that says what to look for."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure

from c4dask.core.errors import C4Error, suggest
from c4dask.tables.folder import RunFolder
from c4train.figures import (
    accuracy,
    binned,
    clusters,
    depth,
    forward,
    functions,
    functions_found,
    injections,
    planes,
    robustness,
    style,
    training,
)
from c4train.figures.run import NotApplicable, Run

ANSWER, PAPER, FIT = "answer", "paper", "fit"
CORRECTION, DEPTH, NETWORKS = "correction", "depth", "networks"


class Entry(NamedTuple):
    """It belongs in one ``part`` of the report, and applies only to tests that have the columns that it ``needs``.

    ``without_images`` is its caption where the completeness was stated, if the usual one speaks of pixels.
    """

    make: Callable[[Run], Figure]
    part: str
    heading: str
    caption: str
    needs: tuple[str, ...] = ()
    without_images: str = ""

    def caption_for(self, run: Run) -> str:
        return self.without_images if self.without_images and "stated" in run.about else self.caption

    def figure(self, run: Run) -> Figure:
        if absent := [name for name in self.needs if name not in run.train]:
            raise NotApplicable(f"This figure needs {absent[0]}, which the tests of {run.title} do not have.")
        return style.keep_as_text(self.make(run), run.names)


GALLERY = {
    "true_functions": Entry(
        functions_found.true_functions,
        ANSWER,
        "The population of clusters",
        "The fit counts all clusters, seen or not. Where it rises above the catalogue, the survey missed clusters; far "
        "from the catalogue, it is an extrapolation of the chosen model. Counts for each dex have a slope that is 1 "
        "more than that of dN/dM or dN/dT.",
    ),
    "binned_functions": Entry(
        binned.binned_functions,
        PAPER,
        "The mass and age functions in bins",
        "The mass function in bins of age, and the age function in bins of mass. The points are the catalogue's "
        "clusters, less contaminants and corrected for completeness; bins under 10% complete are left out. Each "
        "cluster's mass and age rest on the fitted population, so the points are no independent test of the curve.",
    ),
    "cluster_properties": Entry(
        clusters.cluster_properties,
        PAPER,
        "Each cluster's mass and age",
        "Medians under the fitted population, with the 68% intervals of a few. The fit does not use these values. At "
        "the solid line, half of the model clusters with little dust reach the catalogue, before any cut of the fit's "
        "own. Dustier clusters need more mass.",
    ),
    "colour_colour": Entry(
        clusters.colour_colour,
        PAPER,
        "The colours and the models' track",
        "U − B against V − I, or the nearest colours that the catalogue has. The track is that of the massive clusters "
        "in the run's library, at its median metallicity and without the fit's offsets. Dust moves a cluster along the "
        "arrow, and single bright stars scatter light clusters far from the track.",
    ),
    "catalogue_comparison": Entry(
        clusters.catalogue_comparison,
        PAPER,
        "Our masses and ages against the catalogue's",
        "The fit uses none of the catalogue's own values. The titles give the median difference and its scatter. "
        "Stripes are the ages that the catalogue's method favours, and points far from the line are often clusters "
        "that could be either young and dusty or old.",
    ),
    "zones": Entry(
        robustness.zones,
        PAPER,
        "The zones",
        "Each zone, fitted by itself. A cutoff that the data do not measure is drawn as a lower limit. A difference of "
        "under 2σ is no evidence that the zones differ.",
    ),
    "failing_histograms": Entry(
        robustness.failing_histograms,
        FIT,
        "Where the model fails",
        "The histograms that fail the test of the fit, with the worst first. The error bars are those that the model "
        "expects. Where there is no room to name every bin, those with the largest residuals are named.",
    ),
    "faint_limit": Entry(
        robustness.faint_limit,
        FIT,
        "The results against the faint limit",
        "The fit, repeated on the sources that are brighter than each limit. The points share most of their sources, "
        "so they should agree better than their errors suggest. A drift at the faint end points to contaminants or to "
        "a wrong completeness.",
    ),
    "luminosity_functions": Entry(
        forward.luminosity_functions,
        FIT,
        "Magnitudes",
        "The catalogue against the best fit, after the survey's losses. About 19 of 20 residuals should lie in the "
        "grey band. A run of them on one side near the limit points to a cut that C-4 was not told of.",
        without_images="The catalogue against the best fit, after the stated losses. About 19 of 20 residuals should "
        "lie in the grey band. A run of them on one side near the limit means that the stated curve is wrong there.",
    ),
    "colours_and_ci": Entry(
        forward.colours_and_ci,
        FIT,
        "Colours and sizes",
        "The same test for the colours and for the concentration index (CI), which grows with a source's size. A "
        "shifted colour points to a zero point, and a shifted CI to the PSF.",
        without_images="The same test for the colours. A shifted colour points to a zero point, or to a foreground "
        "extinction that was not taken out.",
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
        without_images="The completeness was stated and not measured. The points were drawn from that statement, and "
        "the network should pass through them. The dotted lines mark 50% and 90%.",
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
        "The physical network against its training set",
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
OF_THE_FIT = [name for name, entry in GALLERY.items() if entry.part in (ANSWER, PAPER, FIT)]


def draw(name: str, out: str | Path, *, compare: str | Path | None = None, fit: str | None = None) -> Figure:
    """Draw one of the report's figures.

    Parameters
    ----------
    name : str
        That of its file in ``figures/``, such as ``losses``.
    out : str or Path
        The run folder.
    compare : str or Path, optional
        A second run, for ``radius_laws``.
    fit : str, optional
        The name of a fit in the run's ``fits/`` folder. The default is the fit that has no name.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if name not in GALLERY:
        raise C4Error(f"there is no figure {name!r}.{suggest(name, GALLERY)} Choose from {', '.join(GALLERY)}.")
    folder = RunFolder(out, fit)
    if fit and not folder.inference.exists():
        fits = sorted(path.parent.name for path in folder.path.glob("fits/*/inference.json"))
        raise C4Error(f"{out} has no fit named {fit!r}. Its named fits are: {', '.join(fits) or 'none'}.")
    with matplotlib.rc_context(style.PARAMETERS):
        return GALLERY[name].figure(Run(folder, compare))
