"""A result's numbers, as they are shown."""

import math
from itertools import combinations
from typing import Any

from c4train.population.results.stored import Estimate, FitResult
from c4train.quoting import Answer, answer

COMPARED_BETWEEN_ZONES = ("mass_slope_1e4", "age_slope", "log_cutoff")
# A number with a smaller error follows from parameters that are held fixed.
FIXED = 1e-4


def estimates_of(result: FitResult) -> dict[str, Estimate]:
    return result["derived"] | result["parameters"] | {"total_clusters": result["total_clusters"]}


def labelled(label: str, estimate: Estimate, truth: float | None) -> Answer:
    if estimate["error"] < FIXED:
        return Answer(label, f"{round(estimate['value'], 4):g}".replace("-", "−"), note="held fixed")
    note = "" if estimate.get("constrained", True) else "not constrained by the data"
    if "extrapolated" in estimate:
        note = f"{estimate['extrapolated']:.0%} of it is extrapolation"
    return answer(label, estimate["value"], estimate["error"], note, truth)


def zone_rows(result: FitResult) -> list[dict[str, Any]]:
    """Each zone that could be fitted, with its numbers at the top level as a variation has them."""
    return [zone | zone["parameters"] | zone["derived"] for zone in result["zones"] if zone["clusters_used"]]


def differences_between(zones: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """For each pair of zones and each number that both measure. Zones share no source, so their errors add."""
    fitted = {zone["name"]: zone["parameters"] | zone["derived"] for zone in zones if zone["clusters_used"]}
    found = []
    for (first, ours), (second, theirs) in combinations(fitted.items(), 2):
        for name in COMPARED_BETWEEN_ZONES:
            if name in ours and all(each[name].get("is_measured", True) for each in (ours, theirs)):
                difference = ours[name]["value"] - theirs[name]["value"]
                error = math.hypot(ours[name]["error"], theirs[name]["error"])
                if error > FIXED:
                    row = {"difference": difference, "error": error, "sigmas": difference / error}
                    found.append({"zones": [first, second], "name": name, **row})
    return found
