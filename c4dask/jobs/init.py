"""A first galaxy file, from what the images' headers say."""

import logging
import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

import yaml

from c4dask.core.errors import C4Error
from c4dask.field.calibration.needs import needs_of
from c4dask.field.calibration.sorting import Found, sort_into_bands
from c4dask.field.sky import grids_of, pixel_scale_of
from c4dask.settings.command import compose
from c4dask.settings.groups import GalaxySettings
from c4dask.settings.inputs import InitSettings
from c4dask.settings.schema import validate
from c4dask.tables.files import atomic

log = logging.getLogger(__name__)

BUILT_IN = ("demo", "legus", "ngc628", "ngc628_sim", "elliptical_sim", "jwst_sim")
# Arcsec. It lets the bands be checked while the true size of a pixel is not known.
ANY_SCALE = 0.1
# The comment beside each key that is left for the user to fill in.
HINTS = {
    "distance_modulus": "25 + 5 log10 of the distance in Mpc",
    "pixel_scale": "arcsec a pixel",
    "filter": "such as F814W or i",
    "camera": "such as WFC3/IR, DECam or Rubin; for one that C-4 does not know, add pivot_wavelength",
    "pivot_wavelength": "Angstrom",
    "unit": "such as electrons/s, electrons or nJy; counts also need a gain",
    "gain": "electrons in a pixel of value 1; or unknown, to neglect a source's own shot noise",
    "zeropoint": "the magnitude of one electron a second, or of one count a second if the unit is counts",
    "exposure_time": "seconds",
}


def write_galaxy_file(files: Sequence[str], settings: InitSettings) -> None:
    if not files:
        raise C4Error("name the galaxy's FITS images, one for each band, as in: c4 init f555w.fits f814w.fits")
    bands, skipped = sort_into_bands(files)
    if skipped:
        log.info(f"By their names, these are not science images, and are left out: {', '.join(skipped)}")
        log.info("A weight map tells C-4 where an image has no data. To use one, give its band the line weight: FILE")
    name = _galaxy_name(bands, settings.name)
    if (file := Path(settings.folder).expanduser() / "galaxy" / f"{name}.yaml").exists() and not settings.overwrite:
        raise C4Error(f"{file} exists already. Choose another name=, or add overwrite=true.")
    of_galaxy, of_bands = _needs(bands)
    lines = [_entry("name", name)]
    if settings.distance_modulus is None:
        of_galaxy = {"distance_modulus": "distance_modulus, which no header gives."} | of_galaxy
    else:
        lines.append(_entry("distance_modulus", settings.distance_modulus))
    lines += [*_blanks(of_galaxy), "magnitude_system: ab  # or vega: that of your catalogue", "bands:"]
    for band, found in bands.items():
        lines.append(f"  {_entry(band, None).removesuffix(' null')}")
        lines += [f"    {line}" for line in _band_lines(found, of_bands[band], file.parent)]
    with atomic(file) as temporary:
        temporary.write_text("\n".join(lines) + "\n", "utf-8")
    needs = [need for each in (of_galaxy, *of_bands.values()) for need in each.values()]
    log.info(f"\nWrote {file}." + (" It still needs these, each on a line that is marked NEEDED:" if needs else ""))
    for need in needs:
        log.info(f"  - {need}")
    log.info("Check its magnitude_system, which is ab, and give each band's foreground_extinction if you know it.")
    words = shlex.join(["--config-dir", settings.folder, f"galaxy={name}"])
    log.info(
        f"\nNext, check that C-4 finds the sources that your catalogue has:\n  c4 catalogue {words} "
        "published=YOUR_CATALOGUE\nIf you have no catalogue, leave out published=, and C-4 makes one."
    )


def _galaxy_name(bands: dict[str, Found], given: str | None) -> str:
    targets = (found.source.text(key) for found in bands.values() for key in ("TARGNAME", "TARGPROP", "OBJECT"))
    name = re.sub(r"[^\w.+-]+", "_", given or next(filter(None, targets), "").lower()).strip("._") or "galaxy"
    return f"{name}_mine" if name in BUILT_IN else name


def _entry(key: str, value: object) -> str:
    return str(yaml.safe_dump({key: value}, allow_unicode=True, width=10_000)).strip()


def _blanks(needs: dict[str, str]) -> list[str]:
    return [f"{key}: null  # NEEDED: {HINTS[key]}" for key in needs if key in HINTS]


def _band_lines(found: Found, needs: dict[str, str], folder: Path) -> list[str]:
    lines = [_entry("image", os.path.relpath(Path(found.file).expanduser().absolute(), folder))]
    if found.source.given.filter:
        lines.append(_entry("filter", found.source.given.filter))
    extinction = "foreground_extinction: null  # magnitudes in this band; none is applied while it is null"
    return [*lines, *_blanks(needs), extinction]


def _needs(bands: dict[str, Found]) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """The keys that the galaxy lacks, and those that each band lacks, with the reasons."""
    galaxy = validate(GalaxySettings, compose("asts")["galaxy"] | {"name": "this galaxy", "simulation": None})
    images = {name: found.source.image for name, found in bands.items()}
    of_galaxy: dict[str, str] = {}
    of_bands: dict[str, dict[str, str]] = {name: {} for name in bands}
    for names, wcs in grids_of(images, check_alignment=True):
        height, width = images[names[0]].shape
        log.info(f"{', '.join(names)}: {width} x {height} pixels")
        try:
            scale = pixel_scale_of(galaxy, wcs)
        except C4Error as error:
            of_galaxy["pixel_scale"] = str(error)
            scale = ANY_SCALE
        for name in names:
            if bands[name].filter is None:
                unnamed = f"{bands[name].file} names no filter. Set galaxy.bands.{name}.filter, and rename the band."
                of_bands[name]["filter"] = unnamed
            of_bands[name] |= needs_of(bands[name].source, bands.keys() - {name}, scale)
    return of_galaxy, of_bands
