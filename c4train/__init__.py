"""Learning completeness from artificial star cluster tests, and correcting catalogues with it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from c4train.completeness import Completeness, OutOfRangeWarning
    from c4train.population.api import PopulationFit, Sample, fit_population

__all__ = ["Completeness", "OutOfRangeWarning", "PopulationFit", "Sample", "fit_population"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that --help does not wait for torch.
    if name in __all__:
        module = "completeness" if name in ("Completeness", "OutOfRangeWarning") else "population.api"
        return getattr(import_module(f"c4train.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
