"""Add each cluster's completeness to a table.

    c4 predict table=clusters.csv result=scored.csv
    c4 predict model=physical.safetensors table=in.fits result=out.fits columns.age=T age_unit=Myr

    network        auto, physical (mass, age, A_V or E(B-V)), photometric (a magnitude in each band)
    columns.NAME   the table's name for one of ours
    missing_bands  skip, estimate

A row that cannot be scored stays, with an empty completeness and a reason.
"""

from c4dask.settings.command import Request, run_command
from c4dask.settings.schema import validate
from c4train.settings import PredictSettings


def _task(request: Request) -> None:
    settings = validate(PredictSettings, request.values)
    from c4train.jobs.predict import predict_table

    predict_table(settings)


if __name__ == "__main__":
    run_command("predict", _task, __doc__)
