"""Each band's PSF: the user's file, else the mosaic's stars, else a model of the camera."""

import logging
import math
from pathlib import Path

import numpy as np
from astropy.io import fits

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.field.images import file_stem
from c4dask.field.model import Field, Galaxy
from c4dask.field.psf.check import compare_with_field
from c4dask.field.psf.files import read_psf
from c4dask.field.psf.model import Psf, camera_fwhm, camera_psf
from c4dask.field.psf.stars import STARS, Star, TooFewStars, find_stars, listed_stars, rings_of, stack
from c4dask.field.store import Store
from c4dask.settings.groups import GalaxySettings
from c4dask.tables.files import atomic
from c4dask.tables.user.columns import Columns, account_for
from c4dask.tables.user.positions import places_of, unplaced

log = logging.getLogger(__name__)

FORMAT_VERSION = 1


def choose_psfs(settings: GalaxySettings, galaxy: Galaxy, whole: Store, folder: Path) -> list[Psf]:
    """A PSF that is built from stars is saved in ``folder``, with a picture to check it by."""
    psfs, listed = [], _listed_places(settings.psf_stars, galaxy.field) if settings.psf_stars else None
    is_earlier = galaxy.is_from_before_0_3
    is_plain = is_earlier or "simulation" in galaxy.identity
    for number, (band, given) in enumerate(zip(galaxy.field.bands, galaxy.band_settings, strict=True)):
        field, (store, index) = galaxy.field.of_band(number), whole.of_band(number)
        positions = None if listed is None else galaxy.field.on_band(number, listed)
        if given.psf is not None:
            psfs.append(read_psf(given, band, field.pixel_scale))
            compare_with_field(psfs[-1], store, index, band, field.pixel_scale, positions)
            continue
        if settings.psf == "model" and positions is None:
            psfs.append(camera_psf(band, field.pixel_scale, is_plain))
            continue
        fwhm = camera_fwhm(band, field.pixel_scale, is_plain)
        try:
            stars = (
                find_stars(store, index, band, fwhm, at_any_phase=not is_earlier)
                if positions is None
                else listed_stars(store, index, band, positions)
            )
        except TooFewStars as error:
            if settings.psf == "stars" or fwhm is None:
                raise C4Error(str(error)) from None
            warn(f"{error} Falling back on the camera model.")
            psfs.append(camera_psf(band, field.pixel_scale, is_plain))
            continue
        psfs.append(stack(stars, None if is_earlier else rings_of(stars, store, index)))
        _save(psfs[-1], stars, folder / file_stem(band.name), f"{field.title} {band.name}")
    return psfs


def _listed_places(path: str, field: Field) -> np.ndarray:
    """Each star is sought within two pixels, so the table may count from 0 or 1."""
    columns = Columns(path, field=field.as_record())
    places = places_of(columns)
    kept, dropped = account_for({"a row of sums": columns.sums} | unplaced(places, columns), len(columns))
    for reason, count in dropped.items():
        warn(f"{count:,} of the rows of galaxy.psf_stars dropped: {reason}")
    return places.xy[kept]


def _save(psf: Psf, stars: list[Star], stem: Path, title: str) -> None:
    from matplotlib.colors import AsinhNorm
    from matplotlib.figure import Figure

    header = fits.Header({"OVERSAMP": psf.oversampling, "NSTARS": len(stars), "C4FORMAT": FORMAT_VERSION})
    with atomic(stem.with_name(f"{stem.name}.fits")) as temporary:
        fits.writeto(temporary, psf.image, header)

    shown = stars[: 2 * STARS]
    figure = Figure(figsize=(9, 1.4 * math.ceil((len(shown) + 1) / 7) + 0.5), layout="constrained")
    figure.suptitle(f"{title}: the PSF, and its stars at (x, y)", parse_math=False)
    middle = len(psf.image) // 2
    reach = round(len(stars[0].image) // 2 * psf.oversampling)
    panels = [(psf.image[middle - reach : middle + reach + 1, middle - reach : middle + reach + 1], "PSF")]
    panels += [(star.image, f"{star.left + star.x:.1f}, {star.bottom + star.y:.1f}") for star in shown]
    for number, (image, label) in enumerate(panels, start=1):
        axes = figure.add_subplot(math.ceil(len(panels) / 7), 7, number, xticks=[], yticks=[])
        axes.imshow(image / np.max(image), origin="lower", cmap="gray_r", norm=AsinhNorm(0.02, vmin=-0.005, vmax=1))
        axes.set_title(label, fontsize=8)
    picture = stem.with_name(f"{stem.name}.png")
    with atomic(picture) as temporary:
        figure.savefig(temporary, dpi=90)
    log.info(f"Check the PSF's stars in {picture}")
