"""The globular clusters of the ACS Virgo Cluster Survey in one command, beside a direct fit of the same table."""

import shutil

import numpy as np
import pandas as pd
import yaml
from scipy.optimize import approx_fprime, minimize
from scipy.stats import norm

from benchmarks.measure import DATA, cost_of, report
from benchmarks.published import M87, M87_WORDS
from c4dask.tables.files import read_json

FAINTEST, INNERMOST, FEWEST, DISTANCE_MODULUS = 24, 15, 30, 31.1
COLUMN = f"BTmag - {DISTANCE_MODULUS}"


def run(out):
    home = out.resolve() / "virgo"
    shutil.rmtree(home, ignore_errors=True)
    (home / "galaxy").mkdir(parents=True)
    (home / "galaxy/virgo.yaml").write_text(yaml.safe_dump(M87))
    words = f"survey={DATA / 'virgo/hosts.tsv'}", "names=VCC{VCC}", "galaxy=virgo", *M87_WORDS, "rows.VCC={VCC}"
    words = [word for word in words if word != "rows.VCC=1316"]
    words += f"min_sources={FEWEST}", f"trends.width={COLUMN}", f"trends.absolute_turnover={COLUMN}", f"out={home}"
    cost = cost_of("c4train.analyse", "--config-dir", home, *words)
    report(
        "the command", f"{cost.seconds:.0f} s; the driver had {cost.driver_seconds / cost.core_seconds:.0%} of the CPU"
    )
    compare(home)


def compare(home):
    trends = read_json(home / "trends.json")["trends"]
    for trend in trends:
        value, slope, scatter = (trend[name] for name in ("value", "slope", "scatter"))
        at_20 = value["value"] + slope["value"] * (-20 - trend["pivot"])
        report(
            f"{trend['number']}, {len(trend['galaxies'])} galaxies",
            f"{at_20:.2f} at M_B = -20; slope {slope['value']:.3f} ± {slope['error']:.3f}; scatter "
            f"{scatter['value']:.2f} ± {scatter['error']:.2f}, and under {scatter['upper_limit']:.2f}",
        )
    samples = _samples()
    direct = pd.DataFrame(
        {name: (host, *_width(z)) for name, (host, z) in samples.items()}, ["M_B", "width", "error"]
    ).T
    line, covariance = np.polyfit(direct["M_B"] + 20, direct["width"], 1, w=1 / direct["error"], cov="unscaled")
    error = np.sqrt(covariance[0, 0])
    report(f"the direct fit, {len(direct)} galaxies", f"{line[1]:.2f} at M_B = -20; slope {line[0]:.3f} ± {error:.3f}")
    at_20, slope, scatter = _whole_likelihoods(samples)
    report("the same, from whole likelihoods", f"{at_20} at M_B = -20; slope {slope}; scatter {scatter}")
    ours = pd.DataFrame(trends[0]["galaxies"]).set_index("galaxy").join(direct, rsuffix="_direct")
    off = (ours["value"] - ours["width"]) / ours["error_direct"]
    report("our widths less the direct ones", f"median {off.median():+.2f} of the error; at most {off.abs().max():.1f}")


def _samples():
    """Each galaxy's M_B, and its clusters' magnitudes."""
    clusters, hosts = _read("clusters"), _read("hosts").set_index("VCC")
    clusters = clusters[(clusters["zmag"] < FAINTEST) & (clusters["GDist"] > INNERMOST)]
    return {
        f"VCC{number:.0f}": (hosts.loc[number, "BTmag"] - DISTANCE_MODULUS, own["zmag"].to_numpy())
        for number, own in clusters.groupby("VCC")
        if len(own) >= FEWEST
    }


def _log_likelihood(magnitudes, turnover, width):
    """Of a Gaussian that is cut at the faint limit. It knows no completeness and no noise."""
    squares = magnitudes.var() + (magnitudes.mean() - turnover) ** 2
    return -len(magnitudes) * (squares / (2 * width**2) + np.log(width) + norm.logcdf(FAINTEST, turnover, width))


def _width(magnitudes):
    """The most likely one, and its error from the curvature there."""

    def misfit(trial):
        return -_log_likelihood(magnitudes, *trial)

    best = minimize(misfit, [magnitudes.mean(), magnitudes.std()], bounds=[(20, 30), (0.2, 5)]).x
    curvature = approx_fprime(best, lambda trial: approx_fprime(trial, misfit, 1e-4), 1e-4)
    return best[1], np.sqrt(np.linalg.inv(curvature)[1, 1])


def _whole_likelihoods(samples):
    """The line with a scatter, on a grid. Each turnover is integrated over the prior that C-4 gives it."""
    turnovers, widths = np.linspace(20, 28, 321)[:, None], np.linspace(0.3, 3, 271)
    grid = np.meshgrid(np.linspace(1, 1.4, 41), np.linspace(-0.12, 0.06, 46), np.linspace(0.01, 0.25, 25))
    at_20, slope, scatter = (each[..., None] for each in grid)
    total = 0
    for host, magnitudes in samples.values():
        joint = _log_likelihood(magnitudes, turnovers, widths) + norm.logpdf(turnovers, DISTANCE_MODULUS - 7.7, 1.5)
        of_width = np.exp(joint - joint.max()).sum(axis=0)
        total += np.log(np.exp(-0.5 * ((widths - at_20 - slope * (host + 20)) / scatter) ** 2) @ of_width / grid[2])
    weights = np.exp(total - total.max())
    means = [np.average(each, weights=weights) for each in grid]
    errors = [np.sqrt(np.average((each - mean) ** 2, weights=weights)) for each, mean in zip(grid, means, strict=True)]
    return [f"{mean:.3f} ± {error:.3f}" for mean, error in zip(means, errors, strict=True)]


def _read(name):
    table = pd.read_csv(DATA / f"virgo/{name}.tsv", sep="\t", comment="#", dtype=str)[2:]
    return table.apply(pd.to_numeric, errors="coerce")
