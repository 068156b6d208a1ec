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

from c4dask.settings.command import Request, run_command


def _task(request: Request) -> None:
    from c4train.jobs.analyse import analyse_galaxy

    analyse_galaxy(request)


def _several(overrides: list[str], config_dir: str | None) -> None:
    from c4train.jobs.galaxies import analyse_galaxies

    analyse_galaxies(overrides, config_dir)


if __name__ == "__main__":
    run_command("analyse", _task, __doc__, several=_several)
