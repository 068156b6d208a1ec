"""The population fit under real conditions: inspection by eye, contaminants, and stars that are not our models'."""

import numpy as np
import pandas as pd

from benchmarks import mocks
from benchmarks.fits import Mocks, fit_all, summarise

COUNT, SIZE = 1, 3000
# The fit was tuned on mocks of other seeds.
SEED = 50


def run(out):
    made, random = Mocks(out), np.random.default_rng(SEED)
    stars = mocks.contaminants(made.survey, COUNT * SIZE // 2, SEED)

    def with_stars(catalogue, count, **classes):
        return pd.concat(
            [catalogue.assign(**dict.fromkeys(classes, 1)), stars.sample(count, random_state=random).assign(**classes)]
        )

    cases = {
        "an inspector who rejects faint and diffuse clusters": (
            "mist",
            1.53,
            lambda each: mocks.inspected(each, random),
        ),
        "an inspector who rejects only contaminants": (
            "mist",
            1,
            lambda each: with_stars(each, SIZE // 2, **{"class": 4}),
        ),
        "no inspector, and a quarter of contaminants": ("mist", 0.75, lambda each: with_stars(each, SIZE // 4)),
        "PARSEC alone": ("parsec", 1, lambda each: each),
        "Bruzual & Charlot's colours": ("bc03", 1, lambda each: each),
    }
    for number, (case, (models, scale, change)) in enumerate(cases.items()):
        catalogues = made.catalogues(
            f"condition {number}", COUNT, round(scale * SIZE), seed=SEED + number, stars=models
        )
        summarise(case, fit_all([(out / "analyse", change(each))] for each in catalogues.listed), catalogues)
