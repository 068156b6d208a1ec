"""Draw every figure of a run on one page.

    c4 report
    c4 report out=runs/ngc628 compare=runs/ngc628_k19

    compare  a second run, with the other radius law

Writes report.html, and each figure as PDF and PNG in figures/.
"""

from c4dask.settings.command import Request, run_command
from c4dask.settings.schema import validate
from c4train.settings import ReportSettings


def _task(request: Request) -> None:
    settings = validate(ReportSettings, request.values)
    from c4train.jobs.report import write_report

    write_report(settings)


if __name__ == "__main__":
    run_command("report", _task, __doc__)
