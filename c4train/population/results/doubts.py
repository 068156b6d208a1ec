"""The reasons to doubt a fit of any kind, as sentences."""

from collections.abc import Iterator

from c4train.population.data.own_pixels import MagnitudeCheck
from c4train.population.inference.goodness import ALL_TOGETHER, OWN_BINS
from c4train.population.results.stored import FitResult, Goodness, SampleRecord

# Candidates that nobody inspected matter if they are more than this share of the clusters.
UNINSPECTED = 0.05
# So does a difference of this size between the shares of the catalogue and of the model that lack a band.
LACKING = 0.08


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
    causes = [f"{name} lies far outside its prior" for name in goodness["strained"]]
    if failing:
        causes.append(f"it fails in these histograms: {'; '.join(failing)}")
    only_sizes = {"CI" in name for name in failing if name != ALL_TOGETHER} == {True}
    first = "The concentration index (CI) is a size, so check the PSF first. Then check" if only_sizes else "Check"
    return (
        f"this is a poor fit, since {', and '.join(causes) or 'its residuals are too large'}. The worst bins have "
        f"{worst}. {first} that the run's cuts are the survey's, and try another population"
    )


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
                "which can make the fit look poor. If the images' coverage is not the catalogue's, leave that band out"
            )
    if sample["simulated"] and not (sample["catalogue_is_simulated"] or sample["magnitude_check"]):
        yield (
            f"the completeness is that of {sample['title']}, not of real images. For a measurement, run C-4 on the "
            "catalogue's own images"
        )
