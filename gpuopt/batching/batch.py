"""Running jobs in batches. docs/how-to/sweeps.md says what they share."""

import logging
import time
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from queue import SimpleQueue
from threading import Event

from gpuopt.batching.member import MEMBER, Member
from gpuopt.batching.order import Order
from gpuopt.batching.parts import parts_for
from gpuopt.hardware.choice import Hardware
from gpuopt.loading.study import Study
from gpuopt.problem.reading_key import reading_key
from gpuopt.support.machine import give_back_memory, one_blas_thread
from gpuopt.support.shared_work import SharedWork
from gpuopt.support.warnings import listed

_LOOK_EVERY = 0.02  # seconds

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    study: Study
    work: Callable[[], None]  # it calls `optimize` once, on a thread of its own. What it raises ends the batch
    family: Hashable  # jobs of the same one may start from each other's plans
    machine: tuple[tuple[str, str], ...] = ()  # its settings that choose the hardware, as text by their names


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
    """The first job has the whole machine, and chooses the back end. The others then divide it."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs, self._order = jobs, Order([job.study.spec for job in jobs], [job.family for job in jobs])
        self._shared, self._is_abandoned = SharedWork(), Event()
        self._members = [Member(self._shared, self._is_abandoned) for _ in jobs]
        self._running: list[Future[None]] = []

    def run(self) -> None:
        with ThreadPoolExecutor(len(self._jobs), "gpuopt-job") as self._pool:
            try:
                self._start_all()
                self._wait_until(lambda: not self._running)
            except BaseException:
                self._is_abandoned.set()
                raise
        self._shared.close()

    def _start_all(self) -> None:
        turns, place, first = self._order.turns, 0, None
        while not first and place < len(turns):  # a job that fails before it has searched cannot divide the machine
            member = self._start(place, at_once=1, time_factor=turns[place].time_share)
            self._wait_until(member.has_ended.is_set)
            place, first = place + 1, member.searched_with
        if not first or not (left := len(turns) - place):
            return
        parts, free = parts_for(*first, left), SimpleQueue[Hardware]()
        for part in parts:
            free.put(part)
        _log.info("The other %d jobs search %d at a time", left, len(parts))
        at_once = left / -(-left // len(parts))  # on average, since the last few may leave parts idle
        for later in range(place, len(turns)):
            # Saving overlaps the next search, but must not pile up.
            self._wait_until(lambda: not free.empty() and len(self._running) < 2 * len(parts))
            self._start(later, len(parts), turns[later].time_share * at_once, free)

    def _start(self, place: int, at_once: int, time_factor: float, free: SimpleQueue[Hardware] | None = None) -> Member:
        number = self._order.turns[place].job
        job, member = self._jobs[number], self._members[number]
        member.time_factor = time_factor
        if free:
            member.given = part = free.get()
            member.on_search_end = lambda: free.put(part)

        def work() -> None:
            MEMBER.set(member)
            try:
                self._find_lead(number, self._order.forerunners(place, at_once))
                job.work()
            finally:
                member.end_search()

        self._running.append(self._pool.submit(copy_context().run, work))
        return member

    def _find_lead(self, number: int, forerunners: list[int]) -> None:
        for other in forerunners:
            while not (self._members[other].has_ended.wait(_LOOK_EVERY) or self._is_abandoned.is_set()):
                pass
            if lead := self._members[other].lead:
                is_kin = self._jobs[other].family == self._jobs[number].family
                self._members[number].lead = lead if is_kin else lead.without_plans()
                return

    def _wait_until(self, is_over: Callable[[], bool]) -> None:
        """What a job raises meanwhile is raised here."""
        while True:
            for each in [each for each in self._running if each.done()]:
                self._running.remove(each)
                each.result()
            if is_over():
                return
            time.sleep(_LOOK_EVERY)
