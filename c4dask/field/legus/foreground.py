"""Milky Way extinction towards the LEGUS fields, as the survey took it from NED."""

from c4dask.core.errors import C4Error
from c4dask.field.legus.names import galaxy_of

# Magnitudes in F275W, where the figures are most precise. Other bands follow from one curve.
F275W_EXTINCTION = {
    "eso486g021": 0.184, "ic247": 0.225, "ic559": 0.145, "ngc1291": 0.071, "ngc1313e": 0.597,
    "ngc1313w": 0.597, "ngc1433": 0.05, "ngc1510": 0.058, "ngc1512": 0.058, "ngc1512c": 0.058,
    "ngc1566": 0.05, "ngc1705": 0.044, "ngc2500": 0.221, "ngc3274": 0.132, "ngc3344": 0.181,
    "ngc3351": 0.152, "ngc3368": 0.138, "ngc3627": 0.182, "ngc3738": 0.057, "ngc4242": 0.067,
    "ngc4248": 0.107, "ngc4258n": 0.089, "ngc4258s": 0.089, "ngc4395": 0.094, "ngc4449": 0.106,
    "ngc4485": 0.119, "ngc4490": 0.119, "ngc45": 0.115, "ngc4594": 0.28, "ngc4605": 0.078, "ngc4656": 0.073,
    "ngc5194": 0.192, "ngc5195": 0.194, "ngc5238": 0.054, "ngc5253": 0.305, "ngc5457": 0.047,
    "ngc5457nw1": 0.047, "ngc5474": 0.058, "ngc5477": 0.06, "ngc5949": 0.129, "ngc628c": 0.385,
    "ngc628e": 0.385, "ngc6503": 0.175, "ngc6744": 0.235, "ngc7793e": 0.107, "ugc1249": 0.435,
    "ugc4305": 0.175, "ugc4459": 0.207, "ugc5139": 0.277, "ugc5340": 0.1, "ugc685": 0.314, "ugc695": 0.153,
    "ugc7242": 0.103, "ugc7408": 0.065, "ugca281": 0.081,
}  # fmt: skip
# The curve, as the extinction of NGC 628 in each band.
CURVE = {
    "F275W": 0.385,
    "F336W": 0.312,
    "F435W": 0.253,
    "F438W": 0.254,
    "F555W": 0.196,
    "F606W": 0.173,
    "F814W": 0.107,
}
UVIS_CURVE = CURVE | {"F555W": 0.200, "F814W": 0.108}
CURVE_AV = 0.192


def foreground_extinction(field: str, band: str, camera: str, av: float | None) -> float:
    """In magnitudes; from ``av`` if it is given. A galaxy's pointings share one value."""
    curve = UVIS_CURVE if camera == "WFC3/UVIS" else CURVE
    if band not in curve:
        raise C4Error(f"there is no foreground extinction for {band}. Set galaxy.bands.{band}.foreground_extinction.")
    if av is not None:
        return round(curve[band] * av / CURVE_AV, 3)
    same = [value for name, value in F275W_EXTINCTION.items() if galaxy_of(name) == galaxy_of(field)]
    if not same:
        raise C4Error(f"there is no foreground extinction for {field}. Set galaxy.archive.foreground_av to its A_V.")
    return round(curve[band] * same[0] / CURVE["F275W"], 3)
