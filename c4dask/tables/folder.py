"""The run folder: where each file lives, and who may write there."""

import logging
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import Timeout

from c4dask.core.errors import C4Error
from c4dask.core.locks import exclusive
from c4dask.tables.files import UNFINISHED, writing

log = logging.getLogger(__name__)

RUNS = Path("runs")


class RunFolder:
    def __init__(self, path: str | Path, fit: str | None = None) -> None:
        """With the name of a ``fit``, the fit's files and the report are those of its own folder."""
        self.path, self.fit = Path(path).expanduser(), fit
        results = self.path / "fits" / fit if fit else self.path
        self.store = self.path / "field.zarr"
        self.psfs = self.path / "psf"
        self.library = self.path / "library.parquet"
        self.injections = self.path / "injections"
        self.train = self.path / "train.parquet"
        self.test = self.path / "test.parquet"
        self.frames = self.path / "frames"
        self.exported = self.path / "frames.json"
        self.scratch = self.injections / "in_work"
        self.mask = self.path / "mask.npz"
        self.preview = self.path / "preview.npz"
        self.timing = self.path / "timing.json"
        self.worker_logs = self.path / "logs"
        self.sources = self.path / "sources.parquet"
        self.sources_picture = self.path / "sources.png"
        self.backdrop = self.path / "backdrop.npz"
        self.white = self.path / "white.fits"
        self.comparison = self.path / "comparison.json"
        self.own_clusters = self.path / "simulated_clusters.ecsv"
        self.own_catalogue = self.path / "simulated_catalogue.ecsv"
        self.models = self.path / "models"
        self.sweeps = self.path / "sweeps"
        self.validation = self.path / "validation.json"
        self.predictions = self.path / "predictions.parquet"
        self.mass_function = self.path / "mass_function.ecsv"
        self.age_function = self.path / "age_function.ecsv"
        self.population_fit = self.path / "population_fit.json"
        self.inference = results / "inference.json"
        self.posterior = results / "posterior.parquet"
        self.inferred_clusters = results / "inferred_clusters.parquet"
        self.cluster_draws = results / "cluster_draws.parquet"
        self.model_catalogue = results / "model_catalogue.parquet"
        self.figures = results / "figures"
        self.report = results / "report.html"
        self.latex = results / "results.tex"
        self.methods = results / "methods.tex"
        self.references = results / "references.bib"

    @classmethod
    def for_galaxy(cls, name: str) -> "RunFolder":
        return cls(RUNS / (re.sub(r"[^\w.+-]+", "_", name).strip("._") or "galaxy"))

    @classmethod
    def named_or_latest(cls, out: str | None, fit: str | None = None, to_read: bool = False) -> "RunFolder":
        """The folder ``out``, or else the only run under ``runs/``. Just ``to_read``, the last to finish will do."""
        if out is not None:
            if not Path(out).expanduser().exists():
                raise C4Error(f"{out} does not exist. Make it with: c4 run out={out}")
            return cls(out, fit)
        finished = list(RUNS.glob("*/train.parquet"))
        if not finished:
            raise C4Error(f"there is no finished run under {RUNS}/. Run c4 run first, or give out=DIR.")
        if len(finished) > 1 and not to_read:
            listing = ", ".join(sorted(str(path.parent) for path in finished)[:8])
            raise C4Error(f"there are several runs ({listing}), and this command writes into one. Name it with out=.")
        latest = max(finished, key=lambda path: path.stat().st_mtime_ns).parent
        log.info(f"Using the run that finished last: {latest}")
        return cls(latest, fit)

    def galaxy(self) -> str | None:
        """The name of the one that the folder's tables are of."""
        for path in (self.train, self.library, self.sources):
            with suppress(C4Error):
                return (_about(path).get("field") or {}).get("name")
        return None

    def about_sources(self) -> dict[str, Any] | None:
        """The metadata of C-4's own catalogue, if it went through the same pipeline and cuts as the injections."""
        from c4dask.tables.parquet import of_one_pipeline

        listed = _about(self.sources) if self.sources.exists() else None
        return listed if listed and of_one_pipeline(listed, _about(self.train), "cuts") else None

    def warnings(self) -> list[str]:
        """What C-4 warned of while it made the injections, and its own catalogue of the same images."""
        tables = _about(self.train), self.about_sources() or {}
        return list(dict.fromkeys(sentence for about in tables for sentence in about.get("warnings", ())))

    @contextmanager
    def replacing_fit(self) -> Iterator["RunFolder"]:
        """Yields a folder to write a fit into. Its files take the place of the earlier fit's once all are whole.

        The earlier fit's report goes with it, since it would pass for the new one's.
        """
        home = self.inference.parent
        staged = RunFolder(home / f"{UNFINISHED}fit")
        with writing(home), exclusive(home / ".fit.lock", wait=True):
            shutil.rmtree(staged.path, ignore_errors=True)
            try:
                yield staged
                # The summary marks a whole fit, so it goes first and comes last.
                for stale in (
                    self.inference,
                    self.cluster_draws,
                    self.model_catalogue,
                    self.report,
                    self.latex,
                    self.methods,
                    self.references,
                ):
                    stale.unlink(missing_ok=True)
                for path in sorted(staged.path.iterdir(), key=lambda path: path == staged.inference):
                    path.replace(home / path.name)
            finally:
                shutil.rmtree(staged.path, ignore_errors=True)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes out."""
        with ExitStack() as stack:
            try:
                stack.enter_context(exclusive(self.path / ".lock"))
            except Timeout:
                raise C4Error(
                    f"another process is working in {self.path}. Wait for it, or choose another out=."
                ) from None
            except OSError as error:
                raise C4Error(f"{self.path} cannot be written: {error.strerror}. Choose another out=.") from None
            yield


def _about(path: Path) -> dict[str, Any]:
    # Imported only now, so that --help does not wait for pandas.
    from c4dask.tables.parquet import read_about

    return read_about(path)
