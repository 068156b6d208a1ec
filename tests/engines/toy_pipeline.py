"""A survey's own pipeline, for the tests: toy_pipeline.py FRAME CATALOGUE [WORD ...]. Its pixels count from 1.

It leaves its words in words.json, and does what a file in the working folder tells it to.
"""

import json
import sys
import time
from pathlib import Path

import sep
from astropy.io import fits


def find(frame, catalogue):
    image = fits.getdata(Path(frame) / "F555W.fits").astype(float)
    image -= sep.Background(image, bw=30, bh=30, fw=1, fh=1).back()
    found = sep.extract(image, 0.15, filter_kernel=None)
    rows = "".join(f"{row['x'] + 1},{row['y'] + 1},{row['flux']}\n" for row in found)
    Path(catalogue).write_text(f"x,y,counts\n{rows}")


if __name__ == "__main__":
    frame, catalogue, *words = sys.argv[1:]
    Path("words.json").write_text(json.dumps(words))
    order = Path(f"{Path(frame).name}.order")
    fault = order.read_text() if order.exists() else ""
    print(f"working on {frame}", flush=True)
    if fault.endswith("once"):
        order.unlink()
    if fault.startswith("fail"):
        sys.exit("the licence server is down")
    if fault.startswith("hang"):
        time.sleep(60)
    if fault in ("garbage", "header"):
        Path(catalogue).write_text("Segmentation fault\n" if fault == "garbage" else "x,y\n")
    elif fault != "nothing":
        find(frame, catalogue)
