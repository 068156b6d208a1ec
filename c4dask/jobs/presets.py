"""Where a preset's values give way: in the folder of an earlier release, with another pipeline, and with no images."""

from collections.abc import Collection
from typing import Any

from c4dask.core.doubts import warn
from c4dask.field.model import Galaxy
from c4dask.scheduling.checkpoints import FORMAT_VERSION, Checkpoints
from c4dask.settings.groups import Settings
from c4dask.tables.files import read_json
from c4dask.tables.folder import RunFolder

# The settings of our own pipeline that release 0.3 added to selection=globular, at the values that turn them off.
CLEANING = {
    "detection.subtract_host": False,
    "photometry.narrow_aperture": False,
    "photometry.errors": "formula",
    "selection.ci_margin": None,
    "selection.min_absolute_mag": None,
    "selection.mask_artefacts": False,
}
BEFORE_0_3 = CLEANING | {"injection.galaxy_radius": None}
# With errors from the formula, the preset cut on a smaller one.
FORMULA_CUT = {"selection.max_error": 0.15}
PRESET_CUT = 0.3
# A stated completeness has the survey's cuts in it already.
NO_CUTS: dict[str, Any] = {
    "selection.min_ci": None,
    "selection.max_error": None,
    "selection.neighbour_bands": [],
    "selection.min_bands": None,
    "selection.required_bands": [],
    "selection.ci_dependent_limit": False,
    "selection.max_absolute_mag": None,
}


def manifest_of(settings: Settings) -> dict[str, Any]:
    """That of the injections or exported frames that the run goes on with, if there are any."""
    path = Checkpoints(RunFolder(settings.out).injections, []).manifest
    return read_json(path, FORMAT_VERSION) if path.exists() and not settings.overwrite else {}


def is_released(settings: Settings) -> bool:
    """Whether the run goes on with a folder that a release before 0.3 began."""
    manifest = manifest_of(settings)
    return bool(manifest) and manifest.get("rendering", 1) < 3


def kept_values(settings: Settings, overridden: Collection[str]) -> dict[str, Any]:
    """What takes the place of the presets' values, by dotted key. The command line's always hold."""
    kept: dict[str, Any] = CLEANING if settings.engine.name == "external" else {}
    if is_released(settings):
        kept = BEFORE_0_3
    if settings.galaxy.completeness:
        kept = BEFORE_0_3 | NO_CUTS
    elif kept and (settings.selection.name, settings.selection.max_error) == ("globular", PRESET_CUT):
        kept = kept | FORMULA_CUT
    return {key: value for key, value in kept.items() if key not in overridden}


def check_released(settings: Settings, galaxy: Galaxy) -> None:
    if galaxy.is_from_before_0_3 and settings.selection.name == "globular" and settings.engine.name != "external":
        warn(
            f"{settings.out} was begun before selection=globular subtracted the host, measured its errors and masked "
            "bright stars, and this run goes on as it was begun. overwrite=true starts again with all of those"
        )
