"""From a command's settings to a checked galaxy. Everything that can be refused quickly is refused here."""

import dataclasses
import logging
import math
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from c4dask.core.doubts import keeping_warnings, warn
from c4dask.core.errors import C4Error
from c4dask.core.paths import split_extension
from c4dask.field.images import file_digest
from c4dask.field.model import Field, Galaxy
from c4dask.field.mosaics import open_mosaics
from c4dask.field.psf.files import psf_identity, read_psf
from c4dask.field.selection import cuts_for, detection_weights, reference_band
from c4dask.injection.maps import PLACEMENTS, read_map
from c4dask.jobs.presets import check_released, is_released, manifest_of
from c4dask.library.build import decisive_settings
from c4dask.measurement.pipeline import OVERVIEW_SIDE
from c4dask.measurement.sextractor import with_sextractor_config
from c4dask.measurement.white_light import legus_weights
from c4dask.scheduling.checkpoints import Checkpoints
from c4dask.settings.angles import in_pixels
from c4dask.settings.groups import LARGEST_RADIUS, ExternalEngine, InjectionSettings, PhotometrySettings, Settings
from c4dask.settings.schema import flatten, validate
from c4dask.tables.areas import Area, read_area
from c4dask.tables.files import as_json
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import DamagedTable, read_about

log = logging.getLogger(__name__)

MOSTLY_HIDDEN = 0.8
# The settings that change nothing in a run's tables.
NOT_IN_TABLES = {"out", "overwrite", "cluster", "published", "store"}


def open_galaxy(settings: Settings) -> tuple[Settings, Galaxy]:
    """The galaxy, and the settings with everything that comes from files filled in."""
    with keeping_warnings([]) as warnings:
        settings, galaxy = _opened(settings)
    return settings, dataclasses.replace(galaxy, warnings=warnings)


def _opened(settings: Settings) -> tuple[Settings, Galaxy]:
    if settings.galaxy.completeness:
        raise C4Error(f"this needs images, and {settings.galaxy.name} has only a stated completeness. Use c4 analyse.")
    if isinstance(settings.engine, ExternalEngine) and settings.detection.subtract_host:
        raise C4Error("your own pipeline gets the images as they are, so leave detection.subtract_host to it.")
    with suppress(DamagedTable):
        if (train := RunFolder(settings.out).train).exists() and "ingested" in read_about(train):
            raise C4Error(
                f"{settings.out} holds tests that c4 ingest read, and a run would replace them. Choose another out=."
            )
    if settings.galaxy.archive is not None:
        from c4dask.field.legus.settings import with_legus_field

        settings = with_legus_field(settings)
    for group in ("selection", "photometry"):
        for key, value in dataclasses.asdict(getattr(settings, group)).items():
            if value == "field" and key != "name":
                raise C4Error(f"{group}.{key} is 'field', but only a LEGUS field has a readme. Give it a number.")
    settings = dataclasses.replace(settings, detection=with_sextractor_config(settings.detection))
    if settings.galaxy.simulation is not None:
        galaxy = _simulated(settings)
    else:
        choose = partial(reference_band, settings.selection)
        galaxy = _as_stored(open_mosaics(settings.galaxy, choose, as_begun=is_released(settings)), settings)

    field, manifest = galaxy.field, manifest_of(settings)
    if manifest:
        galaxy = dataclasses.replace(galaxy, rendering=manifest.get("rendering", 1))
        check_released(settings, galaxy)
    settings, galaxy = _in_pixels(_with_wide_radii(settings, field), galaxy)
    if settings.galaxy.mask is not None:
        galaxy = dataclasses.replace(galaxy, mask=_mask(settings.galaxy.mask, field))
    _check_apertures(settings.photometry, galaxy)
    cuts_for(settings.selection, field, extras=settings.photometry.extra_names)
    if field.bands[reference := reference_band(settings.selection, field)].grid:
        raise C4Error(
            f"a simulated field detects on its HST grid, so {field.band_names[reference]} cannot be the reference band."
        )
    if settings.injection.placement not in PLACEMENTS:
        read_map(settings.injection.placement, field, math.ceil(max(field.shape) / OVERVIEW_SIDE))
    if detection_weights(settings.selection, field) is None and settings.selection.white_light == "legus":
        legus_weights(field, settings.white_light.scales)
    for index, given in enumerate(galaxy.band_settings):
        if given.psf is not None:
            read_psf(given, field.bands[index], field.of_band(index).pixel_scale)
    if settings.galaxy.psf_stars is not None and not Path(settings.galaxy.psf_stars).is_file():
        raise C4Error(f"{settings.galaxy.psf_stars} (galaxy.psf_stars) does not exist.")
    log.info(f"{field.title}: {field.shape[1]} x {field.shape[0]} pixels in {', '.join(field.band_names)}")
    return settings, galaxy


def _in_pixels(settings: Settings, galaxy: Galaxy) -> tuple[Settings, Galaxy]:
    """Each band's aperture is in that band's own pixels."""
    field, values = galaxy.field, settings.as_dict()
    scales = {name: field.of_band(index).pixel_scale for index, name in enumerate(field.band_names)}
    bands = {name: in_pixels(band, scales[name.strip().upper()]) for name, band in values["galaxy"]["bands"].items()}
    values["galaxy"]["bands"] = bands
    pairs = zip(galaxy.band_settings, scales.values(), strict=True)
    given = tuple(dataclasses.replace(band, aperture=in_pixels(band.aperture, scale)) for band, scale in pairs)
    return validate(Settings, in_pixels(values, field.pixel_scale)), dataclasses.replace(galaxy, band_settings=given)


def _with_wide_radii(settings: Settings, field: Field) -> Settings:
    """A fit can describe only those background galaxies that are no wider than some injection."""
    radii = settings.library.radii
    wanted = min(round((settings.injection.galaxy_radius or 0) * field.parsec_per_pixel, -1), LARGEST_RADIUS)
    if wanted <= radii.range[1]:
        return settings
    log.info(
        f"Setting library.radii.range=[{radii.range[0]:g},{wanted:g}], so that it spans the background galaxies too"
    )
    library = dataclasses.replace(settings.library, radii=dataclasses.replace(radii, range=(radii.range[0], wanted)))
    return dataclasses.replace(settings, library=library)


def _simulated(settings: Settings) -> Galaxy:
    """In the version of the model that the folder's injections or exported frames were made with."""
    from c4dask.simulation.galaxy import NEWEST_MODEL, simulated_galaxy

    folder, version = RunFolder(settings.out), NEWEST_MODEL
    if manifest := manifest_of(settings):
        version = manifest["fingerprint"]["images"].get("simulation", {}).get("model", version)
    if version < NEWEST_MODEL:
        warn(
            f"{folder.path} was made on an earlier simulated galaxy, which has no cluster under 2,000 Msun, and this "
            "run goes on with it. overwrite=true starts again on the present one"
        )
    return simulated_galaxy(settings.galaxy, min(version, NEWEST_MODEL))


def _mask(file: str, field: Field) -> Area:
    mask = read_area(file, field.as_record(), "galaxy.mask")
    if (share := np.bitwise_count(mask.bits).sum() / math.prod(field.shape)) == 1:
        raise C4Error(f"galaxy.mask ({file}) hides the whole field. It should mark only where the survey did not look.")
    log.info(f"{mask.name} hides {share:.1%} of the field")
    if share > MOSTLY_HIDDEN:
        warn(f"galaxy.mask hides {share:.0%} of the field, so it may be inverted. It marks where nobody looked")
    return mask


def _check_apertures(photometry: PhotometrySettings, galaxy: Galaxy) -> None:
    aperture, ring = float(photometry.aperture), float(photometry.sky_inner)
    own = [
        given.aperture or 0
        for given, band in zip(galaxy.band_settings, galaxy.field.bands, strict=True)
        if not band.grid
    ]
    if (widest := max(aperture, *own, *(photometry.extra_apertures or {}).values())) > ring:
        warn(f"the aperture of {widest:.3g} px overlaps the sky ring at {ring:.3g}. Raise photometry.sky_inner")
    elif aperture < 1:
        warn(f"the aperture is {aperture:.3g} px. For an angle, write photometry.aperture={aperture:g}arcsec")


def _as_stored(galaxy: Galaxy, settings: Settings) -> Galaxy:
    """Injections of version 1 knew no weight maps or fills, and can only go on without them."""
    if settings.overwrite or galaxy.own_grids or any(band.weight for band in galaxy.band_settings):
        return galaxy
    manifest = Checkpoints(RunFolder(settings.out).injections, galaxy.field.band_names).recorded()
    plain = {name: _without(band, "no_data") for name, band in galaxy.identity.items()}
    if plain == galaxy.identity or manifest.get("fingerprint", {}).get("images") != as_json(plain):
        return galaxy
    warn(
        f"the injections in {settings.out} took filled or weightless pixels for data, and so does this run. "
        "overwrite=true makes all anew without them"
    )
    return open_mosaics(settings.galaxy, find_gaps=False, as_begun=True)


def describe(kind: str, settings: Settings, galaxy: Galaxy) -> dict[str, Any]:
    """The metadata that every table of a run carries."""
    field = galaxy.field
    return {
        "kind": kind,
        "title": field.title,
        "simulated": field.simulated,
        "bands": field.band_names,
        "magnitude_system": field.magnitude_system,
        "field": field.as_record(),
        "config": settings.as_dict(),
        "warnings": list(galaxy.warnings),
    }


def fingerprint(settings: Settings, galaxy: Galaxy) -> dict[str, Any]:
    """All that decides what is measured: not the cuts, the campaign's length, or how the work is shared out."""
    field, values = galaxy.field, settings.as_dict()
    selection, stars = settings.selection, settings.galaxy.psf_stars
    bands = {
        band.name: record
        | {"psf": given.psf and psf_identity(given, band, (band.grid or field).pixel_scale), "aperture": given.aperture}
        for band, record, given in zip(field.bands, field.as_record()["bands"], galaxy.band_settings, strict=True)
    }
    engine, detected = settings.engine, selection.detection_band
    is_run_here = isinstance(engine, ExternalEngine) and engine.command
    return as_json(
        {
            "mask": galaxy.mask and galaxy.mask.digest,
            "detection_band": detected and field.band_names[field.band_index(detected, "selection.detection_band")],
            "detection_weights": selection.detection_weights or None,
            "pipeline": {key: values["engine"][key] for key in ("command", "catalogue", "columns")}
            if is_run_here
            else None,
            "seed": settings.seed,
            "engine": settings.engine.name,
            "images": galaxy.identity,
            "galaxy": {
                "distance_modulus": field.distance_modulus,
                "magnitude_system": field.magnitude_system,
                "pixel_scale": field.pixel_scale,
                "psf": settings.galaxy.psf,
                "psf_stars": stars and file_digest(Path(stars)),
                "bands": bands,
            },
            "selection": {
                "white_light": selection.white_light,
                "count_uncovered": selection.count_uncovered,
                "reference_band": field.band_names[reference_band(selection, field)],
            },
            "white_light": values["white_light"] if selection.white_light == "legus" else None,
            "detection": values["detection"]
            | {key: values["detection"][key] or None for key in ("local_noise", "subtract_host")},
            "photometry": _without(values["photometry"], "total_aperture", "model_radius", "errors")
            | {"extra_apertures": list((settings.photometry.extra_apertures or {}).items()) or None}
            | {key: values["photometry"][key] or None for key in ("sky_plane", "narrow_aperture")},
            "injection": _injection_identity(settings.injection),
            "library": _without(flatten(decisive_settings(settings.library)), "path"),
            "campaign": {"test_clusters": settings.campaign.test_clusters},
            "aim": values["campaign"]["aim"],
        }
    )


def _injection_identity(settings: InjectionSettings) -> dict[str, Any]:
    """Null where it is as in every released folder."""
    placement = settings.placement
    if placement not in PLACEMENTS:
        path, extension = split_extension(placement)
        placement = f"a map with the content {file_digest(path)}{f', HDU {extension}' if extension else ''}"
    return _without(dataclasses.asdict(settings), "galaxy_radius") | {
        "profile": None if settings.profile == "eff" else settings.profile,
        "concentration": settings.concentration if settings.profile == "king" else None,
        "placement": None if placement == "light" else placement,
    }


def _without(values: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key not in keys}
