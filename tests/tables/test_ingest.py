"""Other programs' artificial-star tests."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from scipy.special import expit
from support import DATA, SMALL_CAMPAIGN, injections, needs_data, refusal, succeed, toy_galaxy

from c4dask.tables.files import read_json
from c4train import Completeness

RANDOM = np.random.default_rng(0)
V, COLOUR, CROWDING = RANDOM.uniform(20, 29, 6000).round(3), RANDOM.uniform(0, 1.5, 6000).round(3), RANDOM.random(6000)
FOUND = RANDOM.random(6000) < expit(4 * (26.5 - 2 * CROWDING - V))
STARS = pd.DataFrame({"V_in": V, "I_in": V - COLOUR})[:300]
SEEN = FOUND[:300]
BOTH = {"V_out": STARS.V_in, "I_out": STARS.I_in}


def ingested(*words):
    succeed("c4dask.ingest", "table=tests.txt", "out=run", *words)
    return injections("run").sort_values("cluster_id", ignore_index=True)


@pytest.mark.parametrize(
    "lost",
    [
        lambda given: 99.999 + 0 * given,
        lambda given: 99.999 - given,
        lambda given: given - 99.999,
        lambda given: 9.999 + 0 * given,
    ],
)
def test_match(lost):
    np.savetxt("tests.txt", np.hstack([STARS, np.where(SEEN[:, None], 0.02, lost(STARS.to_numpy()))]), "%.3f")
    table = ingested("bands=[F555W,F814W]")
    assert table.recovered.tolist() == SEEN.tolist()
    assert table.mag_F814W.to_numpy() == pytest.approx(STARS.I_in)
    assert (table.measured_mag_F555W - table.mag_F555W)[SEEN].to_numpy() == pytest.approx(0.02)
    assert "give its 2 bands" in refusal("c4dask.ingest", "table=tests.txt")


def test_dolphot():
    lines = ["Extension", "Chip", "Object X position", "Object Y position"]
    lines += [f"Instrumental VEGAMAG magnitude, ACS_{band}" for band in ("F555W", "F814W")]
    for image, band in enumerate(("F555W", "F555W", "F814W")):
        lines += [
            f"{what}, image{image}.chip1 (ACS_{band}, 500.0 sec)"
            for what in ("Measured counts", "Instrumental VEGAMAG magnitude")
        ]
    Path("tests.columns").write_text("".join(f"{number}. {line}\n" for number, line in enumerate(lines, 1)))
    v, i, one = STARS.V_in, STARS.I_in, np.ones(len(STARS))
    measured = [np.where(SEEN, each + 0.1, 99.999) for each in (v, i)]
    np.savetxt(
        "tests.txt",
        np.transpose([0 * one, one, 10 * v, 5 * one, one, v, one, v, one, i, *[one] * 4, *measured, *[one] * 6]),
    )
    table = ingested("inputs=[x]")
    assert table.recovered.tolist() == SEEN.tolist()
    assert table[["mag_F555W", "mag_F814W", "x"]].to_numpy() == pytest.approx(np.transpose([v, i, 10 * v - 0.5]))


@pytest.mark.parametrize(
    ("columns", "asked", "words"),
    [
        ({"detected": SEEN}, None, ()),
        ({"recovered": np.where(SEEN, "yes", "no")}, None, ()),
        ({"V_out": np.where(SEEN, STARS.V_in, np.nan)}, "recovered_in=[V]", ("recovered_in=[V]",)),
        (BOTH | {"V_out": np.where(SEEN, STARS.V_in, -99)}, None, ()),
        (BOTH | {"I_out": np.where(SEEN, STARS.I_in, 45), "detected": True}, "max_offset=5", ("max_offset=5",)),
        (BOTH | {"I_out": STARS.I_in + 9.999 * ~SEEN}, "differs from the input by 9.999", ("max_offset=5",)),
        (
            {"V_out": np.where(SEEN, STARS.V_in, np.nan), "I_phot": STARS.I_in},
            "columns.measured_mag_I",
            ("columns.measured_mag_I=I_phot",),
        ),
        ({"flag": np.where(SEEN, 0, 1)}, "Which mark a lost star?", ("lost=1",)),
        ({"status": np.where(SEEN, "ok", "gone")}, "gone, ok", ("lost=gone",)),
        (BOTH | {"V_out": np.where(SEEN, STARS.V_in, 45)}, "lost=45", ("lost=45",)),
        (BOTH | {"V_out": np.where(SEEN, STARS.V_in, 0)}, None, ("lost=0",)),
        ({"kept": SEEN}, "nothing in tests.txt says which", ("columns.recovered=kept", "lost=false")),
        (BOTH | {"CUT_FLAG": 1 - SEEN}, None, ("lost=1",)),
        ({"detected": np.where(SEEN, "1", ""), "x": np.where(SEEN, 5, np.nan), "y": 5}, None, ("lost=''",)),
        (
            BOTH | {"size_in": 2.0, "V_out": np.where(SEEN, STARS.V_in, np.nan)},
            "Name them with bands=",
            ("bands=[V,I]",),
        ),
        (BOTH | {"V_out": STARS.V_in + ~SEEN}, "every star", ("max_offset=0.75",)),
    ],
)
def test_any_table_and_a_question_when_it_is_unclear_what_marks_a_lost_star(columns, asked, words):
    STARS.assign(**columns).to_csv("tests.txt", index=False)
    if asked:
        assert asked in refusal("c4dask.ingest", "table=tests.txt", "out=run")
        assert not Path("run").exists()
    table = ingested(*words)
    assert table.recovered.tolist() == SEEN.tolist()
    assert list(table.filter(regex="^mag_")) == ["mag_V", "mag_I"]


@pytest.mark.parametrize(
    ("word", "named"),
    [("inputs=[x,y]", "many lost stars lack"), ("max_offset=1", "cannot apply"), ("recovered_in=[V]", "cannot apply")],
)
def test_settings_that_a_table_cannot_serve(word, named):
    STARS.assign(detected=SEEN, X=np.where(SEEN, 40 * STARS.V_in, 0), Y=STARS.I_in).to_csv("tests.txt", index=False)
    assert named in refusal("c4dask.ingest", "table=tests.txt", word)


def test_further_columns_are_inputs_and_the_other_commands_work():
    pd.DataFrame({"mag_V": V, "Crowding": CROWDING, "recovered": FOUND}).to_csv("tests.txt", index=False)
    ingested("inputs=[crowding]")
    train, test = (pd.read_parquet(f"run/{part}.parquet") for part in ("train", "test"))
    assert (len(test), train.cluster_id.isin(test.cluster_id).any()) == (1200, False)
    succeed("c4train.fit", "out=run", "training.epochs=12")
    assert "held-out" in succeed("c4train.evaluate", "out=run")
    assert Completeness.load("run").magnitude_limit(Crowding=[0.1, 0.9]) == pytest.approx([26.3, 24.7], abs=0.2)
    pd.DataFrame({"V": [22, 28], "crowding": 0.5}).to_csv("real.csv", index=False)
    succeed("c4train.predict", "out=run", "table=real.csv", "result=scored.csv")
    assert pd.read_csv("scored.csv").completeness.to_numpy() == pytest.approx([1, 0], abs=0.03)
    assert "completeness.tests" in refusal("c4train.infer", "out=run", "catalogue=real.csv")
    assert "overwrite=true" in refusal("c4dask.ingest", "table=tests.txt", "out=run", "seed=1")
    assert "give the label away" in refusal("c4dask.ingest", "table=tests.txt", "inputs=[recovered]")


@needs_data
def test_beast():
    path = DATA / "asts/fake_stars_b15_27_all.hd5"
    succeed("c4dask.ingest", f"table={path}", "bands=[F275W,F336W]", "recovered_in=F336W", "out=run")
    theirs = Table.read(path)
    assert injections("run").recovered.sum() == np.count_nonzero(theirs["F336W_VEGA"] < 90)
    assert "name these with bands=" in succeed("c4dask.ingest", f"table={path}", "out=all")


@needs_data
@pytest.mark.slow
def test_two_commands_take_the_real_crater_table_to_a_report():
    succeed("c4dask.ingest", f"table={DATA / 'asts/crater.fake.dat'}", "bands=[V,I]", "out=run")
    succeed("c4train.analyse", "out=run")
    scores = read_json(Path("run/validation.json"))["estimators"]
    print({name: (round(each["brier_score"], 4), round(each["calibration_error"], 4)) for name, each in scores.items()})
    assert scores["photometric"]["brier_score"] <= 0.036
    assert scores["logistic"]["brier_score"] == pytest.approx(0.053, abs=0.004)
    assert scores["photometric"]["calibration_error"] < 0.015
    assert "50% limit in V" in Path("run/report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("campaign", [(), ("campaign=aimed", "campaign.aim.pilot_clusters=300")])
def test_a_library_of_magnitudes_alone_trains_only_the_photometric_network(tmp_path, pool, campaign):
    pd.DataFrame({"mag_F555W": V, "mag_F814W": V - COLOUR}).to_csv("stars.csv", index=False)
    library = "library=table", "library.path=stars.csv", "injection.profile=point", *campaign, *SMALL_CAMPAIGN[3:]
    succeed(
        "c4train.analyse",
        *toy_galaxy(tmp_path),
        *library,
        "campaign.train_frames=200",
        "training.epochs=5",
        *pool,
        "out=run",
    )
    assert sorted(path.stem for path in Path("run/models").iterdir()) == ["local", "photometric"]
    assert 22 < Completeness.load("run").magnitude_limit() < 27
    assert Path("run/figures/completeness_curve.pdf").exists()
