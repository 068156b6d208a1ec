"""The LEGUS pipeline's small tables of one line a band."""

import re
from pathlib import Path
from typing import NamedTuple

from c4dask.core.errors import C4Error
from c4dask.core.text import read_text

CAMERAS = {"acs": "ACS/WFC", "wfc3": "WFC3/UVIS", "uvis": "WFC3/UVIS"}


class BandInfo(NamedTuple):
    camera: str
    zeropoint: float
    exposure_time: float


def read_header_info(path: Path) -> dict[str, BandInfo]:
    rows = _band_rows(path)
    try:
        return {band: BandInfo(CAMERAS[row[0]], float(row[1]), float(row[2])) for band, row in rows.items()}
    except (KeyError, IndexError, ValueError):
        raise C4Error(f"{path} should have lines of: band, acs or wfc3, zero point, exposure time.") from None


def read_aperture_corrections(path: Path) -> dict[str, dict[str, float]]:
    """A correction always brightens, whichever sign the file gives it."""
    rows = _band_rows(path)
    try:
        return {
            band: {"aperture_correction": -abs(float(row[0])), "aperture_correction_error": float(row[1])}
            for band, row in rows.items()
        }
    except (IndexError, ValueError):
        raise C4Error(f"{path} should have lines of: band, correction, its error.") from None


def _band_rows(path: Path) -> dict[str, list[str]]:
    """The other words of each line that starts with a filter's name, or a file name that holds one."""
    lines = (line.partition("#")[0].lower().split() for line in read_text(path).splitlines())
    matches = ((re.search(r"f\d{3}[a-z]+", words[0]), words[1:]) for words in lines if words)
    if not (rows := {match[0].upper(): words for match, words in matches if match}):
        raise C4Error(f"{path} names no band. Delete it, and fetch it again.")
    return rows
