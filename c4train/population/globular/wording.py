"""A fit of globular clusters in words: its answers, and the reasons to doubt it."""

from collections.abc import Iterator

from c4train.population.results.answers import estimates_of, labelled
from c4train.population.results.stored import FitResult, found_nothing
from c4train.quoting import Answer

LABELS = {
    "turnover": "Turnover magnitude in {band} ({system})",
    "width": "Width of the luminosity function (mag)",
    "total_clusters": "Globular clusters in the field, seen or not",
    "specific_frequency": "Specific frequency of those clusters",
    "colour": "Peak in {colour} ({system})",
    "blue_colour": "Blue peak in {colour} ({system})",
    "red_colour": "Red peak in {colour} ({system})",
    "half_number_radius": "Radius that holds half of the system (arcsec)",
}
# A turnover that lies this many magnitudes past the limit was not seen.
UNSEEN_TURNOVER = 0.5


def answers(result: FitResult) -> list[Answer]:
    if found_nothing(result):
        return [Answer("Globular clusters", "none detected")]
    estimates = estimates_of(result)
    words = result["globular"] | {"system": "AB" if result["magnitude_system"] == "ab" else "Vega"}
    found = {
        name: labelled(label.format(**words), estimates[name], result["truth"].get(name))
        for name, label in LABELS.items()
        if name in estimates
    }
    # The verdict vouches only for the luminosity function and the number.
    failing = " ".join(result["goodness_of_fit"]["failing"])
    for axis, names in ((" − ", ("colour", "blue_colour", "red_colour")), ("distance", ("half_number_radius",))):
        for name in found.keys() & names if axis in failing else ():
            found[name] = found[name]._replace(note="rough, since its histogram fails")
    return list(found.values())


def doubts(result: FitResult) -> Iterator[str]:
    if found_nothing(result):
        yield (
            "the sources do not gather round the centre, so they cannot be told from stars and background galaxies, "
            "and no globular cluster is claimed. Check galaxy.centre. If you know that the catalogue holds only "
            "clusters, set contaminants=none"
        )
    turnover = result["parameters"]["turnover"]["value"]
    limit = result["limit"]
    if turnover > limit + UNSEEN_TURNOVER:
        yield (
            f"the turnover, at {turnover:.1f}, lies well past the 50% limit of {limit:.1f}, so it and the total number "
            "are extrapolations. Quote them with that caveat, or use deeper images"
        )
    if result["samples"][0]["stated"]:
        return
    if "distance" not in result["functions"]:
        yield (
            "the catalogue has no positions, so the clusters are taken to be spread like the injections, and are "
            "hard to tell from contaminants. Add x and y"
        )
    elif "specific_frequency" in result["derived"]:
        reach = result["functions"]["distance"]["at"][-1]
        if result["parameters"]["half_number_radius"]["value"] > reach / 4:
            yield (
                "much of the cluster system lies outside the field, and is not counted. Give the host_magnitude of the "
                "field alone, or quote the specific frequency as a lower limit"
            )
