"""An image's exposure time, on which all of its header's keywords must agree."""

import re
from typing import NamedTuple

import numpy as np

from c4dask.field.calibration.header import Card, Witnesses, ratio
from c4dask.field.images import open_fits

KEYWORDS = ("EXPTIME", "TEXPTIME", "XPOSURE", "EFFEXPTM", "TOTEXP", "EXPOSURE")
STACK_METHODS = ("COMBINET", "COMBTYPE", "COMBMETH", "COMBINE", "STACKTYP", "STACKMTH")
STACK_SIZES = ("NCOMBINE", "NIMAGES", "NSTACK", "STACKCNT")
AVERAGING = re.compile("^(?!.*SUM).*(MED|AVE|AVG|MEAN|WEIGHT|CLIP)")
IN_HISTORY = re.compile(
    r"(?i)\b(median|mean|average)\W+(combin|stack|coadd)|combin\w*\W+(\w+\W+)?(median|mean|average)"
)
# Where the time scales the pixels it moves every magnitude; elsewhere it only sets the shot noise.
AGREED, TOLERATED_SCALING, TOLERATED = 1.02, 1.05, 1.25
# A time this many times that of the shot noise is a sum over tiles.
SUMMED, SAMPLED_ROWS = 1.5, 500
# The first version of JWST's pipeline with stcal 1.14.
RESCALED_SINCE = (1, 19)


class Exposure(NamedTuple):
    """Seconds: the ``depth`` that sets the shot noise, and the time that a pixel's counts were gathered in."""

    depth: float
    counted: float


def has_exposure(source: Witnesses) -> bool:
    return source.given.exposure_time is not None or source.first(*KEYWORDS) is not None


def exposure_of(source: Witnesses, scales_pixels: bool) -> Exposure:
    """``scales_pixels`` says that the magnitudes depend on the time."""
    cards = [_in_seconds(card) for card in source.cards(*KEYWORDS)]
    # Some instruments number their exposures under this keyword.
    cards = [card for card in cards if card.keyword != "EXPOSURE"] or cards
    frames = _averaged_frames(source)
    if (given := source.optional("exposure_time")) is not None:
        if cards and not frames and min(ratio(given, card.value) for card in cards) > TOLERATED:
            source.warn("exposure_time", f"has {cards[0]}, but the galaxy file's {given:g} s is used")
        # The key is then one frame's time, and the header's may still be that of all.
        summed = frames and any(ratio(card.value, frames.value * given) < AGREED for card in cards)
        return Exposure(given * frames.value if frames and summed and source.first("TEXPTIME") else given, given)
    if not cards:
        source.refuse("exposure_time", f"has no usable {' or '.join(KEYWORDS)}", ", in seconds")

    cards = _without_summed_tiles(source, cards)
    chosen = cards[0]
    other = max(cards, key=lambda card: ratio(card.value, chosen.value))
    source.use("exposure_time", chosen.value, chosen.keyword)
    if frames and ratio(other.value, frames.value * chosen.value) < AGREED:
        return Exposure(source.use("depth", other.value, other.keyword), chosen.value)
    if (apart := ratio(other.value, chosen.value)) > (TOLERATED_SCALING if scales_pixels else TOLERATED):
        source.refuse("exposure_time", f"has {chosen} but {other}, and only one can be its exposure time")
    if frames and scales_pixels:
        source.refuse(
            "exposure_time",
            f"is an average of frames ({frames}), so its counts are those of one frame, but {chosen} may be the sum of "
            f"all. One frame would then have {chosen.value / frames.value:g} s",
        )
    if scales_pixels and not source.first(*STACK_SIZES) and (method := _averaging(source)):
        source.refuse("exposure_time", f"is an average of frames ({method}), but {chosen} may be the sum of all")
    if apart > AGREED:
        source.warn("exposure_time", f"has {chosen} but {other}; the first is used")
    elif chosen.value == 1 and not scales_pixels:
        source.warn("exposure_time", f"has {chosen}, so the shot noise will be that of one second")
    return Exposure(chosen.value, chosen.value)


def true_depth(source: Witnesses, stated: Exposure, gain: float) -> Exposure:
    """JWST's pipeline adds every exposure of a mosaic up. The shot noise that it records shows what one pixel had."""
    with open_fits(source.image.path) as hdus:
        if (
            not (per_count := source.first("PHOTMJSR"))
            or "VAR_POISSON" not in hdus
            or len(hdus["VAR_POISSON"].shape) != 2
        ):
            return stated
        rows = range(0, source.image.shape[0], max(source.image.shape[0] // SAMPLED_ROWS, 1))
        light, variance = (
            np.ravel([hdus[key].section[row] for row in rows]) for key in (source.image.index, "VAR_POISSON")
        )
    known = np.isfinite(light) & (variance > 0) & np.isfinite(variance)
    if known.sum() < 100:
        return stated
    # Against the sky's, since that may have been taken off the image and not off its variance.
    light, variance = (values[known] - np.median(values[known]) for values in (light, variance))
    bright = light > 10 * np.median(np.abs(light))
    if bright.sum() < 10 or not (slope := np.median(variance[bright] / light[bright])) > 0:
        return stated
    if (seconds := float(f"{per_count.value / gain / slope / _variance_scale(source):.3g}")) * SUMMED > stated.depth:
        return stated
    source.warn(
        "exposure_time",
        f"gives {stated.depth:g} s, the sum over its tiles; the {seconds:g} s of its VAR_POISSON is used",
    )
    return Exposure(seconds, seconds)


def _variance_scale(source: Witnesses) -> float:
    """What takes VAR_POISSON back to a detector pixel's. The pipeline now divides it by the ratio of the areas."""
    version = tuple(map(int, re.findall(r"\d+", source.text("CAL_VER"))[:2])) or RESCALED_SINCE
    resampled = source.first("PXSCLRT")
    return resampled.value**2 if resampled and version >= RESCALED_SINCE and not source.as_begun else 1.0


def _without_summed_tiles(source: Witnesses, cards: list[Card]) -> list[Card]:
    """JWST's pipeline may add XPOSURE up over a mosaic's tiles, though a pixel lies in only one."""
    total, depth = source.first("XPOSURE"), source.first("EFFEXPTM")
    if not (total and depth and total.value > AGREED * depth.value):
        return cards
    source.warn("exposure_time", f"has {total} but {depth}; the first is taken for a sum over tiles, and left out")
    return [card for card in cards if card.keyword != "XPOSURE"]


def _averaged_frames(source: Witnesses) -> Card | None:
    """The number of frames, if the header says that the image is their mean or median."""
    size = source.first(*STACK_SIZES)
    return size if size and size.value > 1 and _averaging(source) else None


def _averaging(source: Witnesses) -> str | None:
    """The header's words for it."""
    said = [f"{key} = {source.text(key)}" for key in STACK_METHODS if AVERAGING.search(source.text(key).upper())]
    history = IN_HISTORY.search(" ".join(map(str, source.image.header.get("HISTORY", ()))))
    # A history also tells of the flats and darks that were combined.
    return (
        said[0]
        if said
        else history[0]
        if history and source.first(*STACK_SIZES) and not source.first("NDRIZIM")
        else None
    )


def _in_seconds(card: Card) -> Card:
    unit = re.match(r"\s*\[(ms|min|h)\]", card.comment)
    return card._replace(value=card.value * {"ms": 1e-3, "min": 60, "h": 3600}[unit[1]]) if unit else card
