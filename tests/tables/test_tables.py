"""Users' tables in every form, through predict, correct and library=table."""

import csv
import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from analytic import true_priors
from astropy.table import Table
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import LEGUS_TABLE, needs_data, refusal, succeed, toy_galaxy

from c4dask.core.errors import C4Error
from c4dask.tables.user.columns import Columns
from c4dask.tables.user.legus import column_names
from c4dask.tables.user.writing import write_user_table
from c4train import Completeness

CLEAN = pd.DataFrame(
    {
        "name": ["Peña", "b", "c", "d"],
        "log_mass": [3.5, 4.25, 5.5, 4.75],
        "log_age": [7.5, 8.5, 9.25, 6.5],
        "av": [0.25, 1.5, 0.5, 2.75],
        "F555W": [23.5, 24.5, 21.75, 21.5],
        "F814W": [23.25, 23.5, 20.5, 20.25],
    }
)
CSV = CLEAN.to_csv(index=False)
ASCII = Table.from_pandas(CLEAN.replace("Peña", "Pena"))
TEXT_FORMS = {
    "csv": CSV.encode(),
    "tsv": CSV.replace(",", "\t").encode(),
    "whitespace": ("# " + CSV.replace(",", "   ")).encode(),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "latin-1": CSV.encode("latin-1"),
    "crlf": CSV.replace("\n", "\r\n").encode(),
    "decimal commas": CSV.replace(",", ";").replace(".", ",").encode(),
    "title": ("Clusters of M83, by mass and age\n\n" + CSV).encode(),
    "empty rows": CSV.replace("\nc", "\n\n,,,,,\nc").encode(),
    "case and spaces": CSV.replace("log_mass,log_age,av,F555W", " LOG_MASS ,Log Age, A_V,f555w ").encode(),
    "pasted": f"```csv\n{CSV}```\n".replace("3.5,", "３．５,").encode(),
    "gzip": gzip.compress(CSV.encode()),
}
TYPED_FORMS = {
    "fits": lambda: ASCII.write("table", format="fits"),
    "ecsv": lambda: ASCII.write("table", format="ascii.ecsv"),
    "votable": lambda: ASCII.write("table", format="votable"),
    "parquet": lambda: CLEAN.to_parquet("table"),
}


@pytest.fixture(params=[*TEXT_FORMS, *TYPED_FORMS])
def table(request):
    if request.param in TEXT_FORMS:
        Path("table").write_bytes(TEXT_FORMS[request.param])
    else:
        TYPED_FORMS[request.param]()
    return "table"


@pytest.fixture
def predict(formula):
    return "c4train.predict", f"out={formula}", "table=table"


def rows_of(path):
    return list(csv.DictReader(io.StringIO(Path(path).read_text("utf-8"))))


def test_every_form_is_scored_alike(table, predict, formula):
    succeed(*predict, "result=scored.parquet")
    scored = pd.read_parquet("scored.parquet")
    expected = Completeness.load(formula).physical(**CLEAN[["log_mass", "log_age", "av"]])
    assert list(scored.completeness) == pytest.approx(expected, abs=1e-6)
    assert scored.name[0] in ("Peña", "Pena")


def test_every_form_is_corrected_alike(table, formula):
    words = f"model={formula}", "out=.", "catalogue=table", "bins.width=1", "bins.points=10"
    succeed("c4train.correct", *words, *true_priors(), "likelihood.enabled=false")
    assert list(Table.read("mass_function.ecsv")["n_raw"]) == [1, 2, 1]
    assert list(Table.read("age_function.ecsv")["n_raw"]) == [1, 1, 1, 1]


def test_every_form_is_the_same_library(table, tmp_path):
    succeed("c4dask.library", *toy_galaxy(tmp_path), "library=table", "library.path=table", "out=run")
    library = pd.read_parquet("run/library.parquet")[["log_mass", "log_age", "av", "mag_F555W", "mag_F814W"]]
    assert np.allclose(library, CLEAN.drop(columns="name"))


def test_rows_that_cannot_be_scored_stay_with_a_reason(predict):
    Path("table").write_text(
        "id,mass,age_yr,E(B-V),note\n007,1e4,1e7,0.1,=1+1\n2,,1e7,0.1,@x\n3,1e4,-9999,0.1,-5\n"
        '4,1e4,1e7,99.999,"a, ""b"""\n5,1e4,1e7,1.4,\n6,n/a,1e7,0.1,+SUM(A1)\n'
    )
    assert "Scored 1 of 6 rows" in succeed(*predict, "result=scored.csv")
    rows = rows_of("scored.csv")
    assert [row["completeness"] != "" for row in rows] == [True] + [False] * 5
    reasons = ["", "no usable log_mass", "no usable log_age", "no usable av", "av is outside", "no usable log_mass"]
    assert [row["completeness_reason"].partition(" the ")[0] for row in rows] == reasons
    assert [row["note"] for row in rows] == ["'=1+1", "'@x", "-5", 'a, "b"', "", "'+SUM(A1)"]
    assert (rows[0]["id"], rows[0]["mass"]) == ("007", "1e4")


@pytest.mark.parametrize("ending", ["fits", "ecsv", "vot", "parquet", "tsv", "txt"])
def test_results_in_every_format(predict, ending):
    Path("table").write_text("name,log_mass,log_age,av\na b,6,7,0\nc,,7,0\n")
    succeed(*predict, f"result=scored.{ending}")
    formats = {"tsv": "ascii.tab", "txt": "ascii.basic", "vot": "votable"}
    if ending == "parquet":
        scored = pd.read_parquet("scored.parquet")
    else:
        scored = Table.read(f"scored.{ending}", format=formats.get(ending)).to_pandas()
    assert scored.completeness[0] == pytest.approx(0.95, abs=0.03)
    assert list(scored.completeness.isna()) == [False, True]


def test_magnitudes_choose_the_photometric_network(predict):
    Path("table").write_text("F435W F555W F814W\n24.3 23.9 23.3\n24.3 99.999 23.3\n")
    assert "photometric" in succeed(*predict, "result=a.csv")
    succeed(*predict, "result=b.csv", "missing_bands=estimate")
    (whole, skipped), (_, estimated) = rows_of("a.csv"), rows_of("b.csv")
    assert (skipped["completeness"], estimated["completeness_reason"]) == ("", "mag_F555W estimated.")
    assert float(estimated["completeness"]) == pytest.approx(float(whole["completeness"]), abs=0.01)
    assert "model takes vega" in refusal(*predict, "result=c.csv", "magnitude_system=AB")


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("mass,age,av\n1e4,30,0\n", "age_unit=yr, Myr"),
        ("mass,log_age,av\n4.2,7,0\n", "columns.log_mass=mass"),
        ("log_mass,log_age,av\n15000,7,0\n", "columns.mass=log_mass"),
        ("log_mass,av\n4,0\n", "no column for log_age or age"),
        ('mass,log_age,av\n"12,500",7,0\n', "thousands separator"),
        ("log_mass,logM,log_age,av,AV\n4,4,7,0,0,9\n", "line 2"),
        ("log_mass,log_age,av,completeness\n4,7,0,1\n", "column=NAME"),
        ("", "is empty"),
    ],
)
def test_an_ambiguous_table_gets_one_message(predict, text, named):
    Path("table").write_text(text)
    message = refusal(*predict, "result=scored.csv")
    assert named in message
    assert message.startswith(("error: table", "error: in table"))
    assert not Path("scored.csv").exists()


@needs_data
def test_the_released_legus_table():
    columns, raw = Columns(LEGUS_TABLE, ["F275W"]), np.loadtxt(LEGUS_TABLE)
    assert list(np.bincount(columns.numbers("class").astype(int))[1:]) == [334, 357, 326, 542]
    assert np.array_equal(np.isnan(columns.numbers("mag_F275W")), raw[:, 5] > 40)
    fitted = raw[:, 33] > 0
    assert np.allclose(columns.log_age(None)[fitted], np.log10(raw[fitted, 16]))
    assert np.allclose(columns.av()[fitted], 3.1 * raw[fitted, 22])


# A file is written anew for each example.
each_time = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
notes = st.text(st.characters(codec="cp1252", exclude_categories=["Cc"]), max_size=8).map(str.strip)


@each_time
@given(
    st.lists(st.tuples(st.none() | st.floats(0, 9).map(lambda value: round(value, 2)), notes), min_size=1, max_size=6),
    st.sampled_from([",", ";", "\t"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_is_read_back_and_written_as_text(rows, delimiter, encoding, ending, quoting):
    mark = "," if delimiter == ";" else "."
    with Path("table").open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator=ending, quoting=quoting)
        writer.writerow(["log_age", "av", "note"])
        writer.writerows(["7", "" if av is None else str(av).replace(".", mark), note] for av, note in rows)
    columns = Columns("table")
    assert np.array_equal(columns.av(), np.array([av for av, _ in rows], float), equal_nan=True)
    assert list(columns.table["note"]) == [note for _, note in rows]
    write_user_table(columns.table, Path("copy.tsv"))
    written = [row[2] for row in csv.reader(io.StringIO(Path("copy.tsv").read_text("utf-8")), delimiter="\t")][1:]
    for cell, (_, note) in zip(written, rows, strict=True):
        assert cell in (note, f"'{note}")
        assert not cell.startswith(("=", "@"))


@each_time
@given(st.sampled_from(list(TEXT_FORMS.values())), st.integers(0, 200), st.integers(0, 30), st.binary(max_size=6))
def test_a_damaged_table_is_read_or_refused_but_never_crashes(content, place, length, noise):
    Path("table").write_bytes(content[:place] + noise + content[place + length :])
    try:
        columns = Columns("table")
        assert len(columns.log_mass()) == len(columns)
    except C4Error as error:
        assert "table" in str(error)


@given(st.permutations(["best age in yr", "best mass in solar masses", "best E(B-V)", "max age in yr", "source id"]))
def test_a_legus_readme_may_list_its_columns_in_any_order(descriptions):
    names = column_names("Order\n" + "".join(f"{n}. {text}\n" for n, text in enumerate(descriptions, start=1)))
    assert names.index("age_yr") == descriptions.index("best age in yr")
    assert names.index("ebv") == descriptions.index("best E(B-V)")
    assert names.index("mass") == descriptions.index("best mass in solar masses")
