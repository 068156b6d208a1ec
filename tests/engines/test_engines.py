"""The window engine against the frame engine, and what the tables hold."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import sep
from astropy.io import fits
from distributed import LocalCluster
from scipy import ndimage
from scipy.spatial import KDTree
from support import SMALL_CAMPAIGN, galaxy_file, injections, needs_data, ngc1261, succeed, toy_header

from c4dask.engines.window.peaks import may_split
from c4dask.engines.window.run import _measure_all
from c4dask.engines.window.warming import argument_types
from c4dask.tables.parquet import read_about


def both_engines(pool, *words, apart=260):
    """The rows whose frame has no other cluster ``apart`` pixels or nearer, since ``frame`` lets clusters meet."""
    for engine in ("window", "frame"):
        succeed("c4dask.run", *words, *pool, f"engine={engine}", f"out={engine}")
    window, frame = (pd.read_parquet(f"{engine}/train.parquet") for engine in ("window", "frame"))
    places = np.column_stack([frame.x, frame.y, 1e5 * frame.frame])
    alone = KDTree(places).query(places, [2], p=np.inf)[0][:, 0] > apart
    return window[alone], frame[alone]


def assert_agreement(window, frame, name):
    same, both = (window.recovered == frame.recovered).mean(), window.recovered & frame.recovered
    ci_change = (window.ci - frame.ci)[both]
    other_ci = (ci_change.abs() > 0.04).mean()
    print(
        f"{name}: {same:.4%} of {len(window):,} labels agree; means {window.recovered.mean():.4f}, "
        f"{frame.recovered.mean():.4f}; CI differs by {ci_change.mean():+.4f}, and by over 0.04 for {other_ci:.2%}"
    )
    assert window[["cluster_id", "x", "y"]].equals(frame[["cluster_id", "x", "y"]])
    assert 0.1 < frame.recovered.mean() < 0.9
    assert same >= 0.999
    assert abs(window.recovered.mean() - frame.recovered.mean()) <= 0.002
    assert (window.lost_at == frame.lost_at).mean() >= 0.995
    assert abs(ci_change.mean()) < 0.002
    # A bright cluster's barycentre can move by a few tenths of a pixel, and recentring then ends elsewhere.
    assert other_ci < 0.01


def sized(clusters):
    return f"library.size={clusters + 600}", f"campaign.train_clusters={clusters}", "campaign.test_clusters=0"


@pytest.mark.slow
def test_engines_agree_on_a_simulated_field():
    words = (
        *sized(10_000),
        "galaxy.simulation.size=900",
        "galaxy.simulation.richness=1",
        "campaign.clusters_per_frame=3",
    )
    # Bright clusters of 1 pc have a CI right at the cut, where a few thousandths decide.
    assert_agreement(*both_engines((), *words), "demo")


@needs_data
@pytest.mark.slow
def test_engines_agree_on_real_frames(tmp_path):
    words = *ngc1261(tmp_path), *sized(12_000), "campaign.clusters_per_frame=3"
    assert_agreement(*both_engines((), *words), "NGC 1261")


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ("detection.mesh_filter=3", "detection.mesh=24"),
        ("detection.kernel=[[1,2,1],[2,4,2],[1,2,1]]", "detection.threshold=3"),
        ("library.radii.continuous=true", "library.log_mass=[3,7]", "library.av=[1,3]"),
        ("injection.profile=king", "injection.placement=uniform"),
        ("injection.profile=point",),
        ("selection.detection_weights={F555W:1,F814W:-0.3}",),
    ],
)
def test_engines_agree_under_other_settings(toy, pool, words):
    alone = "campaign.train_frames=1100", "campaign.clusters_per_frame=1", "campaign.test_clusters=0"
    assert_agreement(*both_engines(pool, *toy, *alone, *words), words[0])


@pytest.mark.slow
@pytest.mark.parametrize("galaxy", ["jwst_sim", "elliptical_sim"])
def test_engines_agree_on_three_grids_and_on_steep_host_light(galaxy, pool):
    words = (
        f"galaxy={galaxy}",
        "galaxy.simulation.size=500",
        "galaxy.simulation.richness=0.2",
        "injection.truncation=40",
    )
    window, frame = both_engines(pool, *words, *sized(2400), "campaign.clusters_per_frame=2", apart=110)
    assert_agreement(window, frame, galaxy)
    for name in ("measured_mag_F200W", "measured_mag_F335M") if galaxy == "jwst_sim" else ():
        both = window.recovered & frame.recovered
        assert window[name][both].isna().equals(frame[name][both].isna())
        assert ((window[name] - frame[name])[both].abs() > 0.01).mean() < 0.02


def test_the_engine_that_another_core_compiles_is_the_one_that_runs(toy, pool):
    succeed("c4dask.run", *toy, *pool, "campaign.train_frames=1", "out=run")
    assert _measure_all.signatures == [argument_types()]


@pytest.mark.slow
def test_completeness_does_not_depend_on_the_other_clusters(pool):
    shares = []
    for per_frame, heaviest in ((20, 8), (500, 8), (500, 5.5)):
        words = f"campaign.clusters_per_frame={per_frame}", f"library.log_mass=[3,{heaviest}]", "overwrite=true"
        succeed("c4dask.run", *sized(40_000), "galaxy.simulation.richness=1", *words, *pool, "out=run")
        near = injections("run").query("21 < mag_F555W < 23 and log_mass < 5.5").recovered
        shares.append((near.mean(), near.sem()))
        print(f"{per_frame} a frame, up to 1e{heaviest} Msun: {near.mean():.4f} ± {near.sem():.4f}")
    for (first, error), (second, other) in pairwise(shares):
        assert abs(first - second) < 3 * np.hypot(error, other)


@pytest.mark.parametrize("min_area", [1, 2, 5, 12])
def test_sep_never_splits_an_island_that_is_judged_plain(min_area):
    random, verdicts = np.random.default_rng(min_area), []
    for _ in range(600):
        rough = np.exp(ndimage.gaussian_filter(random.normal(size=(9, 9)), random.uniform(0.3, 1.5)) * 3)
        islands, _ = ndimage.label(rough > 1, np.ones((3, 3)))
        largest = np.bincount(islands.ravel(), islands.ravel() > 0).argmax()
        image = np.pad(rough * (islands == largest) * (largest > 0), 1).astype(np.float32)
        if np.count_nonzero(image) >= min_area:
            parts = len(sep.extract(image, 1.0, minarea=min_area, filter_kernel=None, clean=False))
            doubt = may_split(image.ravel(), 11, 1.0, float(image.max()), 32, min_area, 0.005 * float(image.sum()))
            verdicts.append((parts > 1, doubt))
    assert (True, False) not in verdicts
    assert min(verdicts.count((True, True)), verdicts.count((False, False))) > 50


@pytest.mark.slow
def test_an_island_wider_than_the_halo_gets_a_wider_one(tmp_path, pool):
    """A trail across the field, with a cluster on it."""
    pixels = np.random.default_rng(0).normal(0.3, 0.02, (90, 1500))
    pixels[44:47, 20:1480] += 1
    fits.writeto("v.fits", pixels, toy_header())
    galaxy = *galaxy_file(tmp_path, {"F555W": {"image": "v.fits"}}), *SMALL_CAMPAIGN, "campaign.clusters_per_frame=1"
    window, frame = both_engines(pool, *galaxy, "campaign.train_frames=200", "library.log_mass=[3,5.5]")
    on_trail = (frame.y - 45).abs() < 6
    assert frame.recovered[on_trail].sum() > 3
    assert (window.recovered != frame.recovered)[on_trail].sum() <= 1


@pytest.mark.parametrize(
    "words", [("cluster.workers=1", "store.chunk=64"), ("cluster.workers=2", "engine.task_size=37")]
)
def test_the_table_depends_on_the_seed_alone(toy, toy_table, words):
    succeed("c4dask.run", *toy, *words, "out=run")
    pd.testing.assert_frame_equal(injections("run"), toy_table, check_exact=True)


@pytest.mark.slow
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


@pytest.mark.slow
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
