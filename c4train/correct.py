"""Correct a catalogue's mass and age functions for completeness, in bins and by maximum likelihood.

    c4 correct catalogue=hlsp_legus_ngc628-c.tab
    c4 correct catalogue=mine.csv age_unit=Myr priors=adamo2017 priors.mass.range=[3,8]

    priors      tang2024, adamo2017          classes         [1,2,3], or null for all
    likelihood.mass  power_law, schechter    likelihood.age  power_law, broken

Writes mass_function.ecsv, age_function.ecsv and population_fit.json in out.
"""

from c4dask.settings.command import Request, run_command
from c4dask.settings.schema import validate
from c4train.settings import CorrectSettings


def _task(request: Request) -> None:
    settings = validate(CorrectSettings, request.values)
    from c4train.jobs.correct import correct_catalogue

    correct_catalogue(settings)


if __name__ == "__main__":
    run_command("correct", _task, __doc__)
