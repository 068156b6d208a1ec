"""A result as it is shown to people: a label, and a value that is rounded to its error."""

import math
from typing import NamedTuple


class Answer(NamedTuple):
    """``value`` and ``error`` are rounded to the error's size. ``truth`` is known only for a simulated field."""

    label: str
    value: str
    error: str = ""
    note: str = ""
    truth: str = ""

    @property
    def text(self) -> str:
        return f"{self.value} ± {self.error}" if self.error else self.value


def answer(
    label: str, value: float, error: float, note: str = "", truth: float | None = None, most_digits: int = 3
) -> Answer:
    """With two digits of an error that starts with 1 or 2, and one of any other."""
    digits = min(-math.floor(math.log10(max(error, 1e-9) / 3)), most_digits)

    def text(number: float) -> str:
        return f"{number:,.{max(digits, 0)}f}".replace("-", "−")

    return Answer(
        label, text(round(value, digits)), text(round(error, digits)), note, "" if truth is None else text(truth)
    )


def as_lines(answers: list[Answer]) -> list[str]:
    width = max((len(each.label) for each in answers), default=0)
    remarks = ("; ".join(filter(None, [each.note, each.truth and f"the truth is {each.truth}"])) for each in answers)
    return [
        f"  {each.label:<{width}}  {each.text}" + (f"  ({remark})" if remark else "")
        for each, remark in zip(answers, remarks, strict=True)
    ]
