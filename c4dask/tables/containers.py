"""Compressed files, told by their content; and FITS headers with stray characters."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from astropy.io import fits

from c4dask.core.errors import C4Error

OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        start = file.read(8)
        file.seek(0)
        if start.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(file))
            if len(archive.namelist()) != 1:
                raise C4Error(f"{path} is a workbook or a zip of several files. Unpack it, or save the sheet as CSV.")
            file = stack.enter_context(archive.open(archive.namelist()[0]))
        for magic, opener in OPENERS.items():
            if start.startswith(magic):
                file = stack.enter_context(opener(file))
        yield file


def mended(header: fits.Header) -> fits.Header:
    """A copy that astropy can write: other characters than printable ASCII become spaces, and hopeless cards go."""
    cards = []
    for card in header.cards:
        # astropy gives no public way to the text of a card that it cannot parse.
        again = fits.Card.fromstring(re.sub(r"[^ -~]", " ", card._image or card.image))
        with suppress(ValueError, fits.VerifyError):
            again.verify("silentfix+exception")
            cards.append(again)
    return fits.Header(cards)


def without_stale_distortions(header: fits.Header) -> fits.Header:
    header = header.copy()
    # Look-up distortions live in other HDUs, and are far below a pixel.
    stale = {key for key in header if key.startswith(("D2IM", "CPDIS", "CPERR", "DP1", "DP2"))}
    # Drizzled images often keep the detector's SIP terms, which no longer apply.
    if not str(header.get("CTYPE1")).endswith("-SIP"):
        stale |= {"A_ORDER", "B_ORDER", "AP_ORDER", "BP_ORDER"}
    for keyword in stale:
        header.remove(keyword, remove_all=True, ignore_missing=True)
    return header
