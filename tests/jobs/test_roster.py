"""From a survey's table to each galaxy's settings."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table
from support import DATA, needs_data, refusal

from c4dask.settings.command import request_for
from c4train.jobs.roster import read_roster
from c4train.jobs.trends import columns_for

TABLE = """name,galaxy.distance_modulus,catalogue,id,SFR,M_B
NGC 1,29.5,one.csv,0045,0.1,-18
b,,elsewhere.csv,7,10,-19.5
c,30,,8,<0.01,-99
d,30,,9,1,-21
e,30,,10,100,-22
"""


def values_of(member):
    return request_for("analyse", member.words).values


def test_columns_that_are_settings_and_placeholders():
    Path("tables").mkdir()
    Path("tables/survey.csv").write_text(TABLE)
    Path("tables/one.csv").touch()
    words = ["survey=tables/survey.csv", "galaxy=demo", "rows.ID={id}", "seed=3", "b:seed=4", "out=all"]
    first, second, third = map(values_of, read_roster(words).members[:3])
    assert (first["galaxy"]["name"], first["out"], first["rows"]) == ("NGC 1", "all/NGC_1", {"ID": "0045"})
    assert [each["galaxy"]["distance_modulus"] for each in (first, second)] == [29.5, 29.98]
    assert [each["catalogue"] for each in (first, second, third)] == ["tables/one.csv", "elsewhere.csv", None]
    assert [each["seed"] for each in (first, second)] == [3, 4]
    assert first["name"] is None


def test_a_trends_column_leaves_out_limits_and_missing_values():
    Path("survey.csv").write_text(TABLE)
    columns = columns_for(read_roster(["survey=survey.csv", "trends.width=[log(SFR),M_B + 20]"]))
    np.testing.assert_allclose(columns["log(SFR)"], [-1, 1, np.nan, 0, 2])
    np.testing.assert_allclose(columns["M_B + 20"], [2, 0.5, np.nan, -1, -2])


def test_typed_tables_and_decimal_commas():
    moduli = MaskedColumn([29.5, 0], mask=[False, True])
    Table({"VCC": [1316.0, 798.0], "galaxy.distance_modulus": moduli}).write("survey.ecsv")
    Path("survey.csv").write_text("VCC;galaxy.distance_modulus\n1316;29,5\n798;\n")
    for path in ("survey.ecsv", "survey.csv"):
        members = read_roster([f"survey={path}", "names=VCC{VCC}", "galaxy=demo"]).members
        assert [member.name for member in members] == ["VCC1316", "VCC798"]
        assert [values_of(member)["galaxy"]["distance_modulus"] for member in members] == [29.5, 29.98]


@pytest.mark.parametrize("header", ["name,catalogue", "galaxy,catalogue"])
def test_a_name_that_is_also_a_unit_is_not_taken_for_a_row_of_units(header):
    Path("survey.csv").write_text(f"{header}\nm83,a\nm51,b\n")
    assert [member.name for member in read_roster(["survey=survey.csv"]).members] == ["m83", "m51"]


def test_faults_that_stop_one_galaxy():
    Path("survey.csv").write_text('name,rows.ID,min_sources\nfine,1,30\nwhole,,30\nlarge,3,"1,000"\n')
    faults = [member.fault for member in read_roster(["survey=survey.csv", "catalogue=all.csv"]).members]
    assert faults[0] == ""
    assert "has no rows.ID" in faults[1]
    assert "thousands separator" in faults[2]


def test_nines_mark_a_missing_value_only_far_from_the_rest():
    rows = zip("abcde", (-20, -19, 99.99, -21, -18), (80, 120, 99, 150, 60), strict=True)
    Path("survey.csv").write_text("name,M_B,speed\n" + "".join("{},{},{}\n".format(*row) for row in rows))
    columns = columns_for(read_roster(["survey=survey.csv", "trends.width=M_B", "trends.width=speed"]))
    np.testing.assert_array_equal([columns["M_B"][2], columns["speed"][2]], [np.nan, 99])


def test_a_cell_stays_text():
    Path("survey.csv").write_text("name,catalogue\n${oc.env:HOME},${oc.env:HOME}.csv\n")
    values = values_of(read_roster(["survey=survey.csv", "galaxy=demo"]).members[0])
    assert (values["galaxy"]["name"], values["catalogue"]) == ("${oc.env:HOME}", "${oc.env:HOME}.csv")


def test_a_pipelines_own_placeholders_are_left_alone():
    Path("survey.csv").write_text(TABLE)
    command = "engine.command=[run,{frame},{catalogue},{galaxy}]"
    assert "engine.command=[run,{frame},{catalogue},b]" in read_roster(["survey=survey.csv", command]).members[1].words


@needs_data
def test_viziers_table_of_the_virgo_hosts():
    roster = read_roster([f"survey={DATA / 'virgo/hosts.tsv'}", "names=VCC{VCC}", "trends.width=BTmag - 31.1"])
    assert (len(roster.members), roster.members[1].name) == (100, "VCC1316")
    assert columns_for(roster)["BTmag - 31.1"][1] == pytest.approx(-21.52)


@pytest.mark.parametrize(
    ("table", "word", "named"),
    [
        ("id,SFR\n1,2\n", "seed=1", "names=id"),
        ("name,SFR\na,1\nA,2\n", "seed=1", "a twice"),
        ("name,SFR\na,1\n,2\n", "seed=1", "row 2"),
        ("name,cluster.workers\na,1\n", "seed=1", "all the galaxies together"),
        (TABLE, "rows.ID={number}", "no column 'number'"),
        (TABLE, "trends.width=MV", "no column 'MV'"),
        (TABLE, "trends.width=catalogue", "needs 4 galaxies"),
        (TABLE, "trends.width=-M_B", "no column '-M_B'"),
        (TABLE, "trends.width=m_B", "no column 'm_B'"),
        ("name,Galaxy.Distance_Modulus\na,30\n", "seed=1", "looks like a setting"),
        (TABLE, "trends.width=M_B - SFR", "only a number can be added"),
        ("name,SFR\na,1\nb,2\n", "min_source=30", "nothing was written"),
        (TABLE, "b:dry_run=true", "cannot be for one alone"),
        (TABLE, "galaxy=a,b", "cannot list several"),
        ("name,SFR\na,1\nb,2\n", "catalogue=one.csv", "its own rows"),
    ],
)
def test_a_bad_survey_is_refused_before_any_galaxy_is_begun(table, word, named):
    Path("survey.csv").write_text(table)
    assert named in refusal("c4train.analyse", "survey=survey.csv", word)
    assert not Path("runs").exists()


def test_a_trend_needs_a_survey():
    assert "needs survey=FILE" in refusal("c4train.analyse", "trends.width=M_B", "cluster.workers=1")
