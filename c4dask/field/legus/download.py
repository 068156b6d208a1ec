"""Downloading and unpacking, so that a file is either whole or absent."""

import gzip
import logging
import re
import shutil
import tarfile
import tempfile
import time
import zlib
from html.parser import HTMLParser
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import requests

from c4dask.core.errors import C4Error
from c4dask.core.progress import progress
from c4dask.tables.files import atomic

log = logging.getLogger(__name__)

CONNECT_SECONDS = 4
FIRST_WAIT, LONGEST_WAIT = 0.5, 30.0
BLOCK = 1 << 20
LARGEST_MEMBER = 20 << 30
TEMPORARY_STATUSES = {408, 429, 500, 502, 503, 504}


class NotOnServer(C4Error):
    """The server answered that it has no such file."""


class Unreachable(C4Error):
    """The server could not be reached, or kept failing."""


class Forbidden(Unreachable):
    """The server will not give this, as some answer for a folder."""


def download(url: str, path: Path, timeout: float, retries: int) -> None:
    answered = False
    for attempt in range(retries + 1):
        try:
            headers = {"Accept-Encoding": "identity"}
            with requests.get(
                url, stream=True, timeout=(min(timeout, CONNECT_SECONDS), timeout), headers=headers
            ) as reply:
                answered = True
                if reply.status_code == requests.codes.not_found:
                    raise NotOnServer(f"{url} is not on the server (404)")
                cause = f"HTTP {reply.status_code}"
                if reply.status_code == requests.codes.ok:
                    _save(reply, path)
                    return
                if reply.status_code == requests.codes.forbidden:
                    raise Forbidden(f"{url} could not be fetched ({cause})")
                if reply.status_code not in TEMPORARY_STATUSES:
                    break
        except _CutShort as error:
            cause = str(error)
        except requests.ReadTimeout:
            cause = f"no answer in {timeout:g} s"
        except requests.RequestException:
            cause = "no connection"
            # Offline: say so at once.
            if not answered:
                break
        if attempt < retries:
            log.info(f"{path.name}: {cause}; trying again")
            time.sleep(min(FIRST_WAIT * 2**attempt, LONGEST_WAIT))
    raise Unreachable(f"{url} could not be fetched ({cause})")


def index_names(url: str, timeout: float, retries: int) -> list[str] | None:
    """The names that a folder's index page links to, or None if it has no such page. No link is followed."""
    with tempfile.TemporaryDirectory(prefix="c4-") as scratch:
        page = Path(scratch) / "index.html"
        try:
            download(f"{url}/", page, timeout, retries)
        except (NotOnServer, Forbidden):
            return None
        links = _Links()
        links.feed(page.read_text("utf-8", "replace"))
    return links.names or None


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.names: list[str] = []

    def handle_starttag(self, tag: str, attributes: list[tuple[str, str | None]]) -> None:
        target = re.sub(r"[?#].*", "", dict(attributes).get("href") or "") if tag == "a" else ""
        if re.fullmatch(r"\w[\w.+-]*", name := PurePosixPath(unquote(target)).name):
            self.names.append(name)


class _CutShort(Exception):
    """Not an OSError, as requests' own are: ``atomic`` would take those for a fault of the disk."""


def _save(reply: requests.Response, path: Path) -> None:
    length = reply.headers.get("Content-Length", "")
    total = int(length) if length.isdigit() else None
    with (
        atomic(path) as temporary,
        temporary.open("wb") as file,
        progress(path.name, total, "bytes") as advance,
    ):
        try:
            for block in reply.iter_content(BLOCK):
                advance(file.write(block))
        except requests.RequestException:
            raise _CutShort("the download was cut short") from None
        if file.tell() < (total or 1):
            raise _CutShort("the download was cut short")
        file.flush()
        # A server that gives no length can only be checked by the archive's own end marker.
        if total is None and path.name.endswith(".gz") and not _is_whole_gzip(temporary):
            raise _CutShort("the download was cut short")


def _is_whole_gzip(path: Path) -> bool:
    try:
        with gzip.open(path) as file:
            while file.read(BLOCK):
                pass
    except (EOFError, zlib.error, gzip.BadGzipFile):
        return False
    return True


def unpack(archive: Path, wanted: re.Pattern[str], folder: Path) -> list[Path]:
    """Put the regular files whose base names match into ``folder``. Paths and links inside are never used."""
    unpacked = []
    try:
        with tarfile.open(archive, "r|*") as members:
            for member in members:
                name = PurePosixPath(member.name).name
                if not (member.isfile() and wanted.fullmatch(name)):
                    continue
                if member.size > LARGEST_MEMBER:
                    raise C4Error(f"{archive} holds a {name} of {member.size:,} bytes, too large to be a mosaic.")
                source = members.extractfile(member)
                assert source is not None
                with atomic(folder / name) as temporary, temporary.open("wb") as file:
                    shutil.copyfileobj(source, file, BLOCK)
                unpacked.append(folder / name)
    except (tarfile.TarError, EOFError, zlib.error) as error:
        raise C4Error(f"{archive} is damaged ({error}). Delete it, and fetch it again.") from None
    return unpacked
