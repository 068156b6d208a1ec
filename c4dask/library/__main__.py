"""Make the cluster library alone, in a galaxy's bands.

    c4 library galaxy=demo library.size=100000 library.radii.law=k19
    c4 library galaxy=ngc628 library=slug library.path=my_cluster_phot.fits

Takes the settings of c4 run. Writes library.parquet in out (runs/<galaxy>).
"""

from c4dask.jobs.configuration import run_with_settings
from c4dask.settings.groups import Settings


def _job(settings: Settings) -> None:
    from c4dask.jobs.library import make_library

    make_library(settings)


if __name__ == "__main__":
    run_with_settings(_job, __doc__)
