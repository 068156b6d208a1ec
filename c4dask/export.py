"""Write frames with artificial clusters in them, as FITS files for your own pipeline.

    c4 export --config-dir DIR galaxy=m83 campaign=quick
    c4 export --config-dir DIR galaxy=m83 campaign=aimed dry_run=true

Takes the settings of run. dry_run=true only says how much disk the frames need.

Writes a folder for each frame under frames/ in out (runs/<galaxy>), with <BAND>.fits and truth.ecsv.
Leave your pipeline's catalogue in each, and then run c4 collect.
"""

from c4dask.jobs.configuration import settings_of
from c4dask.settings.command import Request, run_command


def _task(request: Request) -> None:
    settings = settings_of(request)
    from c4dask.jobs.exchange import export_frames

    export_frames(settings)


if __name__ == "__main__":
    run_command("export", _task, __doc__)
