"""The files of a LEGUS field: from the archive into a cache, or from a folder filled by hand."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import platformdirs
from filelock import FileLock

from c4dask.errors import C4Error
from c4dask.field.download import NotOnServer, Unreachable, download, unpack
from c4dask.settings import ArchiveSettings
from c4dask.tables.text import read_text

log = logging.getLogger(__name__)

CATALOGUES = "cluster_catalogs/deterministic"
SIDE_FILES = f"{CATALOGUES}/catalog_generation_files"
# A catalogue's name holds the field's cameras.
CAMERA_NAMES = ("acs-wfc3", "wfc3", "wfc3-acs", "acs-uvis", "uvis", "acs")


@dataclass(frozen=True)
class LegusFiles:
    """Those that a run can do without are None when the archive lacks them."""

    header_info: Path
    readme: Path
    mosaics: dict[str, Path]
    aperture_corrections: Path | None
    sextractor_config: Path | None
    catalogue: Path | None


def legus_files(settings: ArchiveSettings) -> LegusFiles:
    source = _Source(settings)
    if settings.folder is not None:
        if not source.folder.is_dir():
            raise source.missing(f"{source.folder} does not exist")
        return source.collect()
    source.folder.mkdir(parents=True, exist_ok=True)
    with FileLock(source.folder / ".lock"):
        return source.collect()


class _Source:
    def __init__(self, settings: ArchiveSettings) -> None:
        self.settings, self.field = settings, settings.field.lower()
        cache = Path(settings.cache).expanduser() if settings.cache else platformdirs.user_cache_path("c4")
        self.folder = cache / "legus" / self.field if settings.folder is None else Path(settings.folder).expanduser()
        self.url = f"{settings.url.rstrip('/')}/{self.field}"
        self.online = settings.folder is None
        self.tarball = f"{self.field}_drc.tar.gz"
        self.header_info = f"{SIDE_FILES}/header_info_{self.field}.txt"
        self.readme = f"{SIDE_FILES}/automatic_catalog_{self.field}.readme"
        self.corrections = f"{SIDE_FILES}/avg_aperture_correction_{self.field}.txt"
        self.mosaic = re.compile(rf"hlsp_legus_hst_[a-z0-9]+_{self.field}_(f\d{{3}}[a-z]+)_v\d+_drc\.fits(\.gz|\.fz)?")

    def collect(self) -> LegusFiles:
        header_info, readme = self.required(self.header_info), self.required(self.readme)
        # Whether there is such a file changes the magnitudes, so a failure must not pass for its absence.
        corrections = self.optional(self.corrections, strict=True)
        mosaics = self.mosaics(re.findall(r"(?im)^\s*(f\d{3}[a-z]+)\b", read_text(header_info)))
        config = self.optional(f"{SIDE_FILES}/r2_wl_aa_{self.field}.config")
        return LegusFiles(header_info, readme, mosaics, corrections, config, self.catalogue())

    def mosaics(self, bands: list[str]) -> dict[str, Path]:
        def present() -> dict[str, Path]:
            matches = ((self.mosaic.fullmatch(path.name), path) for path in sorted(self.folder.rglob("hlsp_*")))
            return {match[1].upper(): path for match, path in matches if match}

        wanted = {band.upper() for band in bands}
        if wanted - present().keys():
            tarball = self.required(self.tarball)
            log.info(f"Unpacking {tarball}")
            unpack(tarball, self.mosaic, self.folder)
            if absent := sorted(wanted - present().keys()):
                raise C4Error(f"{tarball} holds no mosaic for {', '.join(absent)}. Put it in {self.folder}.")
            if self.settings.folder is None:
                tarball.unlink()
        return present()

    def catalogue(self) -> Path | None:
        names = [
            f"hlsp_legus_hst_{cameras}_{self.field}_multiband_v1_padagb-mwext-avgapcor" for cameras in CAMERA_NAMES
        ]
        for name in sorted(names, key=lambda name: self.local(f"{name}.tab") is None):
            if table := self.optional(f"{CATALOGUES}/{name}.tab"):
                self.optional(f"{CATALOGUES}/{name}.readme")
                return table
        log.info(f"No published catalogue of {self.field} was found; the injections do not need it")
        return None

    def local(self, address: str) -> Path | None:
        return min(self.folder.rglob(address.rpartition("/")[2]), default=None)

    def required(self, address: str) -> Path:
        if (path := self.local(address)) is None:
            path = self.folder / address.rpartition("/")[2]
            if not self.online:
                raise self.missing(f"{self.folder} has no {path.name}")
            try:
                self.fetch(address, path)
            except (NotOnServer, Unreachable) as error:
                raise self.missing(str(error)) from None
        return path

    def optional(self, address: str, strict: bool = False) -> Path | None:
        path = self.folder / address.rpartition("/")[2]
        absent = path.with_name(f".absent-{path.name}")
        if (found := self.local(address)) or not self.online or absent.exists():
            return found
        try:
            self.fetch(address, path)
        except NotOnServer:
            absent.touch()
            return None
        except Unreachable as error:
            if strict:
                raise self.missing(str(error)) from None
            log.warning(f"{error}; going on without it")
            self.online = False
            return None
        return path

    def fetch(self, address: str, path: Path) -> None:
        download(f"{self.url}/{address}", path, self.settings.timeout, self.settings.retries)
        log.info(f"Fetched {path}")

    def missing(self, cause: str) -> C4Error:
        needed = (self.tarball, self.header_info, self.readme, f"{self.corrections} (if there is one)")
        listing = "".join(f"  {self.url}/{address}\n" for address in needed)
        return C4Error(
            f"{cause}.\nThe LEGUS field {self.field} needs:\n{listing}Put them in any folder and add "
            f"galaxy.archive.folder=DIR, or in {self.folder}.\nTo try C-4 without data, use galaxy=demo."
        )
