"""Whatever is done to their input, the parsers that we wrote end in a result or a C4Error."""

import dataclasses
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from c4dask.errors import C4Error
from c4dask.field.calibration.units import parse_unit
from c4dask.field.legus.side_files import read_aperture_corrections, read_header_info
from c4dask.jobs.configuration import load_settings
from c4dask.measurement.sextractor import with_sextractor_config
from c4dask.photometry.expression import Expression
from c4dask.tables.areas import read_area
from c4dask.tables.user.columns import Columns
from c4dask.tables.user.positions import places_of
from c4dask.tables.user.units import is_unit

FIELD = {"shape": (20, 20), "wcs": ""}
DETECTION = load_settings().detection
PIECES = [*"\n\t ,;|#\"'[]()^*/-+.:0919eE", "nan", "1e999", "\r", "\x00", "é", "☉", "²", "log", "Myr", "10^", "Total"]
README = "".join(f"{n}. {text}\n" for n, text in enumerate(["source id", "x", "best age in yr", "best E(B-V)"], 1))


def table(path):
    columns = Columns(path, ["F555W"], field=FIELD)
    for read in (columns.log_mass, columns.av, lambda: columns.log_age(None), lambda: places_of(columns)):
        with suppress(C4Error):
            read()
    columns.magnitudes("mag_F555W", "ab")


def beside_a_catalogue(path):
    Path("a.readme").write_bytes(path.read_bytes())
    Path("a.tab").write_text((" ".join(["1", "2.5", "3.5", "24.1", "15.7", *["22.5"] * 27, "4", "1"]) + "\n") * 3)
    table("a.tab")


def sextractor(path):
    with_sextractor_config(dataclasses.replace(DETECTION, sextractor_config=str(path)))


PARSERS = {
    "csv": (table, 'x,y,mass [1e3 Msun],age (Myr),av,F555W\n1,2,3.5,40,0.1,22\n4,5,"6",70,0.2,23\n'),
    "units row": (table, "# x y logM age av F555W\n# pix pix [Msun] Myr mag mag\n1 2 3.5 40 0.1 22\n"),
    "readme": (beside_a_catalogue, README + "".join(f"{n}. final class {n}\n" for n in range(5, 35))),
    "header info": (read_header_info, "f555w acs 25.7 858 1.0\nf275w wfc3 22.6 2481\n"),
    "corrections": (read_aperture_corrections, "a_f555w_drc.fits -0.6 0.03\n"),
    "sextractor": (sextractor, "DETECT_THRESH 10\nDETECT_MINAREA 5\nBACK_SIZE 30,30\nFILTER N\nCLEAN Y # yes\n"),
    "table unit": (lambda path: is_unit(path.read_text("utf-8")), "log(10^3 M_sun/yr)"),
    "image unit": (lambda path: parse_unit(path.read_text("utf-8")), "10.0*nanoJansky/arcsec**2"),
    "where": (lambda path: Expression(path.read_text("utf-8"), ("V",), (0,)), "mag_V - 2 < 1.5 and not ci < 2"),
    "region": (lambda path: read_area(str(path), FIELD, "region"), "image\nellipse(9,9,5,3,20)\n-box(9,9,2,2,0)\n"),
}
edits = st.tuples(st.floats(0, 1), st.integers(0, 6), st.lists(st.sampled_from(PIECES), max_size=3).map("".join))


@pytest.mark.parametrize("name", PARSERS)
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)
@given(st.lists(edits, min_size=1, max_size=4))
@pytest.mark.slow
def test_damaged_input_never_crashes(name, changes):
    parse, text = PARSERS[name]
    for share, length, new in changes:
        place = int(share * len(text))
        text = text[:place] + new + text[place + length :]
    Path("input").write_text(text, "utf-8")
    try:
        parse(Path("input"))
    except C4Error as error:
        assert str(error)
