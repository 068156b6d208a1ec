"""A result's numbers, as they are shown."""

from typing import Any

from c4train.population.results.stored import Estimate, FitResult
from c4train.quoting import Answer, answer


def estimates_of(result: FitResult) -> dict[str, Estimate]:
    return result["derived"] | result["parameters"] | {"total_clusters": result["total_clusters"]}


def labelled(label: str, estimate: Estimate, truth: float | None) -> Answer:
    note = "" if estimate.get("constrained", True) else "not constrained by the data"
    return answer(label, estimate["value"], estimate["error"], note, truth)


def zone_rows(result: FitResult) -> list[dict[str, Any]]:
    """Each zone that could be fitted, with its numbers at the top level as a variation has them."""
    return [zone | zone["parameters"] | zone["derived"] for zone in result["zones"] if zone["clusters_used"]]
