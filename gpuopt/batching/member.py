"""A search's place in its batch. `optimize` asks for it, and outside a batch gets one that shares nothing."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from threading import Event

from gpuopt.hardware.choice import Hardware
from gpuopt.hardware.searching import searched
from gpuopt.problem.problem import Problem
from gpuopt.search.run.lead import Lead
from gpuopt.search.run.snapshot import Snapshot
from gpuopt.search.solve import Outcome, Search
from gpuopt.support.shared_work import UNSHARED, SharedWork


class Alone:
    shared: SharedWork = UNSHARED
    reports_apart = False  # whether its report is to be written by a process of its own

    def hardware(self, backend: str, device: int | None, threads: int | None) -> Hardware:
        return Hardware(backend, device, threads)

    def searched(self, problem: Problem, search: Search, hardware: Hardware) -> tuple[Outcome, str]:
        return searched(problem, search, hardware)


class Member(Alone):
    def __init__(
        self,
        shared: SharedWork,
        is_abandoned: Event,
        part: Hardware,
        time_factor: float,
        on_search_end: Callable[[], None],
        reports_apart: bool,
    ) -> None:
        self.shared, self._is_abandoned, self._part = shared, is_abandoned, part
        self._time_factor, self._on_search_end, self.reports_apart = time_factor, on_search_end, reports_apart
        self.leads: list[Lead] = []  # that it follows, the likest first
        self.own_lead: Lead | None = None
        self.has_searched = Event()  # or has ended without

    def hardware(self, backend: str, device: int | None, threads: int | None) -> Hardware:
        return self._part

    def searched(self, problem: Problem, search: Search, hardware: Hardware) -> tuple[Outcome, str]:
        """The checkpoint records the job's own budget as spent, so that it is finished in any batch and in none."""
        own, watchers = search.budget, search.watchers
        is_finished = search.saved and search.saved.finished == own
        budget = own if is_finished else replace(own, time_limit=own.time_limit and own.time_limit * self._time_factor)

        def save(snapshot: Snapshot) -> None:
            if watchers.save:
                watchers.save(replace(snapshot, finished=snapshot.finished and own))

        def should_stop() -> bool:
            if self._is_abandoned.is_set():
                raise KeyboardInterrupt
            return bool(watchers.should_stop and watchers.should_stop())

        watched = replace(watchers, save=save, should_stop=should_stop)
        try:
            outcome, backend = searched(
                problem, replace(search, budget=budget, watchers=watched, leads=self.leads), hardware
            )
            self.own_lead = outcome.lead
            return outcome, backend
        finally:
            self.end_search()

    def end_search(self) -> None:
        if not self.has_searched.is_set():
            self.has_searched.set()
            self._on_search_end()


MEMBER: ContextVar[Alone] = ContextVar("member")


def current_member() -> Alone:
    return MEMBER.get(Alone())
