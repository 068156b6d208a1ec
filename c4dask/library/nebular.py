"""The light of an H II region at 10,000 K in case B, for each ionising photon that it absorbs."""

import numpy as np

TEMPERATURE = 1e4
RECOMBINATION = 2.59e-13  # alpha_B, cm³/s
TWO_PHOTON_RECOMBINATION = 0.838e-13  # to the 2s level, cm³/s
H_BETA = 4.78e-13  # erg for each recombination
HELIUM = 1.1
PLANCK = 6.626e-27
LIGHT_SPEED = 2.998e18  # Angstrom/s
RYDBERG_KELVIN = 157_803.0
LYMAN_LIMIT, LYMAN_ALPHA = 911.75, 1215.67
AB_ZERO_AT_10_PC = 4.345e20  # erg/s/Hz
# Wavelength: strength over H beta. The metal lines are typical of log U = -3 near solar abundance;
# [O II] and [O III] are set to match SLUG's nebular light at 1 and 2 Myr.
RECOMBINATION_LINES = {
    3798: 0.053, 3835: 0.073, 3889: 0.21, 3970: 0.159, 4102: 0.259, 4340: 0.468, 4471: 0.04, 4861: 1.0,
    5876: 0.11, 6563: 2.86, 6678: 0.03, 9015: 0.018, 9229: 0.025, 9546: 0.037, 10049: 0.055, 10830: 0.25,
    10938: 0.09, 12818: 0.162, 18751: 0.332, 19446: 0.018, 21655: 0.028, 26252: 0.045, 40512: 0.078,
}  # fmt: skip
METAL_LINES = {
    2326: 0.2, 2798: 0.3, 3727: 2.0, 3869: 0.2, 4959: 1.1, 5007: 3.3, 6300: 0.04, 6548: 0.27, 6584: 0.8,
    6716: 0.35, 6731: 0.25, 7136: 0.08, 9069: 0.25, 9532: 0.62,
}  # fmt: skip
O_III = (4959, 5007)


def continuum(wavelength: np.ndarray) -> np.ndarray:
    """Free-free, free-bound and two-photon light, in erg/Hz for each recombination."""
    binding = RYDBERG_KELVIN / TEMPERATURE
    energy = binding * LYMAN_LIMIT / wavelength
    level = np.arange(2, 40)[:, None]
    free_bound = (0.9 * 2 * binding / level**3 * np.exp(binding / level**2) * (energy >= binding / level**2)).sum(
        axis=0
    )
    thermal = HELIUM * 6.8e-38 / np.sqrt(TEMPERATURE) * np.exp(-energy) * (1.2 + free_bound)
    # The two-photon shape is the fit of Nussbaumer & Schmutz (1984).
    y = np.minimum(LYMAN_ALPHA / wavelength, 1)
    w = y * (1 - y)
    rate = 202.0 * (w * (1 - (4 * w) ** 0.8) + 0.88 * w**1.53 * (4 * w) ** 0.8)
    return (thermal + TWO_PHOTON_RECOMBINATION * PLANCK * y * rate / 8.23) / RECOMBINATION


def band_light(wavelength: np.ndarray, weight: np.ndarray, oxygen: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Wavelengths, and what each adds to a band's 10^(-0.4 M_AB) for one absorbed photon a second.

    ``wavelength`` is evenly spaced, and ``weight`` averages f_nu over it. ``oxygen`` scales the [O III] lines.
    """
    lines, strength = np.array(list((RECOMBINATION_LINES | METAL_LINES).items())).T
    strength[np.isin(lines, O_III)] *= oxygen
    per_angstrom = np.interp(lines, wavelength, weight, left=0, right=0) / (wavelength[1] - wavelength[0])
    in_lines = H_BETA * strength * lines**2 / LIGHT_SPEED * per_angstrom
    light = np.concatenate([weight * continuum(wavelength), in_lines])
    return np.concatenate([wavelength, lines]), light / AB_ZERO_AT_10_PC
