"""LEGUS's headerless catalogues: which column is the class, and which rows the pipeline did not find."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from support import DATA, needs_data, refusal, succeed

from c4dask.core.errors import C4Error
from c4dask.tables.user.columns import Columns
from c4dask.tables.user.legus import column_names

MODE = "Final assigned class after visual inspection, applying the mode. Class=1, compact."
MEAN = "Final assigned class after visual inspection, applying the mean. Compare Class_mode."
MERGED = "Final morphological flag, which merges the human classes and those of the ML."
MACHINE = "Final morphological class using the machine learning (ML) approach."
SECOND = "Final morphological classification by 1 human who has verified the ML one."
TEAM = "Visual classification done by a team member. Missing clusters were added."
METHOD, QUALITY = "Method of visual inspection. Flag 0 is the ML classification.", "Quality flag. 1 = certain"
BY_EYE = "Flag indicates how the source has been selected, 0 is by the pipeline, 1 by eye."


def readme(*descriptions):
    return "".join(f"{number}. {text}\n" for number, text in enumerate(descriptions, start=1))


@pytest.mark.parametrize(
    ("descriptions", "right"),
    [
        ((MERGED, METHOD, MODE, MACHINE, SECOND), MERGED),
        ((MODE, MACHINE, MERGED), MERGED),
        ((MACHINE, MEAN, SECOND, MODE), MODE),
        ((TEAM, MODE), MODE),
        ((BY_EYE, QUALITY, TEAM, "Halpha morphology, in four classes."), TEAM),
        ((MACHINE, MEAN), None),
        (("The class, applying\nthe mean", "The class, applying\nthe mode"), "The class, applying\nthe mode"),
    ],
)
def test_the_class_is_chosen_by_kind_not_by_place(descriptions, right):
    assert dict(zip(column_names(readme(*descriptions)), descriptions, strict=True)).get("class") == right


def write_catalogue(*extras, unfitted=()):
    rows = np.ones((len(extras[0]), 33))
    rows[:, [3, 4, 16, 19, 22, 32]] = 24.1, 15.8, 1e7, 1e4, 0.1, 5
    rows[np.ix_(np.array(unfitted, int), [19, 22, 25, 32])] = 200
    np.savetxt("a.tab", np.column_stack([rows, *extras]))


def test_sources_added_by_eye_are_left_out_and_counted(formula):
    write_catalogue([0, 0, 1, 2, 0], [1, 2, 3, 1, 4])
    shared = dict.fromkeys(range(33), "other") | {16: "best age in yr", 19: "best mass", 22: "best E(B-V)"}
    Path("a.readme").write_text(readme(*shared.values(), BY_EYE, TEAM))
    words = "c4train.correct", f"model={formula}", "out=.", "catalogue=a.tab"
    assert "The class is column 35" in succeed(*words)
    assert Table.read("mass_function.ecsv").meta["dropped"] == {"not of class 1, 2, 3": 1, "added by eye": 2}
    assert "4 of the 5 rows" in succeed(*words, "by_eye=keep")


def test_a_class_in_doubt_is_asked_for_only_when_it_is_needed(formula):
    write_catalogue([1, 2, 4, 4], [4, 3, 3, 1], unfitted=[0])
    words = "c4train.correct", f"model={formula}", "out=.", "catalogue=a.tab"
    assert "34, 35 could be the class. Set columns.class" in refusal(*words)
    assert "3 of the 4 rows" in succeed(*words, "columns.class=35")
    assert "1 dropped: no usable mass" in succeed(*words, "classes=null")
    assert "Scored 3 of 4" in succeed("c4train.predict", f"model={formula}", "table=a.tab", "result=b.fits")


def test_the_automatic_catalogues_readme_is_not_taken_for_the_final_ones():
    write_catalogue([1, 2, 4])
    Path("automatic_catalog_a.readme").write_text(readme(*["other"] * 17))
    assert list(Columns("a.tab").numbers("class")) == [1, 2, 4]
    assert list(Columns("a.tab", ["F438W", "F606W"]).numbers("mag_F606W")) == [1, 1, 1]


@needs_data
@pytest.mark.parametrize(
    ("field", "column", "clusters", "in_doubt"),
    [
        ("ngc628-c", 34, 1017, False),
        ("ic4247", 34, 8, False),
        ("ngc4248", 34, 25, False),
        ("ngc3344", 34, 396, False),
        ("ngc1313-w", 36, 486, False),
        ("ngc4449", 34, 607, True),
        ("ngc45", 35, 117, True),
    ],
)
def test_the_released_catalogues_class_counts(field, column, clusters, in_doubt):
    (path,) = (DATA / "legus").rglob(f"*_{field}_*.tab")
    named = Columns(path, mapping={"class": str(column)})
    assert np.isin(named.numbers("class"), (1, 2, 3)).sum() == clusters
    assert np.ptp(named.numbers("dec")) < 0.2
    if in_doubt:
        with pytest.raises(C4Error, match=f"{column}, .*could be the class"):
            Columns(path).numbers("class")
    else:
        assert np.array_equal(Columns(path).numbers("class"), named.numbers("class"))
