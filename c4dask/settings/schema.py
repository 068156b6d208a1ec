"""Frozen, checked settings classes, and the message that a bad value gets."""

import dataclasses
import typing
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, TypeVar, dataclass_transform

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from c4dask.core.errors import C4Error, suggest

T = TypeVar("T")


@dataclass_transform(frozen_default=True, kw_only_default=True)
def settings(cls: type[T]) -> type[T]:
    """A frozen dataclass that refuses unknown keys, NaN and values out of range."""
    config = pydantic.ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)
    return typing.cast(type[T], pydantic.dataclasses.dataclass(cls, config=config, frozen=True, kw_only=True))


def ascending(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] > limits[1]:
        raise ValueError("the lower limit must come first")
    return limits


def lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Range = Annotated[tuple[float, float], AfterValidator(ascending)]
# One value will do for a list of one.
AS_LIST = BeforeValidator(lambda value: value if value is None or isinstance(value, list | tuple) else [value])
MagnitudeSystem = Annotated[Literal["ab", "vega"], BeforeValidator(lower_case)]
AgeUnit = Annotated[Literal["yr", "myr", "gyr", "log"], BeforeValidator(lower_case)]


def validate(cls: type[T], values: Mapping[str, Any], prefix: str = "") -> T:
    """Build ``cls`` from nested plain values, or name the first setting that is wrong."""
    try:
        return pydantic.TypeAdapter(cls).validate_python(values)
    except pydantic.ValidationError as failure:
        # A misspelt key also leaves the right one missing: the misspelling is the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "unexpected_keyword_argument")
        key = prefix + _dotted_key(error["loc"], values, missing=error["type"] == "missing")
        if error["type"] == "unexpected_keyword_argument":
            hint = suggest(str(error["loc"][-1]), _field_names(cls))
            raise C4Error(f"{key} is not a setting.{hint}") from None
        if error["type"] == "missing" or error["input"] is None:
            raise C4Error(f"{key} is required: give it a value.") from None
        reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        raise C4Error(f"{key} is {error['input']!r}, but {reason}.") from None


def keys_of(cls: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the values that belong to one class of settings."""
    return {field.name: values[field.name] for field in dataclasses.fields(cls) if field.name in values}


def _dotted_key(location: tuple[int | str, ...], values: Any, missing: bool) -> str:
    """The user's path to a value; pydantic's also names the branches of unions."""
    parts = []
    for depth, part in enumerate(location, start=1):
        if isinstance(values, Mapping) and (part in values or (missing and depth == len(location))):
            parts.append(str(part))
            values = values.get(part)
    return ".".join(parts)


def _field_names(annotation: Any) -> Iterator[str]:
    if dataclasses.is_dataclass(annotation):
        for field in dataclasses.fields(annotation):
            yield field.name
            yield from _field_names(field.type)
    for argument in typing.get_args(annotation):
        yield from _field_names(argument)


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """``{"a": {"b": 1}}`` as ``{"a.b": 1}``."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping) and value:
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def describe_changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """One ``key: old -> new`` line for each value that differs."""
    before, after = flatten(old), flatten(new)
    return [
        f"{key}: {before.get(key)} -> {after.get(key)}"
        for key in sorted(before.keys() | after.keys())
        if before.get(key) != after.get(key)
    ]
