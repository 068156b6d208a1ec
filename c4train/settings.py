"""Every setting of c4train with its allowed range. The defaults are in ``conf/``."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from c4dask.core.schema import (
    AS_LIST,
    AgeUnit,
    Count,
    Fraction,
    MagnitudeSystem,
    NonNegative,
    Positive,
    Range,
    Seed,
    settings,
)
from c4dask.core.settings import MAX_INJECTIONS

NetworkName = Literal["physical", "photometric"]
NETWORKS: tuple[NetworkName, ...] = ("physical", "photometric")
PopulationName = Literal["power_laws", "schechter", "mid", "mdd"]
POPULATIONS: tuple[PopulationName, ...] = ("power_laws", "schechter", "mid", "mdd")
ExtraInput = Literal["r_eff", "surface_brightness", "galactocentric_distance", "feh"]


def _wide(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] == limits[1] or limits[1] > 12:
        raise ValueError("it should be two different logarithms")
    return limits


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
    extra_inputs: Annotated[tuple[ExtraInput, ...], AS_LIST]
    ensemble: Annotated[int, Field(ge=1, le=100)]
    confused: Literal["keep", "drop"]
    precision: Literal["auto", "float32", "bfloat16"]
    device: Literal["auto", "cpu", "cuda", "mps"]
    colours: bool = False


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
    region: str | None = None


@settings
class PopulationSettings:
    name: PopulationName
    log_mass: LogRange | None
    log_age: LogRange | None


@settings
class FlawSettings:
    offset: Annotated[float, Field(gt=0, le=0.5)]
    scatter: Annotated[float, Field(gt=0, le=0.3)]


@settings
class SamplerSettings:
    max_steps: Annotated[int, Field(ge=1, le=100_000)]


@settings
class InferSettings:
    out: str | None
    seed: Seed
    catalogue: str
    columns: dict[str, str]
    magnitude_system: MagnitudeSystem | None
    classes: Annotated[tuple[int, ...] | None, AS_LIST]
    by_eye: Literal["drop", "keep"]
    above_log_mass: Logarithm
    compare_populations: bool
    population: PopulationSettings
    flaws: FlawSettings
    sampler: SamplerSettings
    region: str | None = None


@settings
class AnalyseSettings:
    max_injections: Annotated[int, Field(ge=1, le=MAX_INJECTIONS)]


@settings
class ReportSettings:
    out: str | None
    compare: str | None
