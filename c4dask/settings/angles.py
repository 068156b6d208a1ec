"""Settings in pixels that may be given in arcseconds, as ``0.16arcsec``."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import ValidatorFunctionWrapHandler, WrapValidator

_ANGLE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:arcsec(?:ond)?s?|\"|″|'')\s*")


class Arcsec(float):
    """An angle that waits for the images' pixel scale. Its range is checked once it is in pixels."""


def _or_angle(value: object, check: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str) and (match := _ANGLE.fullmatch(value)):
        return Arcsec(match[1])
    return value if isinstance(value, Arcsec) else check(value)


OR_ANGLE = WrapValidator(_or_angle)


def in_pixels(values: Any, pixel_scale: float) -> Any:
    """Nested plain values, with each angle in pixels."""
    if isinstance(values, Mapping):
        return {key: in_pixels(value, pixel_scale) for key, value in values.items()}
    if isinstance(values, tuple):
        return tuple(in_pixels(value, pixel_scale) for value in values)
    return round(values / pixel_scale, 6) if isinstance(values, Arcsec) else values
