"""Score the networks, and two simple estimators, against the run's repeated test set.

    c4 evaluate
    c4 evaluate out=runs/ngc628

Writes validation.json and predictions.parquet in out (by default the only run under runs/).
"""

from c4dask.settings.command import Request, run_command
from c4dask.settings.schema import validate
from c4train.settings import EvaluateSettings


def _task(request: Request) -> None:
    settings = validate(EvaluateSettings, request.values)
    from c4train.jobs.evaluate import evaluate_run

    evaluate_run(settings)


if __name__ == "__main__":
    run_command("evaluate", _task, __doc__)
