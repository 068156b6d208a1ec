"""The user's folder of settings files, as Hydra is allowed to see it."""

import logging
import re
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Self

from c4dask.core.errors import C4Error
from c4dask.core.text import read_text
from c4dask.settings.arguments import CONFIG_PACKAGE, is_built_in_group

log = logging.getLogger(__name__)


class UserFolder:
    """Hydra reads only UTF-8, and takes every folder for a config group. So it gets a ``mirror`` of the YAML alone."""

    def __init__(self, path: str | Path | None, overrides: Sequence[str]) -> None:
        self.path = None if path is None else Path(path).expanduser().absolute()
        if self.path is not None and not self.path.is_dir():
            raise C4Error(f"the folder of settings {path} (--config-dir) does not exist.")
        self.given = dict(override.lstrip("+").partition("=")[::2] for override in overrides)
        self.originals: dict[str, Path] = {}

    def __enter__(self) -> Self:
        self._temporary = tempfile.TemporaryDirectory(prefix="c4-")
        self.scratch = Path(self._temporary.name)
        self.mirror = self.scratch / "settings"
        self.mirror.mkdir()
        for pattern in ("*.y*ml", "*/*.y*ml", "*/*/*.y*ml") if self.path else ():
            for file in sorted(Path(str(self.path)).glob(pattern), reverse=True):
                self._copy(file, file.relative_to(str(self.path)).with_suffix(".yaml"))
        return self

    def __exit__(self, *_: object) -> None:
        self._temporary.cleanup()

    def own_file(self, group: str, choice: str) -> Path | None:
        """The file chosen for a config group, if it is the user's own."""
        relative = f"{group}/{choice.removesuffix('.yaml')}.yaml"
        path, ours = self.originals.get(relative), resources.files(CONFIG_PACKAGE) / relative
        if path and ours.is_file() and ours.read_bytes() != path.read_bytes():
            if group == "galaxy":
                raise C4Error(f"{path} has the name of a built-in {group}, which would hide it. Rename it.")
            log.warning(f"{path} is hidden by the built-in {group} of that name. Rename it")
        return path

    def _copy(self, file: Path, relative: Path) -> None:
        group = relative.parts[0]
        chosen = self.given.get(group, "").strip("'\"").removesuffix(".yaml") == relative.stem
        if group in self.given and not chosen and not is_built_in_group(group):
            return
        # A file that nobody asked for may be anything.
        with suppress(*() if chosen else (C4Error, OSError)):
            # To YAML, a galaxy's name 0045 would be the number 37.
            text = re.sub(r"(?m)^(name: +)(\d[\w.:+-]*)(?= *$| +#)", r'\1"\2"', read_text(file))
            (self.mirror / relative).parent.mkdir(parents=True, exist_ok=True)
            (self.mirror / relative).write_text(text, "utf-8")
            self.originals[relative.as_posix()] = file
