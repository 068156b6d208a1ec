"""What the catalogue would list for a cluster of any magnitudes and radius, learnt from the injections.

A cluster takes the place of an injection that is much like it. It keeps that one's fate at detection, and its
neighbours, sky and noise. Only the light that the two put into the aperture is exchanged.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from c4dask.core.errors import C4Error
from c4dask.photometry.cuts import STEPS, Cuts
from c4dask.photometry.measurements import AS_MEASURED, Photometry, is_confused

# Clusters that differ by these amounts are equally unlike: in magnitude, in dex of radius, and in each colour.
MAGNITUDE_SCALE = 0.08
RADIUS_SCALE = 0.04
COLOUR_SCALE = 0.4
USUAL_COLOURS = 4
# A cluster takes one of its nearest injections at random, which spreads the load evenly over them.
NEIGHBOURS = 12
# The search may skip a branch of its tree unless that is this much nearer. It is then twice as quick, and the
# injections that it finds lie a tenth farther away.
SEARCH_SLACK = 5.0
FEWEST_LISTED = 50
# Aperture losses are medians in so many bins of radius, over this share of the listed injections.
RADIUS_BINS = 16
BRIGHTEST_SHARE = 0.3
# No cluster is listed that is this many magnitudes fainter than every listed injection.
PAST_THE_FAINTEST = 0.3
# The completeness is tabulated in so many steps of magnitude, and smoothed over a few.
STEP = 0.05
STEP_COUNT = 120
SMOOTHING_STEPS = 3.0
# The floor of ``worth_drawing``.
LEAST_WORTH = 0.02


class TooFewInjections(C4Error):
    """Too few were recovered to learn the response from."""


class Response:
    """The survey's response, from a table of injections.

    Attributes
    ----------
    has : Photometry
        Whether the pipeline made each kind of measurement.
    lead : int
        The index of the reference band, or of the first that the pipeline measured if it did not measure that one.
    limits : list of float
        The true magnitude in each band at which the completeness has halved. ``limit`` is the leading band's.
    faintest : float
        The true magnitude in the leading band past which nothing is listed.
    found, confused : ndarray
        For each injection that ``choose`` can give, whether it was detected, and whether it was mostly another source.
    log_radius : tuple of float
        The range of the injections' radii, in log pc.
    """

    def __init__(
        self, table: pd.DataFrame, bands: Sequence[str], cuts: Cuts, has_classifier: bool, extras: Sequence[str] = ()
    ) -> None:
        measured = Photometry.from_table(table, bands, AS_MEASURED, extras)
        # Of a source that an earlier cut lost, nobody asked the classifier.
        unlisted = STEPS[: STEPS.index("classifier" if has_classifier else "detection") + 1]
        found = ~table["lost_at"].isin(unlisted).to_numpy()
        self.has = Photometry(*(np.isfinite(column[found]).any(axis=0) for column in measured))
        if found.any() and not self.has.magnitudes.any():
            raise C4Error(
                "no band has magnitudes for the recovered injections. With your own pipeline, its catalogues must "
                "list them: see engine.columns."
            )
        listed = (table["recovered"] & ~table["confused"]).to_numpy()
        if listed.sum() < FEWEST_LISTED:
            raise TooFewInjections(
                f"only {listed.sum()} injections were recovered, too few to fit with. Run c4 run with "
                "campaign=aimed, or with more campaign.train_clusters."
            )

        self.lead = cuts.reference if self.has.magnitudes[cuts.reference] else int(self.has.magnitudes.argmax())
        true = table[[f"mag_{band}" for band in bands]].to_numpy(float)
        brightness = true[:, self.lead]
        log_radius = np.log10(table["r_eff"].to_numpy(float))
        self.log_radius = float(log_radius.min()), float(log_radius.max())
        self.limits = [_half_complete(magnitudes, listed) for magnitudes in true.T]
        self.limit = self.limits[self.lead]
        self.faintest = float(brightness[listed].max() + PAST_THE_FAINTEST)

        self._completeness = _completeness_by_step((self.faintest - brightness) / STEP, listed)
        # The first value is for all that lie past the faintest.
        self._worth = np.concatenate([[LEAST_WORTH / 10], np.maximum(self._completeness**0.7, LEAST_WORTH)])

        bright = found & (brightness <= np.quantile(brightness[listed], BRIGHTEST_SHARE))
        losses = np.column_stack([measured.magnitudes - true, self._shapes(measured)])
        self._curve_radii, self._curves = _median_curves(log_radius[bright], losses[bright], self.log_radius)

        kept = brightness < self.faintest + 1
        self.confused = table["confused"].to_numpy()[kept]
        self.found = found[kept]
        self._measured = measured.where(kept)
        light, shapes = self.on_blank_sky(true[kept], log_radius[kept])
        self._extra_light = 10 ** (-0.4 * self._measured.magnitudes) - light
        self._extra_shapes = self._shapes(self._measured) - shapes
        self._tree = KDTree(self._points(true[kept], log_radius[kept]), balanced_tree=False)

    def completeness(self, magnitude: np.ndarray, band: int) -> np.ndarray:
        """The share of the injections that is listed, at these true magnitudes in one band.

        Another band's curve is taken to be the leading band's, moved to its own limit.
        """
        in_lead = magnitude - (self.limits[band] - self.limit)
        return np.interp((self.faintest - in_lead) / STEP - 0.5, np.arange(STEP_COUNT), self._completeness)

    def worth_drawing(self, magnitude: np.ndarray) -> np.ndarray:
        """Equation 14: how densely a library should draw clusters of these true magnitudes in the leading band.

        It follows the injections' completeness, but falls more slowly, and never to zero.
        """
        steps = (self.faintest - magnitude) / STEP
        return self._worth[np.clip(steps + 1, 0, len(self._worth) - 1).astype(np.intp)]

    def on_blank_sky(self, magnitudes: np.ndarray, log_radius: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flux in each band, and the ``_shapes``, that would be listed for clusters on a blank, noiseless sky."""
        values = np.transpose([np.interp(log_radius, self._curve_radii, curve) for curve in self._curves])
        losses, shapes = np.hsplit(values, [magnitudes.shape[1]])
        return 10 ** (-0.4 * (magnitudes + losses)), shapes

    def choose(
        self, magnitudes: np.ndarray, log_radius: np.ndarray, random: np.random.Generator, count: int = 2
    ) -> np.ndarray:
        """(cluster, count): different injections that are near each cluster, by equation 16."""
        near = self._tree.query(self._points(magnitudes, log_radius), NEIGHBOURS, eps=SEARCH_SLACK)[1]
        return random.permuted(near, axis=1)[:, :count]

    def measure(self, magnitudes: np.ndarray, log_radius: np.ndarray, injection: np.ndarray) -> Photometry:
        """Equation 17: the clusters as they would be listed in these injections' places.

        A lost or confused one has no magnitudes.
        """
        own_light, own_shapes = self.on_blank_sky(magnitudes, log_radius)
        theirs = self._measured.where(injection)
        light = own_light + self._extra_light[injection]
        light[~(light > 0)] = np.nan
        own_share = own_light[:, self.lead] / light[:, self.lead]
        light[is_confused(own_share) | ~self.found[injection]] = np.nan
        errors = theirs.errors * 10 ** (-0.4 * theirs.magnitudes) / light
        listed = -2.5 * np.log10(light)
        shapes = own_shapes + self._extra_shapes[injection]
        return Photometry(listed, errors, shapes[:, 0].copy(), theirs.places, shapes[:, 1:] + listed[:, [self.lead]])

    def _shapes(self, sources: Photometry) -> np.ndarray:
        """CI, and each further aperture's magnitude less the listed one. They depend on the radius, not the flux."""
        return np.column_stack([sources.ci, sources.extras - sources.magnitudes[:, [self.lead]]])

    def _points(self, magnitudes: np.ndarray, log_radius: np.ndarray) -> np.ndarray:
        """Equation 16: the coordinates in which clusters are near or far."""
        # Many colours must not outweigh the magnitude and the radius, on which the detection depends far more.
        colour_scale = COLOUR_SCALE * np.sqrt(max((magnitudes.shape[1] - 1) / USUAL_COLOURS, 1))
        points = (magnitudes - magnitudes[:, [self.lead]]) / colour_scale
        points[:, self.lead] = magnitudes[:, self.lead] / MAGNITUDE_SCALE
        return np.column_stack([points, log_radius / RADIUS_SCALE])


def _median_curves(
    log_radius: np.ndarray, values: np.ndarray, limits: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """The median radius in each bin of radius, and the medians (column, bin) of ``values`` there."""
    inner_edges = np.linspace(*limits, RADIUS_BINS + 1)[1:-1]
    table = pd.DataFrame(np.column_stack([log_radius, values]))
    medians = table.groupby(np.digitize(log_radius, inner_edges)).median().ffill().bfill().to_numpy().T
    return medians[0], medians[1:]


def _completeness_by_step(steps: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """In each step of magnitude above the faintest. The last value holds for all brighter ones."""
    inside = steps > 0
    step = np.minimum(steps[inside], STEP_COUNT - 1).astype(int)
    seen, made = (
        gaussian_filter1d(np.bincount(step, each, STEP_COUNT), SMOOTHING_STEPS)
        for each in (listed[inside], np.ones(len(step)))
    )
    # Where no injection was made, the survey is taken to list everything.
    return np.asarray((seen + 0.01) / (made + 0.01))


def _half_complete(brightness: np.ndarray, listed: np.ndarray) -> float:
    """The magnitude that best splits the listed injections from the others."""
    order = np.argsort(brightness)
    seen = listed[order]
    plateau = seen[: max(int(seen.sum()) // 3, 1)].mean()
    return float(brightness[order][np.cumsum(seen - plateau / 2).argmax()])
