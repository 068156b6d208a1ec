import os
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from analytic import FAST, true_completeness, write_run
from filelock import FileLock
from support import refusal, start, succeed

from c4dask.core.errors import C4Error
from c4dask.tables.files import read_json
from c4train import Completeness
from c4train.networks.lightning import learning_rate_factor
from c4train.networks.rows import stratified_split

BRIGHT = {"log_mass": 6, "log_age": 7, "av": 0}


def fit(*words):
    return succeed("c4train.fit", "out=.", *FAST, "training.epochs=10", *words)


def test_the_split_is_stratified_and_keeps_its_validation_part_at_any_size():
    labels = np.arange(1000) < 100
    training, validation = stratified_split(labels, 0.2, 1, 0)
    assert sorted([*training, *validation]) == list(range(1000))
    assert (len(validation), labels[validation].sum()) == (200, 20)
    fewer, same = stratified_split(labels, 0.2, 0.1, 0)
    assert (len(fewer), labels[fewer].sum(), set(same)) == (80, 8, set(validation))


def test_the_rate_warms_up_and_then_falls_as_a_cosine():
    factors = [learning_rate_factor(step, 1000, 0.1) for step in (0, 49, 99, 550, 1000)]
    assert factors == pytest.approx([0.01, 0.5, 1, 0.5, 0])


def test_the_seed_decides_the_network():
    write_run(".", 2000)
    results = []
    for seed in (0, 1, 0):
        fit("network=physical", f"seed={seed}")
        results.append(Completeness.load(".").physical(**BRIGHT))
    assert results[0] == results[2] != results[1]


@pytest.mark.parametrize(
    ("rows", "edit", "named"),
    [
        (2000, lambda table: table.assign(recovered=True), "only one class"),
        (2000, lambda table: table.assign(recovered=False), "only one class"),
        (50, lambda table: table, "too few rows"),
        (2000, lambda table: table.assign(av=np.nan), "empty or infinite values in av"),
    ],
)
def test_a_table_that_cannot_be_learned_is_refused(rows, edit, named):
    write_run(".", rows, edit)
    assert named in refusal("c4train.fit", "out=.")
    assert not Path("models").exists()


def test_an_extra_input_is_learned_and_required():
    write_run(".", edit=lambda table: table.assign(recovered=table.recovered & (table.r_eff > 2)))
    fit("network=physical", "training.extra_inputs=[r_eff]")
    model = Completeness.load(".")
    assert model.physical(**BRIGHT, r_eff=[1, 6]) == pytest.approx([0, 0.95], abs=0.04)
    with pytest.raises(C4Error, match="takes log_mass, log_age, av, r_eff"):
        model.physical(**BRIGHT)
    assert "no column feh" in refusal("c4train.fit", "out=.", "training.extra_inputs=feh")


def test_confused_recoveries_can_be_left_out():
    def confuse(table):
        confused = (table.cluster_id % 4 == 0) & (table.mag_F555W > 26)
        return table.assign(recovered=table.recovered | confused, confused=confused)

    write_run(".", edit=confuse)
    for treatment, floor in (("keep", 0.25), ("drop", 0)):
        fit("network=physical", f"training.confused={treatment}")
        assert Completeness.load(".").physical(log_mass=2.5, log_age=9, av=2) == pytest.approx(floor, abs=0.03)


@pytest.mark.slow
def test_an_ensembles_spread_is_the_size_of_its_error():
    write_run(".", 3000)
    fit("network=physical", "training.ensemble=5", "training.epochs=60")
    ages = np.linspace(6.2, 9.8, 40)[:, None]
    inputs = {"log_mass": 3.4 + 0.64 * (ages - 7) + np.linspace(-0.2, 0.5, 8), "log_age": ages, "av": 1}
    mean, spread = Completeness.load(".").physical(**inputs, return_std=True)
    assert 0.4 < np.sqrt(np.mean((mean - true_completeness(**inputs)) ** 2) / np.mean(spread**2)) < 2.5


def test_a_model_of_an_older_table_is_not_used_unasked():
    write_run(".", 2000)
    fit()
    write_run(".", 2001)
    assert "has changed since" in refusal("c4train.evaluate", "out=.")
    succeed("c4train.evaluate", "out=.", "model=models")


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_and_a_diverged_trial_loses():
    write_run(".", 3000)
    grid = "training.learning_rate=1e30,1e-6,0.02", "training.weight_decay=0.001,0.1"
    words = "out=.", "+sweep=lr_wd", *FAST[:2], "training.epochs=25", *grid
    sweep, folder = start("c4train.fit", *words), Path("sweeps/lr_wd")
    while len(list(folder.glob("*.safetensors"))) < 2:
        assert sweep.poll() is None, sweep.communicate()
        time.sleep(0.01)
    os.killpg(sweep.pid, signal.SIGINT)
    assert (sweep.communicate()[1].count("\n"), sweep.returncode) == (1, 130)
    assert not Path("models").exists()

    finished = {path: path.stat().st_mtime_ns for path in folder.glob("[!.]*.json")}
    assert succeed("c4train.fit", *words).count("done already") == len(finished) < 12
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    trials = read_json(folder / "trials.json")["trials"]
    assert [trial["diverged"] for trial in trials] == [trial["learning_rate"] == 1e30 for trial in trials]
    assert len(trials) == 12
    for name, about in Completeness.load(".").provenance.items():
        losses = [trial["validation_loss"] for trial in trials if trial["network"] == name and not trial["diverged"]]
        assert (about["validation_loss"], about["training"]["learning_rate"]) == (min(losses), 0.02)
        assert len(about["losses"][0]["validation"]) == 25


@pytest.mark.slow
def test_the_papers_grid_has_24_trials_and_is_shared_between_processes():
    write_run(".", 200)
    words = "out=.", "+sweep=lr_wd", "network=physical", "training.hidden=4", "training.epochs=1"
    succeed("c4train.fit", *words)
    records = sorted(Path("sweeps/lr_wd").glob("physical-*.json"))
    assert len(records) == 24
    records[0].unlink()
    with FileLock(records[0].with_name(f".{records[0].stem}.lock")):
        assert "1 trial(s) are running elsewhere" in succeed("c4train.fit", *words)


def test_the_sample_size_sweep_stops_at_the_tables_size_and_installs_nothing():
    write_run(".", 12_000)
    fit("+sweep=sample_size", "network=physical", "training.epochs=2")
    sizes = [trial["training_rows"] for trial in read_json(Path("sweeps/sample_size/trials.json"))["trials"]]
    assert sorted(sizes) == pytest.approx([4000, 8000, 9600], abs=1)
    assert not Path("models").exists()


@pytest.mark.slow
def test_weights_put_right_what_the_network_cannot_see():
    """Compact clusters are always lost. They are a fifth of the rows, but by their weight a half of the library."""

    def edit(table):
        compact = table.r_eff <= 2
        return table.assign(recovered=table.recovered & ~compact, weight=np.where(compact, 4, 1) * 10 ** (table.av / 3))

    write_run(".", edit=edit)
    fit()
    model = Completeness.load(".")
    assert model.physical(**BRIGHT) == pytest.approx(0.95 / 2, abs=0.05)
    assert model.photometric({"F435W": 20.3, "F555W": 20, "F814W": 19.55}) == pytest.approx(0.95 / 2, abs=0.05)
    succeed("c4train.evaluate", "out=.")
    test = pd.read_parquet("test.parquet")
    errors = (model.physical(**test[["log_mass", "log_age", "av"]]) - test.recovered) ** 2
    brier = read_json(Path("validation.json"))["estimators"]["physical"]["brier_score"]
    assert brier == pytest.approx(np.average(errors, weights=test.weight))
