"""The NGC 628 stand-in against the real catalogue's counts and errors."""

import pandas as pd
import pytest
from support import succeed

REAL_ERRORS_AT_23 = {"F275W": 0.155, "F336W": 0.094, "F435W": 0.041, "F555W": 0.045, "F814W": 0.058}


@pytest.mark.slow
def test_ngc628_sim_has_the_real_fields_depth_and_about_as_large_a_catalogue():
    succeed("c4dask.catalogue", "galaxy=ngc628_sim", "selection=legus", "out=run")
    sources = pd.read_parquet("run/sources.parquet").query("lost_at not in ['ci', 'error']")
    errors = {
        band: sources.loc[(sources[f"mag_{band}"] - 23).abs() < 0.25, f"err_{band}"].median()
        for band in REAL_ERRORS_AT_23
    }
    print(f"{len(sources)} sources, {sources.in_catalogue.sum()} in the catalogue; errors {errors}")
    # Only a check of the order of magnitude. The real table has 3,080, and the simulation's faint clusters and
    # pairs of stars add many below the catalogue's limit.
    assert 2000 <= len(sources) <= 10_000
    assert 900 <= sources.in_catalogue.sum() <= 2100
    assert errors == pytest.approx(REAL_ERRORS_AT_23, rel=0.35)
