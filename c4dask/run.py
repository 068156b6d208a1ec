"""Inject artificial clusters into a galaxy, and record which the survey's pipeline recovers.

    c4 run galaxy=demo
    c4 run galaxy=ngc628 selection=legus out=runs/ngc628
    c4 run --config-dir DIR galaxy=m83 campaign=quick cluster.workers=4

    galaxy     demo, ngc628_sim (both simulated), ngc628, legus, or DIR/galaxy/NAME.yaml
    selection  paper, legus, generic        library  builtin, slug, table
    campaign   quick, paper, aimed          engine   window, frame, external
    cluster    local, slurm, pbs, existing  seed     an integer

Writes train.parquet and test.parquet in out (runs/<galaxy>). Run it again to resume.
"""

from c4dask.jobs.configuration import run_with_settings
from c4dask.settings.groups import Settings


def _job(settings: Settings) -> None:
    from c4dask.jobs.campaign import run_campaign

    run_campaign(settings)


if __name__ == "__main__":
    run_with_settings(_job, __doc__)
