"""The population fit on mock catalogues of our own stellar models: its bias, its intervals and its goodness of fit."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks import mocks
from benchmarks.fits import Mocks, fit_all, summarise
from benchmarks.measure import FIELD, cost_of, report
from c4dask import open_survey, run_survey
from c4dask.simulation.galaxy import own_clusters
from c4dask.tables.files import read_json
from c4dask.tables.parquet import read_table, write_table
from c4train import Sample, fit_population

SIZE, FEW_INJECTIONS = 1000, 60_000
NEARER = "galaxy.distance_modulus=29", "galaxy.simulation.size=3000", "galaxy.simulation.disc_scale=900"
NEARER_BANDS = "F336W|F555W|F814W|ci"


def run(out):
    made, run = Mocks(out), out / "analyse"
    usual = made.catalogues("usual", 100, SIZE)
    summarise("power laws", fit_all([(run, each)] for each in usual.listed), usual)
    _own_catalogue(run)
    _bent(run, usual.listed[:2])
    _few_injections(out, pd.concat(usual.listed[:3]))
    _two_fields(out, usual.listed[0])
    _binned(out, made.labelled("usual"))
    seconds = cost_of("c4train.infer", *_beside(out, "timed", usual.listed[0]), "variations=false").seconds
    report("the whole command", f"{seconds:.0f} s for {SIZE:,} clusters, without the table of variations")


def _own_catalogue(run):
    """The simulated field's own sources, and only those among them that are clusters."""
    survey, listed = open_survey([FIELD, f"out={run}"]), pd.read_parquet(run / "sources.parquet").query("in_catalogue")
    true = own_clusters(survey.settings.galaxy.simulation, survey.galaxy)
    near = KDTree(true[["x", "y"]]).query_ball_point(listed[["x", "y"]], 2)
    brightest = np.array([true["mag_F555W"].to_numpy()[each].min(initial=np.inf) for each in near])
    clusters = listed[brightest < listed["mag_F555W"] + 1]
    for label, rows, choice in (("sources", listed, "auto"), ("clusters", clusters, "none")):
        sample = Sample(run, rows, contaminants=choice, inspection="none")
        fit = fit_population(sample, compare_populations=False, variations=False)
        found = pd.concat([fit.parameters, fit.derived]).filter(regex="^(mass|age)_slope$|above|contaminant", axis=0)
        numbers = (f"{row.Index} {row.value:.3f} ± {row.error:.3f}" for row in found.itertuples())
        report(f"the field's {len(rows):,} {label}", ", ".join(numbers))


def _bent(run, catalogues):
    bent = [each.eval("mag_F435W = mag_F435W + 0.1 * (mag_F435W - mag_F555W > 0.3)") for each in catalogues]
    for result in fit_all([(run, each)] for each in bent):
        fit = result["goodness_of_fit"]
        report("B - V bent by 0.1 past 0.3", f"p = {fit['p_value']:.2g}; failing: {'; '.join(fit['failing'][:2])}")


def _few_injections(out, catalogue):
    """The same catalogue, with all the injections and with a part of them."""
    table, about = read_table(out / "analyse/train.parquet")
    write_table(
        (part := _folder(out, "few injections", "sources.parquet")) / "train.parquet", table[:FEW_INJECTIONS], about
    )
    whole, few = fit_all([(run, catalogue)] for run in (out / "analyse", part))
    for name in ("mass_slope", "age_slope"):
        ours, theirs = ("{value:.3f} ± {error:.4f}".format(**each["parameters"][name]) for each in (few, whole))
        report(f"{name}, {FEW_INJECTIONS:,} injections", f"{ours}, for {theirs} with {len(table):,}")
    widening = np.sqrt(1 + len(catalogue) / few["effective_injections"]) - 1
    report("against no such noise at all", f"{widening:+.1%}, for {len(catalogue):,} clusters")


def _two_fields(out, far):
    words = [FIELD, *NEARER, "selection=generic", "selection.min_ci=1.4", "selection.max_absolute_mag=-6"]
    words += ["campaign=aimed", "campaign.train_clusters=40000", "campaign.test_clusters=0", "library.radii.law=bg21"]
    words.append(f"out={out / 'nearer'}")
    run = run_survey(words)
    clusters = mocks.population(30_000, np.random.default_rng(7), **mocks.POPULATIONS["usual"])
    fields = (
        (out / "analyse", far),
        (run, mocks.listed(mocks.observe(open_survey(words), clusters, 7)).filter(regex=NEARER_BANDS)),
    )
    for name, result in zip(("far", "near", "both"), fit_all([fields[:1], fields[1:], fields]), strict=True):
        slopes = (
            "{value:.3f} ± {error:.3f}".format(**result["parameters"][key]) for key in ("mass_slope", "age_slope")
        )
        report(f"two fields: {name}", f"{' and '.join(slopes)}, from {result['clusters_used']:,}")


def _folder(out, name, *files):
    folder = out / "mocks" / name
    folder.mkdir(exist_ok=True)
    for file in files:
        if not (folder / file).exists():
            (folder / file).symlink_to((out / "analyse" / file).resolve())
    return folder


def _beside(out, name, catalogue):
    folder = _folder(out, name, "train.parquet", "sources.parquet", "models")
    catalogue.to_parquet(folder / "catalogue.parquet")
    return f"out={folder}", f"catalogue={folder / 'catalogue.parquet'}"


def _binned(out, labelled):
    """``c4train.correct``, given masses and ages fitted as a survey fits them: by least chi² among mean models."""
    catalogue = mocks.listed(labelled)
    fitted = _least_chi2(catalogue, pd.read_parquet(out / "analyse/library.parquet"))
    words = _beside(out, "binned", fitted)
    cost_of("c4train.correct", *words, f"likelihood.log_mass=[{mocks.ABOVE},7]", "likelihood.log_age=[6,10]")
    fit = read_json(out / "mocks/binned/population_fit.json")
    slopes = ", ".join(f"{name} {each['value']:.3f}" for name, each in fit["parameters"].items())
    excess = fit["total_clusters"] / (labelled["log_mass"] >= mocks.ABOVE).sum() - 1
    report("c4train.correct, fitted masses", f"{slopes}; clusters above {excess:+.0%}, from {len(catalogue):,}")


def _least_chi2(catalogue, library):
    models = library.query("log_mass > 5.5 and log_age > 6 and abs(feh) < 0.1")[:3000]
    bands = [name for name in catalogue if name.startswith("mag_")]
    unit = models[bands].to_numpy() + 2.5 * models[["log_mass"]].to_numpy()
    errors = catalogue[[name.replace("mag", "phot_err") for name in bands]].to_numpy(float)
    weights, seen = np.nan_to_num(1 / (errors**2 + 0.05**2)), np.nan_to_num(catalogue[bands].to_numpy(float))
    rows = []
    for w, m in zip(np.array_split(weights, 100), np.array_split(seen, 100), strict=True):
        total = w.sum(axis=1, keepdims=True)
        shift = ((w * m).sum(axis=1, keepdims=True) - w @ unit.T) / total
        best = (w @ (unit**2).T - 2 * (w * m) @ unit.T - total * shift**2).argmin(axis=1)
        rows.append(models.iloc[best][["log_age", "av"]].assign(log_mass=-0.4 * shift[np.arange(len(best)), best]))
    return pd.concat(rows, ignore_index=True)
