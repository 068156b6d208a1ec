"""What the catalogue would list for a cluster of any magnitudes and radius, learnt from the injections.

A cluster takes the place of an injection that is much like it. It keeps that one's fate at detection, and its
neighbours, sky and noise. Only the light that the two put into the aperture is exchanged.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from c4dask.core.errors import C4Error
from c4dask.photometry.cuts import STEPS, Cuts
from c4dask.photometry.measurements import AS_MEASURED, Photometry, is_confused

# Clusters that differ by these amounts are equally unlike: in magnitude, in dex of radius, and in each colour.
MAGNITUDE_SCALE, RADIUS_SCALE, COLOUR_SCALE = 0.08, 0.04, 0.4
# A cluster takes one of its nearest injections at random, which spreads the load evenly over them.
NEIGHBOURS = 12
FEWEST_LISTED, RADIUS_BINS, BRIGHTEST_SHARE = 50, 16, 0.3


class TooFewInjections(C4Error):
    """Too few were recovered to learn the response from."""


class Response:
    """``lead`` is the reference band, or the first that the pipeline measured if it did not measure that one."""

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
        self.lead = cuts.reference if self.has.magnitudes[cuts.reference] else int(self.has.magnitudes.argmax())
        true = table[[f"mag_{band}" for band in bands]].to_numpy(float)
        brightness, log_radius = true[:, self.lead], np.log10(table["r_eff"].to_numpy(float))
        listed = (table["recovered"] & ~table["confused"]).to_numpy()
        if listed.sum() < FEWEST_LISTED:
            raise TooFewInjections(
                f"only {listed.sum()} injections were recovered, too few to fit with. Run c4 run with "
                "campaign=aimed, or with more campaign.train_clusters."
            )
        self.log_radius = float(log_radius.min()), float(log_radius.max())
        self.limits = [_half_complete(magnitudes, listed) for magnitudes in true.T]
        self.limit, self.faintest = self.limits[self.lead], float(brightness[listed].max() + 0.3)

        bright = found & (brightness <= np.quantile(brightness[listed], BRIGHTEST_SHARE))
        losses = np.column_stack([measured.magnitudes - true, self._shapes(measured)])[bright]
        by_radius = pd.DataFrame(losses, log_radius[bright]).reset_index()
        edges = np.linspace(*self.log_radius, RADIUS_BINS + 1)[1:-1]
        self._curves = by_radius.groupby(np.digitize(log_radius[bright], edges)).median().ffill().bfill().to_numpy()

        kept = brightness < self.faintest + 1
        self._found, self._measured = found[kept], measured.where(kept)
        self.confused = table["confused"].to_numpy()[kept]
        light, shapes = self.alone(true[kept], log_radius[kept])
        self._extra_light = 10 ** (-0.4 * self._measured.magnitudes) - light
        self._extra_shapes = self._shapes(self._measured) - shapes
        self._tree = KDTree(self._points(true[kept], log_radius[kept]), balanced_tree=False)

    def alone(self, magnitudes: np.ndarray, log_radius: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flux in each band, and the ``_shapes``, that would be listed for clusters on a blank, noiseless sky."""
        values = np.transpose([np.interp(log_radius, self._curves[:, 0], curve) for curve in self._curves.T[1:]])
        losses, shapes = np.hsplit(values, [magnitudes.shape[1]])
        return 10 ** (-0.4 * (magnitudes + losses)), shapes

    def choose(
        self, magnitudes: np.ndarray, log_radius: np.ndarray, random: np.random.Generator, count: int = 2
    ) -> np.ndarray:
        """(cluster, count): an injection for each, and others that show how much the choice matters."""
        near = self._tree.query(self._points(magnitudes, log_radius), NEIGHBOURS, eps=1.0)[1]
        return np.take_along_axis(near, random.random(near.shape).argsort(axis=1)[:, :count], axis=1)

    def measure(self, magnitudes: np.ndarray, log_radius: np.ndarray, injection: np.ndarray) -> Photometry:
        """The clusters as they would be listed in these injections' places.

        A lost or confused one has no magnitudes.
        """
        (own, shapes), theirs = self.alone(magnitudes, log_radius), self._measured.where(injection)
        light = own + self._extra_light[injection]
        light[~(light > 0)] = np.nan
        light[is_confused(own[:, self.lead] / light[:, self.lead]) | ~self._found[injection]] = np.nan
        errors = theirs.errors * 10 ** (-0.4 * theirs.magnitudes) / light
        listed, shapes = -2.5 * np.log10(light), shapes + self._extra_shapes[injection]
        return Photometry(listed, errors, shapes[:, 0].copy(), theirs.places, shapes[:, 1:] + listed[:, [self.lead]])

    def _shapes(self, sources: Photometry) -> np.ndarray:
        """CI, and each further aperture's magnitude less the listed one. They depend on the radius, not the flux."""
        return np.column_stack([sources.ci, sources.extras - sources.magnitudes[:, [self.lead]]])

    def _points(self, magnitudes: np.ndarray, log_radius: np.ndarray) -> np.ndarray:
        points = (magnitudes - magnitudes[:, [self.lead]]) / COLOUR_SCALE
        points[:, self.lead] = magnitudes[:, self.lead] / MAGNITUDE_SCALE
        return np.column_stack([points, log_radius / RADIUS_SCALE])


def _half_complete(brightness: np.ndarray, listed: np.ndarray) -> float:
    """The magnitude that best splits the listed injections from the others."""
    order = np.argsort(brightness)
    seen = listed[order]
    at_best = seen[: max(int(seen.sum()) // 3, 1)].mean()
    return float(brightness[order][np.cumsum(seen - at_best / 2).argmax()])
