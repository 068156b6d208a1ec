"""The settings that say how to read a user's own files: a band's image, and those of c4 init and c4 ingest."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from c4dask.settings.angles import OR_ANGLE
from c4dask.settings.schema import (
    AS_LIST,
    Fraction,
    MagnitudeSystem,
    Positive,
    Seed,
    lower_case,
    settings,
)

Radius = Annotated[float, Field(gt=0, le=50), OR_ANGLE]


def _gain(value: object) -> object:
    """One message for a wrong word, in place of one for each kind of value that would do."""
    if isinstance(value := lower_case(value), str) and value.isalpha() and value != "unknown":
        raise ValueError("it should be a positive number, or unknown")
    return value


@settings
class BandSettings:
    image: str | None = None
    extension: int | str | None = None
    weight: int | str | None = None
    filter: str | None = None
    curve: str | None = None
    aperture: Radius | None = None
    unit: str | None = None
    gain: Annotated[Positive | Literal["unknown"] | None, BeforeValidator(_gain)] = None
    zeropoint: Annotated[float, Field(gt=-10, lt=50)] | None = None
    exposure_time: Positive | None = None
    pivot_wavelength: Annotated[float, Field(ge=900, le=300_000)] | None = None
    camera: str | None = None
    saturation: Positive | None = None
    psf: str | None = None
    psf_extension: int | str | None = None
    psf_oversampling: Positive | None = None
    psf_sky: float | None = None
    psf_includes_pixel: bool | None = None
    foreground_extinction: Annotated[float, Field(ge=0, le=30)] | None = None
    aperture_correction: Annotated[float, Field(ge=-5, le=0)] | None = None
    aperture_correction_error: Fraction | None = None


@settings
class IngestSettings:
    table: str
    out: str | None
    name: str | None
    seed: Seed
    overwrite: bool
    bands: Annotated[tuple[str, ...] | None, AS_LIST]
    reference_band: str | None
    magnitude_system: MagnitudeSystem | None
    columns: dict[str, str]
    inputs: Annotated[tuple[str, ...], AS_LIST]
    lost: Annotated[tuple[str | bool, ...] | None, AS_LIST]
    recovered_in: Annotated[Annotated[tuple[str, ...], Field(min_length=1)] | None, AS_LIST]
    max_offset: Positive | None
    test_share: Annotated[float, Field(ge=0, le=0.9)]
    where: str | None = None


@settings
class InitSettings:
    out: str | None
    name: str | None
    distance_modulus: Annotated[float, Field(ge=10, le=45)] | None
    folder: str
    overwrite: bool
