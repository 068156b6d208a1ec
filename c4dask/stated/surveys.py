"""What a survey with no images would list of some clusters: by a stated curve, or by another program's tests."""

from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from c4dask.core.errors import C4Error
from c4dask.field.model import Field
from c4dask.stated.curves import Curve
from c4dask.stated.noise import Noise
from c4dask.tables.folder import RunFolder
from c4dask.tables.parquet import read_table

# A test is as unlike a cluster for this difference in the reference band as for that in a colour, in magnitudes.
MAGNITUDE_SCALE, COLOUR_SCALE = 0.08, 0.4
NEIGHBOURS, FEWEST_RECOVERED = 12, 500


class Outcome(NamedTuple):
    """Which clusters are ``found``, and their measured ``magnitudes`` and ``errors`` (cluster, band)."""

    found: np.ndarray
    magnitudes: np.ndarray
    errors: np.ndarray


class StatedSurvey(Protocol):
    def observe(self, true: np.ndarray, random: np.random.Generator) -> Outcome:
        """Of clusters with these magnitudes (cluster, band)."""

    def as_record(self) -> dict[str, Any]:
        """For a table's metadata. ``completeness`` and ``noise`` say in words where those come from."""


class ByCurve(NamedTuple):
    bands: list[str]
    curve: Curve
    noise: Noise

    def observe(self, true: np.ndarray, random: np.random.Generator) -> Outcome:
        found = random.random(len(true)) < self.curve(true[:, self.noise.lead])
        return Outcome(found, *self.noise.measure(true, random))

    def as_record(self) -> dict[str, Any]:
        return {
            "completeness": f"{self.curve} in {self.bands[self.noise.lead]}",
            "curve": self.curve._asdict(),
            "noise": {name: band.origin for name, band in zip(self.bands, self.noise.bands, strict=True)},
        }


class ByTests:
    """A cluster has the fate of a test that is much like it, and that test's errors in magnitude."""

    def __init__(self, folder: RunFolder, field: Field, lead: int) -> None:
        if not folder.train.exists():
            raise C4Error(f"{folder.path} (galaxy.completeness.tests) should be a folder that c4 ingest has made.")
        (train, self.about), (test, _) = read_table(folder.train), read_table(folder.test)
        self.bands, self.lead = field.band_names, lead
        tests = pd.concat([train, test], ignore_index=True).rename(columns=str.upper)
        _check_tests(tests, self.about, field, folder.path)
        self.true, measured, self.errors = (
            tests.reindex(columns=[f"{prefix}_{band}" for band in self.bands]).to_numpy(float)
            for prefix in ("MAG", "MEASURED_MAG", "PHOT_ERR")
        )
        self.found, self.offsets = tests["RECOVERED"].to_numpy(bool), measured - self.true
        self.tree = KDTree(self._points(self.true))

    def observe(self, true: np.ndarray, random: np.random.Generator) -> Outcome:
        near = self.tree.query(self._points(true), NEIGHBOURS)[1]
        test = near[np.arange(len(true)), random.integers(NEIGHBOURS, size=len(true))]
        is_tested = true[:, self.lead] <= self.true[:, self.lead].max()
        return Outcome(self.found[test] & is_tested, true + self.offsets[test], self.errors[test])

    def as_record(self) -> dict[str, Any]:
        origin = f"the {len(self.true):,} artificial stars of {self.about['ingested']['file']}"
        return {"completeness": f"that of {origin}", "noise": dict.fromkeys(self.bands, origin)}

    def _points(self, magnitudes: np.ndarray) -> np.ndarray:
        points = (magnitudes - magnitudes[:, [self.lead]]) / COLOUR_SCALE
        points[:, self.lead] = magnitudes[:, self.lead] / MAGNITUDE_SCALE
        return points


def _check_tests(tests: pd.DataFrame, about: dict[str, Any], field: Field, path: Path) -> None:
    if "ingested" not in about:
        raise C4Error(f"{path} (galaxy.completeness.tests) is a run of C-4's own. Fit with it directly: c4 infer.")
    for band in field.band_names:
        if f"MAG_{band}" not in tests:
            raise C4Error(f"the tests in {path} are in {', '.join(about['bands'])}, and have no {band}.")
        if f"MEASURED_MAG_{band}" not in tests or tests[f"MEASURED_MAG_{band}"].isna().all():
            raise C4Error(
                f"the tests in {path} have no recovered magnitudes in {band}, so they do not show its noise. State "
                "their completeness as a curve instead: their report has one."
            )
    if about["magnitude_system"] not in (None, "", "unknown", field.magnitude_system):
        raise C4Error(
            f"the tests in {path} are in the {about['magnitude_system']} system, but galaxy.magnitude_system is "
            f"{field.magnitude_system}."
        )
    if (count := int(tests["RECOVERED"].sum())) < FEWEST_RECOVERED:
        raise C4Error(f"only {count} of the tests in {path} were recovered, and a fit needs {FEWEST_RECOVERED}.")
