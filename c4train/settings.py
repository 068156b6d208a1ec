"""Every setting of c4train with its allowed range. The defaults are in ``conf/``."""

import math
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from c4dask.settings.groups import MAX_INJECTIONS, IsochroneSets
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
    flatten,
    settings,
)

NetworkName = Literal["physical", "photometric"]
NETWORKS: tuple[NetworkName, ...] = ("physical", "photometric")
# A second photometric network, which also knows a cluster's size and the light round it.
LOCAL, LOCAL_INPUTS = "local", ("r_eff", "surface_brightness")


def _wide(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] == limits[1] or limits[1] > 12:
        raise ValueError("it should be two different logarithms to base 10, such as [3, 6] or [7, 8.5]")
    return limits


def _edges(radii: tuple[float, ...]) -> tuple[float, ...]:
    if len(radii) == 1 or list(radii) != sorted(set(radii)):
        raise ValueError("it should be two radii or more, from the inside out")
    return radii


def _folder_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.+-]{0,99}", name):
        raise ValueError("it should be one word of letters, digits, dots and dashes, since it names a folder")
    return name


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _is_pair(value: Any) -> bool:
    """A number and a positive width."""
    return isinstance(value, list | tuple) and len(value) == 2 and all(map(_is_number, value)) and value[1] > 0


def _priors(priors: dict[str, Any]) -> dict[str, Any]:
    # A command line takes the dots in a name such as mass_slope_3.5_to_4 for groups.
    priors = {name: prior for name, prior in flatten(priors).items() if prior is not None}
    for name, prior in priors.items():
        if not (_is_number(prior) or _is_pair(prior) or hasattr(prior, "ppf")):
            raise ValueError(
                f"{name} should be a number, [mean, width] with a positive width, or a distribution of scipy.stats"
            )
    return priors


def _rate(rate: Any) -> Any:
    if not (rate is None or _is_number(rate) or _is_pair(rate)) or (_is_pair(rate) and rate[0] <= 0):
        raise ValueError("it should be a positive number, or [value, error]")
    return rate


def _faint_limit(limit: Any) -> Any:
    if not (limit in (None, "auto") or _is_number(limit)):
        raise ValueError("it should be auto, null or an apparent magnitude")
    return limit


def _only_for_a_survey(value: Any) -> None:
    if value:
        raise ValueError("it needs survey=FILE on the command line, and no --multirun")


FitName = Annotated[str, AfterValidator(_folder_name)]
LogRange = Annotated[Range, AfterValidator(_wide)]
Slope = Annotated[float, Field(ge=-10, le=10)]
Logarithm = Annotated[float, Field(ge=0, le=12)]


@settings
class TrainingSettings:
    hidden: Annotated[tuple[Annotated[int, Field(ge=1, le=8192)], ...], Field(max_length=16), AS_LIST]
    epochs: Annotated[int, Field(ge=1, le=100_000)]
    batch_size: Count | None
    learning_rate: Positive | dict[NetworkName, Positive]
    weight_decay: NonNegative | dict[NetworkName, NonNegative]
    warmup: Annotated[float, Field(ge=0, lt=1)]
    validation_share: Annotated[float, Field(ge=0.01, le=0.9)]
    max_rows: Count | None
    extra_inputs: Annotated[tuple[str, ...], AS_LIST]
    ensemble: Annotated[int, Field(ge=1, le=100)]
    confused: Literal["keep", "drop"]
    precision: Literal["auto", "float32", "bfloat16"]
    device: Literal["auto", "cpu", "cuda", "mps"]
    colours: bool = False
    library_rows: Annotated[int, Field(ge=0, le=5_000_000)] | None = None


@settings
class SweepSettings:
    name: Annotated[str, Field(pattern=r"^\w+$")]
    install: bool


@settings
class FitSettings:
    out: str | None
    seed: Seed
    network: Literal["both", "physical", "photometric"]
    training: TrainingSettings
    for_library: str | None = None
    region: str | None = None
    sweep: SweepSettings | None = None


@settings
class EvaluateSettings:
    out: str | None
    model: str | None
    young_max_myr: Positive
    young_max_log_mass: Logarithm
    bins: Annotated[int, Field(ge=2, le=200)]


@settings
class PredictSettings:
    out: str | None
    model: str | None
    table: str
    result: str
    network: Literal["auto", "physical", "photometric"]
    columns: dict[str, str]
    age_unit: AgeUnit | None
    magnitude_system: MagnitudeSystem | None
    missing_bands: Literal["skip", "estimate"]
    column: Annotated[str, Field(min_length=1)]


@settings
class MassPrior:
    """dN/dM ∝ M^slope exp(-M / 10^log_cutoff)."""

    slope: Slope
    log_cutoff: Logarithm | None
    range: LogRange


@settings
class AgePrior:
    """dN/dT ∝ T^slope, and T^slope_after past 10^log_break years."""

    slope: Slope
    log_break: Logarithm | None
    slope_after: Slope | None
    range: LogRange


@settings
class Priors:
    name: str
    mass: MassPrior
    age: AgePrior


@settings
class ExtinctionSettings:
    range: Annotated[Range, AfterValidator(_wide)]
    bins: Annotated[int, Field(ge=1, le=100)]
    min_completeness: Fraction
    weights: tuple[NonNegative, ...] | None


@settings
class BinSettings:
    width: Annotated[float, Field(ge=0.02, le=5)]
    points: Annotated[int, Field(ge=10, le=10_000)]
    age_clip: Positive
    age_mask: Fraction
    mass_clip: Positive


@settings
class LikelihoodSettings:
    enabled: bool
    mass: Literal["power_law", "schechter"]
    age: Literal["power_law", "broken"]
    log_mass: LogRange | None
    log_age: LogRange | None


@settings
class CorrectSettings:
    out: str | None
    model: str | None
    catalogue: str
    columns: dict[str, str]
    age_unit: AgeUnit | None
    classes: Annotated[tuple[int, ...] | None, AS_LIST]
    by_eye: Literal["drop", "keep"]
    priors: Priors
    extinction: ExtinctionSettings
    bins: BinSettings
    likelihood: LikelihoodSettings
    rows: dict[str, str]
    region: str | None = None


@settings
class PopulationSettings:
    """``function`` is the user's own population, which only Python can give."""

    name: str
    log_mass: LogRange | None
    log_age: LogRange | None
    peaks: Annotated[int, Field(ge=1, le=2)] = 2
    function: Callable[..., Any] | None = None


@settings
class FlawSettings:
    offset: Annotated[float, Field(gt=0, le=0.5)]
    scatter: Annotated[float, Field(gt=0, le=0.3)]
    depth: Annotated[float, Field(ge=0, le=2)]
    by_age: Annotated[float, Field(ge=0, le=0.5)]


@settings
class SamplerSettings:
    max_steps: Annotated[int, Field(ge=1, le=100_000)]


@settings
class ModelSettings:
    isochrones: IsochroneSets | None


@settings
class ZoneSettings:
    radii: Annotated[tuple[NonNegative, ...], AS_LIST, AfterValidator(_edges)]
    inclination: Annotated[float, Field(ge=0, le=85)]
    position_angle: float | None
    regions: Annotated[tuple[str, ...], AS_LIST]


@settings
class CatalogueSettings:
    """How one catalogue is read."""

    region: str | None
    where: str | None
    rows: dict[str, str]
    columns: dict[str, str]
    magnitude_system: MagnitudeSystem | None
    classes: Annotated[tuple[int, ...] | None, AS_LIST]
    uninspected: Annotated[tuple[int, ...], AS_LIST]
    by_eye: Literal["drop", "keep"]
    inspection: Literal["auto", "none"]
    contaminants: Literal["auto", "none"]
    faint_limit: Annotated[Literal["auto"] | float | None, BeforeValidator(_faint_limit)] = "auto"


@settings
class FieldSettings(CatalogueSettings):
    out: str
    catalogue: str


@settings
class PopulationFitSettings:
    seed: Seed
    above_log_mass: Logarithm
    age_window: LogRange | None = None
    parameters: Annotated[dict[str, Any], AfterValidator(_priors)] = Field(default_factory=dict)
    sfr: Annotated[Positive | tuple[Positive, Positive] | None, BeforeValidator(_rate)]
    host_magnitude: Annotated[float, Field(ge=-27, le=30)] | None
    compare_populations: bool
    variations: bool
    library_size: Annotated[int, Field(ge=20_000, le=10_000_000)] | None
    population: PopulationSettings
    library: ModelSettings
    zones: ZoneSettings
    flaws: FlawSettings
    sampler: SamplerSettings


@settings
class InferSettings(CatalogueSettings, PopulationFitSettings):
    out: str | None
    name: FitName | None
    catalogue: str
    fields: dict[str, dict[str, Any]]


@settings
class AnalyseSettings:
    """The last three are taken off the command line before any one galaxy's settings are put together."""

    max_injections: Annotated[int, Field(ge=1, le=MAX_INJECTIONS)]
    min_sources: Count | None = None
    survey: Annotated[Any, AfterValidator(_only_for_a_survey)] = None
    names: Annotated[Any, AfterValidator(_only_for_a_survey)] = None
    trends: Annotated[Any, AfterValidator(_only_for_a_survey)] = None


@settings
class ReportSettings:
    out: str | None
    compare: str | None
    name: FitName | None = None
