"""A search's place in its batch. `optimize` asks for it, and outside a batch gets one that shares nothing."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from threading import Event

from gpuopt.hardware.choice import Hardware
from gpuopt.hardware.searching import searched
from gpuopt.problem.problem import Problem
from gpuopt.search.run.lead import Lead
from gpuopt.search.run.snapshot import Snapshot
from gpuopt.search.solve import Outcome, Search
from gpuopt.support.shared_work import UNSHARED, SharedWork


class Alone:
    def __init__(self) -> None:
        self.shared = UNSHARED

    def hardware(self, backend: str, device: int | None, threads: int | None) -> Hardware:
        return Hardware(backend, device, threads)

    def searched(self, problem: Problem, search: Search, hardware: Hardware) -> tuple[Outcome, str]:
        return searched(problem, search, hardware)


@dataclass
class Member(Alone):
    shared: SharedWork
    is_abandoned: Event
    given: Hardware | None = None  # its part of the machine; with None it has the whole, and chooses the back end
    time_factor: float = 1
    lead: Lead | None = None  # the one that it follows, and then its own
    on_search_end: Callable[[], None] = lambda: None
    has_ended: Event = field(default_factory=Event)  # its search, or else its job
    searched_with: tuple[Problem, Search, Hardware] | None = None

    def hardware(self, backend: str, device: int | None, threads: int | None) -> Hardware:
        return self.given or Hardware(backend, device, threads)

    def searched(self, problem: Problem, search: Search, hardware: Hardware) -> tuple[Outcome, str]:
        """The checkpoint records the job's own budget as spent, so that it is finished in any batch and in none."""
        own, watchers = search.budget, search.watchers
        is_finished = search.saved and search.saved.finished == own
        budget = own if is_finished else replace(own, time_limit=own.time_limit and own.time_limit * self.time_factor)

        def save(snapshot: Snapshot) -> None:
            if watchers.save:
                watchers.save(replace(snapshot, finished=snapshot.finished and own))

        def should_stop() -> bool:
            if self.is_abandoned.is_set():
                raise KeyboardInterrupt
            return bool(watchers.should_stop and watchers.should_stop())

        lead, watched = self.lead or Lead(problem), replace(watchers, save=save, should_stop=should_stop)
        try:
            found = searched(
                problem, replace(search, budget=budget, watchers=watched, threads=hardware.threads, lead=lead), hardware
            )
            self.lead, self.searched_with = found[0].lead, None if self.given else (problem, search, hardware)
            return found
        finally:
            self.end_search()

    def end_search(self) -> None:
        if not self.has_ended.is_set():
            self.has_ended.set()
            self.on_search_end()


MEMBER: ContextVar[Alone] = ContextVar("member")


def current_member() -> Alone:
    return MEMBER.get(Alone())
