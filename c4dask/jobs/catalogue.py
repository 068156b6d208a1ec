"""The pipeline on the untouched images, and how its catalogue compares with a published one."""

import logging
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.io import fits
from astropy.table import Table

from c4dask.core.doubts import keeping_warnings, warn
from c4dask.jobs.inputs import open_galaxy
from c4dask.jobs.survey import Survey
from c4dask.measurement.comparison import compare_catalogues, published_sources, summary
from c4dask.measurement.matching import nearest
from c4dask.measurement.surroundings import coverage_at
from c4dask.photometry.cuts import STEP_WORDS
from c4dask.photometry.measurements import COLUMNS, column_names, is_confused
from c4dask.settings.groups import Settings, SimulationSettings
from c4dask.tables.files import atomic, write_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import FORMAT_VERSION, write_table
from c4dask.tables.sources_picture import sources_figure, write_backdrop

log = logging.getLogger(__name__)

MOST_FALSE = 0.05  # of the catalogue
# A catalogue is nearly empty if it has under FEW sources, and at most this share of the detections.
FEW, LEAST_LISTED = 10, 0.02
# Of the detections with an error under WELL_MEASURED mag, at most MOST_SHARP should lie SHARPER under a star's CI.
WELL_MEASURED, MOST_SHARP, SHARPER = 0.2, 0.1, 0.2
DOTS_PER_INCH = 130


def make_catalogue(settings: Settings) -> None:
    settings, galaxy = open_galaxy(settings)
    field, folder = galaxy.field, RunFolder(settings.out)
    published = published_sources(settings.published, field, galaxy.mask) if settings.published else None
    with folder.locked():
        write_catalogue(Survey(settings, galaxy), published)


def write_catalogue(survey: Survey, published: pd.DataFrame | None) -> None:
    field, folder, sources = survey.field, survey.folder, _listed_sources(survey)
    _write_white(survey, survey.white_light())
    with atomic(folder.sources_picture) as temporary:
        sources_figure(folder).savefig(temporary, dpi=DOTS_PER_INCH)
    log.info(f"Wrote {folder.sources} and {folder.white}. Look at {folder.sources_picture}")
    if survey.settings.galaxy.simulation is not None:
        _write_own_clusters(survey, sources)
    if published is not None:
        comparison = compare_catalogues(sources, published, field.band_names)
        write_json(folder.comparison, {"title": field.title, "published_file": survey.settings.published, **comparison})
        log.info(summary(comparison))


def _listed_sources(survey: Survey) -> pd.DataFrame:
    """Writes them, with what their picture needs."""
    sources, false = survey.catalogue(), survey.false_detections()
    listed = int(sources["in_catalogue"].sum())
    log.info(f"{survey.field.title}: {len(sources):,} sources, {listed:,} of them in the catalogue")
    if false is not None:
        log.info(f"The negated images give {false:,}, so noise alone makes about that many false sources")
    with keeping_warnings(survey.galaxy.warnings):
        _check_for_an_empty_catalogue(sources)
        _check_for_cosmic_rays(sources, survey)
        if false and false > max(MOST_FALSE * listed, 2):
            warn(
                f"about {false:,} of the {listed:,} sources in C-4's own catalogue are false, by the negated images. "
                "Raise detection.threshold, lower selection.max_error, or mask what is wrong with the images"
            )
    write_backdrop(survey.folder.backdrop, survey.overview.white, survey.overview.cell, survey.calibration.mask)
    write_table(
        survey.folder.sources, sources, survey.describe("sources") | {"false_detections": false, "listed": listed}
    )
    return sources


def _check_for_an_empty_catalogue(sources: pd.DataFrame) -> None:
    listed = int(sources["in_catalogue"].sum())
    if sources.empty:
        warn("no source was detected, so C-4's own catalogue is empty. Check the images and detection.threshold")
    elif listed < FEW and listed <= LEAST_LISTED * len(sources):
        losses = sources["lost_at"].value_counts()
        step = str(losses.idxmax())
        cause = "the mask" if step == "no_coverage" else STEP_WORDS[step]
        warn(
            f"C-4's own catalogue is {'nearly ' if listed else ''}empty: it has {listed} of the {len(sources):,} "
            f"sources, and {cause} took the most, {losses[step]:,}. Check each band's unit and zero point, the "
            "distance, and the cuts of selection"
        )


def _check_for_cosmic_rays(sources: pd.DataFrame, survey: Survey) -> None:
    """Only where the cuts keep sources as sharp as stars. A cut above the stars' CI takes cosmic rays too."""
    star_ci = survey.calibration.star_ci
    if star_ci is None or not survey.settings.selection.ci_margin:
        return
    errors = sources[f"phot_err_{survey.bands[survey.pipeline.apertures.reference]}"]
    cis = sources.loc[(errors < WELL_MEASURED) & (sources["lost_at"] != "no_coverage"), "ci"]
    sharp = int((cis < star_ci - SHARPER).sum())
    if sharp >= FEW and sharp > MOST_SHARP * len(cis):
        warn(
            f"{sharp:,} of the {len(cis):,} well-measured detections are sharper than a star. If they are cosmic rays "
            "or hot pixels, wider ones have entered the catalogue, and the negated images do not count those. Clean "
            "the images, or else check that the PSF is not too wide"
        )


def _write_white(survey: Survey, white: np.ndarray) -> None:
    field = survey.field
    header = fits.Header.fromstring(field.wcs)
    header["OBJECT"] = field.title.encode("unicode_escape").decode()
    header["SIMULATD"] = field.simulated, "made from simulated pixels"
    header["THRESH"] = survey.pipeline.threshold, "detection threshold"
    header["C4FORMAT"] = FORMAT_VERSION, "format version"
    with atomic(survey.folder.white) as temporary:
        # Other programs take 0, not NaN, for a pixel with no data.
        fits.writeto(temporary, np.nan_to_num(white, copy=False), header)


def _write_own_clusters(survey: Survey, sources: pd.DataFrame) -> None:
    """The simulated field's clusters that reached the catalogue, with their true properties."""
    from c4dask.simulation.galaxy import own_clusters

    settings = survey.settings
    assert settings.galaxy.simulation is not None
    clusters, catalogue = own_clusters(settings.galaxy.simulation, survey.galaxy), sources[sources["in_catalogue"]]
    match = nearest(clusters[["x", "y"]].to_numpy(), catalogue[["x", "y"]].to_numpy(), settings.injection.match_radius)
    recovered, name = clusters[match >= 0], f"mag_{survey.bands[survey.pipeline.apertures.reference]}"
    # Many faint clusters lie by chance beside a source that owes them little. The first model had none so faint.
    excess = recovered[name].to_numpy() - catalogue[name].to_numpy()[match[match >= 0]]
    if survey.galaxy.identity["simulation"]["model"] > 1:
        recovered = recovered[~is_confused(10 ** (-0.4 * excess))]
    recovered = recovered.assign(**survey.surroundings(recovered["x"].to_numpy(), recovered["y"].to_numpy()))
    _write_simulated(recovered, survey, survey.folder.own_clusters)
    log.info(
        f"{len(recovered):,} of the field's own {len(clusters):,} clusters were recovered: {survey.folder.own_clusters}"
    )


def write_sources(survey: Survey) -> None:
    """What the fit needs of the untouched images. A simulated field also gets the catalogue of its survey.

    That holds every source that passes the cuts, be it a cluster or not, with what was measured and nothing else.
    """
    sources = _listed_sources(survey)
    if (simulation := survey.settings.galaxy.simulation) is not None:
        names = chain(*column_names(survey.bands, COLUMNS).values(), survey.calibration.extras)
        listed = sources.loc[sources["in_catalogue"], list(names)]
        _write_simulated(listed, survey, survey.folder.own_catalogue, _truth(survey, simulation))
        log.info(f"The field's own catalogue has {len(listed):,} sources: {survey.folder.own_catalogue}")


def _truth(survey: Survey, settings: SimulationSettings) -> dict[str, float]:
    """For the report to show beside the fit, which never reads it. It counts the clusters where injections can fall."""
    from c4dask.simulation.galaxy import own_clusters, truth_of

    clusters = own_clusters(settings, survey.galaxy)
    x, y = clusters["x"].to_numpy(), clusters["y"].to_numpy()
    covered = coverage_at(survey.store, x, y)[:, survey.pipeline.apertures.reference]
    if survey.galaxy.mask:
        covered &= ~survey.galaxy.mask.contains(x, y)
    return truth_of(settings, clusters[covered])


def _write_simulated(rows: pd.DataFrame, survey: Survey, path: Path, truth: dict[str, float] | None = None) -> None:
    table, field = Table.from_pandas(rows), survey.field
    table.meta = {"title": field.title, "simulated": True, "magnitude_system": field.magnitude_system}
    table.meta |= {"format_version": FORMAT_VERSION} | ({"truth": truth} if truth else {})
    with atomic(path) as temporary:
        table.write(temporary, format="ascii.ecsv")
