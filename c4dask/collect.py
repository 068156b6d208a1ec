"""Read your own pipeline's catalogues of the exported frames, and record which clusters it recovered.

    c4 collect out=runs/m83
    c4 collect out=runs/m83 engine.columns.mag_F555W=MAG_AUTO "selection.where=mag_F555W < 24"

    engine.catalogue  the table's name in each frame's folder; by default catalogue.*
    engine.columns    its names for our columns. It needs x and y; magnitudes, errors and ci are optional

Other settings are those of the export. Writes train.parquet and test.parquet in out.
"""

from c4dask.settings.command import Request, run_command


def _task(request: Request) -> None:
    from c4dask.jobs.exchange import collect_catalogues

    collect_catalogues(request)


if __name__ == "__main__":
    run_command("export", _task, __doc__)
