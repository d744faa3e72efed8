"""`+launcher=batch`: the jobs that Hydra has composed, run together in this process."""

import logging
from collections.abc import Sequence
from functools import partial
from itertools import starmap
from pathlib import Path
from threading import Lock

from gpuopt.api.batches import batch_job
from gpuopt.batching.batch import Job, run_in_batches
from gpuopt.cli import display, jobs
from gpuopt.cli.records import Record
from gpuopt.cli.sharing import Share, stop_flag
from gpuopt.cli.stopping import StopRequest, stopping
from gpuopt.cli.waiting import Waiting
from gpuopt.loading.study import Study
from gpuopt.search.run.budget import Progress
from gpuopt.support.machine import out_of_memory


def run_together(waiting: Sequence[Waiting]) -> None:
    """Raises Stopped if a stop was asked for."""
    flag, searches, others = stop_flag(waiting[0].record.home), [], []
    with display.logging_to_terminal(says_once=True):
        for each in waiting:
            with each.record.noting_failure(f"job {each.record.job}: "):
                share = Share(None, None, flag)
                job = jobs.checked_job(each.settings, Path(each.record.folder), share, each.added_constants)
                if job.settings.task == "optimize":
                    searches.append((each.record, job, jobs.study_of(job)))
                else:
                    others.append((each.record, job))
        with stopping(flag) as request, display.ProgressDisplay() as progress:
            run_in_batches(list(starmap(_Searches(request, flag, progress).job, searches)))
        if others:
            logging.getLogger(__name__).info("A batch is for task=optimize, so %d jobs run one by one", len(others))
    for record, job in others:
        with record.noting_failure(f"job {record.job}: "), display.logging_to_terminal():
            record.begin()
            try:
                jobs.run_task(job)
            except KeyboardInterrupt:
                record.keep("stopped")
                raise
            record.keep("finished")


class _Searches:
    """One of them at a time shows its progress."""

    def __init__(self, request: StopRequest, flag: Path, progress: display.ProgressDisplay) -> None:
        self._request, self._flag, self._progress = request, flag, progress
        self._lock = Lock()
        self._shown: int | None = None  # the job that has the progress bar

    def job(self, record: Record, job: jobs.Job, study: Study) -> Job:
        return batch_job(study, job.arguments(jobs.SEARCH), partial(self._work, record, job, study))

    def _work(self, record: Record, job: jobs.Job, study: Study) -> None:
        if self._request.signal or self._flag.exists():
            return
        display.SPEAKER.set(opening := f"job {record.job}: ")
        record.begin()
        with record.noting_failure(opening):
            try:
                result = jobs.saved_plan(job, study, self._request, partial(self._show, record.job))
            except KeyboardInterrupt:
                return record.keep("stopped")
            except MemoryError:
                raise out_of_memory("The batch") from None
            finally:
                self._stop_showing(record.job)
            record.keep("stopped" if (summary := result.summary)["stopped"] else "finished")
            display.print_in_brief(opening, summary, job.folder)

    def _show(self, number: int, progress: Progress) -> None:
        with self._lock:
            if self._shown is None and progress.done < 1:
                self._shown = number
            if self._shown == number:
                self._progress.show(progress)
        if progress.done >= 1:
            self._stop_showing(number)

    def _stop_showing(self, number: int) -> None:
        with self._lock:
            if self._shown == number:
                self._shown = None
                self._progress.clear()
