"""From Hydra's values to checked ``Settings``."""

import copy
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

from c4dask.core.errors import C4Error
from c4dask.core.paths import split_extension
from c4dask.settings.command import Request, request_for, run_command
from c4dask.settings.groups import Settings
from c4dask.settings.schema import validate
from c4dask.tables.folder import RunFolder

K19 = {"range": [1.0, 10.0], "slope": 0.14, "scatter": 0.21}
BG21 = {"range": [0.5, 20.0], "slope": 0.24, "scatter": 0.25}
AIMED_METALLICITY = [-0.6, 0.4]
# C-4 adjusts each of these settings to the images, if another asks it to. It leaves alone one on the command line.
ADJUSTED = {
    "library.radii.range": ("injection.galaxy_radius", None),
    "photometry.aperture": ("photometry.narrow_aperture", False),
}


def load_settings(overrides: Sequence[str] = (), config_dir: str | Path | None = None) -> Settings:
    """The settings that ``c4 run`` would have with these words on its command line."""
    return settings_of(request_for("asts", [overrides] if isinstance(overrides, str) else overrides, config_dir))


def run_with_settings(job: Callable[[Settings], None], usage: str | None) -> None:
    def task(request: Request) -> None:
        settings = settings_of(request)
        check_galaxy_is_named(request, settings)
        job(settings)

    run_command("asts", task, usage)


def check_galaxy_is_named(request: Request, settings: Settings) -> None:
    """Without galaxy= a command takes the demo, which must not take the place of another galaxy's run."""
    if "galaxy" not in request.overridden and (name := RunFolder(settings.out).galaxy()) not in (
        None,
        settings.galaxy.name,
    ):
        raise C4Error(
            f"{settings.out} holds a run of {name}, and this command names no galaxy. Add the galaxy= and the other "
            "settings that the run was made with. c4 infer, c4 train and c4 report need only out=."
        )


def settings_of(request: Request) -> Settings:
    values, galaxy = request.values, request.values["galaxy"]
    if "galaxy" in request.files and isinstance(galaxy, dict):
        _anchor_paths(galaxy, request.files["galaxy"].parent, request.overridden)
    _fill_library(values)
    name = galaxy.get("name") if isinstance(galaxy, dict) else None
    values = copy.deepcopy(values) | {"out": values["out"] or str(RunFolder.for_galaxy(str(name)).path)}
    # Imported only now, so that --help does not wait for the kernels.
    from c4dask.jobs.presets import kept_values

    kept = kept_values(validate(Settings, values), request.overridden)
    for given, (key, off) in ADJUSTED.items():
        if given in request.overridden and key not in request.overridden:
            kept[key] = off
    for key, value in kept.items():
        group, name = key.split(".")
        values[group][name] = value
    return validate(Settings, values)


def _fill_library(values: dict[str, Any]) -> None:
    """Give the library's nulls the values of its radius law, and the variety that an aimed campaign is fitted with."""
    library, aimed = values["library"], bool(values["campaign"].get("aim"))
    radii = library.get("radii") or {}
    measured = radii.get("law") == "bg21"
    for group, defaults in (
        (radii, (BG21 if measured else K19) | {"continuous": aimed or measured}),
        (library, {"metallicity": AIMED_METALLICITY if aimed else 0.0}),
        (library.get("nebular") or {}, {"varies": aimed}),
    ):
        group.update({key: value for key, value in defaults.items() if key in group and group[key] is None})


def _anchor_paths(galaxy: dict[str, Any], folder: Path, overridden: Collection[str]) -> None:
    """Paths in a galaxy file count from its folder; those on the command line, from the working one."""
    bands = galaxy.get("bands") if isinstance(galaxy.get("bands"), dict) else None
    places: list[tuple[str, Any, str]] = [("galaxy", galaxy, key) for key in ("psf_stars", "mask")]
    places += [
        (f"galaxy.bands.{name}", band, key)
        for name, band in (bands or {}).items()
        for key in ("image", "psf", "weight", "curve")
    ]
    places.append(("galaxy.completeness", galaxy.get("completeness"), "tests"))
    for prefix, values, key in places:
        if isinstance(values, dict) and isinstance(values.get(key), str) and f"{prefix}.{key}" not in overridden:
            path = Path(values[key]).expanduser()
            # DIR/galaxy/m83.yaml may as well name the files that lie in DIR.
            anchors = [anchor for anchor in (folder, folder.parent) if split_extension(anchor / path)[0].exists()]
            # A weight may name an extension.
            if anchors or key != "weight":
                values[key] = str((anchors[0] if anchors else folder) / path)
