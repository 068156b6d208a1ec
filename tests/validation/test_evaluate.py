import shutil

import numpy as np
import pandas as pd
import pytest
from analytic import completeness_at
from support import succeed

from c4dask.tables.files import read_json
from c4train import Completeness
from c4train.validation.scores import binomial_errors, calibration_error


def test_scores_are_those_of_a_plain_calculation(formula, tmp_path):
    shutil.copytree(formula, "run")
    succeed("c4train.evaluate", "out=run")
    result, test = read_json(tmp_path / "run/validation.json"), pd.read_parquet("run/test.parquet")
    test["p"] = Completeness.load("run").physical(log_mass=test.log_mass, log_age=test.log_age, av=test.av)
    clusters = test.groupby("cluster_id").mean()
    errors, scores = (clusters.p - clusters.recovered).abs(), result["estimators"]
    young = errors[(10**clusters.log_age < 3e6) & (clusters.log_mass < 3.5)]
    for group, values in (("all", errors), ("young_low_mass", young)):
        assert list(scores["physical"][group].values()) == pytest.approx(np.percentile(values, [50, 90, 95]), abs=1e-5)
    assert scores["physical"]["brier_score"] == pytest.approx(((test.p - test.recovered) ** 2).mean())
    means = clusters.recovered.groupby(pd.cut(clusters.log_mass, 20)).mean()
    assert result["binned"]["log_mass"]["p_true"] == pytest.approx(list(means))

    # Here the truth is a logistic curve: that estimator is exact, and its errors are the floor.
    truth = completeness_at(test.mag_F555W)
    assert scores["logistic"]["brier_score"] == pytest.approx((truth * (1 - truth)).mean(), rel=0.05)
    assert scores["logistic"]["all"]["p95"] == pytest.approx(result["binomial_floor"]["all"]["p95"], abs=0.02)
    assert scores["physical"]["brier_score"] < scores["grid"]["brier_score"] < 0.08


def test_the_floor_and_the_calibration_error():
    assert np.percentile(binomial_errors(np.full(500, 0.5), np.full(500, 10_000)), 95) == pytest.approx(
        0.0098, abs=3e-4
    )
    predicted, recovered = np.repeat([0.2, 0.9], 100), np.concatenate([np.arange(100) < 30, np.arange(100) < 60])
    assert calibration_error(predicted, recovered, 10) == pytest.approx((0.1 + 0.3) / 2)
