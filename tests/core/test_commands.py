"""What every command shares: help, settings, refusals and quiet."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, galaxy_file, refusal, start, succeed, toy_galaxy

from c4dask.jobs.configuration import load_settings
from c4dask.settings.command import compose
from c4dask.settings.schema import validate
from c4train.settings import CorrectSettings, FitSettings, InferSettings

COMMANDS = [f"c4dask.{name}" for name in ("run", "catalogue", "library", "export", "collect", "ingest", "init")]
COMMANDS += [f"c4train.{name}" for name in ("analyse", "infer", "fit", "evaluate", "predict", "correct", "report")]


def imported_by(code):
    listing = f"import sys\n{code}\nprint(*{{name.partition('.')[0] for name in sys.modules}}, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", listing], capture_output=True, text=True, check=True)
    return set(done.stderr.split()), done.stdout


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_an_example_and_imports_nothing_heavy(command):
    modules, printed = imported_by(
        f"import runpy; sys.argv[1:] = ['--help']; runpy.run_module('{command}', run_name='__main__')"
    )
    assert "\n    c4 " in printed
    assert not modules & {"torch", "dask", "galsim", "numba", "pandas", "astropy", "matplotlib"}


def test_c4dask_never_imports_torch():
    code = (
        "import c4dask, pkgutil\nfor each in pkgutil.walk_packages(c4dask.__path__, 'c4dask.'): __import__(each.name)"
    )
    modules = imported_by(code)[0]
    assert "galsim" in modules
    assert not modules & {"torch", "c4train"}


def test_a_model_is_used_without_the_training_or_injection_stack(demo):
    code = f"from c4train import Completeness\nCompleteness.load({str(demo)!r}).physical(log_mass=4, log_age=7, av=1)"
    assert not imported_by(code)[0] & {"pytorch_lightning", "dask", "distributed", "galsim", "hydra", "numba"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("conf/*/*.yaml")), ids=lambda path: f"{path.parent.name}={path.stem}")
def test_every_config_builds(path):
    group, choice = path.parent.name, f"{path.parent.name}={path.stem}"
    if group == "priors":
        assert validate(CorrectSettings, compose("correct", [choice, "catalogue=a"])).priors.name == path.stem
    elif group == "population":
        assert validate(InferSettings, compose("infer", [choice, "catalogue=a"])).population.name == path.stem
    elif group in ("training", "sweep"):
        assert validate(FitSettings, compose("fit", [f"+{choice}" if group == "sweep" else choice])).training.epochs
    elif path.stem != "radii":
        needs = {"slug": "library.path=a", "table": "library.path=a", "existing": "cluster.address=a"}
        assert load_settings([choice, needs.get(path.stem, "galaxy.name=a")]).campaign.test_repeats


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("campaign.train_frame=3", "Did you mean campaign.train_frames?"),
        ("+detection.treshold=3", "Did you mean threshold?"),
        ("galaxy=ngc682", "Did you mean ngc628?"),
        ("detection.threshold=-1", "detection.threshold is -1"),
        ("library.av=[3,0]", "lower limit must come first"),
        ("seed=many", "seed is 'many'"),
        ("library.size=100", "the library holds 100"),
        ("library.size=1000000000", "library.size"),
        ("campaign.test_repeats=90000", "20,000,000"),
        ("galaxy.simulation.size=50000", "40000"),
        ("galaxy.simulation.size=300 campaign.clusters_per_frame=20000 library.radii.range=[5,10]", "no room"),
        ("library=slug", "library.path is required"),
        ("out=file/run", "cannot be written"),
    ],
)
def test_bad_settings_are_refused_before_any_work(words, named, tmp_path):
    Path("file").touch()
    assert named in refusal("c4dask.run", *words.split())
    assert not list(tmp_path.rglob("*.zarr"))


@pytest.mark.parametrize(
    ("bands", "keys", "named"),
    [
        ({"F555W": {"image": "v.fits", "zero_point": 25}}, {}, "Did you mean zeropoint?"),
        ({"F555W": {"image": "v.fits"}}, {"distance_modulos": 30}, "Did you mean distance_modulus?"),
        ({"F555W": {"image": "v.fits"}}, {"distance_modulus": None}, "galaxy.distance_modulus is required"),
        ({"F555W": {"zeropoint": 25}}, {}, "galaxy.bands.F555W.image is required"),
    ],
)
def test_bad_galaxy_files(tmp_path, bands, keys, named):
    assert named in refusal("c4dask.run", *galaxy_file(tmp_path, bands, **keys))


def test_a_galaxy_file_as_windows_saves_it(tmp_path):
    words = toy_galaxy(tmp_path, name="Messier 83 é")
    path = tmp_path / "galaxy/toy.yaml"
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert "Messier 83 é" in succeed("c4dask.library", *words, "library.size=10")
    path.write_text("name: [unclosed\n")
    assert "not valid YAML" in refusal("c4dask.library", *words)


def test_a_name_that_the_locale_cannot_spell_is_still_logged(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    printed, errors = start("c4dask.library", "galaxy.name=café", "library.size=10", "out=run").communicate()
    assert errors == ""
    assert r"caf\xe9" in printed


@pytest.mark.slow
def test_the_main_job_is_quiet_and_leaves_only_its_run_folder(toy, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "4")
    for words in (
        ("c4dask.run", *toy, "cluster.workers=1"),
        ("c4train.fit", "training.epochs=20", "training.hidden=16"),
    ):
        process = start(*words)
        printed, errors = process.communicate()
        assert (process.returncode, errors) == (0, "")
        assert len(printed.splitlines()) < 20
        assert "\r" not in printed
    assert "runs/toy" in printed.splitlines()[0]
    assert [path.name for path in tmp_path.iterdir()] == ["runs"]


def test_c4_lists_the_commands_in_order_of_use_and_runs_each():
    def c4(*words):
        code = f"sys.argv[1:] = {list(words)}; from c4train.cli import main; main()"
        return imported_by(code)

    modules, printed = c4("--help")
    listed = [line.split()[0] for line in printed.splitlines() if line.startswith("  ") and "c4 " not in line[:8]]
    assert sorted(listed) == sorted(command.rpartition(".")[2].replace("fit", "train") for command in COMMANDS)
    assert listed.index("run") < listed.index("train") < listed.index("report")
    assert c4("fit", "--help")[1] == c4("train", "--help")[1]
    more, printed = c4("run", "--help")
    assert "c4 run galaxy=demo" in printed
    assert not (modules | more) & {"hydra", "pydantic", "numpy"}
    assert "name: ngc628_sim" in c4("library", "galaxy=ngc628_sim", "--cfg", "job")[1]


@pytest.mark.parametrize(("name", "out"), [("628", "out"), ("1e3", "galaxy"), ("NGC 628.c", "my run, (1) [é]")])
def test_any_order_any_name_and_the_same_command_twice(tmp_path, name, out):
    toy_galaxy(tmp_path)
    Path(f"galaxy/{name}.yaml").write_text(Path("galaxy/toy.yaml").read_text().replace("toy", name), "utf-16")
    for _ in range(2):
        succeed("c4dask.library", "library.size=10", "--config-dir", ".", f"galaxy={name}", f"out={out}")
    assert len(pd.read_parquet(Path(out) / "library.parquet")) == 10


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (("galaxy", "=", "demo"), "not of the form key=value"),
        (("--seed=3",), "--seed is not an option"),
        (("--config-dir",), "needs a value"),
        (("cluster=slurm", "cluster.options.interface=absent0"), "absent0"),
    ],
)
def test_hydras_and_dasks_errors_are_put_in_our_words(words, named):
    assert named in refusal("c4dask.run", *words)
