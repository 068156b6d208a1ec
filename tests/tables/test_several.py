"""Of several tables, cameras or columns, none is taken just because it comes first."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits, votable
from astropy.table import Table

from c4dask.errors import C4Error
from c4dask.tables.user.columns import Columns
from c4dask.tables.user.positions import places_of

V = np.array([21.0, 22.5, 23.25])
HOSTS = Table({"RAJ2000": [10.5], "DEJ2000": [20.5]})
CLUSTERS = Table({"RAJ2000": V, "DEJ2000": V, "Vmag": V})


def write(kind, tables):
    """Returns the file's name."""
    if kind == "fits":
        fits.HDUList([fits.PrimaryHDU(), *map(fits.BinTableHDU, tables)]).writeto("a")
    elif kind == "votable":
        file = votable.from_table(tables[0])
        file.resources[0].tables.append(votable.tree.TableElement.from_table(file, tables[1]))
        file.to_xml("a")
    elif kind == "hdf5":
        for number, table in enumerate(tables):
            table.write("a", format="hdf5", path=f"table{number}", append=True)
    else:
        forms = {
            "html": lambda rows: rows.to_html(index=False),
            "tsv": lambda rows: "#VizieR\n#Table\tJ_ApJS:\n" + rows.to_csv(sep="\t", index=False),
        }
        Path("a").write_text("\n".join(forms[kind](table.to_pandas()) for table in tables))
    return "a"


KINDS = ("fits", "votable", "hdf5", "html", "tsv")


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_is_chosen_by_its_content_and_the_others_are_named(kind, caplog):
    assert Columns(write(kind, [HOSTS, CLUSTERS]), ["V"]).numbers("mag_V") == pytest.approx(V)
    assert "only 2 is read" in caplog.text


@pytest.mark.parametrize("kind", KINDS)
def test_between_like_tables_the_user_chooses(kind):
    with pytest.raises(C4Error, match=r"several tables.*a\[NUMBER\]"):
        Columns(write(kind, [CLUSTERS, CLUSTERS[:2]]), ["V"])
    assert len(Columns("a[2]", ["V"])) == 2


def test_a_camera_may_stand_before_the_filter_but_two_cannot():
    assert Columns(pd.DataFrame({"ACS_F814W_VEGA": V}), ["F814W"]).magnitudes("mag_F814W", "vega") == pytest.approx(V)
    with pytest.raises(C4Error, match="ACS_F814W and WFC3_F814W"):
        Columns(pd.DataFrame({"ACS_F814W": V, "WFC3_F814W": V}), ["F814W"]).find("mag_F814W")


@pytest.mark.parametrize(("x", "y", "band"), [("x", "y", "Y"), ("X", "Y", "Ymag"), ("xpix", "ypix", "Y")])
def test_the_band_y_is_not_the_position(x, y, band):
    columns = Columns(pd.DataFrame({x: V + 1, y: V + 2, band: V}), ["Y"])
    assert (columns.numbers("mag_Y")[0], places_of(columns).xy[0, 1]) == (21, 23)
    assert Columns(pd.DataFrame({x: V, y: V}), ["Y"]).find("mag_Y") is None


def test_a_joins_columns_are_used_if_they_agree():
    assert Columns(pd.DataFrame({"class_1": [1, 4], "class_2": [1, 4]})).find("class") == "class_1"
    with pytest.raises(C4Error, match="class_x and class_y"):
        Columns(pd.DataFrame({"class_x": [1, 4], "class_y": [1, 2]})).find("class")
