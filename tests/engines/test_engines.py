"""The window engine against the frame engine, and what the tables hold."""

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from support import injections, needs_data, ngc1261, succeed

from c4dask.tables.parquet import read_about


def both_engines(pool, *words):
    for engine in ("window", "frame"):
        succeed("c4dask.run", *words, *pool, f"engine={engine}", f"out={engine}")
    return injections("window"), injections("frame")


def assert_agreement(window, frame, name):
    same = (window.recovered == frame.recovered).mean()
    print(
        f"{name}: {same:.4%} of {len(window):,} labels agree; "
        f"means {window.recovered.mean():.4f}, {frame.recovered.mean():.4f}"
    )
    assert window[["cluster_id", "x", "y"]].equals(frame[["cluster_id", "x", "y"]])
    assert 0.1 < frame.recovered.mean() < 0.9
    assert same >= 0.997
    assert abs(window.recovered.mean() - frame.recovered.mean()) <= 0.002
    assert (window.lost_at == frame.lost_at).mean() >= 0.995


def sized(clusters):
    return f"library.size={clusters + 600}", f"campaign.train_clusters={clusters}", "campaign.test_clusters=0"


@pytest.mark.slow
def test_engines_agree_on_the_demo_field(pool):
    assert_agreement(*both_engines(pool, *sized(10_000)), "demo")


@needs_data
@pytest.mark.slow
def test_engines_agree_on_real_frames(tmp_path, pool):
    assert_agreement(*both_engines(pool, *ngc1261(tmp_path), *sized(10_000)), "NGC 1261")


@pytest.mark.parametrize(
    "words",
    [
        ("detection.mesh_filter=3", "detection.mesh=24"),
        ("detection.kernel=[[1,2,1],[2,4,2],[1,2,1]]", "detection.threshold=3"),
        ("library.radii.continuous=true", "library.log_mass=[3,7]", "library.av=[1,3]"),
    ],
)
def test_engines_agree_under_other_settings(toy, pool, words):
    assert_agreement(*both_engines(pool, *toy, "campaign.train_frames=100", *words), words[0])


@pytest.mark.parametrize(
    "words", [("cluster.workers=1", "store.chunk=64"), ("cluster.workers=2", "engine.task_size=37")]
)
def test_the_table_depends_on_the_seed_alone(toy, toy_table, words):
    succeed("c4dask.run", *toy, *words, "out=run")
    pd.testing.assert_frame_equal(injections("run"), toy_table, check_exact=True)


def test_a_scheduler_of_the_users_own_gives_the_same_table(toy, toy_table, tmp_path):
    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}, "silence_logs": 50}
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", local_directory=tmp_path, **quiet
    ) as cluster:
        succeed("c4dask.run", *toy, "cluster=existing", f"cluster.address={cluster.scheduler_address}", "out=run")
    pd.testing.assert_frame_equal(injections("run"), toy_table, check_exact=True)


def test_another_seed_gives_other_clusters(toy, toy_table, pool):
    succeed("c4dask.run", *toy, *pool, "out=run", "seed=1")
    assert not np.isin(injections("run").x, toy_table.x).any()


def test_training_clusters_are_used_once_and_test_clusters_are_repeated(demo):
    train, test = (pd.read_parquet(demo / f"{part}.parquet") for part in ("train", "test"))
    assert train.cluster_id.is_unique
    assert not train.cluster_id.isin(test.cluster_id).any()
    assert (test.groupby("cluster_id").x.nunique() == 8).all()
    about = read_about(demo / "train.parquet")
    assert (about["title"], about["format_version"], about["units"]["r_eff"]) == ("demo (simulated)", 1, "pc")


def test_recovered_clusters_are_measured_at_their_true_place_and_brightness(demo):
    table = injections(demo)
    assert (table.recovered == (table.lost_at == "none")).all()
    assert {"no_coverage", "detection", "ci", "bands", "magnitude"} <= set(table.lost_at)
    bright = table.query("recovered and r_eff == 3 and mag_F555W < 20")
    assert np.hypot(bright.x - bright.x_measured, bright.y - bright.y_measured).median() < 0.2
    for band in ("F336W", "F555W", "F814W"):
        # The aperture correction reaches to 20 px, which holds about 93% of such a cluster.
        assert (bright[f"measured_mag_{band}"] - bright[f"mag_{band}"]).median() == pytest.approx(0.08, abs=0.04)
    assert not bright.confused.any()
    faint = table.query("mag_F555W > 26")
    assert faint.recovered.mean() < 0.01
    assert faint.confused.equals(faint.recovered)


@needs_data
def test_completeness_on_real_frames_falls_from_one_to_zero(tmp_path, pool):
    from c4train import Completeness

    printed = succeed("c4dask.run", *ngc1261(tmp_path), *sized(12_000), *pool, "out=run")
    assert "simulated" not in printed
    # In a globular cluster, even the faintest injection can fall on a star.
    succeed("c4train.fit", "out=run", "training=quick", "training.hidden=[48,48]", "training.confused=drop")
    model = Completeness.load("run")
    bright, faint = model.photometric({"F336W": [15.5, 27.5], "F555W": [15, 27]})
    plateau = injections("run").query("mag_F555W < 17").recovered.mean()
    assert plateau > 0.93
    # So small a network varies by a hundredth or two from one processor to another.
    assert bright == pytest.approx(plateau, abs=0.04)
    assert faint < 0.05
    assert 17 < model.magnitude_limit(0.5) < 24
