"""The public name of the error that bad input raises."""

from c4dask.core.errors import C4Error

__all__ = ["C4Error"]
