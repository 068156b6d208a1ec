"""The sentences of the methods paragraph that say where the completeness came from."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from c4dask.photometry import cuts
from c4train.jobs.passage import Cite, Code, Piece, listing, number

About = Mapping[str, Any]
ISOCHRONES = {
    "mist": ("MIST v2.5, rotating at 0.4 of break-up", Cite("Dotter2016", "Choi2016", "Dotter2026")),
    "parsec": ("PARSEC as FSPS distributes it, with MIST's bolometric corrections", Cite("Bressan2012", "Choi2016")),
}
PLACEMENTS = {"light": "in proportion to the galaxy's smoothed light", "uniform": "evenly"}


def of_the_survey(about: About, rows: int) -> Iterator[Piece]:
    """``about`` is the metadata of the run's table of tests, which has so many ``rows``."""
    if "ingested" in about:
        yield from _ingested(about, rows)
        return
    if about["simulated"]:
        yield "The field is simulated, and no real pixel was used. "
    elif about["config"]["galaxy"].get("archive"):
        yield from ("The images are those of LEGUS", Cite("Calzetti2015", "Adamo2017"), ". ")
    system = "AB" if about["magnitude_system"] == "ab" else "Vega"
    yield f"We adopted a distance modulus of {about['field']['distance_modulus']:g}, and magnitudes are in the "
    yield f"{system} system. "
    if "stated" in about:
        yield from _stated(about["stated"])
    else:
        yield from _injections(about, rows)
        yield from _pipeline(about)
    yield from _cuts(about)


def of_the_stars(library: About, isochrones: Sequence[str]) -> Iterator[Piece]:
    """The end of a sentence whose subject is some model clusters."""
    if library["name"] != "builtin":
        yield from ("were made with SLUG", Cite("Krumholz2015"), ", and ") if library["name"] == "slug" else ()
        yield from ("were read from ", Code(Path(library["path"]).name))
        yield ", so their stellar models, initial mass function and extinction law are those of that library. "
        return
    yield "were filled with stars drawn at random from a Chabrier initial mass function"
    yield from (Cite("Chabrier2005"), " over 0.08 to 120 M☉, on the isochrones of ")
    for index, name in enumerate(isochrones):
        yield from (", and of " if index else "", *ISOCHRONES[name])
    yield from (". Their dust follows the Milky Way's extinction curve with R_V = 3.1", Cite("Fitzpatrick1999"), ". ")
    gas = library["nebular"]
    if gas["fraction"] and library["log_age"][0] < gas["max_log_age"]:
        yield f"Those younger than {10 ** (gas['max_log_age'] - 6):.3g} Myr have nebular light, which suffers "
        yield f"{gas['extinction_factor']:g} times the stars' extinction. "


def _ingested(about: About, rows: int) -> Iterator[Piece]:
    yield "The completeness rests on artificial-star tests that another program made, which we read from "
    yield Code(Path(about["ingested"]["file"]).name)
    yield f"; {rows:,} of them form the training set. The rule for a recovery was: {about['ingested']['recovered']}. "


def _stated(stated: About) -> Iterator[Piece]:
    yield f"The completeness was stated, and not measured by C-4 on images: it is {stated['completeness']}. "
    yield "It was taken to be the same for clusters of every size and place. "
    origins = _bands_by_value(stated["noise"])
    yield f"The photometric noise came from {'; from '.join(origins)}. "


def _injections(about: About, rows: int) -> Iterator[Piece]:
    config = about["config"]
    injection = config["injection"]
    placement = injection.get("placement", "light")
    yield f"We measured the completeness by adding {rows:,} artificial clusters to the images in "
    yield f"{listing(about['bands'])}, placed {PLACEMENTS.get(placement, 'in proportion to a map of our own')}. "
    match injection.get("profile", "eff"):
        case "eff":
            yield from ("Each had an EFF profile", Cite("Elson1987"), f" with η = {injection['eta']:g}")
        case "king":
            yield from (
                "Each had a King profile",
                Cite("King1962"),
                f" of concentration {injection['concentration']:g}",
            )
        case _:
            yield "Each was a point source"
    yield ", was convolved with the point spread function (PSF), and was given Poisson noise. "
    if psfs := about.get("psfs"):
        origins = _bands_by_value({band: _psf(origin) for band, origin in psfs.items()})
        yield f"The PSF was {'; '.join(origins)}. "


def _psf(origin: str) -> str:
    if re.fullmatch(r"\d+ stars", origin):
        return f"built from {origin} of the image"
    return origin if origin.startswith("a model of") else f"that of the file {origin},"


def _bands_by_value(values: Mapping[str, str]) -> list[str]:
    """Each distinct value, with the bands that have it."""
    bands: dict[str, list[str]] = {}
    for band, value in values.items():
        bands.setdefault(value, []).append(band)
    if len(bands) == 1:
        return [f"{value.rstrip(',')}{', in every band' if len(values) > 1 else ''}" for value in bands]
    return [f"{value} in {listing(names)}" for value, names in bands.items()]


def _pipeline(about: About) -> Iterator[Piece]:
    config = about["config"]
    if config["engine"]["name"] == "external":
        yield "Our own pipeline, outside C-4, detected and measured them. "
        return
    if about.get("host_subtracted"):
        yield "A smooth model of the host galaxy was subtracted from each band. "
    detection = config["detection"]
    yield from ("Sources were detected with SEP", Cite("Bertin1996", "Barbary2016"))
    if detection.get("sextractor_config"):
        yield from (" under the settings of ", Code(Path(detection["sextractor_config"]).name))
    else:
        yield f" as {detection['min_area']} or more pixels above {detection['threshold']:g}σ"
    yield ", and measured by aperture photometry. "
    if config["selection"].get("mask_artefacts"):
        yield "Edges, noisy patches and bright stars were masked. "
    if mask := config["galaxy"].get("mask"):
        yield from ("The area was limited by the mask ", Code(Path(mask).name), ". ")


def _cuts(about: About) -> Iterator[Piece]:
    if "cuts" not in about:
        yield from ("The cuts were those of ", Code(f"selection={about['config']['selection']['name']}"), ". ")
        return
    selection = cuts.Cuts.from_record(about["cuts"])
    needs = [words for cut in selection.cuts for words in _needs(cut, about)]
    if needs:
        yield f"To enter the catalogue, a source needed {'; '.join(needs)}. "
    if where := selection.of_kind(cuts.WrittenCut).where:
        yield from ("Each source had to satisfy ", Code(where.text), ". ")
    if about.get("classifier"):
        yield "Each source also had to be accepted by our own classifier. "


def _needs(cut: cuts.Cut, about: About) -> Iterator[str]:
    bands = about["bands"]
    reference = about["reference_band"]

    def one_of_each(groups: cuts.Groups) -> str:
        return listing([f"in {' or '.join(bands[index] for index in group)}" for group in groups])

    match cut:
        case cuts.ConcentrationCut(low, high) if low is not None or high is not None:
            inner, outer = about["config"]["photometry"]["ci_apertures"]
            ends = [f"{words} {end:.3g}" for words, end in (("at least", low), ("at most", high)) if end is not None]
            yield (
                f"a concentration index (CI, the {reference} magnitude within {inner:g} px less that within "
                f"{outer:g} px) of {listing(ends)}"
            )
        case cuts.ErrorCut(error, groups) if groups:
            yield f"{_good(error)} {one_of_each(groups)}"
        case cuts.BandsCut(error, groups, fewest):
            if groups:
                yield f"{_good(error)} {one_of_each(groups)}"
            if fewest:
                yield f"{_good(error)} in at least {fewest} of the bands"
        case cuts.MagnitudeCut(limit) if limit:
            allowance = f" + {number(limit.slope)} (CI − {number(limit.ci)})" if limit.slope else ""
            yield f"{reference} ≤ {limit.magnitude:.2f}{allowance}"
        case cuts.BrightCut(brightest) if brightest is not None:
            yield f"{reference} ≥ {brightest:.2f}"


def _good(max_error: float | None) -> str:
    return "a measurement" if max_error is None else f"an error of at most {max_error:g} mag"
