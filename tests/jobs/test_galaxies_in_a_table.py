"""A survey of mock globular cluster systems in one shared catalogue, from its table to its page."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from astropy.table import Table
from support import QUICK_SURVEY, WIDTH_SLOPE, attempt, globular_survey

from c4dask.tables.files import read_json

pytestmark = pytest.mark.slow
ODD_NAME = "<b>$a$ & #1"


def test_a_survey_from_its_table_to_its_page():
    words = *globular_survey(["g0", "g1", ODD_NAME, "g3", "g4"]), *QUICK_SURVEY, "min_sources=30", "trends.width=M_B"
    with Path("survey.csv").open("a") as table:
        table.write("dwarf,99,-15\nbroken,,-17\n")
    first = attempt("c4train.analyse", *words, "cluster.workers=2")
    assert (first.status, "broken failed" in first.err) == (1, True)

    table = Table.read("runs/galaxies.ecsv")
    assert list(table["galaxy"]) == ["g0", "g1", ODD_NAME, "g3", "g4", "dwarf", "broken"]
    assert list(table["M_B"][-2:]) == [-15, -17]
    assert "no row" in table["left_out"][-2]
    assert "the column host" in table["error"][-1]

    (trend,) = read_json(Path("runs/trends.json"))["trends"]
    assert trend["slope"]["error"] < 0.4 * abs(WIDTH_SLOPE)
    assert abs(trend["slope"]["value"] - WIDTH_SLOPE) < 3 * trend["slope"]["error"]
    assert {"dwarf", "broken"} <= trend["left_out"].keys()
    assert Path("runs", f"{trend['figure']}.pdf").exists()

    page = Path("runs/galaxies.html").read_text("utf-8")
    links = re.findall(r'href="([^"#]*report.html)"', page)
    assert [Path("runs", unquote(link)).exists() for link in links] == [True] * 5
    assert "<b>" not in page
    assert "&lt;b&gt;$a$ &amp; #1" in page

    # Other trends need no new fit, and so no worker.
    before = Path("runs/g0/report.html").stat().st_mtime_ns
    other_trends = "trends.log_total_clusters=M_B", "trends.widht=M_B"
    Path("survey.csv").write_text(Path("survey.csv").read_text().replace("broken,,", "broken,98,"))
    second = attempt(
        "c4train.analyse", *words[:-1], *other_trends, "cluster=existing", "cluster.address=tcp://127.0.0.1:9"
    )
    assert "no fit has widht. Did you mean width" in second.err
    assert Path("runs/g0/report.html").stat().st_mtime_ns == before
    assert not Path("runs", f"{trend['figure']}.pdf").exists()
    counts = read_json(Path("runs/trends.json"))["trends"][0]
    assert counts["value"]["value"] == pytest.approx(np.log10(900), abs=0.08)
