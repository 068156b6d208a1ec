"""Upper limits are never taken for measurements, and published tables are read as their authors meant them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from support import DATA, needs_data

from c4dask.tables.user.columns import Columns
from c4dask.tables.user.positions import sky_of
from c4dask.tables.user.sources import photometry_of

U = np.array([21.5, 24.3, 22.25, 23.5])
IS_LIMIT = np.array([False, True, False, True])
MEASURED, LIMITS = np.where(IS_LIMIT, np.nan, U), np.where(IS_LIMIT, U, np.nan)
MICROJANSKY = 10 ** (0.4 * (23.9 - U))


def marked(form, values=U):
    return [form.format(value) if is_limit else str(value) for value, is_limit in zip(values, IS_LIMIT, strict=True)]


def check(columns, measured=MEASURED, limits=LIMITS):
    assert columns.magnitudes("mag_F336W", "ab") == pytest.approx(measured, nan_ok=True, abs=1e-3)
    assert columns.limits("mag_F336W", "ab") == pytest.approx(limits, nan_ok=True, abs=1e-3)


@pytest.mark.parametrize("file", ["a.csv", "a.ecsv", "a.fits"])
@pytest.mark.parametrize(
    "columns",
    [
        {"l_F336W": np.where(IS_LIMIT, ">", ""), "F336W": U},
        {"l_F336Wmag": np.where(IS_LIMIT, ">=", " "), "F336Wmag": U},
        {"f_F336W": np.where(IS_LIMIT, ">", "a"), "F336W": U},
        {"F336W_uplim": IS_LIMIT, "mag_F336W": U},
        {"F336W": marked(">{}")},
        {"F336W": marked("$> {}$")},
        {"MAG336": U, "SIG336": np.where(IS_LIMIT, -99, 0.1)},
        {"F336W [uJy]": marked("<{}", MICROJANSKY)},
    ],
)
def test_an_upper_limit_is_no_measurement(columns, file):
    Table(columns).write(file)
    check(columns := Columns(file, ["F336W"]))
    assert np.isnan(photometry_of(columns, ["F336W"], "ab", [0], None).errors[IS_LIMIT]).all()


def test_a_machine_readable_tables_limit_flag():
    rule = "-" * 80
    head = ["Title: T", "=" * 80, "Byte-by-byte Description of file: t.txt", rule]
    head += ["   Bytes Format Units Label  Explanations", rule, "       1 A1     ---   l_Umag [>] Limit flag on Umag"]
    rows = [f"{'>' if is_limit else ' '}{value:5.2f}" for value, is_limit in zip(U, IS_LIMIT, strict=True)]
    Path("t.txt").write_text("\n".join([*head, "   2-  6 F5.2   mag   Umag   Magnitude", rule, *rows]))
    check(Columns("t.txt", ["F336W"], {"mag_F336W": "Umag"}))


def test_what_only_looks_like_a_limit_is_none(caplog):
    none = np.full(4, np.nan)
    check(Columns(pd.DataFrame({"F336W": U, "e_F336W": -99, "F336W_limit": 25.5, "L_F336W": 3e38}), ["F336W"]), U, none)
    check(Columns(pd.DataFrame({"F336W": marked("<{}")}), ["F336W"]), MEASURED, none)
    assert "not as upper limits" in caplog.text


def test_a_limit_on_a_mass_is_no_mass():
    columns = Columns(pd.DataFrame({"logM": [4, 3, 5, 1e20], "l_logM": ["", "<", "", ""]}))
    assert columns.log_mass() == pytest.approx([4, np.nan, 5, np.nan], nan_ok=True)


def test_corrections_are_added_to_measurements_and_limits_alike(caplog):
    table = pd.DataFrame({"MAG336": U + 0.5, "SIG336": np.where(IS_LIMIT, -99, 0.1), "APCOR": -0.3})
    check(Columns(table, ["F336W"], {"mag_F336W": "MAG336 + APCOR - 0.2"}))
    assert "APCOR" not in caplog.text
    check(Columns(table, ["F336W"]), MEASURED + 0.5, LIMITS + 0.5)
    assert "APCOR, which is not added" in caplog.text


@needs_data
def test_m33():
    theirs = Table.read(path := DATA / "m33/phatter_clusters_2023.fits", mask_invalid=False)
    columns = Columns(path, ["F275W", "F475W"], {"mag_F275W": "MAG275 + APCOR", "log_age": "Age_Med"})
    total, is_limit = theirs["MAG275"] + theirs["APCOR"], theirs["SIG275"] < 0
    assert columns.limits("mag_F275W", "vega") == pytest.approx(np.where(is_limit, total, np.nan), nan_ok=True)
    found = photometry_of(columns, ["F275W"], "vega", [0], None)
    assert found.magnitudes[:, 0] == pytest.approx(np.where(is_limit, np.nan, total), nan_ok=True)
    errors = np.where(is_limit | np.isnan(total), np.nan, theirs["SIG275"])
    assert found.errors[:, 0] == pytest.approx(errors, nan_ok=True)
    assert np.nanmax(columns.log_age(None)) < 10.2


@needs_data
def test_virgo():
    mapping = {"mag_F850LP": "zmag", "r_eff": "rhz", "galactocentric_distance": "GDist"}
    columns = Columns(DATA / "virgo/clusters.tsv", ["G", "F850LP"], mapping, field={"distance_modulus": 31.1})
    first = [columns.magnitudes(name, "ab")[0] for name in ("mag_G", "mag_F850LP")]
    assert (len(columns), first) == (12_763, [22.477, 21.325])
    assert columns.numbers("r_eff")[0] == pytest.approx(0.0301 * 80.46, rel=1e-3)
    assert columns.numbers("galactocentric_distance")[0] == pytest.approx(3.219 * 0.08046, rel=1e-3)
    hosts = sky_of(Columns(DATA / "virgo/hosts.tsv"))
    assert len(hosts) == 100
    assert hosts[0].separation(sky_of(columns)[0]).arcsec == pytest.approx(3.2, abs=1)
