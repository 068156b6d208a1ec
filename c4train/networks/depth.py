"""The completeness limits, within the area that the selection can use."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from c4train.networks.formulas import fit_formulas
from c4train.networks.limits import Limit, first_crossing, injections_at, limit_with_error, magnitude_curve, mass_grid
from c4train.quoting import Answer, answer, as_lines

if TYPE_CHECKING:
    from c4train.networks.network import Network

LEVELS = (0.5, 0.9)
# The curves are sampled too coarsely to tell a limit better.
LEAST_ERROR = 0.01
AGES = {"10 Myr": 7.0, "100 Myr": 8.0, "1 Gyr": 9.0}
OLD = {"11 Gyr": 10.04}


class Depth(NamedTuple):
    """``half`` is the 50% limit in the ``band``. ``formulas`` are one-line fits to its curve in the usable area."""

    title: str
    band: str
    half: Limit
    magnitudes: list[Answer]
    masses: list[Answer]
    usable_share: float
    formulas: dict[str, dict[str, float]]
    is_stated: bool = False
    false_detections: int | None = None

    @property
    def area(self) -> str:
        if self.is_stated:
            return "The completeness was stated and not measured, so these limits only repeat what was stated."
        if self.usable_share > 0.995:
            return "The limits are averages over the whole field."
        return (
            f"The limits hold in the usable area, which is not masked and has all the bands that the cuts need. "
            f"{self.usable_share:.0%} of the artificial clusters fell there."
        )

    def with_false_detections(self, of_sources: Mapping[str, Any]) -> "Depth":
        """With their number beside the limits, if the metadata of C-4's own catalogue has it."""
        if (count := of_sources.get("false_detections")) is None:
            return self
        note = f"from the negated images; C-4 lists {of_sources['listed']:,} sources"
        false = Answer("False detections", f"{count:,}", note=note)
        return self._replace(magnitudes=[*self.magnitudes, false], false_detections=count)

    def __str__(self) -> str:
        return "\n".join([f"Completeness limits of {self.title}:", *as_lines(self.magnitudes + self.masses), self.area])


def depth_of(networks: Mapping[str, "Network"], sampling: Mapping[str, Any]) -> Depth:
    share, about = sampling["usable_share"], next(iter(networks.values())).about
    magnitudes: list[Answer] = []
    masses, formulas, count = [], {}, max(sampling["injections"])

    half = Limit(np.nan, np.nan)

    def limit(label: str, grid: np.ndarray, curve: np.ndarray, level: float, injections: float) -> Answer:
        found = limit_with_error(grid, curve / share, level, injections)
        if np.isfinite(found.error):
            return answer(label, found.value, max(found.error, LEAST_ERROR), most_digits=2)
        if curve[0] / share >= level:
            return Answer(label, f"beyond {grid[0]:.1f}", note="the artificial clusters end there")
        return Answer(label, "not reached", note=f"the completeness peaks at {np.nanmax(curve) / share:.0%}")

    if network := networks.get("photometric"):
        grid, curve = magnitude_curve(network, about["reference_band"])
        system = {"ab": "AB mag", "vega": "Vega mag"}.get(about["magnitude_system"], "mag")
        for level in LEVELS[::-1]:
            count = injections_at(sampling, float(first_crossing(grid, curve, level * share)))
            magnitudes.insert(
                0, limit(f"{level:.0%} limit in {about['reference_band']} ({system})", grid, curve, level, count)
            )
        formulas, half = fit_formulas(grid, curve / share), limit_with_error(grid, curve / share, 0.5, count)
    if network := networks.get("physical"):
        av, grid = round(float(network.low[2]), 1), mass_grid(network)
        # Averaged over the library's values of any other inputs.
        others = network.sample[: 64 if network.extra_inputs else 1, 3:].T[..., None]
        for age, log_age in (OLD if network.low[1] > 9.5 else AGES).items():
            if not network.outside("log_age", log_age):
                curve = np.atleast_2d(network.predict(grid, log_age, av, *others)).mean(axis=0)
                dust = f"with A_V = {av:g}" if av else "without dust"
                masses.append(limit(f"50% limit in log10 M/M☉ at {age}, {dust}", grid, curve, 0.5, count))
    return Depth(about["title"], about["reference_band"], half, magnitudes, masses, share, formulas, "stated" in about)
