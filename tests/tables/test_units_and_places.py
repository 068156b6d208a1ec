"""Stated units, sky positions and containers of users' tables."""

import bz2
import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.coordinates import FK4
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import succeed, toy_galaxy, toy_header

from c4dask.errors import C4Error
from c4dask.tables.files import read_json
from c4dask.tables.user.columns import Columns
from c4dask.tables.user.positions import places_of
from c4dask.tables.user.sources import photometry_of

MASS, AGE = np.array([2e3, 5e4, 3e5, 8e3]), np.array([3e6, 4e7, 1e9, 2e8])
XY = np.array([[20.5, 30.25], [200.0, 41.0], [140.75, 220.5], [60.0, 180.0]])
WRITERS = {
    "fits": {"format": "fits"},
    "ecsv": {"format": "ascii.ecsv"},
    "votable": {"format": "votable"},
    "mrt": {"format": "ascii.mrt"},
}


def field(**changes):
    wcs = WCS(toy_header(**changes))
    bands = [{"name": "F814W", "pivot_wavelength": 8045.0}]
    return wcs, {"shape": (250, 283), "wcs": wcs.to_header_string(relax=True), "bands": bands}


def write(columns, form):
    """``columns`` maps a name to values and their unit as text."""
    names, rows = list(columns), list(zip(*(values for values, _ in columns.values()), strict=True))
    units = [unit for _, unit in columns.values()]
    if form in WRITERS:
        table = Table(rows=rows, names=names, units=[u.Unit(unit) if unit else None for unit in units])
        table.write("table", overwrite=True, **WRITERS[form])
        return
    heads = [[f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=True)]]
    heads = {"brackets": heads, "row": [names, units], "vizier": [names, units, ["---"] * len(names)]}[form]
    Path("table").write_text("".join("\t".join(map(str, line)) + "\n" for line in [*heads, *rows]))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=100)
@given(
    form=st.sampled_from([*WRITERS, "brackets", "row", "vizier"]),
    mass=st.sampled_from([("solMass", 1), ("1e3 solMass", 1e3), ("1e5 solMass", 1e5)]),
    age=st.sampled_from([("yr", 1), ("Myr", 1e6), ("Gyr", 1e9)]),
    sky=st.sampled_from(["deg", "rad", "sexagesimal", "galactic", "fk4"]),
    angle=st.floats(0, 6.28),
    flip=st.sampled_from([1, -1]),
    axes=st.sampled_from([("RA---TAN", "DEC--TAN"), ("DEC--TAN", "RA---TAN"), ("GLON-TAN", "GLAT-TAN")]),
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress]),
)
def test_any_mix_of_format_unit_frame_and_orientation_reads_back(form, mass, age, sky, angle, flip, axes, pack):
    cos, sin = 0.04 / 3600 * np.cos(angle), 0.04 / 3600 * np.sin(angle)
    matrix = {"CD1_1": flip * cos, "CD1_2": -sin, "CD2_1": flip * sin, "CD2_2": cos}
    wcs, record = field(CTYPE1=axes[0], CTYPE2=axes[1], CRVAL1=24.17, CRVAL2=-0.0004, **matrix)
    true = wcs.pixel_to_world(*XY.T)
    icrs, old = true.icrs, true.transform_to(FK4())
    places = {
        "deg": {"ra": (icrs.ra.deg, "deg"), "dec": (icrs.dec.deg, "deg")},
        "rad": {"RAJ2000": (icrs.ra.rad, "rad"), "DEJ2000": (icrs.dec.rad, "rad")},
        "sexagesimal": {
            "ra": (icrs.ra.to_string(u.hourangle, sep=":", precision=6), ""),
            "dec": (icrs.dec.to_string(sep=":", precision=5), ""),
        },
        "galactic": {"GLON": (true.galactic.l.deg, "deg"), "GLAT": (true.galactic.b.deg, "deg")},
        "fk4": {"RA1950": (old.ra.deg, "deg"), "DE1950": (old.dec.deg, "deg")},
    }[sky]
    write({"mass": (MASS / mass[1], mass[0]), "age": (AGE / age[1], age[0])} | places, form)
    Path("table").write_bytes(pack(Path("table").read_bytes()))
    columns = Columns("table", field=record)
    assert columns.log_mass() == pytest.approx(np.log10(MASS))
    assert columns.log_age(None) == pytest.approx(np.log10(AGE))
    assert places_of(columns).xy == pytest.approx(XY, abs=0.02)


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("Mass (10³ M☉)", "20"),
        ("mass [10^4 Msun]", "2"),
        ("log(M/Msun)", "4.30103"),
        ("mass [dex(1e3 solMass)]", "1.30103"),
    ],
)
def test_a_unit_in_a_name(heading, value):
    Path("table").write_text(f"{heading},av\n{value},0\n", "utf-8")
    assert 10 ** Columns("table").log_mass()[0] == pytest.approx(2e4)


@pytest.mark.parametrize(
    "text", ["mass [furlong],av\n5000,0\n", "mass,av\nMyr,mag\n5000,0\n", "mass (blobs),av\n50,0\n"]
)
def test_a_unit_that_makes_no_sense_is_an_error(text):
    Path("table").write_text(text)
    with pytest.raises(C4Error, match=r"furlong|Myr|blobs"):
        Columns("table").log_mass()


def test_magnitudes_are_converted_from_their_stated_system():
    Table({"F814W": [20.0] * u.ABmag}).write("ab.ecsv")
    Table({"F814W": [36.31] * u.uJy}).write("flux.ecsv")
    for name in ("ab.ecsv", "flux.ecsv"):
        # STScI's zero points for ACS/WFC F814W are 25.94 AB and 25.51 Vega.
        vega = Columns(name, ["F814W"], field=field()[1]).magnitudes("mag_F814W", "vega")
        assert vega == pytest.approx([20 - 0.43], abs=0.02)


def test_brackets_round_a_magnitude_are_no_logarithm():
    Path("table").write_text("name,mass,av,ci\n-,[Msun],[mag],[mag]\na,5000,0.3,1.2\n")
    assert (Columns("table").av()[0], Columns("table").numbers("ci")[0]) == (0.3, 1.2)


def test_a_system_in_any_bands_name_and_the_error_of_a_flux():
    Path("table").write_text("I_Vega,F814W [uJy],e_F814W\n22,30,1\n")
    record = {"bands": [{"name": name, "pivot_wavelength": 8045.0} for name in ("I", "F814W")]}
    found = photometry_of(Columns("table", ["I", "F814W"], field=record), ["I", "F814W"], "ab", [0, 0], None)
    assert found.magnitudes[0] == pytest.approx([22.44, 20.207], abs=0.03)
    assert found.errors[0, 1] == pytest.approx(1.0857 / 30, rel=1e-3)
    Path("table").write_text("M_F814W\n-7\n")
    with pytest.raises(C4Error, match="not absolute"):
        photometry_of(Columns("table", ["F814W"]), ["F814W"], "ab", [0], None)


def test_the_columns_of_phangs():
    row = {"X": 5.0, "Y": 6.0, "CI": 1.5, "F814W_VEGA": 22.0, "AGE_MINCHISQ": 100, "MASS_MINCHISQ": 1e4}
    row |= {"EBV_MINCHISQ": 0.1, "CLUSTER_CLASS_HUMAN": 2, "CLUSTER_CLASS_ML_VGG": 4}
    Table({f"PHANGS_{name}": [value] for name, value in row.items()}).write("table.fits")
    columns = Columns("table.fits", ["F814W"], field=field()[1])
    found = columns.log_mass(), columns.log_age(None), columns.av(), columns.magnitudes("mag_F814W", "vega")
    assert np.hstack([*found, columns.numbers("class"), *places_of(columns).xy]) == pytest.approx(
        [4, 8, 0.31, 22, 2, 5, 6]
    )


def test_sextractors_ldac_counts_from_one():
    head = fits.table_to_hdu(Table({"Field Header Card": ["END"]}))
    rows = fits.table_to_hdu(Table({"X_IMAGE": XY[:, 0] + 1, "Y_IMAGE": XY[:, 1] + 1}))
    head.name, rows.name = "LDAC_IMHEAD", "LDAC_OBJECTS"
    fits.HDUList([fits.PrimaryHDU(), head, rows]).writeto("table")
    assert places_of(Columns("table", field=field()[1])).xy == pytest.approx(XY)


def test_distortion_is_undone():
    terms = {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 3e-4, "B_0_2": -3e-4}
    wcs, record = field(CTYPE1="RA---TAN-SIP", CTYPE2="DEC--TAN-SIP", **terms)
    Table(wcs.all_pix2world(XY, 0), names=["ra", "dec"]).write("table.csv")
    assert places_of(Columns("table.csv", field=record)).xy == pytest.approx(XY, abs=0.01)


@pytest.mark.parametrize("label", ["Total", ""])
def test_a_row_of_sums_is_no_cluster(label):
    rows = "".join(f"c{n},{1000 * n},{10 * n}\n" for n in range(1, 9))
    Path("table").write_text(f"name,mass,age_Myr\n{rows}{label},36000,360\n")
    assert list(np.isnan(Columns("table").log_mass())) == [False] * 8 + [True]


def test_the_origin_comes_from_the_match_and_lost_rows_are_counted(tmp_path):
    words = *toy_galaxy(tmp_path), "out=run"
    succeed("c4dask.catalogue", *words)
    sources = pd.read_parquet("run/sources.parquet")[["x", "y"]] + 1
    Path("theirs.csv").write_text(sources.to_csv(index=False) + "9000,5\n,7\n")
    assert "count from 1" in succeed("c4dask.catalogue", *words, "published=theirs.csv")
    comparison = read_json(Path("run/comparison.json"))
    assert comparison["dropped"] == {"no position": 1, "off the image": 1}
    assert comparison["offsets"]["x"]["median"] == pytest.approx(0, abs=1e-6)
    Path("theirs.csv").write_text("ra,dec\n10,10\n")
    assert "has a position on the images" in succeed("c4dask.catalogue", *words, "published=theirs.csv")
