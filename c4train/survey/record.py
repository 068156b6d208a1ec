"""What a run's metadata say of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from c4dask.core.errors import C4Error
from c4dask.field.model import Field
from c4dask.field.selection import cuts_for
from c4dask.photometry.cuts import Cuts
from c4dask.settings.groups import CiLimit, NebularSettings, SelectionSettings
from c4dask.settings.schema import validate

Range = tuple[float, float]
# The metadata that a fit's files repeat.
PROVENANCE = ("title", "simulated", "bands", "magnitude_system", "digest", "region")


@dataclass(frozen=True)
class StellarLibrary:
    """The settings of a built-in library that the fit's own library follows."""

    nebular: NebularSettings
    metallicity: Range


@dataclass(frozen=True)
class RunRecord:
    """The metadata of a run's injections, whichever release wrote them.

    ``stored_centre`` is in pixels, and is the peak of the field's light unless ``has_own_centre``. ``library_ranges``
    holds the ranges that the library's settings state. ``stellar_library`` is None for SLUG's or a table's library.
    ``stated`` says what completeness was stated, if the run had no images.
    """

    title: str
    field: Field
    bands: list[str]
    extras: tuple[str, ...]
    cuts: Cuts
    aperture_corrections: Mapping[str, float]
    correction_errors: tuple[float, ...]
    stored_centre: tuple[float, float] | None
    has_own_centre: bool
    has_classifier: bool
    has_external_pipeline: bool
    profile: str
    is_evenly_placed: bool
    injections: int
    library_ranges: Mapping[str, Range]
    stellar_library: StellarLibrary | None
    stated: Mapping[str, Any] | None
    provenance: Mapping[str, Any]

    @classmethod
    def read(cls, about: Mapping[str, Any], path: Path) -> "RunRecord":
        """From the metadata of the table at ``path``. What an earlier release did not store is filled in here."""
        config = about["config"]
        library = config["library"]
        field = Field.from_record(about["field"])
        stellar_library = None
        if library["name"] == "builtin":
            stellar_library = StellarLibrary(NebularSettings(**library["nebular"]), tuple(library["metallicity"]))
        return cls(
            title=about["title"],
            field=field,
            bands=about["bands"],
            extras=tuple(about.get("extras", ())),
            cuts=Cuts.from_record(about["cuts"]) if "cuts" in about else _cuts_from_settings(config, field, path),
            aperture_corrections=about.get("aperture_corrections", {}),
            correction_errors=tuple(about.get("correction_errors") or [0.0] * len(about["bands"])),
            stored_centre=tuple(about["centre"]) if about.get("centre") else None,
            has_own_centre=bool(config["galaxy"].get("centre")),
            has_classifier=bool(about.get("classifier")),
            has_external_pipeline=config["engine"]["name"] == "external",
            profile=config["injection"].get("profile", "eff"),
            is_evenly_placed=config["injection"].get("placement") == "uniform",
            injections=about["campaign"]["per_frame"] * about["campaign"]["train_frames"],
            library_ranges={name: library[name] for name in ("log_mass", "log_age", "av") if library.get(name)},
            stellar_library=stellar_library,
            stated=about.get("stated"),
            provenance={key: about.get(key) for key in PROVENANCE},
        )

    @property
    def centre(self) -> tuple[float, float]:
        if self.stored_centre is None:
            raise C4Error(f"the run of {self.title} is too old to know its centre. Run c4 run again with its settings.")
        return self.stored_centre


def _cuts_from_settings(config: Mapping[str, Any], field: Field, path: Path) -> Cuts:
    """The first release did not store its cuts."""
    selection = validate(SelectionSettings, config["selection"])
    if not selection.ci_dependent_limit:
        return cuts_for(selection, field, None)
    limit = config["galaxy"]["ci_limit"]
    if not limit:
        raise C4Error(f"{path} is from before the fit. Run c4 run again with its settings, to relabel it.")
    return cuts_for(selection, field, CiLimit(**limit))
