"""Artificial star cluster tests: images in, labelled injections out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from c4dask.core import VERSION

if TYPE_CHECKING:
    from c4dask.jobs.campaign import run_survey
    from c4dask.jobs.survey import open_survey

__version__ = VERSION
__all__ = ["open_survey", "run_survey"]
_HOMES = {"open_survey": "c4dask.jobs.survey", "run_survey": "c4dask.jobs.campaign"}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that --help does not wait for the kernels.
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
