"""Slurm and PBS jobs through dask-jobqueue: their options, their script, and replacing those that end."""

import inspect
import logging
import re
import shlex
import signal
import sys
from pathlib import Path
from typing import Any

import psutil
from dask.utils import parse_bytes
from distributed.core import Status

from c4dask.core.errors import C4Error, suggest
from c4dask.core.workers import MEMORY
from c4dask.settings.groups import BatchPool

# On import, dask-jobqueue makes Ctrl-C exit silently, as if the run had succeeded.
_ON_INTERRUPT = signal.getsignal(signal.SIGINT)
try:
    from dask_jobqueue import PBSCluster, SLURMCluster
    from dask_jobqueue.core import Job, JobQueueCluster
finally:
    signal.signal(signal.SIGINT, _ON_INTERRUPT)

log = logging.getLogger(__name__)

CLUSTERS: dict[str, Any] = {"slurm": SLURMCluster, "pbs": PBSCluster}
LIFETIME_SHARE, STAGGER_SHARE = 0.88, 0.02
ONE_THREAD = "export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 NUMBA_NUM_THREADS=1"
# Dask would pause a worker that holds most of its memory, and what a step has imported is never given back.
NO_PAUSE = "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False"
# These are added to, not replaced, by the user's.
LISTS = ("job_script_prologue", "worker_extra_args", "job_extra_directives")


def walltime_seconds(walltime: str) -> int:
    match = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", walltime)
    parts = zip(match.groups(0), (86400, 3600, 60, 1), strict=True) if match else ()
    if (seconds := sum(int(part) * unit for part, unit in parts)) < 60:
        raise C4Error(f'cluster.walltime is {walltime}, but it should be a minute or more, as "HH:MM:SS" in quotes.')
    return seconds


def job_bytes(settings: BatchPool) -> int:
    try:
        return int(parse_bytes(settings.options.get("memory", settings.memory)))
    except (ValueError, AttributeError) as error:
        raise C4Error(f"dask-jobqueue refuses cluster.options.memory: {error}") from None


def jobqueue_options(settings: BatchPool, logs: Path) -> dict[str, Any]:
    """Keywords for the cluster class. One thread a process, since sep holds the GIL."""
    classes = (CLUSTERS[settings.name].job_cls, Job, JobQueueCluster)
    known = {name for cls in classes for name in inspect.signature(cls).parameters}
    if unknown := sorted(settings.options.keys() - known):
        raise C4Error(f"cluster.options.{unknown[0]} is not a dask-jobqueue option.{suggest(unknown[0], known)}")
    seconds = walltime_seconds(settings.walltime)
    processes = settings.options.get("processes")
    worker_bytes = job_bytes(settings) // (processes if isinstance(processes, int) and processes else settings.cores)
    options: dict[str, Any] = {
        "cores": settings.cores,
        "processes": settings.cores,
        "memory": settings.memory,
        "walltime": settings.walltime,
        "queue": settings.queue,
        "account": settings.account,
        "job_name": "c4",
        "python": shlex.quote(sys.executable),
        "job_script_prologue": [ONE_THREAD, NO_PAUSE],
        "worker_extra_args": [
            *("--lifetime", f"{seconds * LIFETIME_SHARE:.0f}s"),
            *("--lifetime-stagger", f"{seconds * STAGGER_SHARE:.0f}s"),
            *("--resources", f"{MEMORY}={worker_bytes}"),
            "--no-dashboard",
        ],
        "job_extra_directives": [] if "log_directory" in settings.options else _log_directives(settings.name, logs),
    }
    for key, value in settings.options.items():
        options[key] = options[key] + ([value] if isinstance(value, str) else list(value)) if key in LISTS else value
    if settings.name == "pbs" and "walltime" not in settings.options:
        # PBS has no field for days.
        options["walltime"] = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if settings.tls:
        options = {"security": True, "protocol": "tls://", "shared_temp_directory": str(logs.resolve())} | options
        # jobqueue writes the keys' paths into the script unquoted.
        if shlex.quote(keys := str(options["shared_temp_directory"])) != keys:
            raise C4Error(
                f"the TLS keys cannot be kept in {keys!r}. Set cluster.options.shared_temp_directory to a shared "
                "folder with a plain name."
            )
    return options


def job_script(settings: BatchPool, logs: Path) -> str:
    """The script that each job would run. Nothing is started."""
    options = jobqueue_options(settings, logs)
    of_cluster = inspect.signature(JobQueueCluster.__init__).parameters.keys() - {"interface", "protocol"}
    scheduler = f"{'tls' if settings.tls else 'tcp'}://SCHEDULER:PORT"
    job_options = {key: value for key, value in options.items() if key not in of_cluster}
    try:
        return str(CLUSTERS[settings.name].job_cls(scheduler, name="c4-0", **job_options).job_script())
    except (ValueError, TypeError, AttributeError) as error:
        raise C4Error(f"dask-jobqueue refuses cluster.options: {error}") from None


def check_interface(settings: BatchPool) -> None:
    """The scheduler runs here, on the workers' interface unless it has its own."""
    own = settings.options.get("scheduler_options") or {}
    name = own.get("interface") or (None if own.get("host") else settings.options.get("interface"))
    if name and name not in (present := psutil.net_if_addrs()):
        raise C4Error(
            f"this computer has no network interface {name}; it has {', '.join(present)}. If only the workers have "
            "it, set cluster.options.scheduler_options.interface to the one by which they can reach this computer."
        )


def start_cluster(settings: BatchPool, logs: Path) -> JobQueueCluster:
    options = jobqueue_options(settings, logs)
    logs.mkdir(exist_ok=True)
    # Only the workers' port need be open to the network.
    web = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options["scheduler_options"] = web | options.get("scheduler_options", {})
    try:
        cluster = CLUSTERS[settings.name](**options)
    except (RuntimeError, ValueError, TypeError, OSError) as error:
        raise C4Error(f"Dask's scheduler could not start ({error}). Check cluster.options.") from None
    try:
        # The first job is awaited, so that a refusal is an error now and not a wait for ever.
        cluster.worker_spec.update(cluster.new_worker_spec())
        cluster.sync(cluster._correct_state)
    except (RuntimeError, OSError) as error:
        for job in cluster.workers.values():
            job.status = Status.failed
        cluster.close()
        reason = " ".join(str(error).rpartition("stderr:")[2].split())
        raise C4Error(f"{settings.name} did not take the job: {reason}. See its script with dry_run=true.") from None
    if settings.adaptive:
        cluster.adapt(minimum_jobs=min(settings.min_jobs, settings.jobs), maximum_jobs=settings.jobs)
    else:
        cluster.scale(jobs=settings.jobs)
    return cluster


class JobKeeper:
    """Submits a new job for each whose workers have come and gone: at their lifetime, or cancelled."""

    def __init__(self, cluster: JobQueueCluster, settings: BatchPool) -> None:
        self.cluster, self.settings = cluster, settings
        self.seen: set[str] = set()

    def __call__(self, workers: list[str]) -> None:
        jobs = set(self.cluster.worker_spec)
        alive = {job for job in jobs if any(name == job or name.rpartition("-")[0] == job for name in workers)}
        if ended := (self.seen - alive) & jobs:
            log.info(f"{len(ended)} of the batch jobs ended; their unfinished tasks go to the others")
            self.cluster.sync(self.cluster.scale_down, list(ended))
            if not self.settings.adaptive:
                self.cluster.scale(jobs=self.settings.jobs)
        self.seen = alive


def _log_directives(system: str, logs: Path) -> list[str]:
    """jobqueue's own ``log_directory`` is written unquoted, so a space in it would break the script."""
    folder = str(logs.resolve())
    if re.search(r'["\\\n\r]', folder):
        raise C4Error(f"{folder!r} cannot be named in a job script. Choose an out= without quotes or backslashes.")
    return [f'-o "{folder.replace("%", "%%")}/job-%j.log"'] if system == "slurm" else [f'-o "{folder}/"', "-j oe"]
