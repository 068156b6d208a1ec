"""The real images in ../shared/data, as galaxy files. Tests use them too."""

import yaml

from benchmarks.measure import DATA

DECAM = {band: DATA / f"ground/legacysurvey-0860m305-image-{band}.fits.fz" for band in "grz"}
GALAXIES = {
    # Its header is empty.
    "ngc1404": {
        "distance_modulus": 31.53,
        "pixel_scale": 0.12825,
        "bands": {
            "F160W": {
                "image": str(DATA / "hst/ngc1404_wfc3ir_f160w.fits"),
                "camera": "WFC3/IR",
                "unit": "electrons/s",
                "zeropoint": 25.94,
                "exposure_time": 2018,
            }
        },
    },
    # Its header says a rate.
    "ugc12517": {
        "distance_modulus": 34.3,
        "bands": {"F110W": {"image": str(DATA / "hst/ugc12517_wfc3ir_f110w.fits.gz"), "unit": "electrons"}},
    },
    # It has no host, so the distance is only that of the systems that are planted in it.
    "decam": {
        "distance_modulus": 31.0,
        "bands": {band: {"image": str(path), "gain": "unknown"} for band, path in DECAM.items()},
    },
}
GLOBULAR = "library=globular", "selection=globular"


def write_galaxy(folder, name, **changes):
    """Returns the words that choose it, after ``--config-dir folder``."""
    (folder / "galaxy").mkdir(parents=True, exist_ok=True)
    (folder / f"galaxy/{name}.yaml").write_text(yaml.safe_dump({"name": name} | GALAXIES[name] | changes))
    return [f"galaxy={name}", *GLOBULAR, f"out={folder / name}"]
