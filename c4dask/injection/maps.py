"""A user's map of where artificial clusters should go."""

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.utils import pixel_to_pixel

from c4dask.core.errors import C4Error, suggest
from c4dask.core.paths import split_extension
from c4dask.field.images import find_image
from c4dask.field.model import Field
from c4dask.field.sky import celestial

PLACEMENTS = ("light", "uniform")


def read_map(file: str, field: Field, cell: int) -> np.ndarray:
    """The map's values at the middles of the field's squares of ``cell`` pixels; 0 where it has none."""
    path, extension = split_extension(file)
    if not path.is_file():
        raise C4Error(
            f"injection.placement is {file!r}, which is neither light, uniform nor a file.{suggest(file, PLACEMENTS)}"
        )
    image = find_image(path, extension, may_be_flat=True)
    values = np.vstack([strip.astype(np.float32) for _, strip in image.strips(512, lone_zeros_are_data=False)])
    if values.min() < 0:
        raise C4Error(f"{path} (injection.placement) has negative values, but it should be a density. Clip it at zero.")
    middles = (np.minimum(np.arange(0, side, cell) + (cell - 1) / 2, side - 1) for side in field.shape[::-1])
    x, y = np.meshgrid(*middles)
    if field.wcs and (own := celestial(image)):
        x, y = pixel_to_pixel(WCS(fits.Header.fromstring(field.wcs)), own, x, y)
    elif image.shape != field.shape:
        raise C4Error(f"{path} (injection.placement) has another shape than the images, and no WCS joins them.")
    row, column = (np.floor(np.nan_to_num(each, nan=-9) + 0.5).astype(int) for each in (y, x))
    inside = (row >= 0) & (row < image.shape[0]) & (column >= 0) & (column < image.shape[1])
    if not (density := np.where(inside, values[row * inside, column * inside], 0)).any():
        raise C4Error(f"{path} (injection.placement) is zero or empty all over the images. Check its WCS.")
    return density.astype(float)
