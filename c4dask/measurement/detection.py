"""Finding sources with sep, set up to behave as SExtractor does."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import sep

from c4dask.core.errors import C4Error
from c4dask.settings.groups import DetectionSettings

MAX_SUB_OBJECTS = 1 << 14
_ONE_EXTRACTION = threading.Lock()


def smoothing_kernel(settings: DetectionSettings) -> np.ndarray:
    """The detection kernel, normalised as sep normalises it; a single 1 when there is none."""
    kernel = np.array(settings.kernel or [[1.0]], np.float32)
    return kernel / np.abs(kernel).sum()


def subtract_background(white: np.ndarray, settings: DetectionSettings) -> None:
    """Take sep's background off a whole white-light image, in place. NaN pixels become 0."""
    uncovered = np.isnan(white)
    white[uncovered] = 0
    mesh, size = settings.mesh, settings.mesh_filter
    sep.Background(white, mask=uncovered if uncovered.any() else None, bw=mesh, bh=mesh, fw=size, fh=size).subfrom(
        white
    )
    white[uncovered] = 0


def extract(residual: np.ndarray, threshold: float, settings: DetectionSettings, pixels_above: int) -> np.ndarray:
    """Rows of (x, y, flux) for the sources in a background-free image.

    ``pixels_above`` sizes sep's pixel stack, which it clears on every call. Its limits grow here until the
    image fits: a failure must never pass for an empty image.
    """
    stack, sub_objects = pixels_above + 64, 1024
    while True:
        try:
            with _limits(stack, sub_objects):
                found = sep.extract(
                    residual,
                    threshold,
                    minarea=settings.min_area,
                    filter_kernel=None if settings.kernel is None else smoothing_kernel(settings),
                    filter_type="conv",
                    deblend_nthresh=settings.deblend_levels,
                    deblend_cont=settings.deblend_contrast,
                    clean=settings.clean,
                    clean_param=settings.clean_parameter,
                )
            return np.array((found["x"], found["y"], found["cflux"])).T
        except Exception as error:  # sep raises nothing more specific
            if "pixel buffer full" in str(error) and stack <= residual.size:
                stack *= 4
            elif "deblending overflow" in str(error) and sub_objects < MAX_SUB_OBJECTS:
                sub_objects *= 4
            else:
                raise C4Error(f"sep failed: {error}\nIs detection.threshold far too low for this image?") from None


@contextmanager
def _limits(stack: int, sub_objects: int) -> Iterator[None]:
    """They are per process. They are put back, since the user's own code may call sep too."""
    with _ONE_EXTRACTION:
        earlier_stack, earlier_sub_objects = sep.get_extract_pixstack(), sep.get_sub_object_limit()
        sep.set_extract_pixstack(stack)
        sep.set_sub_object_limit(sub_objects)
        try:
            yield
        finally:
            sep.set_extract_pixstack(earlier_stack)
            sep.set_sub_object_limit(earlier_sub_objects)


def extract_islands(
    islands: np.ndarray, threshold: float, min_area: int, levels: int, contrast: float, clean: float
) -> np.ndarray:
    """``extract`` for compiled code, on an image that is smoothed already. A ``clean`` of 0 turns cleaning off."""
    settings = _plain_settings(min_area, levels, contrast, clean)
    return np.ascontiguousarray(extract(islands, threshold, settings, int(np.count_nonzero(islands))))


@cache
def _plain_settings(min_area: int, levels: int, contrast: float, clean: float) -> DetectionSettings:
    return DetectionSettings(
        sextractor_config=None,
        threshold=1,
        mesh=30,
        mesh_filter=1,
        kernel=None,
        min_area=min_area,
        deblend_levels=levels,
        deblend_contrast=contrast,
        clean=clean > 0,
        clean_parameter=clean or 1,
    )


def detect(
    white: np.ndarray, threshold: float, settings: DetectionSettings, scale: np.ndarray | None = None
) -> np.ndarray:
    """Rows of (x, y, flux) for the sources of a whole white-light image, which is overwritten.

    The threshold applies to the background-free image times ``scale``, unless that is empty.
    """
    subtract_background(white, settings)
    if scale is not None and len(scale):
        white *= scale
    return np.ascontiguousarray(extract(white, threshold, settings, int(np.count_nonzero(white > threshold))))
