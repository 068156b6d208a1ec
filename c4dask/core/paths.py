"""File names as astronomers write them."""

import re
from pathlib import Path


def split_extension(name: str | Path) -> tuple[Path, str | None]:
    """From ``file.fits[1]`` or ``file.fits[SCI]``, as IRAF and DS9 name an HDU."""
    path = Path(name).expanduser()
    match = re.fullmatch(r"(.+)\[(\w+)\]", str(path))
    return (Path(match[1]), match[2]) if match and not path.exists() else (path, None)
