"""The pipeline on the untouched images, and how its catalogue compares with a published one."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from astropy.io import fits
from astropy.table import Table

from c4dask.core.settings import Settings
from c4dask.engines.frame import find_sources
from c4dask.field.store import ensure_store
from c4dask.jobs.inputs import open_galaxy
from c4dask.jobs.survey import Instrument
from c4dask.measurement.comparison import compare_catalogues, published_sources, summary
from c4dask.measurement.matching import nearest
from c4dask.measurement.photometry import CI, X_DETECTED, Y_DETECTED, X, Y
from c4dask.measurement.selection import PASSED, STEPS
from c4dask.measurement.white_light import white_image
from c4dask.tables.files import atomic, write_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import FORMAT_VERSION, write_table

log = logging.getLogger(__name__)


def make_catalogue(settings: Settings) -> None:
    folder = RunFolder(settings.out)
    with folder.locked():
        settings, galaxy = open_galaxy(settings)
        field = galaxy.field
        published = published_sources(settings.published, field) if settings.published else None
        instrument = Instrument(settings, galaxy, ensure_store(folder.store, galaxy, settings.store.chunk), folder)
        pixels = instrument.store.read()
        _write_white(instrument, white_image(pixels, instrument.pipeline.recipe))
        sources = _source_table(instrument, find_sources(pixels, instrument.pipeline))
        write_table(folder.sources, sources, instrument.describe("sources"))
        log.info(f"{field.title}: {len(sources):,} sources, {sources['in_catalogue'].sum():,} of them in the catalogue")
        log.info(f"Wrote {folder.sources} and {folder.white}")
        if settings.galaxy.simulation is not None:
            _write_own_clusters(instrument, sources)
        if published is not None:
            comparison = compare_catalogues(sources, published, field.band_names)
            write_json(folder.comparison, {"title": field.title, "published_file": settings.published, **comparison})
            log.info(summary(comparison))


def _source_table(instrument: Instrument, sources: np.ndarray) -> pd.DataFrame:
    calibration = instrument.calibration
    magnitudes, errors = calibration.magnitudes(sources), calibration.errors(sources)
    step = calibration.cuts.last_step(sources[:, CI], magnitudes, errors)
    named = {"x_detected": X_DETECTED, "y_detected": Y_DETECTED, "x": X, "y": Y, "ci": CI}
    columns: dict[str, Any] = {name: sources[:, column] for name, column in named.items()}
    for kind, values in (
        ("mag", magnitudes),
        ("err", np.hypot(errors, calibration.correction_errors)),
        ("phot_err", errors),
    ):
        columns |= {f"{kind}_{band}": values[:, index] for index, band in enumerate(instrument.field.band_names)}
    columns |= instrument.surroundings(sources[:, X], sources[:, Y])
    return pd.DataFrame(columns | {"in_catalogue": step == PASSED, "lost_at": pd.Categorical.from_codes(step, STEPS)})


def _write_white(instrument: Instrument, white: np.ndarray) -> None:
    field = instrument.field
    header = fits.Header.fromstring(field.wcs)
    header["OBJECT"] = field.title.encode("unicode_escape").decode()
    header["SIMULATD"] = field.simulated, "made from simulated pixels"
    header["THRESH"] = instrument.pipeline.threshold, "detection threshold"
    header["C4FORMAT"] = FORMAT_VERSION, "format version"
    with atomic(instrument.folder.white) as temporary:
        # Other programs take 0, not NaN, for a pixel with no data.
        fits.writeto(temporary, np.nan_to_num(white, copy=False), header)


def _write_own_clusters(instrument: Instrument, sources: pd.DataFrame) -> None:
    """The simulated field's clusters that reached the catalogue, with their true properties."""
    from c4dask.simulation.galaxy import own_clusters

    settings, field = instrument.settings, instrument.field
    assert settings.galaxy.simulation is not None
    clusters, catalogue = own_clusters(settings.galaxy.simulation, field), sources[sources["in_catalogue"]]
    match = nearest(clusters[["x", "y"]].to_numpy(), catalogue[["x", "y"]].to_numpy(), settings.injection.match_radius)
    recovered = clusters[match >= 0]
    recovered = recovered.assign(**instrument.surroundings(recovered["x"].to_numpy(), recovered["y"].to_numpy()))
    table = Table.from_pandas(recovered)
    table.meta = {
        "title": field.title,
        "simulated": True,
        "magnitude_system": field.magnitude_system,
        "format_version": FORMAT_VERSION,
    }
    with atomic(instrument.folder.own_clusters) as temporary:
        table.write(temporary, format="ascii.ecsv")
    log.info(
        f"{len(table):,} of the field's own {len(clusters):,} clusters were recovered: {instrument.folder.own_clusters}"
    )
