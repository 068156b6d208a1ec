"""Make a run folder from another program's artificial-star tests, for train, evaluate, predict and report.

    c4 ingest table=crater.fake.dat bands=[F606W,F814W] out=runs/crater
    c4 ingest table=beast_asts.hd5 recovered_in=any
    c4 ingest table=tests.csv columns.mag_g=g_in columns.recovered=flag lost=0 inputs=[crowding]

    table         a MATCH, BEAST or DOLPHOT table, or any with input magnitudes and a flag or recovered magnitudes
    bands         the bands' names, in the table's order; a MATCH file needs them
    lost          the flag's values, or the recovered magnitudes, that mark a lost star
    recovered_in  all, any, or the bands in which a star must have a magnitude
    where         the cuts that your catalogue has, such as "where=snr > 4 and sharp**2 < 0.1"
    inputs        further columns for the network to learn from

Writes train.parquet and test.parquet, with a fifth of the rows held out, in out (runs/<name>).
"""

from c4dask.settings.command import Request, run_command
from c4dask.settings.inputs import IngestSettings
from c4dask.settings.schema import validate


def _task(request: Request) -> None:
    settings = validate(IngestSettings, request.values)
    from c4dask.jobs.ingest import ingest_tests

    ingest_tests(settings)


if __name__ == "__main__":
    run_command("ingest", _task, __doc__)
