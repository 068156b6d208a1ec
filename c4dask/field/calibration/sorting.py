"""Which of a folder's FITS files are science images, and the band of each."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from c4dask.core.errors import C4Error
from c4dask.core.paths import split_extension
from c4dask.field.calibration.cameras import camera_of
from c4dask.field.calibration.filters import filter_named
from c4dask.field.calibration.header import Witnesses
from c4dask.field.images import find_image
from c4dask.settings.inputs import BandSettings

# Words in the names of the maps that come with a science image.
COMPANION = re.compile(
    "wht|wt|wgt|weights?|err|error|rms|sig|sigma|unc|var|variance|invvar|ivar|mask|maskbits|flags?|dq|ctx|seg|"
    "psf|psfsize|bgmod|bkg|model|blobmodel|chi2|depth|galdepth|nexp"
)
ENDINGS = re.compile(r"(?i)(\.(fits?|fts|fz|gz|bz2|xz))*$")


class Found(NamedTuple):
    """A band's file as the user named it, its header, and its filter if anything names that."""

    file: str
    source: Witnesses
    filter: str | None


def sort_into_bands(files: Sequence[str]) -> tuple[dict[str, Found], list[str]]:
    """The science images by the names of their bands, and the files that are left out.

    A word such as ``err`` or ``psf`` is also found in the names of science images. So it rules a file out only at the
    name's end, or if another file has a better claim to the same filter.
    """
    files = list(dict.fromkeys(files))
    candidates = [file for file in files if not COMPANION.fullmatch(_words(file)[-1])] or files
    rivals = defaultdict(list)
    for found in _opened(candidates):
        rivals[found.filter, camera_of(found.source)].append(found)
    bands: dict[str, Found] = {}
    for (name, camera), group in rivals.items():
        best = min(_doubts(found.file) for found in group)
        is_shared = sum(name == other for other, _ in rivals) > 1
        if best and (name is None or is_shared) and not all(map(_doubts, candidates)):
            continue
        for found in (found for found in group if _doubts(found.file) == best):
            band = name or "_".join(_words(found.file))
            if name and any(_is_other_camera(key, (name, camera), each) for key, each in rivals.items()):
                band = f"{camera or 'other'}_{name}"
            band = re.sub(r"\W+", "_", band).upper()
            if band in bands:
                raise C4Error(f"{bands[band].file} and {found.file} are both in {band}. Give one mosaic for each band.")
            given = BandSettings(filter=name if name != band else None)
            bands[band] = found._replace(source=Witnesses(band, given, found.source.image))
    taken = [found.file for found in bands.values()]
    return bands, [file for file in files if file not in taken]


def _opened(files: list[str]) -> list[Found]:
    opened = []
    for file in files:
        if not split_extension(file)[0].is_file():
            raise C4Error(f"{file} does not exist.")
        try:
            source = Witnesses("", BandSettings(), find_image(*split_extension(file)))
        except C4Error:
            # A flag map may be blank, and a PSF a cube.
            if _doubts(file) > min(map(_doubts, files)):
                continue
            raise
        opened.append(Found(file, source, filter_named(source)))
    return opened


def _is_other_camera(theirs: tuple[str | None, ...], ours: tuple[str | None, ...], group: list[Found]) -> bool:
    return theirs[0] == ours[0] and theirs != ours and not all(_doubts(found.file) for found in group)


def _words(file: str) -> list[str]:
    return re.findall(r"[^\W_]+", ENDINGS.sub("", split_extension(Path(file).name)[0].name).lower()) or ["band"]


def _doubts(file: str) -> int:
    return sum(bool(COMPANION.fullmatch(word)) for word in _words(file))
