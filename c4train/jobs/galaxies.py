"""Several galaxies in one command, side by side on one cluster of workers."""

import logging
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from c4dask.core.errors import C4Error
from c4dask.core.held_log import holding_log, release_log
from c4dask.core.progress import progress
from c4dask.scheduling.crew import Cluster, Crew, Driver
from c4dask.settings.command import request_for
from c4dask.tables.folder import RunFolder
from c4train.jobs.analyse import campaign_settings, carry_through, workers_for_steps
from c4train.jobs.analysis import Analysis, LeftOut, check_analysis
from c4train.jobs.comparison import row_of, write_comparison
from c4train.jobs.roster import Member, Roster, read_roster
from c4train.jobs.trends import Fitted, columns_for, fit_trends

log = logging.getLogger(__name__)

# Galaxies in hand at once, beyond one for each worker. Their steps wait ready, so that no worker waits for the driver.
SPARE_GALAXIES = 1
# The size of a cluster that someone else started is not known before the first step.
MOST_THREADS = 256


@dataclass
class Turn:
    """One galaxy's passage. Its ``row`` is that of the table of galaxies, and its log waits in ``lines``."""

    member: Member
    analysis: Analysis | None = None
    row: dict[str, Any] = field(default_factory=dict)
    lines: list[logging.LogRecord] = field(default_factory=list)

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Even a fault of our own must not cost the other galaxies their night."""
        with holding_log(self.lines):
            try:
                yield
            except LeftOut as error:
                self.row = {"left_out": str(error)}
            except Exception as error:
                is_expected = isinstance(error, C4Error | OSError)
                reason = str(error) if is_expected else f"{type(error).__name__}: {error}"
                log.warning(f"this galaxy failed: {reason}" + ("" if is_expected else f"\n{traceback.format_exc()}"))
                self.row = {"error": " ".join(reason.split())}


def analyse_galaxies(overrides: Sequence[str], config_dir: str | None) -> None:
    roster = read_roster(overrides)
    columns = columns_for(roster)
    turns = _checked(roster, config_dir)
    ready = [turn for turn in turns if turn.analysis]
    if not ready:
        # A slip in the command must not cost the survey its earlier page.
        first = next((turn for turn in turns if turn.row.get("error")), turns[0])
        reason = first.row.get("error") or first.row["left_out"]
        raise C4Error(f"no galaxy can be analysed, so nothing was written. For {first.member.name}: {reason}")
    for turn in turns:
        if turn.row.get("error"):
            log.info(f"\n=== {turn.member.name} ===")
            release_log(turn.lines)
    if left_out := [turn.member.name for turn in turns if turn.row.get("left_out")]:
        log.info(f"\nLeft out, with fewer sources than min_sources: {', '.join(left_out)}")
    for number, turn in enumerate(_carried_through(ready, roster), start=1):
        log.info(f"\n=== {turn.member.name}: galaxy {number} of {len(ready)} ===")
        release_log(turn.lines)

    rows = [{"galaxy": turn.member.name, "error": ""} | turn.row for turn in turns]
    folders = [turn.analysis.folder if turn.analysis and turn.analysis.infer else None for turn in turns]
    fitted = list(map(Fitted, rows, folders))
    trends = fit_trends(roster.trends, columns, fitted)
    write_comparison(roster, rows, trends)
    if failed := [row["galaxy"] for row in rows if row["error"]]:
        raise C4Error(
            f"{', '.join(failed)} failed, for the reasons above. Put that right and run the same command again."
        )
    if lacking := [trend for trend in trends if trend.line is None]:
        raise C4Error(f"there is no trend of {lacking[0].number} with {lacking[0].column}: {lacking[0].doubts[0]}.")


def _checked(roster: Roster, config_dir: str | None) -> list[Turn]:
    """Here and not on a worker, which may have no network to fetch images over."""
    turns = [Turn(member) for member in roster.members]
    with progress("checking", len(turns), "galaxies") as advance:
        for turn in turns:
            with turn.alone():
                if turn.member.fault:
                    raise C4Error(turn.member.fault)
                request = request_for("analyse", turn.member.words, config_dir)
                turn.analysis = check_analysis(request, campaign_settings(request))
            advance(1)
    return turns


def _carried_through(turns: Sequence[Turn], roster: Roster) -> Iterator[Turn]:
    """In the order in which they end."""
    analyses = [turn.analysis for turn in turns if turn.analysis]
    settings = analyses[0].campaign.settings
    workers = workers_for_steps(analyses)
    if workers is None:
        yield from (_carry_through(turn, Driver(settings.has_two_cores)) for turn in turns)
        return

    def on_the_cluster(number: int, turn: Turn) -> Turn:
        assert turn.analysis is not None
        with cluster.crew(turn.analysis.folder.path, number) as crew:
            return _carry_through(turn, crew)

    cluster = Cluster(workers, RunFolder(roster.folder).worker_logs, len(turns))
    log.info(f"\nAnalysing {len(turns)} galaxies side by side. Each one's messages are printed when it ends")
    threads = ThreadPoolExecutor(min(cluster.size + SPARE_GALAXIES, MOST_THREADS) if cluster.size else MOST_THREADS)
    try:
        with cluster:
            for future in as_completed([threads.submit(on_the_cluster, *each) for each in enumerate(turns)]):
                if cluster.failure:
                    raise cluster.failure
                yield future.result()
    finally:
        threads.shutdown(cancel_futures=True)


def _carry_through(turn: Turn, crew: Crew) -> Turn:
    assert turn.analysis is not None
    with turn.alone():
        turn.row = row_of(turn.analysis, carry_through(turn.analysis, crew))
    return turn
