"""A made-up survey whose completeness is a formula, so that c4train can be tested against the truth."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from c4dask.tables.parquet import table_digest, write_table

PLATEAU, LIMIT, WIDTH = 0.95, 24.0, 0.4
FAST = "training.hidden=[32,32]", "training.batch_size=512", "training.learning_rate=0.02"
ABOUT = {
    "title": "formula (simulated)",
    "simulated": True,
    "bands": ["F435W", "F555W", "F814W"],
    "reference_band": "F555W",
    "magnitude_system": "vega",
}


def v_magnitude(log_mass, log_age, av):
    return 24 - 2.5 * (log_mass - 3) + 1.6 * (log_age - 7) + av


def completeness_at(v):
    return PLATEAU * expit((LIMIT - v) / WIDTH)


def true_completeness(log_mass, log_age, av):
    return completeness_at(v_magnitude(log_mass, log_age, av))


def clusters(count, random):
    log_mass, log_age, av = random.uniform([2, 6, 0], [7, 10, 3], (count, 3)).T
    v, colour = v_magnitude(log_mass, log_age, av), 0.3 * av + 0.2 * (log_age - 7)
    table = {"log_mass": log_mass, "log_age": log_age, "av": av, "r_eff": random.integers(1, 11, count) * 1.0}
    table |= {"mag_F435W": v + colour, "mag_F555W": v, "mag_F814W": v - 1.5 * colour + random.normal(0, 0.05, count)}
    return pd.DataFrame({"cluster_id": np.arange(count)} | table)


def write_run(out, rows=30_000, edit=lambda table: table):
    """``edit`` may change the training and the test table before they are written."""
    random = np.random.default_rng(0)
    for kind, table in (("train", clusters(rows, random)), ("test", pd.concat([clusters(600, random)] * 50))):
        table = table.assign(recovered=random.random(len(table)) < completeness_at(table.mag_F555W), confused=False)
        table = edit(table.reset_index(drop=True))
        write_table(Path(out) / f"{kind}.parquet", table, ABOUT | {"digest": table_digest(table)})


def draw_log(log_density, limits, count, random):
    """Logarithms, from a density per unit log."""
    grid = np.linspace(*limits, 20_001)
    density = np.exp(log_density(grid))
    cumulative = np.concatenate([[0], np.cumsum(density[1:] + density[:-1])])
    return np.interp(random.random(count), cumulative / cumulative[-1], grid)


def population(count, random, mass_slope=-2.0, age_slope=-0.7, log_cutoff=np.inf, age_break=(np.inf, 0.0)):
    """Masses from 10^3.25 to 10^6 and ages from 10^6 to 10^9.5. ``age_break`` is a log age and a change of slope."""
    ln10 = np.log(10)

    def ages(t):
        return ln10 * ((1 + age_slope) * t + age_break[1] * np.maximum(t - age_break[0], 0))

    log_mass = draw_log(lambda m: ln10 * (1 + mass_slope) * m - 10 ** (m - log_cutoff), (3.25, 6), count, random)
    av = draw_log(lambda av: -av / 0.8, (0, 3), count, random)
    return pd.DataFrame({"log_mass": log_mass, "log_age": draw_log(ages, (6, 9.5), count, random), "av": av})


def observed(table, random):
    return table[random.random(len(table)) < true_completeness(table.log_mass, table.log_age, table.av)]


def true_priors(mass_slope=-2.0, age_slope=-0.7):
    words = f"mass.slope={mass_slope}", f"age.slope={age_slope}", "mass.range=[3.25,6]"
    return "priors=simulated", *(f"priors.{word}" for word in words)
