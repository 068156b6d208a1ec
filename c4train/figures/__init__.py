"""The report's figures. ``draw(name, out)`` gives any one of them as a matplotlib figure."""

from c4train.figures.gallery import draw

__all__ = ["draw"]
