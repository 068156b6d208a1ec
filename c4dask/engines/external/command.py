"""Running the user's command on one frame."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from c4dask.core.errors import C4Error
from c4dask.engines.external.reading import read_sources
from c4dask.engines.external.writing import FrameWriter
from c4dask.injection.drawing import Clusters
from c4dask.settings.groups import ExternalEngine

PLACEHOLDER = re.compile(r"\{(frame|catalogue)\}")
MISSPELT = re.compile(r"\{(?!frame\}|catalogue\})(frame|cat)\w*\}", re.IGNORECASE)
LOG_LINES, LOG_BYTES = 15, 4000


def check_command(command: Sequence[str] | None) -> None:
    example = "engine.command=[python,my_pipeline.py,{frame},{catalogue}]"
    if not command:
        raise C4Error(f"engine=external needs the pipeline to run, as a list of arguments: {example}")
    if wrong := next(filter(None, map(MISSPELT.search, command)), None):
        raise C4Error(f"engine.command has {wrong[0]}, but the placeholders are {{frame}} and {{catalogue}}.")
    if shutil.which(command[0]) is None:
        raise C4Error(f"engine.command starts with {command[0]!r}, which is no program that can be run. Try {example}")


@dataclass(frozen=True)
class Runner:
    """Frames are written under ``scratch``, and the command starts in the folder ``home``."""

    settings: ExternalEngine
    writer: FrameWriter
    scratch: Path
    home: Path

    def sources_of(self, name: str, clusters: Clusters, truth: pd.DataFrame, untouched: int) -> np.ndarray:
        """What the pipeline finds in a frame. The frame is kept only if every try fails."""
        folder = self.scratch / name
        catalogue, log = folder / (self.settings.catalogue or "catalogue.csv"), self.scratch / f"{name}.log"
        paths = {"frame": str(folder), "catalogue": str(catalogue)}
        words = [PLACEHOLDER.sub(lambda match: paths[match[1]], word) for word in self.settings.command or ()]
        for _ in range(self.settings.retries + 1):
            # A failed try may have changed the images.
            shutil.rmtree(folder, ignore_errors=True)
            self.writer.write(folder, clusters, truth)
            try:
                self._run(words, log)
                if not catalogue.is_file():
                    raise C4Error(f"it wrote no {catalogue}.")
                sources = read_sources(
                    catalogue, self.writer.field, self.settings.columns, self.writer.extras, untouched
                )
            except C4Error as error:
                cause = str(error)
                continue
            shutil.rmtree(folder)
            log.unlink()
            return sources
        raise C4Error(
            f"engine.command failed on frame {name}, in {self.settings.retries + 1} tries: {cause}\n"
            f"The command was: {shlex.join(words)}\nIts log, {log}, ends:\n{_tail(log)}\n"
            "Finished frames are kept: put it right, and run the same command again."
        )

    def _run(self, words: list[str], log: Path) -> None:
        with log.open("wb") as output:
            try:
                process = subprocess.Popen(words, cwd=self.home, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
            except OSError as error:
                raise C4Error(f"it cannot be started ({error.strerror}).") from None
            try:
                status = process.wait(self.settings.timeout)
            except subprocess.TimeoutExpired:
                raise C4Error(f"it took longer than engine.timeout, {self.settings.timeout:g} s.") from None
            finally:
                _stop(process)
        if status:
            raise C4Error(f"it ended with status {status}.")


def _stop(process: subprocess.Popen[bytes]) -> None:
    """With the programs that it started."""
    if process.poll() is None:
        for each in [*psutil.Process(process.pid).children(recursive=True), process]:
            with suppress(psutil.NoSuchProcess):
                each.kill()
        process.wait()


def _tail(log: Path) -> str:
    with log.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - LOG_BYTES, 0))
        lines = file.read().decode(errors="replace").splitlines()[-LOG_LINES:]
    return "\n".join(f"  {line}" for line in lines or ["(it is empty)"])
