"""The settings of a campaign, group by group, with their allowed ranges. The defaults are in ``conf/``."""

import dataclasses
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from c4dask.core.threads import core_count
from c4dask.settings.angles import OR_ANGLE
from c4dask.settings.inputs import BandSettings, Radius
from c4dask.settings.schema import (
    AS_LIST,
    AgeUnit,
    Count,
    Fraction,
    MagnitudeSystem,
    NonNegative,
    Positive,
    Range,
    Seed,
    ascending,
    lower_case,
    settings,
)
from c4dask.settings.stated import CompletenessSettings

MAX_MOSAIC_SIDE = 40_000
MAX_PIXEL_SCALE = 20  # arcsec
MAX_BANDS = 16
MAX_CLUSTERS = 50_000_000
MAX_INJECTIONS = 20_000_000
MAX_CLUSTERS_PER_FRAME = 20_000

ISOCHRONES = ("mist", "parsec")
IsochroneSets = Annotated[
    tuple[Annotated[Literal["mist", "parsec"], BeforeValidator(lower_case)], ...], Field(min_length=1), AS_LIST
]
FromReadme = Literal["field"]
ClusterCount = Annotated[int, Field(ge=1, le=MAX_CLUSTERS)]
# Written into a job script, where it must stay one word.
ScriptWord = Annotated[str, Field(pattern=r"^\w[\w.,@:+/-]*$")]
FrameSize = Annotated[int, Field(ge=1, le=MAX_CLUSTERS_PER_FRAME)]


def _within(low: float, high: float) -> AfterValidator:
    def check(limits: tuple[float, float]) -> tuple[float, float]:
        if ascending(limits)[0] < low or limits[1] > high:
            raise ValueError(f"it should lie within {low:g} to {high:g}")
        return limits

    return AfterValidator(check)


def _ascending_in_one_unit(radii: tuple[float, float]) -> tuple[float, float]:
    return ascending(radii) if type(radii[0]) is type(radii[1]) else radii


def _odd(value: int) -> int:
    if value % 2 == 0:
        raise ValueError("it should be odd")
    return value


def _odd_rectangle(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    if len({len(row) for row in rows}) != 1 or len(rows) % 2 == 0 or len(rows[0]) % 2 == 0:
        raise ValueError("it should be a rectangle of numbers with odd sides")
    if max(len(rows), len(rows[0])) > 15 or not any(any(row) for row in rows):
        raise ValueError("it should be at most 15 pixels a side and not all zero")
    return rows


def _named_radii(radii: object) -> object:
    """A list is named after its radii, as 1p5 for 1.5."""
    if not isinstance(radii, dict):
        listed = radii if isinstance(radii, list | tuple) else [radii]
        return {re.sub(r"\W", "", re.sub(r"\.0$", "", str(each)).replace(".", "p")): each for each in listed}
    if not all(re.fullmatch(r"\w+", str(name), re.ASCII) for name in radii):
        raise ValueError("each name should be one word of letters and digits")
    return {str(name).lower(): radius for name, radius in radii.items()}


def _arguments(words: object) -> list[object]:
    if not isinstance(words, list | tuple):
        raise ValueError("it should be a list of arguments, such as [python,my_pipeline.py,{frame},{catalogue}]")
    # To YAML, a bare {frame} is a mapping.
    return ["{" + ",".join(map(str, word)) + "}" if isinstance(word, dict) else word for word in words]


# A single number is a range of no width.
Span = Annotated[
    tuple[float, float],
    BeforeValidator(lambda value: value if isinstance(value, list | tuple) else (value, value)),
]


@settings
class SimulationSettings:
    size: Annotated[int, Field(ge=300, le=MAX_MOSAIC_SIDE)]
    seed: Seed
    disc_scale: Annotated[float, Field(ge=20)]
    optical_side: Annotated[float, Field(ge=0.2, le=1.5)] = 1.5
    uv_side: Annotated[float, Field(ge=0.2, le=1.5)] = 1.5
    uv_gap: NonNegative = 0.0
    kind: Literal["spiral", "spiral_jwst", "elliptical"] = "spiral"
    richness: Annotated[float, Field(ge=0.01, le=20)] = 1.0


@settings
class ArchiveSettings:
    field: Annotated[str, Field(pattern=r"^(mosaics/)?[A-Za-z0-9][A-Za-z0-9_-]*$")]
    url: str
    cache: str | None
    folder: str | None
    timeout: Positive
    retries: Annotated[int, Field(ge=0, le=20)]
    foreground_av: NonNegative | None


@settings
class CiLimit:
    """The faintest accepted reference magnitude: ``magnitude + slope * (CI - ci)``."""

    magnitude: float
    slope: float
    ci: float


@settings
class GalaxySettings:
    name: str
    distance_modulus: Annotated[float, Field(ge=10, le=45)] | None
    magnitude_system: MagnitudeSystem
    pixel_scale: Annotated[float, Field(gt=0, le=MAX_PIXEL_SCALE)] | None
    centre: tuple[float, float] | None
    psf: Literal["auto", "stars", "model"]
    psf_stars: str | None
    check_alignment: bool
    ci_limit: CiLimit | None
    bands: dict[str, BandSettings]
    mask: str | None = None
    simulation: SimulationSettings | None = None
    archive: ArchiveSettings | None = None
    completeness: CompletenessSettings | None = None


@settings
class StoreSettings:
    chunk: Annotated[int, Field(ge=32, le=4096)]


@settings
class WhiteLightSettings:
    scales: Annotated[dict[str, dict[str, Positive]], Field(min_length=1)]


@settings
class DetectionSettings:
    sextractor_config: str | None
    threshold: Positive
    min_area: Count
    mesh: Annotated[int, Field(ge=8, le=256)]
    mesh_filter: Annotated[int, Field(ge=1, le=9), AfterValidator(_odd)]
    kernel: Annotated[tuple[tuple[float, ...], ...], AfterValidator(_odd_rectangle)] | None
    deblend_levels: Annotated[int, Field(ge=1, le=256)]
    deblend_contrast: Fraction
    clean: bool
    clean_parameter: Annotated[float, Field(ge=0.1, le=10)]
    local_noise: bool = False
    subtract_host: bool = False


@settings
class PhotometrySettings:
    aperture: Radius | FromReadme
    ci_apertures: Annotated[tuple[Radius, Radius], AfterValidator(_ascending_in_one_unit)]
    sky_inner: Radius | FromReadme
    sky_width: Annotated[float, Field(ge=0.5, le=20), OR_ANGLE] | FromReadme
    centring_box: Annotated[float, Field(gt=0, le=11), OR_ANGLE]
    centring_iterations: Annotated[int, Field(ge=0, le=10)]
    duplicate_radius: Annotated[float, Field(ge=0, le=5), OR_ANGLE]
    total_aperture: Radius
    model_radius: Positive
    extra_apertures: Annotated[dict[str, Radius], Field(max_length=16), BeforeValidator(_named_radii)] | None = None
    sky_plane: bool = False
    narrow_aperture: bool = False
    errors: Literal["formula", "measured"] = "formula"

    @property
    def extra_names(self) -> tuple[str, ...]:
        """Those of the further apertures' measurements."""
        return tuple(f"aperture_{name}" for name in self.extra_apertures or ())


@settings
class SelectionSettings:
    name: str
    white_light: Literal["legus", "noise_weighted"]
    count_uncovered: bool
    reference_band: str | None
    min_ci: Annotated[float, Field(ge=0, le=10)] | FromReadme | None
    max_error: Positive | None
    neighbour_bands: tuple[str, ...]
    min_bands: Count | None
    required_bands: tuple[tuple[str, ...], ...]
    max_absolute_mag: Annotated[float, Field(ge=-25, le=15)] | None
    ci_dependent_limit: bool
    detection_band: str | None = None
    detection_weights: dict[str, float] | None = None
    where: str | None = None
    max_ci: Annotated[float, Field(ge=0, le=10)] | None = None
    ci_margin: Annotated[float, Field(gt=0, le=5)] | None = None
    min_absolute_mag: Annotated[float, Field(ge=-25, le=15)] | None = None
    mask_artefacts: bool = False


@settings
class InjectionSettings:
    eta: Annotated[float, Field(ge=1.1, le=10)]
    truncation: Annotated[int, Field(ge=20, le=300)]
    smoothing: Positive
    spacing: NonNegative
    match_radius: Annotated[float, Field(gt=0, le=15), OR_ANGLE]
    profile: Annotated[Literal["eff", "king", "point"], BeforeValidator(lower_case)] = "eff"
    concentration: Annotated[float, Field(ge=0.3, le=3)] = 1.5
    placement: str = "light"
    galaxy_radius: Annotated[float, Field(gt=0, le=50)] | None = None


LARGEST_RADIUS = 2000  # pc


@settings
class RadiusSettings:
    law: Literal["flat", "k19", "bg21"]
    continuous: bool
    range: Annotated[Range, _within(0.05, LARGEST_RADIUS)]
    slope: float
    scatter: NonNegative
    radius: Positive = 2.55


@settings
class NebularSettings:
    fraction: Fraction
    max_log_age: Annotated[float, Field(ge=5, le=8)]
    extinction_factor: NonNegative
    varies: bool = False


@settings
class BuiltinLibrary:
    name: Literal["builtin"]
    radii: RadiusSettings
    size: ClusterCount
    log_mass: Annotated[Span, _within(1, 9)]
    log_age: Annotated[Span, _within(5, 10.2)]
    av: Annotated[Span, _within(0, 30)]
    metallicity: Annotated[Span, _within(-2, 0.5)]
    nebular: NebularSettings
    isochrones: IsochroneSets | None = None


@settings
class SlugLibrary:
    name: Literal["slug"]
    radii: RadiusSettings
    path: str
    size: ClusterCount | None
    filters: dict[str, str]


@settings
class TableLibrary:
    name: Literal["table"]
    radii: RadiusSettings
    path: str
    size: ClusterCount | None
    columns: dict[str, str]
    age_unit: AgeUnit | None
    magnitudes: Literal["apparent", "absolute"]
    magnitude_system: MagnitudeSystem | None


@settings
class AimSettings:
    pilot_clusters: Annotated[int, Field(ge=100, le=1_000_000)]
    library_share: Annotated[float, Field(ge=0.01, le=1)]
    edge_share: Fraction


@settings
class CampaignSettings:
    train_clusters: ClusterCount
    train_frames: Annotated[int, Field(ge=0, le=MAX_INJECTIONS)] | None
    clusters_per_frame: FrameSize | None
    pixels_per_cluster: Positive
    max_clusters_per_frame: FrameSize
    test_clusters: Annotated[int, Field(ge=0, le=MAX_CLUSTERS)]
    test_repeats: Annotated[int, Field(ge=0, le=100_000)]
    aim: AimSettings | None = None


@settings
class EngineSettings:
    name: Literal["window", "frame"]
    task_size: Count | None


@settings
class ExternalEngine:
    name: Literal["external"]
    command: Annotated[tuple[str, ...], BeforeValidator(_arguments)] | None
    catalogue: Annotated[str, Field(pattern=r"^[^/]*[^/.][^/]*$")] | None
    columns: dict[str, str]
    timeout: Positive
    retries: Annotated[int, Field(ge=0, le=20)]


@settings
class LocalPool:
    name: Literal["local"]
    workers: Annotated[int, Field(ge=1, le=1024)] | None
    patience: Positive


@settings
class ExistingPool:
    name: Literal["existing"]
    address: str
    patience: Positive


@settings
class BatchPool:
    name: Literal["slurm", "pbs"]
    jobs: Annotated[int, Field(ge=1, le=10_000)]
    adaptive: bool
    min_jobs: Annotated[int, Field(ge=0)]
    cores: Annotated[int, Field(ge=1, le=1024)]
    memory: Annotated[str, Field(pattern=r"^\d+(\.\d+)? ?[kKMGT]i?B$")]
    walltime: str
    queue: ScriptWord | None
    account: ScriptWord | None
    tls: bool
    patience: Positive
    options: dict[str, Any]


LibrarySettings = BuiltinLibrary | SlugLibrary | TableLibrary
PoolSettings = LocalPool | ExistingPool | BatchPool


@settings
class Settings:
    out: str
    seed: Seed
    overwrite: bool
    dry_run: bool
    published: str | None
    galaxy: GalaxySettings
    store: StoreSettings
    white_light: WhiteLightSettings
    detection: DetectionSettings
    photometry: PhotometrySettings
    selection: SelectionSettings
    injection: InjectionSettings
    library: Annotated[LibrarySettings, Field(discriminator="name")]
    campaign: CampaignSettings
    engine: Annotated[EngineSettings | ExternalEngine, Field(discriminator="name")]
    cluster: Annotated[PoolSettings, Field(discriminator="name")]

    @property
    def has_two_cores(self) -> bool:
        """Whether the driver may use a second process."""
        return core_count() > 1 and not (isinstance(self.cluster, LocalPool) and self.cluster.workers == 1)

    def as_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)
