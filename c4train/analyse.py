"""Do everything, from a galaxy's images to its completeness, its mass and age functions, and a report.

    python -m c4train.analyse galaxy=demo
    python -m c4train.analyse galaxy=ngc628 selection=legus population=schechter
    python -m c4train.analyse --config-dir DIR galaxy=m83 catalogue=clusters.csv selection.min_ci=1.3

    galaxy      demo, ngc628_sim (both simulated), ngc628, legus, or DIR/galaxy/NAME.yaml
    selection   the survey's cuts: paper, legus, generic
    catalogue   the clusters to fit; by default a LEGUS field's published ones, or a simulated field's own
    population  power_laws, schechter, mid, mdd, free and others

Takes the settings of run, fit and infer. Writes all their files and report.html in out (runs/<galaxy>).
What is done already is skipped.
"""

from c4dask.core.command import Request, run_command


def _task(request: Request) -> None:
    from c4train.jobs.analyse import analyse_galaxy

    analyse_galaxy(request)


if __name__ == "__main__":
    run_command("analyse", _task, __doc__)
