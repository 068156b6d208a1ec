"""Write a galaxy file from FITS images, and say what it still needs.

    c4 init m83_f555w.fits m83_f814w.fits
    c4 init images/*.fits name=m83 distance_modulus=28.34

Writes galaxy/NAME.yaml in the working folder, or in folder=DIR, and prints the next command.
The distance modulus is 25 + 5 log10 of the distance in Mpc, so it is 30 at 10 Mpc.
"""

import sys
from functools import partial

from c4dask.settings.command import Request, run_command
from c4dask.settings.inputs import InitSettings
from c4dask.settings.schema import validate


def _task(files: list[str], request: Request) -> None:
    settings = validate(InitSettings, request.values)
    from c4dask.jobs.init import write_galaxy_file

    write_galaxy_file(files, settings)


if __name__ == "__main__":
    _files = [word for word in sys.argv[1:] if "=" not in word and not word.startswith("-") and word != "job"]
    sys.argv[1:] = [word for word in sys.argv[1:] if word not in _files]
    run_command("init", partial(_task, _files), __doc__)
