"""However a table of star tests is spelt, it gives the same stars, or an error that names the cause."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from support import injections

from c4dask.errors import C4Error
from c4dask.jobs.ingest import ingest_tests
from c4dask.settings.inputs import IngestSettings
from c4dask.tables.parquet import read_about

RANDOM = np.random.default_rng(0)
BLUE = RANDOM.uniform(22, 29, 60).round(3)
RED = (BLUE - RANDOM.uniform(0, 1.5, 60)).round(3)
X, Y, SHARP = RANDOM.uniform((1, 1, -0.5), (2000, 2000, 0.5), (60, 3)).round(2).T
FOUND = BLUE < 26
BLUE_OUT, RED_OUT = (np.where(FOUND, each + 0.05, 99.999) for each in (BLUE, RED))
PLAIN = {"V_in": BLUE, "I_in": RED, "V_out": BLUE_OUT, "I_out": RED_OUT}
INPUTS = {"V_in": BLUE, "I_in": RED}
DEFAULTS = dict.fromkeys(("name", "bands", "reference_band", "magnitude_system", "lost", "recovered_in", "max_offset"))
DEFAULTS |= {"out": "run", "seed": 0, "overwrite": True, "columns": {}, "inputs": (), "test_share": 0.2}


def ingested(cells=None, table="tests.csv", **settings):
    if cells is not None:
        pd.DataFrame(cells).to_csv(table, index=False)
    ingest_tests(IngestSettings(**DEFAULTS | settings, table=table))
    return injections("run").sort_values("cluster_id", ignore_index=True)


def about(key):
    return read_about(Path("run/train.parquet"))[key]


def check(table, found=FOUND, rows=slice(None)):
    assert table.filter(regex="^mag_").to_numpy() == pytest.approx(np.column_stack([BLUE, RED])[rows], abs=1e-3)
    assert table.recovered.tolist() == found[rows].tolist()


@pytest.mark.parametrize(
    ("given", "measured", "bands"),
    [
        ("ACS_{}_IN", "ACS_{}_VEGA", "F555W F814W"),
        ("HST_WFC3_{}_in", "{}_vega", "F555W F814W"),
        ("{} In", "{} Out", "F606W F814W"),
        ("{} (input)", "{} (recovered)", "V I"),
        ("{}_in [mag]", "{}_out [mag]", "F062 F158"),
        ("{}in", "{}out", "B V"),
        ("{}Min", "{}Mout", "F335 F410"),
        ("trueMag_{}", "obsMag_{}", "g r"),
        ("{}mag_inj", "{}mag", "g z"),
        ("input.{}", "measured.{}", "Ha OIII"),
        ("mag_{}", "mag_{}_rec", "VIS NIR_Y"),
        ("{}_true", "{}", "Y J"),
        ("mag_{}_in", "mag_{}_out", "z y"),
        ("{}", "{}_out", "F555W F814W"),
        ("{}_in", "{}_out", "mag1 mag2"),
    ],
)
@pytest.mark.parametrize("places", [("x", "y"), ("X_IN", "Y_IN")])
def test_names(given, measured, bands, places):
    names = [form.format(band) for form in (given, measured) for band in bands.split()]
    others = {places[0]: X, places[1]: Y, "id": range(60), "ra_in": X / 10, "dec_in": Y / 100}
    check(table := ingested(others | dict(zip(names, PLAIN.values(), strict=True))))
    assert table[["x", "y"]].to_numpy() == pytest.approx(np.column_stack([X, Y]))
    assert table.filter(regex="^measured_").to_numpy()[FOUND] == pytest.approx(
        np.column_stack([BLUE, RED])[FOUND] + 0.05
    )


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        (INPUTS | {"matched": np.where(FOUND, "True", "")}, {}),
        (INPUTS | {"detected": np.where(FOUND, 1.0, np.nan), "bin": np.arange(60) % 3}, {}),
        (INPUTS | {"V_detected": FOUND, "I_detected": True}, {}),
        (PLAIN | {"flag": np.arange(60) % 4}, {"lost": ()}),
        (PLAIN | {"V_out": np.where(FOUND, BLUE.astype(str), ">27.5"), "I_out": RED}, {}),
        (PLAIN | {"V_out": np.where(FOUND, BLUE, 27.5), "I_out": RED, "V_err": np.where(FOUND, 0.1, -99)}, {}),
        (INPUTS | {"CUT_FLAG": 2 * ~FOUND, "V_VEGA": BLUE, "I_VEGA": np.where(X > 900, RED, 99.999)}, {}),
        (PLAIN | {"CUT_FLAG": 0, "V_RATE": 1e-9 * FOUND, "I_RATE": -1e-9 * FOUND}, {}),
        (INPUTS | {"dV": BLUE_OUT - BLUE}, {"columns": {"measured_mag_V": "V_in + dV"}, "recovered_in": "V"}),
        (INPUTS | {"V_out": BLUE, "I_out": RED, "S/N": 27 - BLUE, "good": "yes"}, {"where": "S_N > 1 and good == 1"}),
    ],
)
def test_what_marks_a_lost_star(columns, settings):
    check(ingested(columns, **settings))


@pytest.mark.parametrize(
    ("columns", "settings", "named"),
    [
        ({"V_in": 10 ** (0.4 * (23.9 - BLUE)), "detected": FOUND}, {}, "looks like fluxes"),
        ({"V_flux_in": BLUE, "detected": FOUND}, {}, "looks like fluxes"),
        ({"mag_in": BLUE, "mag_out": BLUE_OUT}, {}, r"bands=\[V\]"),
        ({"mag_in": BLUE, "mag_out": BLUE_OUT, "band": ["g", "r"] * 30}, {"bands": "g"}, "several bands"),
        ({"V_in_AB": BLUE, "V_VEGA": BLUE_OUT}, {}, "different magnitude systems"),
        ({"V_in": BLUE, "V_VEGA": BLUE_OUT}, {"magnitude_system": "ab"}, "vega magnitudes"),
        ({"V_start": BLUE, "mag_V": np.where(X > 1800, BLUE, BLUE_OUT), "found": FOUND}, {}, "no input magnitudes"),
        (INPUTS | {"size_in": X / 500, "detected": FOUND}, {}, "size_in"),
        (PLAIN | {"V_out": [f"{each} mag" for each in BLUE_OUT]}, {}, "no plain numbers"),
        (dict.fromkeys(PLAIN, ()), {}, "has no rows"),
        (PLAIN, {"where": "crowd < 1"}, "unknown name crowd"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(columns, settings, named):
    with pytest.raises(C4Error, match=named):
        ingested(columns, **settings)


def test_units_totals_and_errors():
    rows = pd.DataFrame({"id": range(60), "V_in": 10 ** (0.4 * (23.9 - BLUE)), "I_in": RED, "I_out": RED_OUT})
    rows["e_I"] = np.where(FOUND, 50.0, np.nan)
    units = {"id": "-", "V_in": "uJy", "I_in": "mag", "I_out": "mag", "e_I": "mmag"}
    whole = pd.concat([pd.DataFrame([units]), rows, pd.DataFrame([rows.sum().to_dict() | {"id": "Total"}])])
    check(table := ingested(whole, recovered_in="I"))
    assert table.phot_err_I.to_numpy() == pytest.approx(np.where(FOUND, 0.05, np.nan), nan_ok=True)
    assert (about("magnitude_system"), about("warnings")) == ("ab", [])


def test_stars_that_were_never_put_in_are_left_out_and_the_warning_is_kept():
    check(ingested(PLAIN | {"injection_flag": 16 * (X > 1500)}), rows=X <= 1500)
    assert "injection_flag" in about("warnings")[0]


def test_one_bad_cell_costs_no_column_and_an_unused_flag_is_said():
    spoilt = {"x": ["?", *X[1:]], "y": Y, "I_out": ["2x.5", *RED_OUT[1:]], "gst": SHARP > 0}
    table = ingested(PLAIN | spoilt, recovered_in="V")
    check(table)
    assert table.x[1:].to_numpy() == pytest.approx(X[1:])
    assert ["'2x.5'" in about("warnings")[0], "gst" in about("warnings")[1]] == [True, True]


def test_one_band_needs_no_name_in_its_columns():
    Table({"mag_in": BLUE, "mag_out": BLUE_OUT}).write("tests.hdf5", path="a/tests")
    assert ingested(table="tests.hdf5", bands="V").recovered.tolist() == FOUND.tolist()


def write_dolphot(filters):
    """Each of ``filters`` is a name, a system, and its input and recovered magnitudes."""
    one = np.ones(60)
    given = [0 * one, one, X + 0.5, Y + 0.5]
    listed = [*zip(("Extension", "Chip", "Object X position", "Object Y position"), given, strict=True)]
    listed += [("Signal-to-noise", 9 * one), ("Object sharpness", 0 * one), ("Crowding", 0 * one)]
    for name, system, _, measured in filters:
        if name:
            listed += [(f"Instrumental {system} magnitude, {name}", measured), (f"Sharpness, {name}", SHARP)]
            listed += [(f"Magnitude uncertainty, {name}", np.where(measured < 90, 0.05, 9.999))]
    for number, (name, _, put_in, measured) in enumerate(filters):
        image = f"image{number} ({f'{name}, ' * bool(name)}500.0 sec)"
        given += [one, put_in]
        listed += [(f"Measured counts, {image}", one), (f"Instrumental magnitude, {image}", measured)]
    Path("a.phot.columns").write_text("".join(f"{number}. {each[0]}\n" for number, each in enumerate(listed, 1)))
    np.savetxt("a.phot.fake", np.column_stack(given + [values for _, values in listed]), "%.3f")


def test_dolphots_tests_take_the_catalogues_cuts():
    write_dolphot([("WFI_F062", "ABMAG", BLUE, BLUE_OUT), ("ACS_F814W", "VEGAMAG", RED, RED_OUT)])
    check(ingested(table="a.phot.fake"))
    assert ["own system" in about("warnings")[0], "raw photometry" in about("warnings")[1]] == [True, True]
    table = ingested(table="a.phot.fake", where="sharp_F062**2 < 0.1 and snr > 4 and err_F814W < 0.1 and mag_F062 > 23")
    check(table, FOUND & (SHARP**2 < 0.1) & (BLUE_OUT > 23))
    assert about("magnitude_system") is None


def test_two_cameras_with_one_filter_both_count():
    halves = [
        (f"{name}_F814W", "VEGAMAG", RED, np.where(half, RED_OUT, 99.999))
        for name, half in (("ACS", X < 900), ("WFC3", X >= 900))
    ]
    write_dolphot([("ACS_F555W", "VEGAMAG", BLUE, BLUE_OUT), *halves])
    check(ingested(table="a.phot.fake"))
    check(ingested(table="a.phot.fake", bands=("F555W", "WFC3_F814W")), FOUND & (X >= 900))


def test_dolphots_images_with_no_filter_are_given_by_number():
    write_dolphot([(None, "", BLUE, BLUE_OUT), (None, "", RED, RED_OUT)])
    with pytest.raises(C4Error, match="names no filter"):
        ingested(table="a.phot.fake", bands=("V", "I"))
    check(ingested(table="a.phot.fake", columns={"mag_V": 6, "mag_I": 8, "measured_mag_V": 17, "measured_mag_I": 19}))
