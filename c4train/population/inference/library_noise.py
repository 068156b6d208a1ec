"""How far another draw of the library would move the best fit (equation 38)."""

import numpy as np

from c4train.population.inference import tuning
from c4train.population.inference.likelihood import Likelihood
from c4train.population.inference.optimiser import Peak, count_slopes


def library_noise(likelihood: Likelihood, peak: Peak) -> dict[str, float]:
    """For each of the population's own parameters, in units of its error."""
    model = peak.model
    trial = peak.trial
    covariance = np.linalg.inv(peak.curvature)
    slopes = count_slopes(likelihood, model, peak.z)
    pull = likelihood.inverse_covariance_times(likelihood.target[:, None] - likelihood.expected(trial))
    noises = {}
    for parameter in model.population.parameters():
        index = list(model.parameters).index(parameter.name)
        # The step of all parameters that goes with one error in this one.
        direction = covariance[index] / np.sqrt(covariance[index, index])
        stepped = model.trial(peak.z + tuning.STEP * direction)
        push = likelihood.inverse_covariance_times(slopes @ direction[:, None])
        variance = 0.0
        for prediction, own_pull, own_push in zip(likelihood.predictions, pull, push, strict=True):
            # A last zero stands for the function that counts every row.
            vectors = np.vstack([np.hstack([own_pull, own_push]), np.zeros(2)]).astype(np.float32)
            for part, rows in zip(prediction.parts, prediction.rows, strict=True):
                weights, moved = (rows.weights(each) for each in (trial, stepped))
                weights *= trial.values[part.count_name] / weights.sum()
                moved *= stepped.values[part.count_name] / moved.sum()
                row_pull, row_push = (rows.design @ vectors).T
                influence = row_pull * (moved - weights) / tuning.STEP - row_push * weights
                influence -= weights * influence.sum() / weights.sum()
                variance += float((np.bincount(part.column("origin").astype(int), influence) ** 2).sum())
        noises[parameter.name] = float(np.sqrt(variance))
    return noises
