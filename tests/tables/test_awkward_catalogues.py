"""Catalogues as archives, spreadsheets and other pipelines hand them out."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from support import toy_header, toy_pixels

from c4dask.errors import C4Error
from c4dask.tables.user.columns import Columns, account_for
from c4dask.tables.user.positions import places_of
from c4dask.tables.user.sources import photometry_of
from c4train.demographics.surveyed import not_from_pipeline

BANDS = {"F438W": 4326.0, "F555W": 5308.0}
SKY = WCS(toy_header())
FIELD = {"shape": (300, 300), "wcs": SKY.to_header_string(), "distance_modulus": 30.0, "pixel_scale": 0.04}
FIELD["bands"] = [{"name": name, "pivot_wavelength": pivot} for name, pivot in BANDS.items()]
X, Y, V = np.random.default_rng(0).uniform((20, 20, 20), (280, 280, 24), (12, 3)).round(2).T


def read(table, **mapping):
    return Columns(table, list(BANDS), mapping, field=FIELD)


def photometry(columns):
    return photometry_of(columns, list(BANDS), "vega", [0, 0], None)


def kept(columns, **rows):
    return np.flatnonzero(account_for(not_from_pipeline(columns, None, False, rows), len(columns))[0]).tolist()


@pytest.mark.parametrize(
    ("delimiter", "top", "spare"), [(" ", "", 0), (",", "", 0), ("\t", "# a b\n", 0), (" ", "", 30)]
)
def test_a_table_with_no_header_keeps_its_first_row(delimiter, top, spare):
    rows = np.column_stack([np.arange(12) + 2, X, Y, V, np.ones((12, spare))])
    Path("bare.txt").write_text(top + "".join(delimiter.join(f"{cell:g}" for cell in row) + "\n" for row in rows))
    columns = read("bare.txt", x="2", y="3", mag_F555W="4")
    assert places_of(columns).xy == pytest.approx(np.column_stack([X, Y]))
    assert photometry(columns).magnitudes[:, 1] == pytest.approx(V)


def test_dolphots_output_is_read_by_its_description():
    words = ["Extension (zero for base image)", "Chip", "Object X position", "Object Y position"]
    for source in ("WFC3_F555W", "frame1.chip1 (WFC3_F555W, 800.0 sec)"):
        words += [f"{kind}, {source}" for kind in ("Instrumental VEGAMAG magnitude", "Magnitude uncertainty")]
    Path("out.phot.columns").write_text("".join(f"{number}. {each}\n" for number, each in enumerate(words, 1)))
    v = np.where(np.arange(12) == 3, 99.999, V)
    np.savetxt("out.phot", np.column_stack([0 * X, 0 * X + 1, X + 0.5, Y + 0.5, v, 0 * V + 0.02, V + 1, 0 * V + 0.5]))
    columns = read("out.phot")
    assert places_of(columns).xy == pytest.approx(np.column_stack([X, Y]))
    found = photometry(columns)
    assert np.delete(found.magnitudes[:, 1], 3) == pytest.approx(np.delete(V, 3))
    assert (np.isnan(found.magnitudes[3, 1]), found.errors[0, 1]) == (True, 0.02)


@pytest.mark.parametrize("marker", [0, -9.99, 9.999, -99, 99])
def test_a_marker_is_no_magnitude(marker):
    found = photometry(read(pd.DataFrame({"F555W": [marker, *V], "e_F555W": [marker, 99.999, *[0.1] * 11]})))
    assert np.isnan([found.magnitudes[0, 1], *found.errors[:2, 1]]).all()
    assert found.magnitudes[1:, 1] == pytest.approx(V)


@pytest.mark.parametrize("zeropoint", [23.9, 26.0])
def test_fluxes_with_no_unit_are_refused(zeropoint):
    with pytest.raises(C4Error, match="For fluxes"):
        photometry(read(pd.DataFrame({"F555W": 10 ** (0.4 * (zeropoint - V))})))


def test_a_votable_that_was_cut_short_is_refused():
    Table({"F555W": V}).write("whole.xml", format="votable")
    note = '</TABLE><INFO name="QUERY_STATUS" value="OVERFLOW"/>'
    Path("cut.xml").write_text(Path("whole.xml").read_text().replace("</TABLE>", note))
    assert len(read("whole.xml")) == 12
    with pytest.raises(C4Error, match="cut it short"):
        read("cut.xml")


@pytest.mark.skipif(not shutil.which("source-extractor"), reason="SExtractor is not installed")
def test_sextractors_votable_is_read():
    fits.writeto("v.fits", toy_pixels(), toy_header())
    Path("default.param").write_text("X_IMAGE\nY_IMAGE\nMAG_APER\n")
    for kind in ("ASCII_VOTABLE", "ASCII_HEAD"):
        words = "v.fits", "-FILTER", "N", "-CATALOG_TYPE", kind, "-CATALOG_NAME", kind
        subprocess.run(["source-extractor", *words], check=True, capture_output=True)
    ours, plain = (places_of(read(kind)).xy for kind in ("ASCII_VOTABLE", "ASCII_HEAD"))
    assert len(plain) > 20
    assert ours == pytest.approx(plain, abs=1e-3)


def test_a_repeated_row_counts_once():
    table = pd.DataFrame({"x": X, "y": Y, "F555W": V})
    assert kept(read(pd.concat([table, table[:4] + 0.1]))) == list(range(12))


def test_one_galaxy_is_taken_from_the_table_of_all():
    sky, is_ours = SKY.pixel_to_world(X, Y), np.arange(12) < 5
    table = {"PHANGS_GALAXY": np.where(is_ours, "ngc0628", "ic1954"), "PHANGS_X": X, "PHANGS_Y": Y}
    table |= {
        "PHANGS_RA": sky.ra.deg + 40 * ~is_ours,
        "PHANGS_DEC": sky.dec.deg,
        "PHANGS_DR5_THILKER25_AGE": 0 * V + 100,
    }
    table |= {"PHANGS_B_VEGA": V + 0.3, "PHANGS_V_VEGA": V, "PHANGS_V_VEGA_ERR": 0 * V + 0.05}
    columns = read(Table(table))
    assert kept(columns, phangs_galaxy="NGC0628") == list(range(5))
    assert photometry(columns).magnitudes == pytest.approx(np.column_stack([V + 0.3, V]))
    assert (photometry(columns).errors[0, 1], columns.log_age(None)[0]) == pytest.approx((0.05, 8))
    with pytest.raises(C4Error, match="holds 2 galaxies"):
        kept(columns)
    with pytest.raises(C4Error, match="It has ic1954, ngc0628"):
        kept(columns, PHANGS_GALAXY="m74")
    # Their pixel positions are on the image, but their sky positions are not.
    assert kept(read(pd.DataFrame(table).drop(columns="PHANGS_GALAXY"))) == list(range(5))
