"""Learning completeness from artificial star cluster tests, and correcting catalogues with it."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from c4train.completeness import Completeness, OutOfRangeWarning

__all__ = ["Completeness", "OutOfRangeWarning"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that --help does not wait for torch.
    if name in __all__:
        from c4train import completeness

        return getattr(completeness, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
