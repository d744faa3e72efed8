"""One search as its solver sees it: the budget, the best plan, the bound and the solver's own state."""

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Generic, TypeVar, cast

from gpuopt.backend.devices.device import DeviceFailed, DeviceTooSmall
from gpuopt.backend.engine.engine import Engine
from gpuopt.backend.engine.move_batch import MoveBatch, Tiling
from gpuopt.backend.engine.scorer import Score
from gpuopt.plans.plan import gap_between
from gpuopt.search.run.budget import Budget, TraceRow
from gpuopt.search.run.lead import Lead
from gpuopt.search.run.scales import Scales
from gpuopt.search.run.snapshot import Place, Snapshot
from gpuopt.search.run.watchers import Monitor, Watchers
from gpuopt.search.run.workers import Workers
from gpuopt.support.deadline import Deadline

_PROVED_OPTIMAL = 1e-7  # a gap that is only rounding

SolverState = TypeVar("SolverState")


class Run(Generic[SolverState]):
    """One search on one engine. Its clock starts when it is made."""

    def __init__(
        self, engine: Engine, scales: Scales, budget: Budget, watchers: Watchers | None = None, threads: int = 1
    ) -> None:
        self.engine, self.scales, self.problem, self.budget = engine, scales, engine.problem, budget
        self.workers = Workers(engine.device, threads, must_repeat=bool(budget.iterations))
        self.monitor = Monitor(watchers or Watchers())
        # What the solver needs to carry on. None until it has taken in its start. A snapshot may be taken at any
        # check-in, and copies it one level deep, so its fields are replaced and never changed in place.
        self.state: SolverState | None = None
        self.moves = 0  # tried by one chain
        self.best: Score | None = None  # of the plan in the engine's best slot
        self.leader = 0  # the chain that scored highest last time
        self.bound: float | None = None
        self.no_bound: str | None = None  # the reason
        self.leads: list[Lead] = []  # of other searches in its batch, the likest first
        self.own_lead: Lead | None = None  # in a batch; at first it has the relaxation of the likest
        self.cpu_engine: Callable[[], Engine] | None = None  # makes one, if the run is on a GPU
        self._started = time.perf_counter()
        self._current: Score | None = None
        self._stopped_at: Place | None = None

    @property
    def seconds(self) -> float:
        """Since the search began, with the time that it had before it was resumed."""
        return time.perf_counter() - self._started

    @property
    def objective(self) -> float | None:
        """The best plan's. None while that breaks a hard limit."""
        return _objective_of(self.best)

    @property
    def is_stopped(self) -> bool:
        """Whether a watcher had asked for a stop by the last check-in."""
        return self._stopped_at is not None

    @property
    def lacks_a_plan(self) -> bool:
        """Whether its best misses a hard limit, or does not pay where the bound leaves room for one that does."""
        if self.is_stopped or self.objective is None:
            return not self.is_stopped
        return self.objective <= 0 and (
            self.bound is None or self.bound > _PROVED_OPTIMAL * self.scales.sizes.period_money
        )

    @property
    def done(self) -> float:
        """The share of the budget that is spent. With a budget of moves it follows those until the time runs out, so
        that the clock cannot change the plan."""
        gap = None if self.objective is None else gap_between(self.objective, self.bound)
        if self.is_stopped or (gap is not None and gap <= max(self.budget.gap_limit or 0, _PROVED_OPTIMAL)):
            return 1.0
        by_clock = self.seconds / self.budget.seconds
        return min(self.moves / self.budget.iterations if self.budget.iterations and by_clock < 1 else by_clock, 1.0)

    def deadline(self) -> Deadline:
        """For long work outside the solver: it checks in with this run, and passes when the run is stopped."""
        return Deadline(self.check_in, lambda: self.is_stopped)

    def anneal(self, batch: MoveBatch, tiling: Tiling | None = None) -> None:
        """Run a batch at the budget's expense."""
        self.moves += self.engine.mover.anneal(batch, tiling)

    def end_step(self, scores: list[Score]) -> Score:
        """Do what is due after each step of a solver, given the chains' scores. Returns the leading chain's."""
        score = self._keep_if_best(scores)
        self.check_in()
        self.show_progress()
        return score

    def return_to_best(self) -> Score:
        """Go on from the best plan, scored afresh: the scenarios or the cost of a breach may have changed."""
        self.engine.slots.restore(self.engine.slots.best)
        self.best = None
        return self.end_step(self.engine.scorer.score())

    def go_on_with_cpu(self) -> None:
        """Leave a GPU for work that is too narrow for it, unless the CPU lacks the memory. The leading chain's plan and
        the best one come along, and have been scored."""
        make, self.cpu_engine, slots = self.cpu_engine, None, self.engine.slots
        if not make:
            return
        try:
            engine = make()
        except (DeviceTooSmall, MemoryError):
            return
        plans = slots.priced_plan(slots.best), slots.priced_plan(self.leader)
        engine.reseed(self.engine.draw_seed())
        self.engine, self.scales, self.best = engine, Scales(engine, self.scales.sizes), None
        for each in plans:
            engine.slots.load(each.plan, each.multipliers)
            self._keep_if_best(engine.scorer.score())

    def check_in(self, must_save: bool = False) -> None:
        """Give the watchers their turn: note a request to stop, and save a snapshot if one is due."""
        if not self.is_stopped and self.monitor.poll_for_stop():
            # The hasty finish that follows may improve the best plan, but a resumed run goes on from here.
            self._stopped_at, must_save = self._place(), True
        if must_save or self.monitor.is_save_due(self.seconds):
            self._save(finished=None)

    @contextmanager
    def saving_on_failure(self) -> Iterator[None]:
        """A device that cannot allocate or compile can still be read, so another can go on from here."""
        try:
            yield
        except DeviceFailed:
            if self.best is not None:
                with suppress(DeviceFailed):
                    self._save(finished=None)
            raise

    def show_progress(self) -> None:
        self.monitor.show(self._trace_row(), self.done)

    def close(self) -> None:
        """Write the trace's last row and the last snapshot."""
        self.monitor.trace.append(self._trace_row())
        self._save(finished=None if self.is_stopped else self.budget)

    def resume(self, saved: Snapshot) -> None:
        """Take up a snapshot. The engine is left on the plan that the search was working on."""
        place = saved.place
        self._started, self.moves = time.perf_counter() - place.seconds, place.moves
        self.bound, self.no_bound = place.bound, place.no_bound
        self.monitor.trace = list(place.trace)
        self.state = cast("SolverState | None", copy.copy(place.solver_state))
        self.engine.random.bit_generator.state = place.random
        self.engine.weights.use_first(place.scenarios)
        for each in (saved.best, place.current):
            self.engine.slots.load(each.plan, each.multipliers)
            self._keep_if_best(self.engine.scorer.score())

    def _keep_if_best(self, scores: list[Score]) -> Score:
        self._current = score = max(scores)
        self.leader = scores.index(score)
        if self.best is None or score > self.best:
            self.best = score
            self.engine.slots.save_as_best(self.leader)
        return score

    def _save(self, finished: Budget | None) -> None:
        def snapshot() -> Snapshot:
            best = self.engine.slots.priced_plan(self.engine.slots.best)
            return Snapshot(self._stopped_at or self._place(), best, self.objective, finished)

        self.monitor.save(snapshot, lambda: self.seconds)

    def _trace_row(self) -> TraceRow:
        current = _objective_of(self._current)
        return TraceRow(self.seconds, self.moves, self.engine.scenarios, current, self.objective, self.bound)

    def _place(self) -> Place:
        return Place(
            seconds=self.seconds,
            moves=self.moves,
            bound=self.bound,
            no_bound=self.no_bound,
            trace=list(self.monitor.trace),
            solver_state=copy.copy(self.state),
            random=self.engine.random.bit_generator.state,
            scenarios=self.engine.scenarios,
            current=self.engine.slots.priced_plan(self.leader),
        )


def _objective_of(score: Score | None) -> float | None:
    return score.objective if score and score.feasible else None
