"""Running jobs in batches. docs/how-to/sweeps.md says what they share."""

import logging
import time
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from threading import Event

from gpuopt.batching.member import MEMBER, Member
from gpuopt.batching.order import Turn, founders_and_followers
from gpuopt.batching.room import searches_at_once
from gpuopt.hardware.choice import Hardware
from gpuopt.loading.study import Study
from gpuopt.problem.problem import Problem
from gpuopt.problem.reading_key import reading_key
from gpuopt.support.errors import GpuoptError
from gpuopt.support.machine import give_back_memory, one_blas_thread
from gpuopt.support.shared_work import SharedWork
from gpuopt.support.warnings import listed

_LOOK_EVERY = 0.02  # seconds
_THREADS_FOR_REPORTS = 6  # with fewer, starting a process for each report costs more than the turns that it saves

_log = logging.getLogger(__name__)


Survey = tuple[Problem, str, Hardware]  # with the search's precision, and the back end chosen


@dataclass(frozen=True)
class Job:
    study: Study
    work: Callable[[], None]  # it calls `optimize` once, on a thread of its own. What it raises ends the batch
    survey: Callable[[SharedWork], Survey]  # reads its blocks
    family: Hashable  # jobs of the same one may start from each other's plans
    machine: tuple[tuple[str, str], ...]  # its settings that choose the hardware, as text by their names


def run_in_batches(jobs: Sequence[Job]) -> None:
    """Jobs that read the same blocks, on the same hardware, make one batch."""
    batches: dict[tuple[tuple[str, str], ...], list[Job]] = {}
    for job in jobs:
        batches.setdefault(reading_key(job.study) + job.machine, []).append(job)
    if len(batches) > 1:
        names = dict.fromkeys(name for key in batches for name, _ in key)
        apart = [name for name in names if len({dict(key).get(name) for key in batches}) > 1]
        _log.info("These jobs run in %d batches, since they cannot share their %s", len(batches), listed(apart))
    with one_blas_thread():
        for batch in batches.values():
            _Batch(batch).run()
            give_back_memory()


class _Batch:
    """The founders divide the machine among them, and then the followers do."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs, self._shared, self._is_abandoned = jobs, SharedWork(), Event()
        self._members: dict[int, Member] = {}
        self._running: list[Future[None]] = []
        self._reports_apart = False

    def run(self) -> None:
        if not (surveyed := self._surveyed()):
            for job in self._jobs:  # each will say what is wrong with it
                copy_context().run(job.work)
            return
        problem, precision, hardware = surveyed
        at_once = searches_at_once(problem, precision, hardware, len(self._jobs))
        specs, families = [job.study.spec for job in self._jobs], [job.family for job in self._jobs]
        founders, followers = founders_and_followers(specs, families, at_once)
        self._reports_apart = hardware.threads >= _THREADS_FOR_REPORTS
        hardware.say_choice()
        _log.info(
            "%d jobs plan afresh, and %d start from their plans, %d at a time", len(founders), len(followers), at_once
        )
        with ThreadPoolExecutor(len(self._jobs), "gpuopt-job") as pool:
            try:
                for turns in filter(None, (founders, followers)):
                    self._search_all(pool, turns, hardware.divided(min(at_once, len(turns))), turns is followers)
                self._wait_until(lambda: not self._running)
            except BaseException:
                self._is_abandoned.set()
                raise
        self._shared.close()

    def _surveyed(self) -> Survey | None:
        for job in self._jobs:
            with suppress(GpuoptError, MemoryError):
                return job.survey(self._shared)
        return None

    def _search_all(self, pool: Executor, turns: list[Turn], parts: list[Hardware], borrows: bool) -> None:
        """It returns once their searches have ended. Their saving overlaps the next searches, but may not pile up."""
        free, at_once = deque(parts), len(turns) / -(-len(turns) // len(parts))  # the last few may leave parts idle
        for turn in turns:
            self._wait_until(lambda: bool(free) and len(self._running) < 2 * len(parts) + 1)
            part = free.popleft()
            factor, on_end = turn.time_share * at_once, partial(free.append, part)
            member = Member(self._shared, self._is_abandoned, part, factor, on_end, self._reports_apart)
            self._members[turn.job] = member
            self._running.append(pool.submit(copy_context().run, self._work, turn, member, borrows))
        self._wait_until(lambda: len(free) == len(parts))

    def _work(self, turn: Turn, member: Member, borrows: bool) -> None:
        MEMBER.set(member)
        try:
            for other in map(self._members.__getitem__, turn.forerunners):
                other.has_searched.wait()
                if lead := other.own_lead:
                    member.leads.append(lead if borrows else lead.without_plans())
            self._jobs[turn.job].work()
        finally:
            member.end_search()

    def _wait_until(self, is_over: Callable[[], bool]) -> None:
        """What a job raises meanwhile is raised here."""
        while True:
            for each in [each for each in self._running if each.done()]:
                self._running.remove(each)
                each.result()
            if is_over():
                return
            time.sleep(_LOOK_EVERY)
