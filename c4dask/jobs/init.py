"""A first galaxy file, from what the images' headers say."""

import logging
import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

import yaml

from c4dask.core.errors import C4Error
from c4dask.core.paths import split_extension
from c4dask.field.calibration.bands import calibrate
from c4dask.field.calibration.filters import filter_named
from c4dask.field.calibration.header import Witnesses
from c4dask.field.images import FitsImage, find_image
from c4dask.field.sky import grids_of, pixel_scale_of
from c4dask.settings.command import compose
from c4dask.settings.groups import GalaxySettings
from c4dask.settings.inputs import BandSettings, InitSettings
from c4dask.settings.schema import validate
from c4dask.tables.files import atomic

log = logging.getLogger(__name__)

NOT_IMAGES = re.compile(r"[-_.](wht|weight|err|rms|mask|psf|ctx|var)[-_.]", re.IGNORECASE)
BUILT_IN = ("demo", "legus", "ngc628", "ngc628_sim", "elliptical_sim", "jwst_sim")


def write_galaxy_file(files: Sequence[str], settings: InitSettings) -> None:
    if skipped := [file for file in files if NOT_IMAGES.search(Path(file).name) and len(files) > 1]:
        log.info(f"By their names, these are not science images, and are left out: {', '.join(skipped)}")
        log.info("A weight map tells C-4 where an image has no data. To use one, give its band the line weight: FILE")
    if not (files := [file for file in files if file not in skipped]):
        raise C4Error("name the galaxy's FITS images, one for each band, as in: c4 init f555w.fits f814w.fits")
    images, paths, needs = _by_band(files)
    target = next(
        (
            str(image.header[key])
            for image in images.values()
            for key in ("TARGNAME", "TARGPROP", "OBJECT")
            if image.header.get(key)
        ),
        "galaxy",
    )
    name = re.sub(r"[^\w.+-]+", "_", settings.name or target.lower()).strip("._") or "galaxy"
    name += "_mine" * (name in BUILT_IN)
    if (file := Path(settings.folder).expanduser() / "galaxy" / f"{name}.yaml").exists() and not settings.overwrite:
        raise C4Error(f"{file} exists already. Choose another name=, or add overwrite=true.")
    needs += _calibration_needs(images)
    if settings.distance_modulus is None:
        needs.insert(0, "distance_modulus, which no header gives.")
    lines = [_entry("name", name), _entry("distance_modulus", settings.distance_modulus)]
    lines += ["magnitude_system: ab  # or vega: that of your catalogue", "bands:"]
    for band, path in paths.items():
        lines += [
            f"  {_entry(band, None).removesuffix(' null')}",
            f"    {_entry('image', os.path.relpath(path, file.parent))}",
        ]
        lines.append("    foreground_extinction: null  # magnitudes in this band; none is applied while it is null")
    with atomic(file) as temporary:
        temporary.write_text("\n".join(lines) + "\n", "utf-8")
    log.info(f"\nWrote {file}." + (" It still needs:" if needs else ""))
    for need in needs:
        log.info(f"  - {need}")
    log.info("Check its magnitude_system, which is ab, and give each band's foreground_extinction if you know it.")
    words = shlex.join(["--config-dir", settings.folder, f"galaxy={name}"])
    log.info(
        f"\nNext, check that C-4 finds the sources that your catalogue has:\n  c4 catalogue {words} "
        "published=YOUR_CATALOGUE\nIf you have no catalogue, leave out published=, and C-4 makes one."
    )


def _entry(key: str, value: object) -> str:
    return str(yaml.safe_dump({key: value}, allow_unicode=True, width=10_000)).strip()


def _by_band(files: Sequence[str]) -> tuple[dict[str, FitsImage], dict[str, Path], list[str]]:
    images: dict[str, FitsImage] = {}
    paths, needs = {}, []
    for file in files:
        if not split_extension(file)[0].is_file():
            raise C4Error(f"{file} does not exist.")
        image = find_image(*split_extension(file))
        if (band := filter_named(Witnesses("", BandSettings(), image))) is None:
            band = re.sub(r"\W", "_", image.path.name.partition(".")[0]).upper()
            needs.append(f"the filter of {file}, which its header does not name. Rename the band {band} after it.")
        if band in images:
            raise C4Error(f"{images[band].path} and {file} are both in {band}. Give one mosaic for each band.")
        images[band], paths[band] = image, Path(file).expanduser().absolute()
    return images, paths, needs


def _calibration_needs(images: dict[str, FitsImage]) -> list[str]:
    """Calibrating each band logs what its header gives, and names the first thing that it lacks."""
    galaxy, needs = (
        validate(GalaxySettings, compose("asts")["galaxy"] | {"name": "this galaxy", "simulation": None}),
        [],
    )
    for names, wcs in grids_of(images, check_alignment=True):
        height, width = images[names[0]].shape
        log.info(f"{', '.join(names)}: {width} x {height} pixels")
        try:
            scale = pixel_scale_of(galaxy, wcs)
        except C4Error as error:
            needs.append(str(error))
            continue
        for name in names:
            try:
                calibrate(Witnesses(name, BandSettings(), images[name]), images.keys() - {name}, "ab", scale)
            except C4Error as error:
                needs.append(str(error))
    return needs
