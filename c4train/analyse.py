"""Do everything, from a galaxy's images to its completeness, its population of clusters, and a report.

    c4 analyse galaxy=demo
    c4 analyse --config-dir DIR galaxy=m83 catalogue=clusters.csv selection.min_ci=1.3
    c4 analyse --config-dir DIR galaxy=m87 catalogue=own library=globular selection=globular
    c4 analyse --config-dir DIR galaxy=m83,m51,m101 "catalogue=tables/{galaxy}.csv" m51:selection.min_ci=1.3
    c4 analyse --config-dir DIR survey=galaxies.csv population=schechter "trends.log_cutoff=log(SFR)"

    galaxy      DIR/galaxy/NAME.yaml, ngc628, legus, or a simulated one: demo, ngc628_sim, elliptical_sim, jwst_sim
    selection   the survey's cuts: generic, paper, legus, globular
    catalogue   a table of the clusters to fit, or own for the sources that C-4 finds; a LEGUS field has a default
    population  power_laws, schechter, mid, mdd, free, globular and others
    survey      a table with a row for each galaxy: its name, any settings, and columns to fit trends against

Takes the settings of run, train and infer. Writes all their files and report.html in out (runs/<galaxy>).
What is done already is skipped. With out= of a folder that c4 ingest made, it trains, scores and reports.
"""

from contextlib import nullcontext

from c4dask.core.background import keeping_a_helper
from c4dask.core.memory import keep_what_is_imported
from c4dask.core.threads import core_count
from c4dask.settings.command import Request, run_command

# What the training needs, in pieces, so that a step which comes sooner waits for only one.
FOR_THE_TRAINING = ("c4train.jobs.analyse", "torch", "torch._dynamo", "c4train.jobs.fit", "c4train.jobs.evaluate")


def _task(request: Request) -> None:
    cluster = request.values.get("cluster") or {}
    has_idle_core = core_count() > 1 and cluster.get("name") == "local" and cluster.get("workers") != 1
    with keeping_a_helper(FOR_THE_TRAINING) if has_idle_core else nullcontext():
        from c4train.jobs.analyse import analyse_galaxy

        keep_what_is_imported()
        analyse_galaxy(request)


def _several(overrides: list[str], config_dir: str | None) -> None:
    from c4train.jobs.galaxies import analyse_galaxies

    analyse_galaxies(overrides, config_dir)


if __name__ == "__main__":
    run_command("analyse", _task, __doc__, several=_several)
