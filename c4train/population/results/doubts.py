"""The reasons to doubt a fit of any kind, as sentences."""

import math
from collections.abc import Iterator

from c4train.population.data.own_pixels import MagnitudeCheck
from c4train.population.inference.goodness import OWN_BINS
from c4train.population.results.answers import estimates_of
from c4train.population.results.stored import FitResult, Goodness, SampleRecord

# Candidates that nobody inspected matter if they are more than this share of the clusters.
UNINSPECTED = 0.05
# So does a difference of this size between the shares of the catalogue and of the model that lack a band.
LACKING = 0.08
# And this factor between the sources past the faint limit and those predicted, if they differ by so many.
PAST_THE_LIMIT = 2.0
MANY = 50
# The corrections that count as large: in ln of the completeness, in magnitudes, as a share and as a factor.
LARGE_DEPTH = 0.25
LARGE_OFFSET = 0.08
LARGE_SHIFT = 0.15
LARGE_SHARE = 0.1
LARGE_WIDENING = 1.05


def of_the_magnitudes(name: str, check: MagnitudeCheck | None) -> Iterator[str]:
    if check and check["problem"]:
        offsets = ", ".join(f"{offset:+.2f} in {band}" for band, offset in check["offsets"].items())
        yield (
            f"the magnitudes of {name} differ from ours for the same sources by {offsets}: {check['problem']}. "
            "Do not trust the fit until they agree"
        )


def of_the_fit(result: FitResult) -> Iterator[str]:
    goodness = result["goodness_of_fit"]
    if goodness["is_poor"]:
        yield _poor_fit(goodness)
    if not goodness["is_testable"]:
        yield "the goodness of fit cannot be tested with so few clusters. Look at the report's residuals"
    sampler = result["convergence"]
    if not sampler["converged"]:
        yield (
            f"the sampler has not converged (R-hat {sampler['r_hat']:.2f}, {sampler['effective_draws']:.0f} draws), "
            "so the intervals are rough. Raise sampler.max_steps, or fit a simpler population"
        )
    if not sampler["is_settled"]:
        yield (
            f"the best fit did not settle in {sampler['rounds']} rounds, so another seed may give another result. That "
            "usually means a poor fit. Otherwise, raise library_size"
        )


def _poor_fit(goodness: Goodness) -> str:
    worst = "; ".join(
        f"{cell['observed']} sources for {cell['predicted']:.1f} predicted at {cell['where']}"
        for cell in goodness["worst_cells"][:2]
    )
    failing = list(dict.fromkeys(name.removeprefix(OWN_BINS) for name in goodness["failing"]))
    signs = [f"{name} lies far outside its prior" for name in goodness["strained"]]
    if failing:
        signs.append(f"it fails in these histograms: {'; '.join(failing)}")
    opening = "this is a poor fit" if goodness["verdict"] == "poor" else "the fit is usable but not good"
    advice = "Check that the run's cuts are the survey's, and try another population"
    if "likeliest_cause" in goodness:
        advice = f"The likeliest cause is {goodness['likeliest_cause']}"
    since = ", and ".join(signs) or "its residuals are too large"
    return f"{opening}, since {since}. The worst bins have {worst}. {advice}"


def large_corrections(result: FitResult) -> Iterator[str]:
    """What the fit changed so much that a paper must say so."""
    parameters = result["parameters"]
    for band in dict.fromkeys(band for sample in result["samples"] for band in sample["bands"]):
        depth, offset = (parameters.get(f"{kind}_{band}") for kind in ("depth", "offset"))
        if depth and abs(depth["value"]) > LARGE_DEPTH:
            yield f"the fit multiplied the completeness at the limit in {band} by {math.exp(depth['value']):.2f}"
        if offset and abs(offset["value"]) > LARGE_OFFSET:
            yield f"the fit shifted the stellar models in {band} by {offset['value']:+.2f} mag"
    shift = parameters.get("limit_shift")
    if shift and abs(shift["value"]) > LARGE_SHIFT:
        yield f"the fit moved the stated completeness by {shift['value']:+.2f} mag"
    contaminants = estimates_of(result).get("contaminant_share")
    if contaminants and contaminants["value"] > LARGE_SHARE:
        yield f"the fit took {contaminants['value']:.0%} of the sources for contaminants"
    widening = result["goodness_of_fit"]["errors_widened_by"]
    if widening >= LARGE_WIDENING:
        yield f"the errors were widened by a factor of {widening:.2f} for the misfit"


def of_a_sample(sample: SampleRecord) -> Iterator[str]:
    name = sample["catalogue"]
    more = sample["more_injections"]
    if more:
        yield (
            f"the injections of {sample['title']} are as noisy as a catalogue of {sample['effective_injections']:,.0f} "
            f"clusters, which widens the errors. Make {more:,} more, with campaign.train_clusters="
            f"{sample['injections'] + more}. With c4 analyse, raise max_injections to that too"
        )
    if sample["uninspected"] > UNINSPECTED * sample["clusters_used"]:
        yield (
            f"{sample['uninspected']:,} rows of {name} pass the cuts but were never inspected, so the clusters among "
            "them are missing. Set where= to the part that was inspected"
        )
    for band, share in sample["lacking"].items():
        if abs(share["observed"] - share["predicted"]) > LACKING:
            yield (
                f"{share['observed']:.0%} of {name} has no {band}, but {share['predicted']:.0%} of the injections, "
                "which can make the fit look poor. If the two do not cover the same area, leave that band out"
            )
    if sample["faint_limit"]:
        yield from _past_the_limit(name, sample["faint_limit"]["fainter"])
    if sample["simulated"] and not (sample["catalogue_is_simulated"] or sample["magnitude_check"]):
        yield (
            f"the completeness is that of {sample['title']}, not of real images. For a measurement, run C-4 on the "
            "catalogue's own images"
        )


def _past_the_limit(name: str, fainter: dict[str, float]) -> Iterator[str]:
    fewer, more = sorted(fainter.values())
    if more > max(PAST_THE_LIMIT * fewer, fewer + MANY):
        yield (
            f"past the faint limit, {name} has {fainter['observed']:,} sources, where the fit predicts "
            f"{fainter['predicted']:,.0f}. They are not fitted, but check the survey's limit, and "
            "galaxy.distance_modulus if that limit is an absolute magnitude"
        )
