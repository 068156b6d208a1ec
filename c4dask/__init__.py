"""Artificial star cluster tests: images in, labelled injections out."""

from typing import TYPE_CHECKING, Any

from c4dask.core import VERSION

if TYPE_CHECKING:
    from c4dask.jobs.survey import open_survey

__version__ = VERSION
__all__ = ["open_survey"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that --help does not wait for the kernels.
    if name == "open_survey":
        from c4dask.jobs.survey import open_survey

        return open_survey
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
