"""Writing files whole or not at all, and the format version that each carries."""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from c4dask.core import VERSION
from c4dask.core.errors import C4Error

UNFINISHED = ".unfinished-"
RECORDED_PACKAGES = (
    "numpy",
    "scipy",
    "astropy",
    "sep",
    "galsim",
    "numba",
    "zarr",
    "dask",
    "pyarrow",
    "torch",
)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure of the disk into one clear error."""
    try:
        yield
    except OSError as error:
        raise C4Error(
            f"{path} cannot be written: {error.strerror or error}. Nothing finished is lost; "
            "put that right and run the same command again."
        ) from None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yields a temporary path that takes the place of ``path`` once the block has succeeded."""
    temporary = path.with_name(f"{UNFINISHED}{uuid.uuid4().hex[:8]}-{path.name}")
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            if os.path.lexists(temporary):
                temporary.unlink()


def check_version(found: object, supported: int, path: Path) -> None:
    if not isinstance(found, int) or found > supported:
        raise C4Error(f"{path} has format version {found}; this C-4 reads up to {supported}. Upgrade C-4.")


def as_json(value: Any) -> Any:
    """``value`` as it will be after a trip through a JSON file, so that the two can be compared."""
    return json.loads(json.dumps(value))


def write_json(path: Path, content: Mapping[str, Any], version: int = 1) -> None:
    with atomic(path) as temporary:
        temporary.write_text(json.dumps({"format_version": version, **content}, indent=1) + "\n")


def read_json(path: Path, version: int = 1) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text())
    except ValueError:
        raise C4Error(f"{path} is damaged. Delete it and run the command that makes it again.") from None
    check_version(content.get("format_version"), version, path)
    return content


@cache
def package_versions() -> dict[str, str]:
    return {"c4": VERSION} | {name: metadata.version(name) for name in RECORDED_PACKAGES}
