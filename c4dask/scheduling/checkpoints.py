"""Finished injections on disk, and the settings that they were made with."""

import logging
import shutil
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from c4dask.core.doubts import warn
from c4dask.core.errors import C4Error
from c4dask.measurement.matching import Matches
from c4dask.measurement.photometry import named, source_columns, unnamed
from c4dask.settings.schema import describe_changes
from c4dask.tables.files import UNFINISHED, as_json, read_json, write_json
from c4dask.tables.parquet import DamagedTable, read_table, write_table

log = logging.getLogger(__name__)

FORMAT_VERSION = 2  # of the manifest
MOST_NEW_PARTS = 64
LISTED_CHANGES = 8


class Checkpoints:
    """Each part has a row for each match, and a row of NaN for an injection with none."""

    def __init__(self, folder: Path, bands: list[str], extras: Sequence[str] = ()) -> None:
        self.folder, self.manifest = folder, folder / "manifest.json"
        self.bands, self.columns = len(bands), source_columns(bands, extras)
        self._untouched = folder / "untouched.parquet"
        self._new_parts: list[Path] = []

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def check(self, fingerprint: Mapping[str, Any]) -> None:
        """Refuse to go on if the stored injections were made with other values of these keys."""
        if not self._parts():
            return
        if not self.manifest.exists():
            raise C4Error(f"{self.manifest} is missing, so the injections there cannot be trusted. Add overwrite=true.")
        stored = self.recorded()["fingerprint"]
        if changes := describe_changes({key: stored.get(key) for key in fingerprint}, as_json(fingerprint)):
            listing = "".join(f"  {change}\n" for change in changes[:LISTED_CHANGES])
            raise C4Error(
                f"{self.folder.parent} holds injections made with other images or settings:\n{listing}"
                "Choose another out=, or add overwrite=true to discard them."
            )

    def recorded(self) -> dict[str, Any]:
        """The manifest of the stored injections, in the present version; empty if there are none."""
        if not (self._parts() and self.manifest.exists()):
            return {}
        manifest = read_json(self.manifest, FORMAT_VERSION)
        # In version 1, the window engine let a frame's clusters shine on one another.
        return {"had_neighbours": manifest["fingerprint"]["engine"] == "window"} | manifest

    def were_begun_by(self, serial: str) -> bool:
        with suppress(C4Error):
            return self.recorded().get("begun_by") == serial
        return False

    def begin(self, fingerprint: Mapping[str, Any], notes: Mapping[str, Any]) -> None:
        """``notes`` are kept with the injections, for whoever goes on with them."""
        self.check(fingerprint)
        if had_neighbours := self.recorded().get("had_neighbours", False):
            warn(
                f"the earlier rows in {self.folder.parent} were measured with their frame's other clusters as "
                "neighbours, which lowers completeness. New rows are measured alone; overwrite=true makes all anew"
            )
        for leftover in self.folder.glob(f"{UNFINISHED}*"):
            leftover.unlink()
        if not self._parts():
            self._untouched.unlink(missing_ok=True)
        write_json(
            self.manifest, {"fingerprint": fingerprint, "had_neighbours": had_neighbours, **notes}, FORMAT_VERSION
        )

    def finished(self) -> np.ndarray:
        """The numbers of the injections that are stored. A damaged part is dropped, to be done again."""
        numbers = [np.empty(0, np.int64)]
        for part in self._parts():
            try:
                numbers.append(read_table(part)[0]["injection"].to_numpy(copy=True))
            except DamagedTable:
                log.warning(f"{part} is damaged; its injections will be done again")
                part.unlink()
        return np.unique(np.concatenate(numbers))

    def add(self, finished: np.ndarray, matches: Matches) -> None:
        if not len(finished):
            return
        unmatched = np.setdiff1d(finished, matches.injection)
        table = pd.DataFrame(
            np.vstack([unnamed(matches.sources), np.full((len(unmatched), len(self.columns)), np.nan)]),
            columns=self.columns,
        )
        table.insert(0, "injection", np.concatenate([matches.injection, unmatched]))
        self._new_parts.append(self._write(table))
        if len(self._new_parts) == MOST_NEW_PARTS:
            self._merge(self._new_parts)
            self._new_parts = []

    def matches(self) -> Matches:
        """All that is stored, which is left in one file."""
        table = self._merge(self._parts())
        sources = named(table[self.columns].to_numpy(), self.bands)
        found = np.isfinite(sources["x"])
        return Matches(table["injection"].to_numpy()[found], sources[found])

    def untouched(self) -> np.ndarray | None:
        """The sources that an external pipeline found with no clusters."""
        return named(read_table(self._untouched)[0].to_numpy(), self.bands) if self._untouched.exists() else None

    def keep_untouched(self, sources: np.ndarray) -> None:
        table = pd.DataFrame(unnamed(sources), columns=self.columns)
        write_table(self._untouched, table, {"kind": "measurements"})

    def _merge(self, parts: list[Path]) -> pd.DataFrame:
        """A crash between the write and the deletions leaves rows twice, so the first part to hold one wins."""
        tables = [read_table(part)[0] for part in parts]
        if len(parts) == 1:
            return tables[0]
        source = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
        table = pd.concat(tables, ignore_index=True)
        del tables
        order = np.argsort(table["injection"].to_numpy(), kind="stable")
        numbers = table["injection"].to_numpy()[order]
        table = table.take(order[source[order] == source[order][np.searchsorted(numbers, numbers)]])
        self._write(table)
        for part in parts:
            part.unlink()
        return table

    def _write(self, table: pd.DataFrame) -> Path:
        path = self.folder / f"part-{uuid.uuid4().hex[:12]}.parquet"
        write_table(path, table, {"kind": "measurements"})
        return path

    def _parts(self) -> list[Path]:
        return sorted(self.folder.glob("part-*.parquet"))
