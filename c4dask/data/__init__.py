"""Stellar models and filter curves. README.md gives their sources."""

from functools import cache
from importlib import resources

import numpy as np


@cache
def shipped(name: str) -> np.ndarray:
    """One array of ``stellar.npz``."""
    with (resources.files(__name__) / "stellar.npz").open("rb") as file, np.load(file) as arrays:
        return arrays[name]
