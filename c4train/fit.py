"""Train the physical and the photometric network on a run's injections.

    c4 train
    c4 train out=runs/ngc628 training.extra_inputs=[r_eff] training.ensemble=5
    c4 train +sweep=lr_wd

    out       the run folder; by default the only one under runs/
    training  fast, paper, quick            network  both, physical, photometric
    region    a FITS mask or DS9 region file: the part of the field to train in
    +sweep    lr_wd (installs the winners), sample_size

for_library=FILE trains for another library.parquet, with no new injections.

Writes models/ in out. Run an interrupted sweep again to resume it.
"""

from typing import TYPE_CHECKING

from c4dask.core.errors import C4Error
from c4dask.settings.command import Request, run_command
from c4dask.settings.schema import validate
from c4train.settings import FitSettings

if TYPE_CHECKING:
    from c4train.jobs.fit import Sweep


def _main() -> None:
    sweeps: dict[str | None, Sweep] = {}

    def task(request: Request) -> None:
        settings = validate(FitSettings, request.values)
        if settings.sweep is None and request.is_multirun:
            raise C4Error("each job of this multirun would replace the last one's model. Add +sweep=lr_wd.")
        from c4train.jobs import fit

        if settings.sweep is None:
            fit.fit_networks(settings)
            return
        if settings.out not in sweeps:
            sweeps[settings.out] = fit.Sweep(settings.sweep, settings.out)
        sweeps[settings.out].add(settings)

    def finish() -> None:
        for sweep in sweeps.values():
            sweep.finish()

    run_command("fit", task, __doc__, finish)


if __name__ == "__main__":
    _main()
