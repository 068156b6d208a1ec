"""The globular clusters of the ACS Virgo Cluster Survey in one command, beside a direct fit of the same table."""

import shutil

import numpy as np
import pandas as pd
import yaml
from scipy.optimize import minimize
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
    direct = _direct_fits()
    (slope, at_20), covariance = np.polyfit(
        direct["M_B"] + 20, direct["width"], 1, w=1 / direct["error"], cov="unscaled"
    )
    error = np.sqrt(covariance[0, 0])
    report(f"the direct fit, {len(direct)} galaxies", f"{at_20:.2f} at M_B = -20; slope {slope:.3f} ± {error:.3f}")
    ours = pd.DataFrame(trends[0]["galaxies"]).set_index("galaxy").join(direct, rsuffix="_direct")
    off = (ours["value"] - ours["width"]) / ours["error_direct"]
    report("our widths less the direct ones", f"median {off.median():+.2f} of the error; at most {off.abs().max():.1f}")


def _direct_fits():
    """A Gaussian that is cut at the faint limit, by maximum likelihood. It knows no completeness and no prior."""
    clusters, hosts = (_read(name) for name in ("clusters", "hosts"))
    clusters = clusters[(clusters["zmag"] < FAINTEST) & (clusters["GDist"] > INNERMOST)]
    rows = {}
    for number, own in clusters.groupby("VCC"):
        if len(own) >= FEWEST:
            width, error = _width(own["zmag"].to_numpy())
            magnitude = hosts.set_index("VCC").loc[number, "BTmag"] - DISTANCE_MODULUS
            rows[f"VCC{number:.0f}"] = {"M_B": magnitude, "width": width, "error": error}
    return pd.DataFrame(rows).T


def _width(magnitudes):
    def misfit(trial):
        return -(norm.logpdf(magnitudes, *trial) - norm.logcdf(FAINTEST, *trial)).sum()

    best = minimize(misfit, [magnitudes.mean(), magnitudes.std()], bounds=[(20, 30), (0.2, 5)]).x
    steps = 1e-3 * np.eye(2)
    curvature = [
        [
            (misfit(best + a + b) - misfit(best + a - b) - misfit(best - a + b) + misfit(best - a - b)) / 4e-6
            for b in steps
        ]
        for a in steps
    ]
    return best[1], np.sqrt(np.linalg.inv(curvature)[1, 1])


def _read(name):
    table = pd.read_csv(DATA / f"virgo/{name}.tsv", sep="\t", comment="#", dtype=str)[2:]
    return table.apply(pd.to_numeric, errors="coerce")
