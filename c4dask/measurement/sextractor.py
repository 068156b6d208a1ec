"""Detection settings from a SExtractor configuration file."""

import dataclasses
import logging
from pathlib import Path
from typing import Any

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.core.text import read_text
from c4dask.settings.groups import DetectionSettings
from c4dask.settings.schema import validate

log = logging.getLogger(__name__)

# SExtractor's keyword: (our setting, SExtractor's default, which holds where the file is silent).
KEYWORDS = {
    "DETECT_THRESH": ("threshold", "1.5"),
    "DETECT_MINAREA": ("min_area", "5"),
    "BACK_SIZE": ("mesh", "64"),
    "BACK_FILTERSIZE": ("mesh_filter", "3"),
    "DEBLEND_NTHRESH": ("deblend_levels", "32"),
    "DEBLEND_MINCONT": ("deblend_contrast", "0.005"),
    "CLEAN": ("clean", "Y"),
    "CLEAN_PARAM": ("clean_parameter", "1.0"),
}
# Keywords that change what SExtractor detects, with the only value that C-4 can honour.
FIXED = {
    "DETECT_TYPE": "CCD",
    "DETECT_MAXAREA": "0",
    "WEIGHT_TYPE": "NONE",
    "BACK_TYPE": "AUTO",
    "BACK_FILTTHRESH": "0",
    "FILTER_THRESH": "",
}
DEFAULT_CONV = ((1, 2, 1), (2, 4, 2), (1, 2, 1))


def with_sextractor_config(settings: DetectionSettings) -> DetectionSettings:
    """``settings``, with the values of the file that it names, if any."""
    if settings.sextractor_config is None:
        return settings
    path = Path(settings.sextractor_config).expanduser()
    lines = [line.partition("#")[0].replace(",", " ").split() for line in read_text(path).splitlines()]
    given = {words[0].upper(): words[1:] for words in lines if len(words) > 1}
    if not given.keys() & KEYWORDS.keys():
        raise C4Error(f"{path} sets none of {', '.join(KEYWORDS)}. Is it a SExtractor configuration file?")

    if len(given.get("DETECT_THRESH", ())) > 1 or given.get("THRESH_TYPE", ["RELATIVE"])[0].upper() != "RELATIVE":
        raise C4Error(f"{path} gives DETECT_THRESH as a brightness (see THRESH_TYPE). Give it in sigmas instead.")
    values: dict[str, Any] = dataclasses.asdict(settings)
    for keyword, (setting, default) in KEYWORDS.items():
        words = given.get(keyword, [default])
        values[setting] = words[0]
        if len(set(words)) > 1:
            warn(f"{path}: {keyword} {','.join(words)} cannot be honoured; {words[0]} is used on both axes")
    for keyword, only in (FIXED | {"ANALYSIS_THRESH": values["threshold"]}).items():
        if any(not _same(word, only) for word in given.get(keyword, ())):
            warn(f"{path}: {keyword} {','.join(given[keyword])} cannot be honoured by sep, and is ignored")
    smoothed = given.get("FILTER", ["Y"])[0].upper().startswith(("Y", "T"))
    values["kernel"] = _kernel(path, given.get("FILTER_NAME", ["default.conv"])[0]) if smoothed else None
    try:
        result = validate(DetectionSettings, values | {"sextractor_config": None})
    except C4Error as error:
        raise C4Error(f"{path}: {error}") from None
    log.info(f"Detection settings from {path}: {result.threshold:g} sigma, {result.min_area} px, mesh {result.mesh}")
    return result


def _same(word: str, other: str) -> bool:
    try:
        return float(word) == float(other)
    except ValueError:
        return word.upper() == other


def _kernel(config: Path, name: str) -> Any:
    path = config.parent / name
    if not path.exists():
        if name == "default.conv":
            return DEFAULT_CONV
        raise C4Error(f"{config} has FILTER Y, but its FILTER_NAME, {path}, does not exist. Put it there.")
    header, *rows = [words for line in read_text(path).splitlines() if (words := line.partition("#")[0].split())] or [
        []
    ]
    if header != ["CONV", "NORM"]:
        raise C4Error(f"{path} does not start with CONV NORM; sep can only use a normalised convolution kernel.")
    return rows
