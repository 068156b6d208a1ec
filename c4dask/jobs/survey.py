"""A galaxy made ready to be measured. The commands and ``open_survey`` both work through it."""

import logging
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from c4dask.core.doubts import keeping_warnings
from c4dask.core.errors import C4Error
from c4dask.core.progress import Stopwatch
from c4dask.engines.setup import Setup
from c4dask.engines.window.run import measure_alone
from c4dask.field.calibration.sky_noise import check_stored_noise
from c4dask.field.centre import Place, is_flat
from c4dask.field.host import without_host
from c4dask.field.model import Galaxy
from c4dask.field.psf.choice import choose_psfs
from c4dask.field.store import Store, ensure_store
from c4dask.injection.drawing import inject
from c4dask.injection.placement import PlacementMap, place
from c4dask.injection.plan import SLOT_BITS, Plan, place_frames
from c4dask.injection.rendering import node_position, radius_nodes, stamps_for
from c4dask.injection.rows import checked_clusters
from c4dask.jobs.configuration import load_settings
from c4dask.jobs.inputs import describe, open_galaxy
from c4dask.jobs.places import Placer, centre_of, check_earlier_centre
from c4dask.measurement.alignment import check_alignment
from c4dask.measurement.calibrating import calibrate_catalogue
from c4dask.measurement.catalogue import Calibration
from c4dask.measurement.classifier import Classifier, classifier_for
from c4dask.measurement.external_labels import aligned, as_listed, check_frames, from_zero, were_there
from c4dask.measurement.forced import Drawing
from c4dask.measurement.labels import Judge, best_matches, label_table, outshone, step_names, steps_of
from c4dask.measurement.matching import Matches
from c4dask.measurement.photometry import positions
from c4dask.measurement.pipeline import (
    negated_sources,
    overview_of,
    prepare_pipeline,
    stored_sources,
    whole_white_light,
)
from c4dask.measurement.surroundings import surroundings
from c4dask.photometry.cuts import PASSED
from c4dask.settings.groups import ExternalEngine, Settings
from c4dask.tables.folder import RunFolder

log = logging.getLogger(__name__)


class _Pixels(NamedTuple):
    before: dict[str, np.ndarray]
    after: dict[str, np.ndarray]
    left: int
    bottom: int


class Cutout(_Pixels):
    """The pixels round one artificial cluster.

    Attributes
    ----------
    before, after : dict of numpy.ndarray
        Each band's own pixels in electrons a second, without the cluster and with it.
    left, bottom : int
        The first pixel's place on the reference band's grid.
    corners : dict of tuple
        The same (left, bottom) for each band, on that band's own grid.
    """

    corners: dict[str, tuple[int, int]]


class Labels(NamedTuple):
    """A row for each injection, and the corrections and cuts that it was made with."""

    table: pd.DataFrame
    calibration: Calibration


def open_survey(
    overrides: Sequence[str] = (),
    config_dir: str | Path | None = None,
    *,
    classifier: Callable[[np.ndarray], Any] | None = None,
    half: int = 20,
) -> "Survey":
    """Open a galaxy's images, ready to inject clusters into.

    Parameters
    ----------
    overrides : list of str
        Settings, written as on the command line of ``c4 run``.
    config_dir : str or Path, optional
        The folder of your own settings files, as for ``--config-dir``.
    classifier : callable, optional
        A further cut. It takes the candidates' cut-outs (candidate, band, y, x), and returns True for each to keep.
    half : int
        How many pixels those cut-outs reach to each side.

    Returns
    -------
    Survey

    Examples
    --------
    >>> survey = open_survey(["galaxy=demo", "selection.min_ci=1.3"])
    >>> survey.bands
    ['F275W', 'F336W', 'F435W', 'F555W', 'F814W']
    """
    judge, settings = classifier_for(classifier, half), load_settings(overrides, config_dir)
    if isinstance(settings.engine, ExternalEngine):
        raise C4Error("open_survey measures with the built-in pipeline. For engine=external, use run_survey.")
    settings, galaxy = open_galaxy(settings)
    with RunFolder(settings.out).locked():
        return Survey(settings, galaxy, judge)


class Survey:
    """A galaxy's stored pixels, with its PSFs, threshold and cuts. ``open_survey`` makes one."""

    def __init__(self, settings: Settings, galaxy: Galaxy, classifier: Classifier | None = None) -> None:
        # The caller holds the run folder's lock.
        self.settings, self.galaxy, self.field, self.classifier = settings, galaxy, galaxy.field, classifier
        self.folder = RunFolder(settings.out)
        self.store = ensure_store(self.folder.store.absolute(), galaxy, settings.store.chunk)
        self.watch = Stopwatch()
        with keeping_warnings(galaxy.warnings):
            _check_pixels(galaxy, self.store)
            self.centre = centre_of(settings, galaxy, self.store)
            self.nucleus = self.centre.nucleus if settings.detection.subtract_host else None
            # What the pipeline sees.
            self.measured = without_host(self.store, galaxy, self.nucleus) if self.nucleus else self.store
            self.psfs = choose_psfs(settings.galaxy, galaxy, self.measured, self.folder.psfs)
            self.pipeline, self.overview = prepare_pipeline(settings, galaxy, self.measured, self.psfs)
            check_alignment(self.pipeline, self.measured)
            self.calibration = calibrate_catalogue(settings, galaxy, self.psfs, self.pipeline, self.store, self.nucleus)
        self._last_setup: tuple[list[float], Setup] | None = None

    def __repr__(self) -> str:
        return (
            f"<Survey of {self.field.title} in {', '.join(self.bands)}, with selection={self.settings.selection.name}>"
        )

    @property
    def bands(self) -> list[str]:
        """The bands' names, from blue to red."""
        return self.field.band_names

    def catalogue(self) -> pd.DataFrame:
        """Run the pipeline on the original images.

        Returns
        -------
        pandas.DataFrame
            A row for each source, with the columns of ``sources.parquet``.
        """
        self.store.check_unchanged()
        sources, calibration = stored_sources(self.measured, self.pipeline), self.calibration
        columns: dict[str, Any] = {name: sources[name] for name in ("x_detected", "y_detected")}
        photometry = calibration.photometry(sources)
        measured = photometry.columns(self.bands, extras=calibration.extras)
        of_photometry = {band: measured.pop(f"phot_err_{band}") for band in self.bands}
        whole = np.hypot(photometry.errors, calibration.correction_errors).T
        columns |= measured | {f"err_{band}": error for band, error in zip(self.bands, whole, strict=True)}
        columns |= {f"phot_err_{band}": error for band, error in of_photometry.items()}
        step = steps_of(sources, np.arange(len(sources)), calibration, self._judge())
        columns |= self.surroundings(sources["x"], sources["y"])
        return pd.DataFrame(columns | {"in_catalogue": step == PASSED, "lost_at": self._named(step)})

    def false_detections(self) -> int | None:
        """How many sources of the negated images pass the cuts. Only without the host are those images noise alone."""
        if not self.settings.detection.subtract_host:
            return None
        if self.nucleus is None and not is_flat(self.store, self.pipeline.apertures.reference):
            return None
        sources = negated_sources(self.pipeline)
        photometry = self.calibration.photometry(sources)
        cuts = self.calibration.cuts.for_table(photometry, "the negated images") if self.pipeline.grids else None
        passes = (cuts or self.calibration.cuts).passes(photometry)
        return int(np.count_nonzero(passes & ~self.calibration.is_masked(sources["x"], sources["y"])))

    def inject(self, clusters: Any, *, seed: int | None = None) -> pd.DataFrame:
        """Put each cluster alone into the images, and run the survey's pipeline on it.

        Parameters
        ----------
        clusters : pandas.DataFrame, astropy.table.Table or dict
            ``r_eff`` in pc, and an apparent ``mag_<BAND>`` for each band. ``x`` and ``y`` count from 0 on the reference
            band's grid; without them, places are drawn as in a campaign.
        seed : int, optional
            Changes the shot noise, and any places that are drawn.

        Returns
        -------
        pandas.DataFrame
            The same rows, with the columns of ``train.parquet``.
        """
        table, plan, setup = self._plan_rows(clusters, seed)
        labels = self.label(plan, measure_alone(setup, plan), setup).table
        added = {"x": plan.x, "y": plan.y} | self.surroundings(plan.x, plan.y)
        return table.assign(**added, **{name: labels[name].array for name in labels})

    def cutout(self, cluster: Any, *, half: int = 20, seed: int | None = None) -> Cutout:
        """Show one cluster in the images.

        Parameters
        ----------
        cluster : dict or one-row table
            As for ``inject``.
        half : int
            How many of each band's pixels to take to each side. The cut-out stops at the image's edge.
        seed : int, optional
            Changes the shot noise.

        Returns
        -------
        Cutout
        """
        table, plan, setup = self._plan_rows(cluster, seed)
        if len(table) != 1 or half < 1:
            raise C4Error(f"cutout takes one cluster and a positive half, not {len(table):,} and {half}.")
        before, after, corners = {}, {}, {}
        for index, name in enumerate(self.bands):
            _, plane, brush, moved = setup.drawing(index, plan.clusters(np.arange(1)))
            rows, columns = (
                slice(max(round(at[0]) - half, 0), max(round(at[0]) + half + 1, 0)) for at in (moved.y, moved.x)
            )
            pixels, corners[name] = self.store.of_band(index)[0].read(rows, columns), (columns.start, rows.start)
            before[name] = pixels[plane].copy()
            if pixels.size:
                inject(pixels, brush, moved, *corners[name])
            after[name] = pixels[plane]
        cutout = Cutout(before, after, *corners[self.field.detectable[0]])
        cutout.corners = corners
        return cutout

    def white_light(self) -> np.ndarray:
        return whole_white_light(self.measured, self.pipeline.recipe)

    def setup(self, radii: np.ndarray) -> Setup:
        """What an engine needs for clusters of these radii, in pc."""
        injection, nodes = self.settings.injection, self._nodes(radii)
        if self._last_setup is None or self._last_setup[0] != list(nodes):
            stamps, own_stamps = stamps_for(self.galaxy, self.psfs, nodes, injection)
            self._last_setup = list(nodes), Setup(self.pipeline, stamps, injection.match_radius, own_stamps)
        return self._last_setup[1]

    def plan(
        self, library: pd.DataFrame, injection: np.ndarray, row: np.ndarray, seed: int, places: np.ndarray | None = None
    ) -> Plan:
        """Injections of these rows of a library, at ``places`` (x, y) or else drawn frame by frame."""
        radii = library["r_eff"].to_numpy(float)
        if places is None:
            keep_out = self.settings.injection.spacing * radii[row] / self.field.parsec_per_pixel
            places = place_frames(injection, keep_out, self._placement, seed)
        rates = np.column_stack([band.rate(library[f"mag_{band.name}"].to_numpy(float)) for band in self.field.bands])
        x, y = np.ascontiguousarray(places.T)
        return Plan(injection, row, x, y, rates, node_position(radii, self._nodes(radii)), seed)

    def places(self, count: int) -> np.ndarray:
        """Rows of (x, y), drawn as a campaign's are."""
        random = np.random.default_rng(self.settings.seed)
        return np.vstack([place(self._placement, np.zeros(100), random) for _ in range(-(-count // 100))])[:count]

    def label(self, plan: Plan, matches: Matches, setup: Setup) -> Labels:
        sources, step = best_matches(plan, matches, self.calibration, self.store, self._judge((plan, setup)))
        confused = outshone(plan, sources, setup.stamps, self.pipeline.apertures)
        return Labels(label_table(sources, self._named(step), confused, self.calibration, self.bands), self.calibration)

    def label_external(
        self, plan: Plan, matches: Matches, setup: Setup, untouched: np.ndarray | None, frames: dict[str, np.ndarray]
    ) -> Labels:
        """From another pipeline's matches, and its sources of the ``untouched`` images."""
        matches, first = aligned(plan, matches, setup.match_radius)
        calibration = as_listed(self.calibration, matches.sources)
        sources, step = best_matches(plan, matches, calibration, self.store, self._judge((plan, setup)))
        listed = compress(self.bands, np.isfinite(sources["magnitudes"]).any(axis=0))
        log.info(f"The pipeline's catalogues have magnitudes in {', '.join(listed) or 'no band'}")
        earlier = sources[:0] if untouched is None else from_zero(untouched, first)
        there, confused = were_there(sources, earlier, setup.match_radius, calibration.cuts.reference)
        table = label_table(sources, self._named(step), confused, calibration, self.bands)
        check_frames(frames, -plan.rates[plan.row, calibration.cuts.reference], np.isfinite(sources["x"]) & ~confused)
        return Labels(table.assign(preexisting=table["recovered"] & there), calibration)

    def surroundings(self, x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
        return surroundings(x, y, self.store, self.galaxy, self.pipeline.apertures.reference, self._centre)

    def describe(self, kind: str, calibration: Calibration | None = None) -> dict[str, Any]:
        calibration = calibration or self.calibration
        return describe(kind, self.settings, self.galaxy) | {
            "reference_band": self.bands[self.pipeline.apertures.reference],
            "cuts": calibration.cuts.as_record(),
            "classifier": self.classifier and self.classifier.name,
            "correction_errors": calibration.correction_errors.tolist(),
            "threshold": self.pipeline.threshold,
            "extras": calibration.extras,
            "centre": self._centre,
            "host_subtracted": self.nucleus is not None,
            "star_ci": calibration.star_ci,
            "psfs": {name: psf.origin for name, psf in zip(self.bands, self.psfs, strict=True)},
            "aperture_corrections": dict(zip(self.bands, calibration.aperture_corrections.tolist(), strict=True)),
        }

    def _named(self, step: np.ndarray) -> pd.Categorical:
        return step_names(step, self.calibration, self.classifier is not None)

    def _judge(self, injected: tuple[Plan, Setup] | None = None) -> Judge | None:
        if (classifier := self.classifier) is None:
            return None

        def judge(sources: np.ndarray, owner: np.ndarray) -> np.ndarray:
            def added(band: int, rows: np.ndarray) -> Drawing:
                assert injected
                return injected[1].drawing(band, injected[0].clusters(owner[rows]))

            return classifier.judge(self.store, positions(sources), added if injected else None)

        return judge

    def _nodes(self, radii: np.ndarray) -> np.ndarray:
        """An aimed campaign's span the law's whole range, so that more injections leave them as they are."""
        nodes, (low, high) = radius_nodes(radii), self.settings.library.radii.range
        spanned = (
            self.settings.campaign.aim and len(nodes) < len(np.unique(radii)) and low <= nodes[0] <= nodes[-1] <= high
        )
        return radius_nodes(np.geomspace(low, high, 99)) if spanned else nodes

    def _plan_rows(self, clusters: Any, seed: int | None) -> tuple[pd.DataFrame, Plan, Setup]:
        self.store.check_unchanged()
        table = checked_clusters(clusters, self.field, self.settings.injection.profile == "point")
        rows, places = np.arange(len(table)), table[["x", "y"]].to_numpy(float) if "x" in table else None
        plan = self.plan(table, rows << SLOT_BITS, rows, self.settings.seed if seed is None else seed, places)
        return table, plan, self.setup(table["r_eff"].to_numpy(float))

    @cached_property
    def _placer(self) -> Placer:
        follows_host = self.nucleus and self.settings.injection.placement == "light"
        overview = overview_of(self.settings, self.field, self.store) if follows_host else self.overview
        return Placer(self.settings.injection, self.galaxy, overview)

    @cached_property
    def _placement(self) -> PlacementMap:
        return self._placer.placement(self.store.coverage(self.pipeline.apertures.reference))

    @cached_property
    def _centre(self) -> Place:
        """Earlier releases took the peak of the smoothed light, and their folders keep it."""
        if self.settings.galaxy.centre or not self.galaxy.is_from_before_0_3:
            return self.centre.place
        with keeping_warnings(self.galaxy.warnings):
            check_earlier_centre(self._placer.peak, self.centre)
        return self._placer.peak


def _check_pixels(galaxy: Galaxy, store: Store) -> None:
    field = galaxy.field
    grids = [field.of_band(index) for index in range(len(field.bands))]
    for index, grid in enumerate(grids):
        check_stored_noise(grid.bands[0], *store.of_band(index), grid.pixel_scale)
    shares = store.statistic("covered_pixels") / [math.prod(grid.shape) for grid in grids]
    log.info(
        f"Covered: {', '.join(f'{band} {share:.1%}' for band, share in zip(field.band_names, shares, strict=True))}"
    )
