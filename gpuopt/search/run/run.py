"""What every solver keeps track of: the budget, the best plan, its own state and who is watching."""

import copy
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

from gpuopt.backend.devices.device import Device, DeviceFailed
from gpuopt.backend.engine.engine import Engine, PricedPlan, Score
from gpuopt.backend.engine.move_batch import Sweep, Tiling
from gpuopt.plans.plan import gap_between
from gpuopt.search.run.budget import Budget, Progress, TraceRow
from gpuopt.search.run.scales import Scales
from gpuopt.support.deadline import Deadline

_PROVED_OPTIMAL = 1e-7  # a gap that is only rounding
_TRACE_ROWS = 400  # over the whole budget

SolverState = TypeVar("SolverState")


@dataclass(frozen=True)
class ScenarioStep:
    """The best objective on the first so many scenarios, where a solver adds them in steps."""

    scenarios: int
    objective: float


@dataclass(frozen=True)
class Place:
    """Where a search stands. The fields are those of `Run`, and the engine's."""

    seconds: float
    moves: int
    bound: float | None
    no_bound: str | None
    trace: list[TraceRow]
    scenario_steps: list[ScenarioStep] | None
    solver_state: object
    random: Mapping[str, Any]  # the generator's state
    scenarios: int  # in use
    current: PricedPlan  # of the leading chain
    free_objective: float | None = None
    design_bound: float | None = None


@dataclass(frozen=True)
class Snapshot:
    """All that a checkpoint holds of a search."""

    place: Place
    best: PricedPlan
    objective: float | None  # of the best plan; None if that breaks a hard limit
    finished: Budget | None  # the budget, once the search has spent it


@dataclass(frozen=True)
class Watchers:
    """Who follows a search. None is nobody."""

    on_progress: Callable[[Progress], None] | None = None
    should_stop: Callable[[], bool] | None = None
    save: Callable[[Snapshot], None] | None = None
    save_every: float = math.inf  # seconds


class Run(Generic[SolverState]):
    """One search on one engine. Its clock starts when it is made."""

    def __init__(
        self, engine: Engine, scales: Scales, budget: Budget, watchers: Watchers | None = None, threads: int = 1
    ) -> None:
        self.engine, self.scales, self.problem, self.budget = engine, scales, engine.problem, budget
        self.threads = threads  # for the work that is the CPU's on any back end
        # What the solver needs to carry on. None until it has taken in its start. A snapshot may be taken at any
        # check-in, and copies it one level deep, so its fields are replaced and never changed in place.
        self.state: SolverState | None = None
        self.moves = 0  # tried by one chain
        self.best: Score | None = None  # of the plan in the engine's best slot
        self.leader = 0  # the chain that scored highest last time
        self.bound: float | None = None
        self.no_bound: str | None = None  # the reason
        self.free_objective: float | None = None  # with pushbacks: that of the best plan found without them
        self.design_bound: float | None = None  # and a bound on the plans within the best plan's design
        self.trace: list[TraceRow] = []
        self.scenario_steps: list[ScenarioStep] | None = None
        self._watchers = watchers or Watchers()
        self._started, self._next_save, self._next_trace = time.perf_counter(), 0.0, 0.0
        self._current: Score | None = None
        self._is_asked_to_stop = False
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
    def save_every(self) -> float:
        """The seconds between two snapshots."""
        return self._watchers.save_every if self._watchers.save else math.inf

    @property
    def spare_threads(self) -> int:
        """Those that can work while the search goes on. It needs one, which on a GPU mostly waits."""
        return max(self.threads - 1, int(not self.engine.device.is_host))

    @property
    def routing_gpu(self) -> Device | None:
        """For the bound's routing. A GPU adds in no fixed order, and a budget of moves promises the same plan twice."""
        return None if self.engine.device.is_host or self.budget.iterations else self.engine.device

    @property
    def done(self) -> float:
        """The share of the budget that is spent. With a budget of moves it follows those until the time runs out, so
        that the clock cannot change the plan."""
        gap = None if self.objective is None else gap_between(self.objective, self.bound)
        if self.is_stopped or (gap is not None and gap <= max(self.budget.gap_limit or 0, _PROVED_OPTIMAL)):
            return 1.0
        by_clock = self.seconds / self.budget.seconds
        return min(self.moves / self.budget.iterations if self.budget.iterations and by_clock < 1 else by_clock, 1.0)

    def poll_for_stop(self) -> bool:
        """Whether a watcher has asked for a stop. The run is stopped at the next check-in."""
        self._is_asked_to_stop = self._is_asked_to_stop or bool(
            self._watchers.should_stop and self._watchers.should_stop()
        )
        return self._is_asked_to_stop

    def deadline(self) -> Deadline:
        """For long work outside the solver: it checks in with this run, and passes when the run is stopped."""
        return Deadline(self.check_in, lambda: self.is_stopped)

    def anneal(self, sweep: Sweep, tiling: Tiling | None = None) -> None:
        """Run a sweep at the budget's expense."""
        self.moves += self.engine.anneal(sweep, tiling)

    def end_step(self, scores: list[Score]) -> Score:
        """Do what is due after each step of a solver, given the chains' scores. Returns the leading chain's."""
        score = self._keep_if_best(scores)
        self.check_in()
        self.show_progress()
        return score

    def return_to_best(self) -> Score:
        """Go on from the best plan, scored afresh: the scenarios or the cost of a breach may have changed."""
        self.engine.restore(self.engine.best_slot)
        self.best = None
        return self.end_step(self.engine.score())

    def check_in(self, must_save: bool = False) -> None:
        """Give the watchers their turn: note a request to stop, and save a snapshot if one is due."""
        if not self.is_stopped and self.poll_for_stop():
            # The hasty finish that follows may improve the best plan, but a resumed run goes on from here.
            self._stopped_at, self._next_save = self._place(), 0
        if must_save or self.seconds >= self._next_save:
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
        """Tell the watcher, and now and then the trace, how the search stands."""
        if self.done >= self._next_trace:
            self._next_trace = self.done + 1 / _TRACE_ROWS
            self.trace.append(self._trace_row())
        if self._watchers.on_progress:
            self._watchers.on_progress(Progress(self.objective, self.seconds, self.done, self.moves, self.bound))

    def close(self) -> None:
        """Write the trace's last row and the last snapshot."""
        self.trace.append(self._trace_row())
        self._save(finished=None if self.is_stopped else self.budget)

    def resume(self, saved: Snapshot) -> None:
        """Take up a snapshot. The engine is left on the plan that the search was working on."""
        place = saved.place
        self._started, self.moves = time.perf_counter() - place.seconds, place.moves
        self.bound, self.no_bound = place.bound, place.no_bound
        self.free_objective, self.design_bound = place.free_objective, place.design_bound
        self.trace, self.scenario_steps = list(place.trace), place.scenario_steps
        self.state = cast("SolverState | None", copy.copy(place.solver_state))
        self.engine.random.bit_generator.state = place.random
        self.engine.use_scenarios(place.scenarios)
        for each in (saved.best, place.current):
            self.engine.load(each.plan, each.multipliers)
            self._keep_if_best(self.engine.score())

    def _keep_if_best(self, scores: list[Score]) -> Score:
        self._current = score = max(scores)
        self.leader = scores.index(score)
        if self.best is None or score > self.best:
            self.best = score
            self.engine.save_as_best(self.leader)
        return score

    def _save(self, finished: Budget | None) -> None:
        if self._watchers.save:
            best = self.engine.priced_plan(self.engine.best_slot)
            self._watchers.save(Snapshot(self._stopped_at or self._place(), best, self.objective, finished))
        self._next_save = self.seconds + self._watchers.save_every

    def _trace_row(self) -> TraceRow:
        current = _objective_of(self._current)
        return TraceRow(self.seconds, self.moves, self.engine.scenarios, current, self.objective, self.bound)

    def _place(self) -> Place:
        return Place(
            seconds=self.seconds,
            moves=self.moves,
            bound=self.bound,
            no_bound=self.no_bound,
            trace=list(self.trace),
            scenario_steps=self.scenario_steps,
            solver_state=copy.copy(self.state),
            random=self.engine.random.bit_generator.state,
            scenarios=self.engine.scenarios,
            current=self.engine.priced_plan(self.leader),
            free_objective=self.free_objective,
            design_bound=self.design_bound,
        )


def _objective_of(score: Score | None) -> float | None:
    return score.objective if score and score.feasible else None
