"""The settings of a galaxy that has no images."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from c4dask.settings.schema import Positive, lower_case, settings

Magnitude = Annotated[float, Field(gt=0, lt=40)]


@settings
class CompletenessSettings:
    """One of a formula's ``m50`` and ``slope``, a ``table``, or the folder of some ``tests``."""

    band: str
    form: Annotated[Literal["logistic", "pritchet"], BeforeValidator(lower_case)] = "logistic"
    m50: Magnitude | None = None
    slope: Positive | None = None
    plateau: Annotated[float, Field(gt=0, le=1)] = 1.0
    table: Annotated[tuple[tuple[Magnitude, float], ...], Field(min_length=2)] | None = None
    tests: str | None = None
    m50_error: Annotated[float, Field(ge=0, le=1)] = 0.2
    depths: dict[str, Magnitude] | None = None
    correlation: Annotated[float, Field(ge=0, lt=1)] = 0.5

    def __post_init__(self) -> None:
        ways = self.m50 is not None or self.slope is not None, self.table is not None, self.tests is not None
        if sum(ways) != 1 or (self.m50 is None) != (self.slope is None):
            raise ValueError("it should have m50 and slope, or a table of [magnitude, completeness], or tests")
