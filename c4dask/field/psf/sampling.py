"""How many samples a PSF file has to one of the mosaic's pixels, by every usual way of saying so."""

import math
import re
from pathlib import Path

from astropy.io import fits

from c4dask.core.errors import C4Error
from c4dask.field.calibration.cameras import DETECTORS, detector_of
from c4dask.field.calibration.header import as_number, ratio
from c4dask.field.model import Band

SCALE_KEYWORDS = ("PIXELSCL", "PIXSCALE", "PIXSCL", "PIXSCAL", "PIXSCAL1", "PIX_SCL", "PIXEL_SCALE", "PSCALE", "SECPIX")
FACTOR_KEYWORDS = (
    "DET_SAMP", "OVERSAMP", "OVERSAMPLING", "OVERSAMPLE", "OVERSMPL", "OVSAMP", "OSAMPLE", "OSAMP", "OVERSAMX",
    "SUBSAMP", "SUBSAMPL", "SUBSAMPLE", "UPSAMPLE", "SAMPLING",
)  # fmt: skip
LIBRARY_SAMPLES = 4.0
# How STScI's library names its detectors, and their pixels in arcsec.
LIBRARY_PIXELS = {
    "ACSWFC": DETECTORS["ACS/WFC"].pixel,
    "ACSHRC": DETECTORS["ACS/HRC"].pixel,
    "WFC3UV": DETECTORS["WFC3/UVIS"].pixel,
    "WFC3IR": DETECTORS["WFC3/IR"].pixel,
    "NRC[AB]?(L|5|LW)": DETECTORS["NIRCAM/LONG"].pixel,
    "NRC[AB]?([1-4]|SW)": DETECTORS["NIRCAM/SHORT"].pixel,
    "NIRISS": DETECTORS["NIRISS"].pixel,
    "MIRI": DETECTORS["MIRI"].pixel,
}
LIKE = 1.03


def is_stsci_library(header: fits.Header) -> bool:
    return "NXPSFS" in header


def stated_oversampling(header: fits.Header, path: Path, band: Band, pixel_scale: float) -> float | None:
    """A sample's size on the sky counts first, since a factor may be for the detector's pixels."""

    def refusal(cause: str) -> C4Error:
        return C4Error(f"the PSF {path} {cause}. Set galaxy.bands.{band.name}.psf_oversampling (samples a pixel).")

    scales = {
        keyword: value / (1000 if re.search(r"\bmas\b|milli", header.comments[keyword].lower()) else 1)
        for keyword, value in _numbers(header, SCALE_KEYWORDS).items()
    }
    # A scale of 1 is in pixels, or a placeholder; and some write a scale under a factor's keyword.
    scales = {keyword: value for keyword, value in scales.items() if 0.1 < pixel_scale / value < 100}
    factors = {keyword: value for keyword, value in _numbers(header, FACTOR_KEYWORDS).items() if value >= 0.5}
    # PSFEx gives a sample's size in pixels, and Tiny Tim its factor in a comment.
    factors |= {keyword: 1 / value for keyword, value in _numbers(header, ("PSF_SAMP",)).items()}
    remarks = " ".join(str(line) for keyword in ("COMMENT", "HISTORY") for line in header.get(keyword, ()))
    remark = re.search(r"(?i)(?:sub|over)-?sampled by (?:a factor of )?([1-9]\d*)", remarks)
    if remark and not re.search("(?i)binned|downsampled|native", remarks[remark.end() :]):
        factors["a comment's factor"] = float(remark[1])
    (factor_name, factor), detector = (
        next(iter(factors.items()), ("", None)),
        detector_of(band.camera, band.pivot_wavelength),
    )

    if scales:
        (name, scale), *others = scales.items()
        for other_name, other in others:
            if ratio(scale, other) > LIKE:
                raise refusal(f"has {name} = {scale:g} but {other_name} = {other:g}")
        whole_pixel = min(ratio(scale, pixel) for pixel in (pixel_scale, detector.pixel if detector else pixel_scale))
        if factor and factor > 1 and whole_pixel < 1.01 and name != "PIXELSCL":
            raise refusal(f"has {name} = {scale:g}, a whole pixel, but {factor_name} = {factor:g}")
        return pixel_scale / scale
    if is_stsci_library(header):
        named = (
            size for name, size in LIBRARY_PIXELS.items() if re.search(f"_{name}_", f"{path.name} {remarks}".upper())
        )
        unnamed = not re.search("PSF(STD|EFF)_", f"{path.name} {remarks}".upper())
        if (pixel := next(named, detector.pixel if detector and unnamed else None)) is None:
            raise refusal("is from STScI's library, with four samples to the pixel of a detector that is not known")
        return (factor or LIBRARY_SAMPLES) * pixel_scale / pixel
    by_wcs = _from_wcs(header, pixel_scale)
    # A WCS like the mosaic's may only have been copied from it.
    return factor or (by_wcs if by_wcs and ratio(by_wcs, 1) > 1.005 else None)


def _numbers(header: fits.Header, keywords: tuple[str, ...]) -> dict[str, float]:
    values = {keyword: as_number(header.get(keyword)) for keyword in keywords}
    return {keyword: value for keyword, value in values.items() if value and value > 0}


def _from_wcs(header: fits.Header, pixel_scale: float) -> float | None:
    def element(keyword: str, default: float = 0.0) -> float:
        return as_number(header.get(keyword)) or default

    rotated = math.hypot(element("PC1_1", 0.0 if "PC1_1" in header else 1.0), element("PC2_1"))
    step = math.hypot(element("CD1_1"), element("CD2_1")) or abs(element("CDELT1")) * rotated
    arcsec = step * {"arcsec": 1, "mas": 1e-3, "arcmin": 60}.get(str(header.get("CUNIT1")).strip().lower(), 3600)
    # A step of 1 is a placeholder, and is left out with all else that is absurd.
    return pixel_scale / arcsec if arcsec and 0.1 < pixel_scale / arcsec < 100 else None
