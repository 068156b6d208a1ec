"""Text files in whatever encoding an editor saved them."""

import codecs
import logging
import re
from pathlib import Path

from c4dask.core.errors import C4Error

log = logging.getLogger(__name__)

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    if not path.is_file():
        raise C4Error(f"{path} does not exist.")
    return decode(path.read_bytes(), path)


def decode(raw: bytes, path: Path) -> str:
    """Text with plain line ends, from UTF-8, -16 or -32, or else from Latin-1 as Windows extends it."""
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) // 3:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise C4Error(f"{path} starts as {encoding} text but is damaged. Save it again as UTF-8.") from None
        log.info(f"{path} is not UTF-8; reading it as Latin-1")
        text = raw.decode("latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw) else "cp1252")
    if "\0" in text:
        raise C4Error(f"{path} is not text, nor a FITS, Parquet or HDF5 table. Save it as CSV.")
    return re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a")
