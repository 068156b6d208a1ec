"""A LEGUS field's bands and settings, from its side files."""

import dataclasses
import logging
import re
from pathlib import Path

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.core.text import read_text
from c4dask.field.legus.archive import legus_files
from c4dask.field.legus.foreground import foreground_extinction
from c4dask.field.legus.side_files import read_aperture_corrections, read_header_info
from c4dask.settings.groups import Settings
from c4dask.settings.schema import validate

log = logging.getLogger(__name__)

_NUMBER = r"(\d+(?:\.\d+)?)"
FROM_README = {
    ("galaxy", "distance_modulus"): r"distance modulus.*?(?<![\d.])([1-4]\d(?:\.\d+)?)(?![\d.]*\s*mpc)",
    ("photometry", "aperture"): rf"aperture radius (?:of|used for photometry is)\s*{_NUMBER}",
    ("photometry", "sky_inner"): rf"sky at\s*{_NUMBER}",
    ("photometry", "sky_width"): rf"{_NUMBER}\s*px wide",
    ("selection", "min_ci"): rf"\bci\s*>=?\s*{_NUMBER}",
}
# The LEGUS pipeline has no setting for these, so its own readme does not state them.
FIXED_BY_PIPELINE = {"sky_inner": 7.0, "sky_width": 1.0}


def with_legus_field(settings: Settings) -> Settings:
    """``settings`` with the field's files fetched and its numbers filled in. The user's own values stay."""
    archive = settings.galaxy.archive
    assert archive is not None
    files = legus_files(archive)
    values = settings.as_dict()

    for (group, key), pattern in FROM_README.items():
        if values[group][key] == (None if group == "galaxy" else "field"):
            values[group][key] = _stated(f"{group}.{key}", pattern, files.readmes, FIXED_BY_PIPELINE.get(key))

    given = {name.upper(): dataclasses.asdict(band) for name, band in settings.galaxy.bands.items()}
    corrections = read_aperture_corrections(files.aperture_corrections) if files.aperture_corrections else {}
    bands = {}
    for name, (camera, zeropoint, exposure) in read_header_info(files.header_info).items():
        own = {key: value for key, value in given.pop(name, {}).items() if value is not None}
        band = {
            "image": str(files.mosaics[name]),
            "camera": camera,
            "zeropoint": zeropoint,
            "exposure_time": exposure,
        }
        if "foreground_extinction" not in own:
            band["foreground_extinction"] = foreground_extinction(archive.field, name, camera, archive.foreground_av)
        bands[name] = band | corrections.get(name, {}) | own
    if given:
        raise C4Error(f"galaxy.bands names {', '.join(given)}, but {archive.field} has {', '.join(bands)}.")
    if settings.galaxy.magnitude_system != "vega":
        raise C4Error("LEGUS's zero points and catalogues are in Vega magnitudes: leave galaxy.magnitude_system alone.")
    log.info(f"Bands, zero points and exposures are from {files.header_info.name}")
    if files.aperture_corrections:
        log.info(f"Aperture corrections are from {files.aperture_corrections.name}")
    if files.catalogue:
        log.info(f"The published catalogue is {files.catalogue}")
        values["published"] = values["published"] or str(files.catalogue)
    if values["detection"]["sextractor_config"] == "field":
        if files.sextractor_config is None:
            raise C4Error(f"the archive has no SExtractor file for {archive.field}. Name one, or set it to null.")
        values["detection"]["sextractor_config"] = str(files.sextractor_config)
    values["galaxy"]["bands"] = bands
    return validate(Settings, values)


def _stated(setting: str, pattern: str, readmes: list[Path], fixed: float | None) -> float:
    matches = ((path, re.search(pattern, read_text(path).lower())) for path in readmes)
    stated = [(float(match[1]), path.name) for path, match in matches if match]
    if not stated and fixed is None:
        raise C4Error(f"{' and '.join(map(str, readmes)) or 'the archive'}: no readme states {setting}. Set it.")
    value, origin = stated[0] if stated else (fixed or 0.0, "fixed in the LEGUS pipeline")
    log.info(f"{setting} {value:g} ({origin})")
    for other, name in stated:
        if other != value:
            warn(f"{name} gives {setting} as {other:g}, not {value:g}. Set it to the one that you want")
    return value
