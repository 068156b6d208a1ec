"""A band's calibration. The galaxy file settles a value; without it, the header's keywords must agree."""

import logging
import math
import re
from collections.abc import Collection

from c4dask.core.doubts import warn
from c4dask.field.calibration.cameras import Detector, camera_of, detector_of
from c4dask.field.calibration.curves import curve_of
from c4dask.field.calibration.exposure import exposure_of, true_depth
from c4dask.field.calibration.filters import check_filter, pivot_wavelength
from c4dask.field.calibration.header import Witnesses, ratio
from c4dask.field.calibration.units import KNOWN_UNITS, FluxUnit, parse_unit
from c4dask.field.calibration.zeropoints import OF_A_VALUE, Stated, stated_zeropoints
from c4dask.field.model import Band
from c4dask.photometry.passbands import system_offset

log = logging.getLogger(__name__)

GAIN_KEYWORDS = ("ATODGAIN", "GAIN", "CCDGAIN", "EGAIN")
# Magnitudes. Zero points for different apertures or epochs differ by a tenth.
AGREED, TOLERATED = 0.1, 0.25
LIKE_GAINS, LIKE_AREAS, REBINNED = 1.25, 1.05, 1.4


def calibrate(source: Witnesses, other_bands: Collection[str], system: str, pixel_scale: float) -> tuple[Band, float]:
    """A band's calibration, and the factor that takes its pixels to electrons per second."""
    check_filter(source, other_bands)
    camera, unit = camera_of(source), _unit(source)
    pivot = pivot_wavelength(source, camera)
    curve, detector = curve_of(source, camera, pivot), detector_of(camera, pivot)
    ab_offset, vega_offset = (system_offset(source.name, pivot, each, curve) for each in (system, "vega"))
    _check_pixel_area(source, unit, detector, pixel_scale)

    if isinstance(unit, FluxUnit):
        exposure, of_unit = exposure_of(source, scales_pixels=False), unit.ab_magnitude(pixel_scale)
        if detector and detector.gain and source.given.exposure_time is None:
            exposure = true_depth(source, exposure, source.given.gain or detector.gain)
        stated = stated_zeropoints(source, pivot, vega_offset, 1.0)
        zeropoint = source.optional("zeropoint")
        if zeropoint is None:
            zeropoint = _electron_magnitude(source, of_unit, stated, detector, pixel_scale, exposure.depth) - ab_offset
        _check_flux_unit(source, stated, (of_unit, unit.ab_magnitude(1.0), zeropoint + ab_offset))
        factor = 10 ** (0.4 * (zeropoint - (of_unit - ab_offset)))
    else:
        is_rate = unit.endswith("/s")
        per_second = source.given.zeropoint is not None or source.first("PHOTFLAM", "PHOTFNU") is not None
        exposure = exposure_of(source, not is_rate and (per_second or not source.first(*OF_A_VALUE)))
        seconds = 1.0 if is_rate else exposure.counted
        zeropoint = _agreed_zeropoint(source, stated_zeropoints(source, pivot, vega_offset, seconds), ab_offset)
        gain = _gain(source, detector) if unit.startswith("counts") else 1.0
        zeropoint, factor = zeropoint + 2.5 * math.log10(gain), gain / seconds

    saturation = source.optional("saturation", "SATURATE")
    foreground = source.optional("foreground_extinction")
    if foreground is None:
        source.notes.append("no foreground_extinction given, so none is applied")
    log.info(f"{source.name}: {'; '.join(source.notes)}; 1 e-/s is {zeropoint:.3f} {system} mag")
    limit = saturation * factor if saturation else None
    return Band(source.name, camera, pivot, zeropoint, exposure.depth, foreground or 0.0, limit, curve), factor


def _unit(source: Witnesses) -> str | FluxUnit:
    text = source.given.unit or source.text("BUNIT")
    if (unit := parse_unit(text)) is None:
        cause = f"is in the unit {text!r}, which is" if text else "has no BUNIT, so its unit is"
        source.refuse("unit", f"{cause} not known to be one of {KNOWN_UNITS}")
    source.notes.append(f"unit {unit if isinstance(unit, str) else text} ({'given' if source.given.unit else 'BUNIT'})")
    if source.given.unit is not None:
        return unit
    for card in source.image.cards("BUNIT"):
        if parse_unit(str(card.value)) not in (unit, None):
            source.refuse("unit", f"has BUNIT = {text!r} and also BUNIT = {card.value!r}")
    for keyword in filter(re.compile(r"D\d{3}OUUN").fullmatch, source.image.header) if isinstance(unit, str) else ():
        drizzled = source.text(keyword).lower()
        if drizzled == ("counts" if str(unit).endswith("/s") else "cps"):
            meaning = "a rate" if drizzled == "cps" else "not a rate"
            source.refuse("unit", f"has BUNIT = {text!r}, but drizzle's {keyword} = {drizzled!r} says it is {meaning}")
    return unit


def _gain(source: Witnesses, detector: Detector | None) -> float:
    cards = source.cards(*GAIN_KEYWORDS)
    if (gain := source.optional("gain", *GAIN_KEYWORDS)) is None:
        if not (detector and detector.gain):
            source.refuse("gain", f"has no usable {' or '.join(GAIN_KEYWORDS)}")
        return source.use("gain", detector.gain, "the detector's published mean")
    unlike = [card for card in cards if ratio(card.value, gain) > LIKE_GAINS]
    if unlike and source.given.gain is None:
        source.warn("gain", f"has {cards[0]} but {unlike[0]}; the first sets the shot noise")
    return gain


def _agreed_zeropoint(source: Witnesses, stated: list[Stated], ab_offset: float) -> float:
    """The magnitude of one count or electron a second, whichever the image is in."""
    if (given := source.optional("zeropoint")) is not None:
        if stated and min(each.distance(given + ab_offset) for each in stated) > AGREED:
            implied = f"{stated[0].card}, a zero point of {stated[0].ab - ab_offset:.3f} in galaxy.magnitude_system"
            source.warn("zeropoint", f"has {implied}, but the galaxy file's {given:g} is used")
        return given
    if not stated:
        source.refuse("zeropoint", "has no PHOTFLAM, MAGZERO or the like to give its zero point")
    best = next((each for each in stated if each.doubt != "time"), stated[0])
    if best.doubt == "time":
        source.refuse("zeropoint", f"has {best.card}, which may be the magnitude of one count or of one a second")
    worst = max(stated, key=lambda each: each.distance(best.ab))
    if (apart := worst.distance(best.ab)) > AGREED:
        cause = f"has {best.card} but {worst.card}, whose zero points are {apart:.2f} mag apart"
        if apart > TOLERATED:
            source.refuse("zeropoint", cause)
        source.warn("zeropoint", f"{cause}; the first is used")
    if best.doubt == "system" and abs(ab_offset) > 0.02:
        source.warn("zeropoint", f"has {best.card} in no stated system; it is taken as AB")
    source.use("zeropoint" if best.card.keyword.startswith(("MAG", "Z")) else "sensitivity", *best.card[1::-1])
    return best.ab - ab_offset


def _electron_magnitude(
    source: Witnesses, of_unit: float, stated: list[Stated], detector: Detector | None, scale: float, seconds: float
) -> float:
    """The AB magnitude of one electron a second, for an image whose pixels of value 1 have ``of_unit``."""
    # A pipeline that converts the pixels may convert PHOTFLAM with them; it then says nothing of electrons.
    for each in stated:
        if each.card.keyword in ("PHOTFLAM", "PHOTFNU") and each.distance(of_unit) > TOLERATED:
            if each.card.keyword == "PHOTFNU" and math.log10(each.card.value) % 3 == 0:
                source.refuse("unit", f"has BUNIT = {source.text('BUNIT')!r}, but {each.card} is another unit of flux")
            source.use("sensitivity", each.card.value, each.card.keyword)
            return each.ab
    if per_count := source.first("PHOTMJSR"):
        # It is for a detector's pixel, whatever the size of the mosaic's.
        resampled = source.first("PXSCLRT")
        pixel = detector.pixel if detector and detector.gain else scale / (resampled.value if resampled else 1)
        source.use("MJy/sr per count/s", per_count.value, f"PHOTMJSR, for pixels of {pixel:.4g} arcsec")
        of_count = FluxUnit(1e6 * per_count.value / math.degrees(3600) ** 2, True).ab_magnitude(pixel)
        return of_count + 2.5 * math.log10(_gain(source, detector))
    if per_count := source.first("NMGY"):
        source.use("nanomaggies per count", per_count.value, "NMGY")
        return 22.5 + 2.5 * math.log10(_gain(source, detector) / per_count.value / seconds)
    if (gain := source.optional("gain", "GAIN")) is None:
        source.refuse("zeropoint", "is in units of flux, and shot noise needs the magnitude of one electron a second")
    source.warn(
        "zeropoint", f"is in units of flux, so its GAIN of {gain:g} is taken as electrons for a pixel value of 1"
    )
    return of_unit + 2.5 * math.log10(gain / seconds)


def _check_flux_unit(source: Witnesses, stated: list[Stated], allowed: tuple[float, ...]) -> None:
    """A zero point beside a unit of flux is that of a pixel, of a square arcsecond, or of the detector's electrons."""
    for each in stated if source.given.unit is None else ():
        if each.card.keyword not in ("PHOTFLAM", "PHOTFNU") and min(map(each.distance, allowed)) > AGREED:
            unit = source.text("BUNIT")
            source.refuse("unit", f"has BUNIT = {unit!r}, a zero point of {allowed[0]:.2f} AB, but {each.card}")


def _check_pixel_area(source: Witnesses, unit: str | FluxUnit, detector: Detector | None, scale: float) -> None:
    if isinstance(unit, FluxUnit) and unit.per_arcsec2:
        for card in source.cards("PIXAR_SR", "PIXAR_A2"):
            area = card.value * (math.degrees(3600) ** 2 if card.keyword == "PIXAR_SR" else 1)
            if ratio(area, scale**2) > LIKE_AREAS:
                warn(
                    f"{source.name} ({source.image.path}) has {card}, for pixels of {math.sqrt(area):.4g} arcsec, but "
                    f"{scale:.4g} is used. If that is wrong, set galaxy.pixel_scale"
                )
                return
    elif (drizzle := source.first("D001SCAL")) and detector and source.given.zeropoint is None:
        # Drizzle has given its scale both in arcsec and in the detector's pixels.
        drizzled = min((drizzle.value, drizzle.value * detector.pixel), key=lambda size: ratio(size, detector.pixel))
        if ratio(drizzled, scale) > REBINNED:
            source.warn(
                "zeropoint",
                f"was drizzled to pixels of {drizzled:.3g} arcsec ({drizzle}), but has pixels of {scale:.3g}. They are "
                f"taken as sums; as means, the zero point would change by {5 * math.log10(drizzled / scale):+.2f} mag",
            )
