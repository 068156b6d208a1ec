"""How like a real source each of the model's is, by that source's own errors and upper limits (equation 36)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from c4dask.photometry.measurements import Photometry
from c4train.population.data.catalogue import Observed
from c4train.population.inference.parts import Part, without_noise
from c4train.population.model.systematics import ModelErrors

# The widths of the kernel, which let a finite library stand for all clusters: in each band, in brightness and in CI.
BAND_WIDTH = 0.035
BRIGHTNESS_WIDTH = 0.3
CI_WIDTH = 0.12
# A neighbour can spoil one band far beyond its error, so the kernel is Student's t.
DEGREES_OF_FREEDOM = 10
# The signal to noise of an upper limit, and the least chance that a source passes for fainter than one.
LIMIT_SIGMAS = 3.0
WRONG_LIMIT = 0.02
# The model's noise is measured on about so many rows, and on those with errors over LARGE_ERROR magnitudes.
NOISE_ROWS = 20_000
LARGE_ERROR = 0.03
MOST_CORRELATION = 0.9


class Noise(NamedTuple):
    """A listed error times its band's ``scale`` is the true scatter. ``usual`` stands in for one that is not listed."""

    scale: np.ndarray
    correlation: float
    usual: np.ndarray
    floor: np.ndarray


class Likeness:
    """The rows of some ``parts``, one after another. ``brightness`` is their noiseless leading magnitude."""

    def __init__(self, parts: Sequence[Part], observed: Observed, errors: ModelErrors) -> None:
        self.observed = observed
        self.bands = np.array(list(observed.space.bands.values()))
        self.lead = list(observed.space.bands).index(observed.space.lead)
        measured = Photometry.join([part.sources for part in parts])
        magnitudes = np.vstack([without_noise(part, observed, errors) for part in parts])[:, self.bands]
        self.brightness = magnitudes[:, self.lead]
        self.colours = np.nan_to_num(magnitudes - self.brightness[:, None])
        self.ci = measured.ci
        scatters = np.array([errors.scatters[band] for band in observed.space.bands])
        self.noise = _noise(measured.magnitudes[:, self.bands] - magnitudes, measured.errors[:, self.bands], scatters)

    def of(self, sources: np.ndarray, rows: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
        """(source, row): the likelihood of some listed sources, and their squared distance from each row.

        ``width`` is the kernel's in brightness.
        """
        listed = self.observed.listed
        magnitudes = listed.sources.magnitudes[np.ix_(sources, self.bands)]
        brightness = magnitudes[:, [self.lead]]
        known = np.isfinite(magnitudes)
        theirs = np.nan_to_num(magnitudes - brightness)
        ours = self.colours[rows]
        precisions = self._precisions(listed.sources.errors[np.ix_(sources, self.bands)], known)

        # The quadratic form, multiplied out so that it is a product of matrices.
        pulled = np.einsum("sab,sb->sa", precisions, theirs)
        products = (ours[:, :, None] * ours[:, None, :]).reshape(len(rows), -1)
        squares = precisions.reshape(len(sources), -1) @ products.T - 2 * pulled @ ours.T
        squares = np.maximum(squares + (pulled * theirs).sum(axis=1, keepdims=True), 0).astype(np.float32)
        if self.observed.space.has_ci:
            squares += np.nan_to_num((listed.sources.ci[sources, None] - self.ci[rows]) / CI_WIDTH) ** 2
        dimensions = known.sum(axis=1, keepdims=True) - 1 + self.observed.space.has_ci
        power = ((DEGREES_OF_FREEDOM + dimensions) / 2).astype(np.float32)
        apart = (((brightness - self.brightness[rows]) / width) ** 2).astype(np.float32)
        likelihood = np.exp(-power * np.log1p(squares / DEGREES_OF_FREEDOM) - apart / 2)

        limits = listed.limits[np.ix_(sources, self.bands)]
        for source, band in np.argwhere(np.isfinite(limits)):
            over_limit = 10 ** (0.4 * (limits[source, band] - brightness[source] - ours[:, band]))
            likelihood[source] *= WRONG_LIMIT + ndtr(LIMIT_SIGMAS * (1 - over_limit))
        return likelihood, squares + apart

    def _precisions(self, errors: np.ndarray, known: np.ndarray) -> np.ndarray:
        """(source, band, band): the inverse covariance of the known bands, with a shift of all of them left free."""
        noise = self.noise
        sigmas = np.where(np.isfinite(errors), errors, noise.usual) * noise.scale
        unit = np.eye(len(self.bands))
        correlations = noise.correlation + (1 - noise.correlation) * unit
        covariances = sigmas[:, :, None] * sigmas[:, None, :] * correlations + np.diag(noise.floor**2)
        both_known = known[:, :, None] & known[:, None, :]
        precisions = np.linalg.inv(np.where(both_known, covariances, unit)) * both_known
        sums = precisions.sum(axis=2)
        return precisions - sums[:, :, None] * sums[:, None, :] / sums.sum(axis=1)[:, None, None]


def _noise(deviations: np.ndarray, errors: np.ndarray, scatters: np.ndarray) -> Noise:
    """From the model's rows. In a crowded field, listed errors are too small, and the bands' noise is shared."""
    some = slice(None, None, max(len(errors) // NOISE_ROWS, 1))
    deviations, errors = deviations[some], errors[some]
    spread = 1.4826 * pd.DataFrame(deviations).abs().median().fillna(0).to_numpy()
    pulls = pd.DataFrame(deviations / np.where(errors > LARGE_ERROR, errors, np.nan))
    scale = np.maximum(1.4826 * pulls.abs().median().fillna(0).to_numpy(), 1)
    pairs = pulls.corr("spearman", min_periods=50).to_numpy()[np.triu_indices(errors.shape[1], 1)]
    pairs = pairs[np.isfinite(pairs)]
    correlation = float(np.clip(pairs.mean(), 0, MOST_CORRELATION)) if len(pairs) else 0.0
    return Noise(scale, correlation, spread / scale, np.hypot(scatters, BAND_WIDTH))
