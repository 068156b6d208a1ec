"""A LEGUS field's bands and settings, from its side files."""

import dataclasses
import logging
import re
from pathlib import Path
from typing import Any

from c4dask.errors import C4Error
from c4dask.field.archive import legus_files
from c4dask.field.foreground import foreground_extinction
from c4dask.schema import validate
from c4dask.settings import Settings
from c4dask.tables.text import read_text

log = logging.getLogger(__name__)

CAMERAS = {"acs": "ACS/WFC", "wfc3": "WFC3/UVIS", "uvis": "WFC3/UVIS"}
_NUMBER = r"(\d+(?:\.\d+)?)"
FROM_README = {
    ("galaxy", "distance_modulus"): rf"distance modulus\D*{_NUMBER}",
    ("photometry", "aperture"): rf"aperture radius of\s*{_NUMBER}",
    ("photometry", "sky_inner"): rf"sky at\s*{_NUMBER}",
    ("photometry", "sky_width"): rf"{_NUMBER}\s*px wide",
    ("selection", "min_ci"): rf"\bci\s*>=?\s*{_NUMBER}",
}


def with_legus_field(settings: Settings) -> Settings:
    """``settings`` with the field's files fetched and its numbers filled in. The user's own values stay."""
    archive = settings.galaxy.archive
    assert archive is not None
    files = legus_files(archive)
    values = settings.as_dict()

    readme = read_text(files.readme).lower()
    for (group, key), pattern in FROM_README.items():
        if values[group][key] == (None if group == "galaxy" else "field"):
            if not (match := re.search(pattern, readme)):
                raise C4Error(f"{files.readme} does not state {group}.{key}. Set it.")
            values[group][key] = float(match[1])
            log.info(f"{group}.{key} {match[1]} ({files.readme.name})")

    given = {name.upper(): dataclasses.asdict(band) for name, band in settings.galaxy.bands.items()}
    corrections = _aperture_corrections(files.aperture_corrections) if files.aperture_corrections else {}
    bands = {}
    for name, (camera, zeropoint, exposure) in _header_info(files.header_info).items():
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


def _band_rows(path: Path) -> dict[str, list[str]]:
    """The other words of each line that starts with a filter's name, or a file name that holds one."""
    lines = (line.partition("#")[0].lower().split() for line in read_text(path).splitlines())
    matches = ((re.search(r"f\d{3}[a-z]+", words[0]), words[1:]) for words in lines if words)
    if not (rows := {match[0].upper(): words for match, words in matches if match}):
        raise C4Error(f"{path} names no band. Delete it, and fetch it again.")
    return rows


def _header_info(path: Path) -> dict[str, tuple[str, float, float]]:
    try:
        return {band: (CAMERAS[row[0]], float(row[1]), float(row[2])) for band, row in _band_rows(path).items()}
    except (KeyError, IndexError, ValueError):
        raise C4Error(f"{path} should have lines of: band, acs or wfc3, zero point, exposure time.") from None


def _aperture_corrections(path: Path) -> dict[str, dict[str, Any]]:
    """A correction always brightens, whichever sign the file gives it."""
    try:
        return {
            band: {"aperture_correction": -abs(float(row[0])), "aperture_correction_error": float(row[1])}
            for band, row in _band_rows(path).items()
        }
    except (IndexError, ValueError):
        raise C4Error(f"{path} should have lines of: band, correction, its error.") from None
