"""The 50% and 90% completeness limits, in words."""

import numpy as np

from c4train.networks.limits import first_crossing, magnitude_curve, mass_grid
from c4train.networks.network import Network

LEVELS = (0.5, 0.9)
AGES = {"10 Myr": 7.0, "100 Myr": 8.0, "1 Gyr": 9.0}


def describe_limits(networks: list[Network]) -> str:
    lines = [f"Completeness limits of {networks[0].about['title']}:"]
    for network in sorted(networks, key=lambda network: network.about["network"]):
        if network.about["network"] == "photometric":
            band = network.about["reference_band"]
            label = f"{band} ({'AB' if network.about['magnitude_system'] == 'ab' else 'Vega'} mag)"
            lines.append(_line(label, *magnitude_curve(network, band)))
            continue
        av, masses = round(float(network.low[2]), 1), mass_grid(network)
        # Averaged over the library's values of any other inputs.
        others = network.sample[: 64 if network.extra_inputs else 1, 3:].T[..., None]
        for age, log_age in AGES.items():
            if not network.outside("log_age", log_age):
                curve = np.atleast_2d(network.predict(masses, log_age, av, *others)).mean(axis=0)
                lines.append(_line(f"log mass at {age}, A_V = {av:g}", masses, curve))
    return "\n".join(lines)


def _line(label: str, grid: np.ndarray, curve: np.ndarray) -> str:
    parts, peak = [], curve.max()
    for level in LEVELS:
        if curve[0] >= level:
            parts.append(f"above {level:.0%} from the library's end, {grid[0]:.2f}")
        elif peak >= level:
            parts.append(f"{level:.0%} at {first_crossing(grid, curve, level):.2f}")
        elif curve[0] >= level * peak:
            parts.append(f"never {level:.0%} (its peak is {peak:.3f})")
        else:
            relative = first_crossing(grid, curve, level * peak)
            parts.append(f"never {level:.0%} ({level:.0%} of its peak, {peak:.3f}, at {relative:.2f})")
    return f"  {label:<30} {'; '.join(parts)}"
