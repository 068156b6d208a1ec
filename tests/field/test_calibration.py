"""One sky under every kind of header gives one calibration; a header that contradicts itself is refused."""

import errno
import fcntl

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from support import (
    DATA,
    EXPOSURE,
    PIXEL_SCALE,
    ZEROPOINT,
    galaxy_file,
    gaussian,
    instrument,
    needs_data,
    refusal,
    succeed,
    toy_header,
    toy_pixels,
)

from c4dask.core.errors import C4Error
from c4dask.jobs.configuration import load_settings
from c4dask.jobs.inputs import open_galaxy
from c4dask.photometry.passbands import system_offset

RATE, GAIN = toy_pixels().astype(float), 2.5
PHOTFLAM, JANSKY = toy_header()["PHOTFLAM"], 3631 * 10 ** (-0.4 * ZEROPOINT)
OF_ALL_COUNTS = ZEROPOINT + 2.5 * np.log10(EXPOSURE / GAIN)
COUNTS = {"BUNIT": "ADU", "GAIN": GAIN, "PHOTFLAM": PHOTFLAM * GAIN}
STACK = COUNTS | {"NCOMBINE": 4, "COMBINET": "MEDIAN"}
NO_PHOTFLAM = {"PHOTFLAM": None}


def opened(scale=1.0, cards=None, band="F555W", words=(), **keys):
    """The band, and its pixels in electrons a second, for the toy sky times ``scale``."""
    fits.writeto("v.fits", RATE * scale, toy_header(**cards or {}), overwrite=True)
    given = [f"galaxy.bands.{band}.{key}={value}" for key, value in ({"image": "v.fits"} | keys).items()]
    own = "galaxy.simulation=null", "selection=generic", "galaxy.magnitude_system=ab"
    galaxy = open_galaxy(load_settings([*own, *given, *words]))[1]
    return galaxy.field.bands[0], next(galaxy.strips(1000, [0]))[2]


@pytest.mark.parametrize(
    ("scale", "cards", "keys"),
    [
        (1, {"TEXPTIME": EXPOSURE, "D001OUUN": "cps", "FILTER1": "CLEAR1L", "FILTER2": "F555W"}, {}),
        (1, {"EXPTIME": 1.0, "TEXPTIME": EXPOSURE}, {"exposure_time": EXPOSURE}),
        (1, {"EXPTIME": None, "XPOSURE": 8 * EXPOSURE, "EFFEXPTM": EXPOSURE}, {}),
        (1, {"EXPTIME": str(EXPOSURE), "EXPOSURE": 3}, {}),
        (1, {"BUNIT": "ELECTRONS", "D001OUUN": "cps"}, {"unit": "electrons/s"}),
        (1, {"FILTER": "F814W"}, {"filter": "F555W"}),
        (1, {"NCOMBINE": 4, "COMBINET": "MEDIAN"}, {}),
        (EXPOSURE / GAIN, STACK | {"EXPTIME": 4 * EXPOSURE}, {"exposure_time": EXPOSURE}),
        (EXPOSURE / GAIN, STACK | {"COMBINET": "SUM"}, {}),
        (EXPOSURE / GAIN / 4, STACK | {"EXPTIME": EXPOSURE / 4, "TEXPTIME": EXPOSURE}, {}),
        (1, NO_PHOTFLAM | {"MAGZERO": ZEROPOINT}, {}),
        (1, NO_PHOTFLAM | {"MAGZP": (ZEROPOINT, "converted from Vega to AB")}, {}),
        (1, {"XPOSURE": (1000 * EXPOSURE, "[ms]"), "FILTER": "V"}, {}),
        (1, {"FILTER": "F814W", "PHOTPLAM": 8045.0, "PHOTFLAM": toy_header(8045.0)["PHOTFLAM"]}, {"filter": "F555W"}),
        (1, {"PHOTPLAM": 5361.0}, {"pivot_wavelength": 5000}),
        (EXPOSURE / GAIN, STACK | {"COMBINET": "sigma-clipped sum"}, {}),
        (1, NO_PHOTFLAM | {"ZP": ZEROPOINT}, {}),
        (1, NO_PHOTFLAM | {"PHOTFNU": JANSKY}, {}),
        (1, {"MAGZP": ZEROPOINT, "PHOTZPT": -21.1}, {}),
        (EXPOSURE / GAIN, COUNTS | NO_PHOTFLAM | {"MAGZP": OF_ALL_COUNTS}, {}),
        (EXPOSURE / GAIN, STACK | NO_PHOTFLAM | {"MAGZERO": OF_ALL_COUNTS}, {}),
        (EXPOSURE / GAIN, COUNTS | NO_PHOTFLAM | {"FLUXMAG0": 10 ** (0.4 * OF_ALL_COUNTS)}, {}),
        (EXPOSURE / GAIN, COUNTS | NO_PHOTFLAM | {"MAGZPT": ZEROPOINT - 2.5 * np.log10(GAIN)}, {}),
        (JANSKY, {"BUNIT": "Jy/pixel"}, {}),
        (JANSKY * 1e3, {"BUNIT": "mJy"}, {}),
        (JANSKY * 1e6, {"BUNIT": "uJy", "MAGZERO": 23.9}, {}),
        (JANSKY * 1e6, NO_PHOTFLAM, {"unit": "µJy", "zeropoint": ZEROPOINT}),
        (JANSKY * 1e8, {"BUNIT": "10.0*nanoJansky"}, {}),
        (JANSKY * 1e9, NO_PHOTFLAM | {"BUNIT": "nJy", "GAIN": EXPOSURE / JANSKY / 1e9}, {}),
        (JANSKY * 1e6 / PIXEL_SCALE**2, {"BUNIT": "uJy / arcsec2"}, {}),
        (JANSKY / 3631e-9, {"BUNIT": "nanomaggies", "MAGZERO": 22.5}, {}),
        (JANSKY / 3631e-9, COUNTS | NO_PHOTFLAM | {"BUNIT": "nmgy", "NMGY": JANSKY / 3631e-9 * GAIN / EXPOSURE}, {}),
    ],
)
def test_every_header_gives_the_electrons_and_their_zero_point(scale, cards, keys):
    band, pixels = opened(scale, cards, **keys)
    assert (band.zeropoint, band.exposure_time) == pytest.approx((ZEROPOINT, EXPOSURE), abs=1e-3)
    assert np.allclose(pixels, RATE, rtol=1e-3)


def test_vega_keeps_fading_in_the_mid_infrared():
    # Vega has about 38 Jy at 10 microns.
    assert system_offset("F1000W", 99_500, "vega") == pytest.approx(2.5 * np.log10(3631 / 38), abs=0.08)


def test_a_zero_point_in_vega_is_converted():
    cards = NO_PHOTFLAM | {"PHOTPLAM": 8045.0, "MAGZP": 25.53, "MAGSYS": "VEGAMAG"}
    assert opened(cards=cards, band="F814W")[0].zeropoint == pytest.approx(25.53 + 0.43, abs=0.02)


@pytest.mark.parametrize(
    ("cards", "named"),
    [
        ({"EXPTIME": 1.0, "TEXPTIME": 800.0}, "EXPTIME = 1 but TEXPTIME = 800.*exposure_time"),
        ({"EFFEXPTM": 100.0}, "EXPTIME = 800 but EFFEXPTM = 100"),
        (COUNTS | {"TEXPTIME": 880.0}, "TEXPTIME = 880"),
        ({"BUNIT": "ELECTRONS", "D001OUUN": "cps"}, r"BUNIT = 'ELECTRONS'.*D001OUUN = 'cps'.*\.unit"),
        ({"D002OUUN": "counts"}, "D002OUUN = 'counts'"),
        (STACK, "NCOMBINE = 4.*EXPTIME = 800.*200 s.*exposure_time"),
        (COUNTS | {"NIMAGES": 3, "COMBTYPE": "average"}, "NIMAGES = 3"),
        ({"FILTER": "F814W"}, "FILTER = F814W.*F555W.*filter: F555W"),
        ({"FILTER1": "CLEAR1L", "FILTER2": "F606W"}, "FILTER2 = F606W"),
        ({"FILTER": "F555W", "PUPIL": "F502N"}, "PUPIL = F502N"),
        ({"PHOTPLAM": 8045.0}, "PHOTPLAM = 8045.*F555W"),
        ({"FILTER": "I"}, "FILTER = I"),
        ({"FILTER": "F555W", "PHOTMODE": "ACS WFC1 F606W"}, "PHOTMODE = F606W"),
        ({"PHOTPLAM": 5921.0}, "PHOTPLAM = 5921"),
        (COUNTS | {"COMBINET": "MEDIAN"}, "COMBINET = MEDIAN.*EXPTIME = 800"),
        ({"BUNIT": "nJy", "PHOTFLAM": None, "PHOTFNU": 1e-6}, "PHOTFNU = 1e-06"),
        ({"MAGZERO": 22.5}, "PHOTFLAM.*MAGZERO = 22.5.*zeropoint"),
        (COUNTS | NO_PHOTFLAM | {"ZP": 25.0}, "ZP = 25.*one count or of one a second"),
        ({"BUNIT": "nJy", "MAGZERO": 23.9}, "31.40 AB.*MAGZERO = 23.9"),
        (NO_PHOTFLAM | {"BUNIT": "nJy"}, "one electron a second.*zeropoint"),
        ({"BUNIT": "MJY"}, r"\.unit"),
    ],
)
def test_a_contradiction_names_both_values_and_the_key(cards, named):
    with pytest.raises(C4Error, match=named):
        opened(cards=cards)


@pytest.mark.parametrize(
    ("cards", "keys", "named"),
    [
        ({"TEXPTIME": 880.0}, {}, "TEXPTIME = 880"),
        ({"EXPTIME": 1.0}, {}, "one second"),
        ({}, {"zeropoint": 25}, "a zero point of 25.700"),
        ({}, {"exposure_time": 100}, "EXPTIME = 800"),
        (COUNTS | {"ATODGAIN": 7.0}, {}, "GAIN = 2.5"),
        ({"D001SCAL": 0.02}, {}, "-1.51 mag"),
        ({"FILTER": "F438W", "PHOTPLAM": 4326.0}, {"band": "F435W"}, "much like"),
        ({}, {"words": ["galaxy.pixel_scale=0.05"]}, "WCS has pixels of 0.04"),
    ],
)
def test_what_is_only_suspicious_is_warned_of(caplog, cards, keys, named):
    opened(cards=cards, **keys)
    assert [record.levelname for record in caplog.records if named in record.message] == ["WARNING"]


@pytest.mark.parametrize(
    ("cards", "warned"),
    [({}, False), ({"BUNIT": "ELECTRONS"}, True), ({"EXPTIME": 8e5}, True), ({"EXPTIME": 8.0}, True)],
)
def test_the_skys_noise_checks_the_header(tmp_path, cards, warned):
    fits.writeto("v.fits", toy_pixels(), toy_header(**cards))
    printed = succeed("c4dask.catalogue", *galaxy_file(tmp_path, {"F555W": {"image": "v.fits"}}))
    assert ("warning: by its calibration, the sky's noise" in printed) == warned


def i2d(rate, scale):
    """As the pipeline writes it: PHOTMJSR is MJy/sr for 1 DN/s in a detector's pixel of 0.031 arcsec."""
    per_rate = JANSKY / 1e6 / np.radians(np.array([scale, 0.031]) / 3600) ** 2
    primary = {"TELESCOP": "JWST", "INSTRUME": "NIRCAM", "DETECTOR": "MULTIPLE", "FILTER": "F090W", "PUPIL": "CLEAR"}
    cards = dict.fromkeys(("EXPTIME", "PHOTFLAM", "PHOTPLAM", "INSTRUME", "DETECTOR")) | pixels_of(scale)
    cards |= {"BUNIT": "MJy/sr", "PHOTMJSR": 2.05 * per_rate[1], "XPOSURE": EXPOSURE, "PIXAR_A2": scale**2}
    return fits.HDUList(
        [
            fits.PrimaryHDU(header=fits.Header(primary | {"EFFEXPTM": EXPOSURE, "EXPOSURE": "1"})),
            fits.ImageHDU(rate * per_rate[0], toy_header(**cards), "SCI"),
            fits.ImageHDU(np.ones_like(rate), name="ERR"),
        ]
    )


def pixels_of(scale):
    return {"CD1_1": -scale / 3600, "CD2_2": scale / 3600}


SAME_SKY = {
    "rate": (0.031, lambda rate, cards: fits.PrimaryHDU(rate, toy_header(9030.0, **cards))),
    "counts": (
        0.031,
        lambda rate, cards: fits.PrimaryHDU(rate * EXPOSURE / GAIN, toy_header(9030.0, **cards | COUNTS_I)),
    ),
    "nJy": (0.031, lambda rate, cards: fits.PrimaryHDU(rate * JANSKY * 1e9, toy_header(9030.0, **cards, BUNIT="nJy"))),
    "i2d": (0.031, lambda rate, _: i2d(rate, 0.031)),
    "i2d at half the scale": (0.0155, lambda rate, _: i2d(rate, 0.0155)),
}
COUNTS_I = COUNTS | {"PHOTFLAM": toy_header(9030.0)["PHOTFLAM"] * GAIN}


@pytest.mark.parametrize("form", SAME_SKY)
def test_one_sky_has_one_magnitude_and_the_shot_noise_of_its_electrons(tmp_path, form):
    scale, write = SAME_SKY[form]
    flux, shape, zoom = 400.0, (150, 150), 0.031 / scale
    rate = flux * gaussian(shape, 70, 75, 1.1 * zoom) + np.random.default_rng(0).normal(0.01, 0.003, shape) / zoom
    write(rate, pixels_of(scale)).writeto("v.fits")
    words = f"photometry.aperture={5 * zoom}", f"photometry.sky_inner={8 * zoom}", "injection.truncation=30", "out=run"
    galaxy = galaxy_file(tmp_path, {"F090W": {"image": "v.fits", "aperture_correction": 0}})
    assert "warning" not in succeed("c4dask.catalogue", *galaxy, *words)
    (star,) = pd.read_parquet("run/sources.parquet").itertuples()
    assert star.mag_F090W == pytest.approx(ZEROPOINT - 2.5 * np.log10(flux), abs=0.003)
    assert star.phot_err_F090W == pytest.approx(1.0857 / np.sqrt(flux * EXPOSURE), rel=0.02)
    # What injected clusters get their noise from.
    own = "galaxy.simulation=null", "selection=generic", "galaxy.magnitude_system=ab", "galaxy.bands.F090W.image=v.fits"
    (band,) = instrument(tmp_path / "run", *own).field.bands
    assert band.rate(star.mag_F090W) * band.exposure_time == pytest.approx(flux * EXPOSURE, rel=0.005)


@needs_data
def test_the_antennae_are_refused_until_their_unit_is_given(tmp_path):
    galaxy = galaxy_file(tmp_path, {"F814W": {"image": str(DATA / "hst/antennae_acs_f814w.fits")}})
    assert "D001OUUN" in refusal("c4dask.catalogue", *galaxy)
    printed = succeed("c4dask.library", *galaxy, "galaxy.bands.F814W.unit=electrons/s", "library.size=1")
    assert "1 e-/s is 25.9" in printed
    assert "as means, the zero point would change by -3.01 mag" in printed


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_flock_is_said_and_used(monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, "no flock")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    assert "has no locks" in succeed("c4dask.library", "library.size=5", "out=run")
    assert len(pd.read_parquet("run/library.parquet")) == 5
