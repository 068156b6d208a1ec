"""Run the survey's pipeline on the untouched images, to check the settings before a campaign.

    c4 catalogue galaxy=demo
    c4 catalogue --config-dir DIR galaxy=m83 published=clusters.csv

Takes the settings of c4 run. Writes sources.parquet and white.fits in out (runs/<galaxy>), and
comparison.json if there is a published catalogue.
"""

from c4dask.jobs.configuration import run_with_settings
from c4dask.settings.groups import Settings


def _job(settings: Settings) -> None:
    from c4dask.jobs.catalogue import make_catalogue

    make_catalogue(settings)


if __name__ == "__main__":
    run_with_settings(_job, __doc__)
