"""The files of a LEGUS field: from the archive into a cache, or from a folder filled by hand.

The archive's names are irregular, so they are read from its index pages, and guessed only where a folder has none.
"""

import logging
import re
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

import platformdirs

from c4dask.core.errors import C4Error
from c4dask.core.locks import exclusive
from c4dask.field.legus.download import NotOnServer, Unreachable, download, index_names, unpack
from c4dask.field.legus.names import ALIASES, OTHER, SAME, bare, galaxy_of, likeness
from c4dask.field.legus.side_files import CAMERAS, read_header_info
from c4dask.settings.groups import ArchiveSettings

log = logging.getLogger(__name__)

CATALOGUES = "cluster_catalogs/deterministic"
SIDE_FILES = f"{CATALOGUES}/catalog_generation_files"
# A catalogue's name holds the field's cameras.
CAMERA_NAMES = ("acs-wfc3", "wfc3", "wfc3-acs", "acs-uvis", "uvis", "acs")
M51 = "mosaics/ngc5194_ngc5195"
_FIELD, _VERSION = r"(?P<field>[\w-]+?)", r"v(?P<version>\d+(\.\d+)*)"


class Kind(NamedTuple):
    """A kind of file: its place in a field's folder, its names' pattern, and guesses with ``{}`` for the field."""

    folder: str
    pattern: str
    guesses: tuple[str, ...]


def _side_file(start: str, ending: str) -> Kind:
    return Kind(SIDE_FILES, rf"{start}_{_FIELD}\.{ending}", (f"{start}_{{}}.{ending}",))


def _mosaic(band: str = r"f\d{3}[a-z]+", camera: str = "") -> Kind:
    cameras = [name for name in reversed(CAMERAS) if CAMERAS[name] == camera]
    pattern = rf"hlsp_legus_hst_(?P<camera>[a-z0-9-]+)_{_FIELD}_{band}_{_VERSION}_(drc|drz|sci)\.fits(\.gz|\.fz)?"
    guesses = product(cameras[:1], (1, 2), ("drc", "sci"))
    return Kind("", pattern, tuple(f"hlsp_legus_hst_{name}_{{}}_{band}_v{n}_{end}.fits" for name, n, end in guesses))


def _catalogue(ending: str) -> Kind:
    variant = f"padagb-mwext-avgapcor.{ending}"
    guesses = (f"hlsp_legus_hst_{cameras}_{{}}_multiband_v{n}_{variant}" for n in (1, 2) for cameras in CAMERA_NAMES)
    return Kind(CATALOGUES, rf"hlsp_legus_hst_[a-z0-9-]+_{_FIELD}_multiband_{_VERSION}_{variant}", tuple(guesses))


HEADER_INFO, CORRECTIONS = _side_file("header_info", "txt"), _side_file("avg_aperture_correction", "txt")
README, SEXTRACTOR = _side_file("automatic_catalog", "readme"), _side_file("r2_wl_aa", "config")
TARBALL = Kind("", rf"{_FIELD}_(drc|drz|sci)\.(tar\.gz|tgz|tar)", ("{}_drc.tar.gz",))


@dataclass(frozen=True)
class LegusFiles:
    """Those that a run can do without are None when the archive lacks them."""

    header_info: Path
    readmes: list[Path]
    mosaics: dict[str, Path]
    aperture_corrections: Path | None
    sextractor_config: Path | None
    catalogue: Path | None


def legus_files(settings: ArchiveSettings) -> LegusFiles:
    source = _Source(settings)
    if source.by_hand and not source.folder.is_dir():
        raise source.missing(f"{source.folder} does not exist")
    with nullcontext() if source.by_hand else exclusive(source.folder / ".lock", wait=True):
        return source.collect()


class _Rivals(C4Error):
    """Several pointings' files fit the name."""


class _Source:
    def __init__(self, settings: ArchiveSettings) -> None:
        self.settings, self.by_hand = settings, settings.folder is not None
        self.place = settings.field.lower()
        self.field = self.place.removeprefix("mosaics/")
        cache = Path(settings.cache).expanduser() if settings.cache else platformdirs.user_cache_path("c4")
        self.folder = Path(settings.folder or cache / "legus" / self.place.replace("/", "_")).expanduser()
        self.online, self.located = not self.by_hand, False
        self.name: str | None = None
        self.indices: dict[str, list[str] | None] = {}

    def collect(self) -> LegusFiles:
        # Whether there is such a file changes the results, so a failure must not pass for its absence.
        try:
            header_info = self.get(HEADER_INFO)
            if header_info is None:
                raise self.absent(f"header_info_{self.field}.txt")
            self.name = header_info.stem.removeprefix("header_info_")
            corrections, readme = self.optional(CORRECTIONS), self.optional(README)
            mosaics = self.mosaics({band: info.camera for band, info in read_header_info(header_info).items()})
        except Unreachable as error:
            raise self.missing(str(error)) from None
        config, catalogue, described = map(self.if_reachable, (SEXTRACTOR, _catalogue("tab"), _catalogue("readme")))
        if catalogue is None:
            log.info(f"No published catalogue of {self.field} was found; the injections do not need it")
        readmes = [path for path in (readme, described) if path]
        return LegusFiles(header_info, readmes, mosaics, corrections, config, catalogue)

    def mosaics(self, cameras: dict[str, str]) -> dict[str, Path]:
        kinds = {band: _mosaic(band.lower(), camera) for band, camera in cameras.items()}
        found = {band: self.local(kind, cameras[band]) for band, kind in kinds.items()}
        if not all(found.values()) and (tarball := self.get(TARBALL)):
            log.info(f"Unpacking {tarball}")
            unpacked = unpack(tarball, re.compile(_mosaic().pattern), self.folder)
            found = {band: found[band] or self.best(kind, unpacked, cameras[band]) for band, kind in kinds.items()}
            if all(found.values()) and not self.by_hand:
                tarball.unlink()
        mosaics = {}
        for band, kind in kinds.items():
            if (path := found[band] or self.get(kind, cameras[band])) is None:
                raise self.absent(f"mosaic for {band}, loose or in {self.field}_drc.tar.gz")
            mosaics[band] = path
        return mosaics

    def if_reachable(self, kind: Kind) -> Path | None:
        try:
            return self.optional(kind)
        except Unreachable as error:
            log.warning(f"{error}; going on without it")
            self.online = False
            return None
        except _Rivals as error:
            log.warning(f"{error} Going on without them")
            return None

    def optional(self, kind: Kind) -> Path | None:
        """The archive is asked once; a marker in the cache remembers that it has no such file."""
        absent = self.folder / f".absent-{kind.guesses[0].format(self.field)}"
        if absent.exists():
            return self.local(kind)
        if (path := self.get(kind)) is None and self.online:
            absent.touch()
        return path

    def get(self, kind: Kind, camera: str = "") -> Path | None:
        if (path := self.local(kind, camera)) or not self.online:
            return path
        if not self.located:
            self.place, self.located = self.locate(), True
        folder = f"{self.place}/{kind.folder}".rstrip("/")
        if (listed := self.index(folder)) is None:
            names = [guess.format(name) for name in self.spellings() for guess in kind.guesses]
        else:
            names = [best.name] if (best := self.best(kind, map(Path, listed), camera)) else []
        return next(filter(None, (self.fetch(f"{folder}/{name}") for name in names)), None)

    def local(self, kind: Kind, camera: str = "") -> Path | None:
        # The cache has a folder for each field, but the user's may hold several.
        return self.best(kind, sorted(self.folder.rglob("[!.]*")), camera, strangers=not self.by_hand)

    def best(self, kind: Kind, paths: Iterable[Path], camera: str = "", strangers: bool = True) -> Path | None:
        """The file that is most like the field by name, then from the right camera, then of the latest version."""
        ranked = []
        for path in paths:
            if match := re.fullmatch(kind.pattern, path.name, re.IGNORECASE):
                parts = match.groupdict()
                other_camera = CAMERAS.get(parts.get("camera", "").rpartition("-")[2], camera) != camera
                newest = [-int(number) for number in f"{parts.get('version', 0)}.0.0".split(".")[:3]]
                ranked.append((likeness(parts["field"], self.field), other_camera, newest, parts["field"], path))
        ranked = sorted(each for each in ranked if self.may_be_ours(each[3], strangers))
        if not ranked:
            return None
        rivals = sorted({field for rank, *_, field, _ in ranked if rank == ranked[0][0]})
        if ranked[0][0] != SAME and len(rivals) > 1:
            raise _Rivals(f"there are files of {' and '.join(rivals)}. Set galaxy.archive.field to one of them.")
        return ranked[0][-1]

    def may_be_ours(self, name: str, strangers: bool) -> bool:
        """The field's own folder may spell it anyhow, but another pointing of its galaxy is never it."""
        if likeness(name, self.field) == OTHER:
            return strangers and galaxy_of(name) != galaxy_of(self.field)
        # The user's folder may hold a galaxy's mosaic too, so a pointing's files must all bear its name.
        return strangers or self.name is None or likeness(name, self.name) == SAME or bare(self.name) == galaxy_of(name)

    def locate(self) -> str:
        """The field's folder: the one of its own name, or of another spelling, or among the large mosaics."""
        usual = list(dict.fromkeys([self.place, f"mosaics/{self.field}"]))
        if self.index(usual[0]) is not None or self.index(f"{usual[0]}/{SIDE_FILES}") is not None:
            return usual[0]
        parents = ("mosaics/",) if self.place != self.field else ("", "mosaics/")
        listed = [f"{parent}{name}" for parent in parents for name in self.index(parent.rstrip("/")) or ()]
        ranks = {place: likeness(place.removeprefix("mosaics/"), self.field) for place in listed}
        if (closest := min(ranks.values(), default=OTHER)) != OTHER:
            nearest = [place for place, rank in ranks.items() if rank == closest]
            first, *others = [place for place in nearest if place.startswith("mosaics/") and closest != SAME] or nearest
            if others and closest != SAME:
                raise C4Error(
                    f"the archive has {', '.join([first, *others])}. Set galaxy.archive.field to one of them."
                )
            log.info(f"{self.field} is the archive's {first}")
            return first
        usual += [M51] if likeness(M51, self.field) != OTHER else []
        for self.place in usual:
            guesses = (f"{self.place}/{SIDE_FILES}/{HEADER_INFO.guesses[0].format(name)}" for name in self.spellings())
            if self.index(self.place) is not None or any(map(self.fetch, guesses)):
                return self.place
        return usual[0]

    def spellings(self) -> list[str]:
        name = self.place.removeprefix("mosaics/")
        misspelt = [wrong for wrong, right in ALIASES.items() if right == name]
        other = f"{name.replace('_', '-')}-mosaic" if self.place.startswith("mosaics/") else f"{name}-c"
        return [name, *misspelt, other]

    def index(self, folder: str) -> list[str] | None:
        if folder not in self.indices:
            self.indices[folder] = index_names(self.url(folder), self.settings.timeout, self.settings.retries)
        return self.indices[folder]

    def fetch(self, address: str) -> Path | None:
        path = self.folder / address.rpartition("/")[2]
        try:
            download(self.url(address), path, self.settings.timeout, self.settings.retries)
        except NotOnServer:
            return None
        log.info(f"Fetched {path}")
        return path

    def url(self, address: str) -> str:
        return f"{self.settings.url.rstrip('/')}/{address}".rstrip("/")

    def absent(self, what: str) -> C4Error:
        return self.missing(f"{self.folder} has no {what}" if self.by_hand else f"the {what} is not on the server")

    def missing(self, cause: str) -> C4Error:
        notes = {TARBALL: " (or the loose mosaics)", HEADER_INFO: "", README: "", CORRECTIONS: " (if there is one)"}
        addresses = {f"{kind.folder}/{kind.guesses[0].format(self.field)}": note for kind, note in notes.items()}
        listing = "".join(f"  {self.url(self.place)}/{name.lstrip('/')}{note}\n" for name, note in addresses.items())
        return C4Error(
            f"{cause}.\nThe LEGUS field {self.field} needs files named about so:\n{listing}Put them in any folder and "
            f"add galaxy.archive.folder=DIR, or in {self.folder}.\nTo try C-4 without data, use galaxy=demo."
        )
