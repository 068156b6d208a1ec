"""Fit a catalogue's mass and age functions to its photometry.

    c4 infer catalogue=clusters.csv
    c4 infer catalogue=hlsp_legus_ngc628-c.tab population=schechter name=schechter

    catalogue   a table with a magnitude in each band, and CI if you have it
    population  power_laws, schechter, mid, mdd, free and others
    age_window  the ages that the results are for, in log years, as age_window=[6,8.3]
    parameters  what you know, as parameters.mass_slope=-2 or parameters.metallicity=[-0.2,0.1]
    name        keep this fit in fits/NAME, beside the others
    fields      further fields, as fields.east.out=runs/east fields.east.catalogue=east.csv
    sfr         the star formation rate in Msun a year, for the formation efficiency
    region      a FITS mask or DS9 region file: the part of the field to fit

Needs a run's injections, best from campaign=aimed. Writes inference.json and the fit's tables
in out (by default the only run under runs/).
"""

from c4dask.settings.command import Request, run_command
from c4dask.settings.schema import validate
from c4train.settings import InferSettings


def _task(request: Request) -> None:
    settings = validate(InferSettings, request.values)
    from c4train.jobs.infer import infer_population

    infer_population(settings, request.command)


if __name__ == "__main__":
    run_command("infer", _task, __doc__)
