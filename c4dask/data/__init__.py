"""Stellar models and filter curves. README.md gives their sources."""

from functools import cache
from importlib import resources

import numpy as np


@cache
def shipped(name: str, table: str = "stellar") -> np.ndarray:
    """One array of ``stellar.npz``, or of another table here."""
    with (resources.files(__name__) / f"{table}.npz").open("rb") as file, np.load(file) as arrays:
        return arrays[name]
