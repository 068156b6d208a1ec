"""A trend as it is shown and stored."""

import re
from typing import Any, NamedTuple

import numpy as np

from c4train.population.results.summary import interval
from c4train.quoting import Answer, answer
from c4train.trends.line import Line

# A scatter is given as an upper limit if its 16th percentile is under this share of its 84th.
UNMEASURED = 0.3


def _quoted(label: str, draws: np.ndarray) -> Answer:
    """A slope against a mass in Msun needs its power of ten."""
    found = interval(draws)
    if found["error"] < 1e-5:
        return Answer(label, f"{found['value']:.2e}".replace("-", "−"), f"{found['error']:.1e}".replace("-", "−"))
    return answer(label, found["value"], found["error"], most_digits=6)


class Point(NamedTuple):
    """One galaxy's ``estimate`` under its own prior, or the ``lower_limit`` that stands for it. It is only drawn."""

    galaxy: str
    x: float
    estimate: dict[str, float]
    lower_limit: float | None
    verdict: str


class Trend(NamedTuple):
    """Of a fitted ``number`` with a ``column``. If there is no ``line``, the first of the ``doubts`` says why."""

    number: str
    column: str
    points: list[Point]
    left_out: dict[str, str]
    line: Line | None
    doubts: list[str]

    @property
    def used(self) -> list[Point]:
        return [point for point in self.points if point.galaxy not in self.left_out]

    @property
    def title(self) -> str:
        return f"The trend of {self.number} with {self.column}"

    @property
    def subject(self) -> str:
        limits = sum(point.lower_limit is not None for point in self.used)
        return f"{len(self.used)} galaxies" + (f", {limits} of them with only a lower limit" if limits else "")

    @property
    def file_name(self) -> str:
        return re.sub(r"[^\w.+]+", "_", f"trend_{self.number}_{self.column}").strip("_")

    @property
    def has_scatter(self) -> bool:
        """Whether that is measured, and not only bounded."""
        assert self.line is not None
        scatter = interval(self.line.scatter)
        return bool(scatter["low"] >= UNMEASURED * scatter["high"])

    def answers(self) -> list[Answer]:
        if (line := self.line) is None:
            return []
        scatter = _quoted("Intrinsic scatter", line.scatter)
        if not self.has_scatter:
            scatter = Answer(scatter.label, f"under {line.scatter_limit:.2g}", note="at 95%")
        return [
            _quoted("Slope", line.slope),
            _quoted(f"Value at {line.pivot:g}".replace("-", "−"), line.value),
            scatter,
        ]

    def as_record(self) -> dict[str, Any]:
        record: dict[str, Any] = {"number": self.number, "column": self.column}
        if line := self.line:
            upper_limit = {"upper_limit": line.scatter_limit}
            record |= {"slope": interval(line.slope), "pivot": line.pivot, "value": interval(line.value)}
            record |= {"scatter": interval(line.scatter) | upper_limit, "constrained": line.is_constrained}
            record |= {"correlation": float(np.corrcoef(line.slope, line.value)[0, 1]), "figure": self.file_name}
        galaxies = [
            {"galaxy": point.galaxy, "x": point.x, **point.estimate, "lower_limit": point.lower_limit}
            for point in self.used
        ]
        return record | {"galaxies": galaxies, "left_out": self.left_out, "warnings": self.doubts}
