"""A band's calibration. The galaxy file settles a value; without it, the header's keywords must agree."""

import logging
import math
import re
from collections.abc import Collection
from typing import NamedTuple

from c4dask.core.doubts import warn
from c4dask.field.calibration.cameras import Detector, camera_of, detector_of
from c4dask.field.calibration.curves import curve_of
from c4dask.field.calibration.exposure import exposure_of, has_exposure, true_depth
from c4dask.field.calibration.filters import check_filter, filter_of, pivot_wavelength
from c4dask.field.calibration.header import Witnesses, ratio
from c4dask.field.calibration.stacks import (
    GAIN_KEYWORDS,
    LIKE_GAINS,
    NOISELESS_EXPOSURE,
    OR_UNKNOWN,
    UNKNOWN,
    Electrons,
    by_effective_gain,
    without_shot_noise,
)
from c4dask.field.calibration.units import KNOWN_UNITS, FluxUnit, parse_unit
from c4dask.field.calibration.zeropoints import OF_A_VALUE, Stated, stated_zeropoints, states_a_values_magnitude
from c4dask.field.model import Band
from c4dask.photometry.passbands import system_offset

log = logging.getLogger(__name__)

# Magnitudes. Zero points for different apertures or epochs differ by a tenth.
AGREED, TOLERATED = 0.1, 0.25
LIKE_AREAS, REBINNED = 1.05, 1.4


class Passband(NamedTuple):
    """A pivot wavelength; and an AB magnitude less that in the galaxy's system, and less that in Vega's."""

    pivot: float
    ab_offset: float
    vega_offset: float


def calibrate(source: Witnesses, other_bands: Collection[str], system: str, pixel_scale: float) -> tuple[Band, float]:
    """A band's calibration, and the factor that takes its pixels to electrons per second."""
    check_filter(source, other_bands)
    camera, unit = camera_of(source), _unit(source)
    name = filter_of(source, camera)
    pivot = pivot_wavelength(source, camera, name)
    curve, detector = curve_of(source, camera, name, pivot), detector_of(camera, pivot)
    passband = Passband(pivot, *(system_offset(source.name, pivot, each, curve) for each in (system, "vega")))
    _check_pixel_area(source, unit, detector, pixel_scale)

    if unit is None:
        of_value = _agreed_zeropoint(source, passband, 1.0) + passband.ab_offset
        zeropoint, seconds, factor = by_effective_gain(source, of_value, passband.ab_offset)
    elif isinstance(unit, FluxUnit):
        zeropoint, seconds, factor = _from_flux(source, unit, passband, detector, pixel_scale)
    else:
        zeropoint, seconds, factor = _from_counts(source, unit, passband, detector)

    saturation = source.optional("saturation", "SATURATE")
    foreground = source.optional("foreground_extinction")
    if foreground is None:
        source.notes.append("no foreground_extinction given, so none is applied")
    if seconds != NOISELESS_EXPOSURE:
        source.notes.append(f"1 e-/s is {zeropoint:.3f} {system} mag")
    log.info(f"{source.name}: {'; '.join(source.notes)}")
    limit = saturation * factor if saturation else None
    return Band(source.name, camera, pivot, zeropoint, seconds, foreground or 0.0, limit, curve), factor


def _from_flux(
    source: Witnesses, unit: FluxUnit, passband: Passband, detector: Detector | None, scale: float
) -> Electrons:
    of_unit, ab_offset = unit.ab_magnitude(scale), passband.ab_offset
    stated = stated_zeropoints(source, passband.pivot, passband.vega_offset, 1.0)
    sensitivity = _sensitivity(source, of_unit, stated)
    tells_electrons = source.given.zeropoint is not None or sensitivity or source.first("PHOTMJSR", "NMGY")
    if source.given.gain == UNKNOWN or not tells_electrons:
        electrons = by_effective_gain(source, of_unit, ab_offset)
        if source.given.gain is None:
            cause = f"is in units of flux, so its {source.first('GAIN')} is taken as electrons for a pixel value of 1"
            source.warn("gain", cause)
    else:
        exposure = exposure_of(source, scales_pixels=False)
        if detector and detector.gain and source.given.exposure_time is None:
            exposure = true_depth(source, exposure, float(source.given.gain or detector.gain))
        if (zeropoint := source.optional("zeropoint")) is None:
            zeropoint = _electron_magnitude(source, sensitivity, detector, scale, exposure.depth) - ab_offset
        elif min(abs(zeropoint + offset - of_unit) for offset in (0, ab_offset)) < 0.005:
            warn(
                f"galaxy.bands.{source.name}.zeropoint is {zeropoint:g}, which is that of the image's unit. It should "
                f"be the magnitude of one electron a second, and sets only the shot noise. If you do not know that, "
                f"leave it out and set galaxy.bands.{source.name}.gain {OR_UNKNOWN}"
            )
        electrons = Electrons(zeropoint, exposure.depth, 10 ** (0.4 * (zeropoint - (of_unit - ab_offset))))
    of_electron = sensitivity.ab if sensitivity and source.given.gain == UNKNOWN else electrons.zeropoint + ab_offset
    _check_flux_unit(source, stated, (of_unit, unit.ab_magnitude(1.0), of_electron))
    return electrons


def _from_counts(source: Witnesses, unit: str, passband: Passband, detector: Detector | None) -> Electrons:
    """From counts or electrons, or either a second."""
    is_rate, ab_offset = unit.endswith("/s"), passband.ab_offset
    per_second = source.given.zeropoint is not None or source.first("PHOTFLAM", "PHOTFNU") is not None
    time_scales = not is_rate and (per_second or not source.first(*OF_A_VALUE))
    if source.given.gain == UNKNOWN:
        needs_time = not is_rate and (per_second or not states_a_values_magnitude(source))
        seconds = exposure_of(source, scales_pixels=True).counted if needs_time else 1.0
        of_value = _agreed_zeropoint(source, passband, seconds) + 2.5 * math.log10(seconds) + ab_offset
        return without_shot_noise(source, of_value, ab_offset)
    if unit == "counts" and not per_second and not has_exposure(source) and states_a_values_magnitude(source):
        return by_effective_gain(source, _agreed_zeropoint(source, passband, 1.0) + ab_offset, ab_offset)
    exposure = exposure_of(source, time_scales)
    seconds = 1.0 if is_rate else exposure.counted
    zeropoint = _agreed_zeropoint(source, passband, seconds)
    gain = _gain(source, detector) if unit.startswith("counts") else 1.0
    return Electrons(zeropoint + 2.5 * math.log10(gain), exposure.depth, gain / seconds)


def _unit(source: Witnesses) -> str | FluxUnit | None:
    """None for an image that needs no unit, since its header gives the magnitude of a pixel's value."""
    text = source.given.unit or source.text("BUNIT")
    if not text and states_a_values_magnitude(source):
        return None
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
            source.refuse(
                "gain", f"has no usable {' or '.join(GAIN_KEYWORDS)}", f" in electrons a count; or {OR_UNKNOWN}"
            )
        return source.use("gain", detector.gain, "the detector's published mean")
    unlike = [card for card in cards if ratio(card.value, gain) > LIKE_GAINS]
    if unlike and source.given.gain is None:
        source.warn("gain", f"has {cards[0]} but {unlike[0]}; the first sets the shot noise")
    return gain


def _agreed_zeropoint(source: Witnesses, passband: Passband, seconds: float) -> float:
    """The magnitude of one count or electron a second, whichever the image is in, if it took ``seconds``."""
    stated, ab_offset = stated_zeropoints(source, passband.pivot, passband.vega_offset, seconds), passband.ab_offset
    if (given := source.optional("zeropoint")) is not None:
        if stated and min(each.distance(given + ab_offset) for each in stated) > AGREED:
            implied = f"{stated[0].card}, a zero point of {stated[0].ab - ab_offset:.3f} in galaxy.magnitude_system"
            source.warn("zeropoint", f"has {implied}, but the galaxy file's {given:g} is used")
        return given
    if not stated:
        source.refuse(
            "zeropoint",
            "has no PHOTFLAM, MAGZERO or the like to give its zero point",
            " to the magnitude of one electron a second, or of one count a second if the image is in counts",
        )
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


def _sensitivity(source: Witnesses, of_unit: float, stated: list[Stated]) -> Stated | None:
    """The detector's PHOTFLAM or PHOTFNU, in an image whose pixels of value 1 have the AB magnitude ``of_unit``."""
    # A pipeline that converts the pixels may convert PHOTFLAM with them; it then says nothing of electrons.
    for each in stated if source.given.zeropoint is None else ():
        if each.card.keyword in ("PHOTFLAM", "PHOTFNU") and each.distance(of_unit) > TOLERATED:
            if each.card.keyword == "PHOTFNU" and math.log10(each.card.value) % 3 == 0:
                source.refuse("unit", f"has BUNIT = {source.text('BUNIT')!r}, but {each.card} is another unit of flux")
            return each
    return None


def _electron_magnitude(
    source: Witnesses, sensitivity: Stated | None, detector: Detector | None, scale: float, seconds: float
) -> float:
    """The AB magnitude of one electron a second, in an image in units of flux."""
    if sensitivity:
        source.use("sensitivity", sensitivity.card.value, sensitivity.card.keyword)
        return sensitivity.ab
    if per_count := source.first("PHOTMJSR"):
        # It is for a detector's pixel, whatever the size of the mosaic's.
        resampled = source.first("PXSCLRT")
        pixel = detector.pixel if detector and detector.gain else scale / (resampled.value if resampled else 1)
        source.use("MJy/sr per count/s", per_count.value, f"PHOTMJSR, for pixels of {pixel:.4g} arcsec")
        of_count = FluxUnit(1e6 * per_count.value / math.degrees(3600) ** 2, True).ab_magnitude(pixel)
        return of_count + 2.5 * math.log10(_gain(source, detector))
    nanomaggies = source.use("nanomaggies per count", source.cards("NMGY")[0].value, "NMGY")
    return 22.5 + 2.5 * math.log10(_gain(source, detector) / nanomaggies / seconds)


def _check_flux_unit(source: Witnesses, stated: list[Stated], allowed: tuple[float, ...]) -> None:
    """A zero point beside a unit of flux is that of a pixel, of a square arcsecond, or of the detector's electrons."""
    for each in stated if source.given.unit is None else ():
        if each.card.keyword not in ("PHOTFLAM", "PHOTFNU") and min(map(each.distance, allowed)) > AGREED:
            unit = source.text("BUNIT")
            source.refuse("unit", f"has BUNIT = {unit!r}, a zero point of {allowed[0]:.2f} AB, but {each.card}")


def _check_pixel_area(source: Witnesses, unit: str | FluxUnit | None, detector: Detector | None, scale: float) -> None:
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
