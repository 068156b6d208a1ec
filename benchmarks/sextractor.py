"""SExtractor itself, with LEGUS's settings, for the baseline and for the tests."""

import shutil
import subprocess

import numpy as np
from astropy.io import fits

PROGRAM = shutil.which("source-extractor") or shutil.which("sex")
OPTIONS = {
    "CATALOG_TYPE": "ASCII",
    "DETECT_MINAREA": 5,
    "FILTER": "N",
    "DEBLEND_NTHRESH": 32,
    "DEBLEND_MINCONT": 0.005,
    "CLEAN": "Y",
    "CLEAN_PARAM": 1.0,
    "BACK_SIZE": 30,
    "BACK_FILTERSIZE": 1,
    "MEMORY_PIXSTACK": 3_000_000,
    "MEMORY_OBJSTACK": 30_000,
    "NTHREADS": 1,
    "VERBOSE_TYPE": "QUIET",
}


def sextractor(white, folder, threshold=None):
    """Rows of (x, y, flux), counted from 0. Without a ``threshold``, it takes 10 times its own RMS."""
    fits.writeto(folder / "white.fits", white, overwrite=True)
    (folder / "empty.sex").write_text("")
    (folder / "columns.param").write_text("X_IMAGE\nY_IMAGE\nFLUX_ISO\n")
    options = OPTIONS | {
        "PARAMETERS_NAME": "columns.param",
        "CATALOG_NAME": "sources.txt",
        "THRESH_TYPE": "RELATIVE" if threshold is None else "ABSOLUTE",
        "DETECT_THRESH": threshold or 10,
        "ANALYSIS_THRESH": threshold or 10,
    }
    words = [word for key, value in options.items() for word in (f"-{key}", str(value))]
    subprocess.run([PROGRAM, "white.fits", "-c", "empty.sex", *words], cwd=folder, check=True, capture_output=True)
    return np.loadtxt(folder / "sources.txt", ndmin=2) - [1, 1, 0]
