import json
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import torch
from analytic import LIMIT, PLATEAU, WIDTH, clusters, true_completeness
from safetensors.torch import save_file
from scipy.special import logit

from c4dask.core.errors import C4Error
from c4train import Completeness, OutOfRangeWarning

SAMPLE = clusters(2000, np.random.default_rng(5))
PHYSICAL = {name: SAMPLE[name].to_numpy() for name in ("log_mass", "log_age", "av")}
MAGNITUDES = {band: SAMPLE[f"mag_{band}"].to_numpy().clip(15, 31) for band in ("F435W", "F555W", "F814W")}
NEAR_LIMIT = {"F435W": 24.3, "F555W": 23.9, "F814W": 23.3}


@pytest.fixture(scope="module")
def model(formula):
    return Completeness.load(formula)


def test_both_networks_learn_the_formula(model):
    truth = true_completeness(**PHYSICAL)
    for predicted in (model.physical(**PHYSICAL), model.photometric(MAGNITUDES)):
        assert np.percentile(np.abs(predicted - truth), 95) < 0.04


def test_inputs_broadcast_and_keep_their_kind(model):
    ages = [7, 8, 9]
    grid = model.physical(log_mass=[[4.0], [5.0]], log_age=ages, av=0.5)
    assert (type(grid), grid.shape) == (np.ndarray, (2, 3))
    assert model.physical(log_mass=5, log_age=9, av=0.5) == pytest.approx(grid[1, 2], abs=1e-6)
    tensor = model.physical(log_mass=torch.tensor([[4], [5]]), log_age=ages, av=0.5)
    assert torch.allclose(tensor, torch.tensor(grid).float(), atol=1e-5)
    assert model.physical(log_mass=[], log_age=7, av=0).shape == (0,)
    with pytest.raises(TypeError):
        model.physical(4.0, 7.0, 0.5)


def test_gradients_match_finite_differences(model):
    def leaves(*values):
        return [torch.tensor(value, dtype=torch.float64, requires_grad=True) for value in values]

    def physical(log_mass, log_age, av):
        return model.physical(log_mass=log_mass, log_age=log_age, av=av)

    def photometric(*magnitudes):
        return model.photometric(dict(zip(NEAR_LIMIT, magnitudes, strict=False)), estimate_missing=True)

    assert torch.autograd.gradcheck(physical, leaves([3.4, 3.9], [7.2, 7.9], 0.7))
    assert torch.autograd.gradcheck(photometric, leaves(*NEAR_LIMIT.values()))
    assert torch.autograd.gradcheck(photometric, leaves(24.3, 23.9))
    inputs = leaves(3.4, 7.0, 1.0)
    physical(*inputs).backward()
    assert inputs[0].grad == pytest.approx(2.5 * PLATEAU / (4 * WIDTH), rel=0.2)


def test_a_mass_given_for_a_log_mass_cannot_pass(model):
    with pytest.warns(OutOfRangeWarning, match="log_mass, such as 10000"):
        assert np.isnan(model.physical(log_mass=1e4, log_age=7, av=0))
    with pytest.warns(OutOfRangeWarning, match="av"):
        dusty, dustier = model.physical(log_mass=4.3, log_age=7, av=[3.5, 4.5])
    assert dustier == pytest.approx(dusty, abs=1e-6)
    assert dusty == pytest.approx(true_completeness(4.3, 7, 3), abs=0.08)


def test_empty_values_give_nan_and_spare_the_other_rows_gradients(model):
    masked = np.ma.masked_array([4.0, 4.0], [True, False])
    assert list(np.isnan(model.physical(log_mass=masked, log_age=7, av=0))) == [True, False]
    av = torch.tensor(1.0, requires_grad=True)
    model.physical(log_mass=[np.nan, 3.4], log_age=7, av=av).nansum().backward()
    assert av.grad < -0.3


def test_a_missing_band_is_estimated_only_on_request(model):
    others = {"f435w": 24.3, "F814W": 23.3}
    with pytest.raises(C4Error, match="no magnitude for F555W"):
        model.photometric(others)
    with pytest.raises(C4Error, match="Did you mean F555W"):
        model.photometric(others | {"F556W": 23})
    assert np.isnan(model.photometric(others | {"F555W": np.nan}))
    estimated = model.photometric(others | {"F555W": [np.nan, 23.9]}, estimate_missing=True)
    assert estimated[0] == pytest.approx(estimated[1], abs=0.01)
    assert np.isnan(model.photometric({"F555W": np.nan}, estimate_missing=True))


def test_averaging_over_extinction(model):
    expected = 0.75 * true_completeness(3.4, 7, 0.2) + 0.25 * true_completeness(3.4, 7, 2)
    averaged = model.averaged_over_av(log_mass=3.4, log_age=7, av=[0.2, 2], weights=[3, 1])
    assert averaged == pytest.approx(expected, abs=0.03)


def test_limits(model):
    half, ninety = (LIMIT - WIDTH * logit(level / PLATEAU) for level in (0.5, 0.9))
    assert model.magnitude_limit() == pytest.approx(half, abs=0.05)
    assert model.magnitude_limit(0.9) == pytest.approx(ninety, abs=0.25)
    assert np.isnan(model.magnitude_limit(0.995))
    expected = 3 + (24 - half + 1.6 * np.array([0, 2]) + 1) / 2.5
    assert model.mass_limit(log_age=[7, 9], av=1) == pytest.approx(expected, abs=0.04)


def test_many_predictions_take_little_more_memory_than_their_result(model):
    tracemalloc.start()
    result = model.physical(log_mass=np.linspace(2, 7, 1000)[:, None], log_age=np.linspace(6, 10, 1000), av=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.5 * result.nbytes


def test_a_model_file_works_away_from_its_run(formula, model):
    copy = Completeness.load(shutil.copy(formula / "models/photometric.safetensors", "mine.c4"))
    assert copy.photometric(NEAR_LIMIT) == model.photometric(NEAR_LIMIT)
    assert (copy.bands, copy.magnitude_system, copy.simulated) == (list(NEAR_LIMIT), "vega", True)
    assert model.ranges["av"] == pytest.approx((0, 3), abs=0.01)
    with pytest.raises(C4Error, match="no physical network"):
        copy.physical(log_mass=4, log_age=7, av=0)


def test_damaged_foreign_and_newer_files_are_refused(formula):
    Path("cut").write_bytes((formula / "models/physical.safetensors").read_bytes()[:-50])
    torch.save({"weights": torch.zeros(3)}, "pickled")
    save_file({"a": torch.zeros(1)}, "newer", {"c4": json.dumps({"format_version": 99})})
    for name, named in (("cut", "damaged"), ("pickled", "not a C-4 model"), ("newer", "Upgrade"), (".", "no model")):
        with pytest.raises(C4Error, match=named):
            Completeness.load(name)
