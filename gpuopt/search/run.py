"""What every solver keeps track of: the budget, the best plan, its own place and who is watching."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass

from gpuopt.backend.engine import SCORE_ONLY, Engine, Score, Sweep, Tuning
from gpuopt.model.plan import gap_between
from gpuopt.search.checkpoint import State, plan_from, plan_state

TRACE_COLUMNS = ("seconds", "moves", "scenarios", "current", "best", "bound")
_PROVED_OPTIMAL = 1e-7  # a gap that is only rounding
_TRACE_ROWS = 400


@dataclass(frozen=True)
class Progress:
    """What `optimize` tells its `on_progress` callback."""

    objective: float | None  # of the best plan so far; None while none meets the hard limits
    seconds: float
    done: float  # of the budget, from 0 to 1
    moves: int
    bound: float | None = None  # no plan is worth more; None while there is no proof

    @property
    def gap(self) -> float | None:
        return None if self.objective is None else gap_between(self.objective, self.bound)


@dataclass(frozen=True)
class Budget:
    time_limit: float | None = None
    iterations: int | None = None
    gap_limit: float | None = None


@dataclass(frozen=True)
class Watchers:
    on_progress: Callable[[Progress], None] | None = None
    should_stop: Callable[[], bool] = bool
    keep: Callable[[State], None] | None = None
    keep_every: float = math.inf  # seconds


class Run:
    """With an iteration budget every schedule follows the move count, so the clock cannot change the plan."""

    def __init__(self, engine: Engine, budget: Budget, watchers: Watchers | None = None) -> None:
        self.engine, self._budget, self._watchers = engine, budget, watchers or Watchers()
        self.time_limit, self.iterations = budget.time_limit or math.inf, budget.iterations
        self._gap_limit = max(budget.gap_limit or 0, _PROVED_OPTIMAL)
        self._started, self._next_save = time.perf_counter(), 0.0
        self._when_stopped: State | None = None
        self._current: float | None = None
        self.moves = 0  # tried by one chain
        self.best: Score | None = None
        self.leader = 0  # the chain that scored highest last time
        self.bound: float | None = None
        self.no_bound: str | None = None  # the reason
        self.trace: list[list[float | None]] = []  # by TRACE_COLUMNS
        self._traced = 0.0
        self.notes: State = {}  # what the solver needs to carry on; it keeps them true of the leading chain

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def objective(self) -> float | None:
        return self.best.objective if self.best and self.best.feasible else None

    @property
    def is_stopped(self) -> bool:
        return self._when_stopped is not None

    @property
    def done(self) -> float:
        gap = None if self.objective is None else gap_between(self.objective, self.bound)
        if self.is_stopped or (gap is not None and gap <= self._gap_limit):
            return 1.0
        by_clock = self.seconds / self.time_limit
        return min(self.moves / self.iterations if self.iterations and by_clock < 1 else by_clock, 1.0)

    def must_stop(self) -> bool:
        """Long work asks often, since this is also when the state is saved."""
        if not self.is_stopped and self._watchers.should_stop():
            # The hasty finish that follows may improve the best plan, but a resumed run goes on from here.
            self._when_stopped, self._next_save = self._place(), 0
        if self.seconds >= self._next_save:
            self.save()
        return self.is_stopped

    def save(self, is_over: bool = False) -> None:
        if self._watchers.keep:
            best = {"best": self._slot_state(self.engine.best_slot), "objective": self.objective}
            finished = asdict(self._budget) if is_over and not self.is_stopped else None
            self._watchers.keep({**(self._when_stopped or self._place()), **best, "finished": finished})
        self._next_save = self.seconds + self._watchers.keep_every

    def resume(self, saved: State) -> None:
        """Leaves the engine on the plan that the search was working on."""
        self._started, self.moves = time.perf_counter() - saved["seconds"], saved["moves"]
        self.bound, self.no_bound = saved["bound"], saved["no_bound"]
        self.trace, self.notes = saved["trace"], saved["notes"]
        self.engine.random.bit_generator.state = saved["random"]
        self.engine.use_scenarios(saved["scenarios"])
        for slot in (saved["best"], saved["current"]):
            self.engine.load(plan_from(slot, self.engine.clusterings), slot["multipliers"])
            self._score(SCORE_ONLY)

    def show_progress(self) -> None:
        moves = self.moves * self.engine.chains
        if self.done >= self._traced:
            self._traced = self.done + 1 / _TRACE_ROWS
            self.trace.append(self.trace_row())
        if self._watchers.on_progress:
            self._watchers.on_progress(Progress(self.objective, self.seconds, self.done, moves, self.bound))

    def trace_row(self) -> list[float | None]:
        moves = self.moves * self.engine.chains
        return [self.seconds, moves, self.engine.scenarios, self._current, self.objective, self.bound]

    def anneal(self, sweep: Sweep) -> None:
        self.moves += self.engine.anneal(sweep)

    def tune_streams(self, tuning: Tuning = SCORE_ONLY) -> Score:
        """Also keeps the leading chain if it is the best so far. Returns that chain's score."""
        score = self._score(tuning)
        self.must_stop()
        self.show_progress()
        return score

    def return_to_best(self) -> Score:
        """Go on from the best plan, scored afresh: the scenarios or the cost of a breach may have changed."""
        self.engine.restore(self.engine.best_slot)
        self.best = None
        return self.tune_streams()

    def _score(self, tuning: Tuning) -> Score:
        scores = self.engine.tune_streams(tuning)
        self.leader = scores.index(score := max(scores))
        self._current = score.objective if score.feasible else None
        if self.best is None or score > self.best:
            self.best = score
            self.engine.save(self.leader)
        return score

    def _slot_state(self, slot: int) -> State:
        return {**plan_state(self.engine.plan(slot)), "multipliers": self.engine.multipliers(slot)}

    def _place(self) -> State:
        return {
            "seconds": self.seconds,
            "moves": self.moves,
            "bound": self.bound,
            "no_bound": self.no_bound,
            "trace": list(self.trace),
            "notes": dict(self.notes),
            "random": self.engine.random.bit_generator.state,
            "scenarios": self.engine.scenarios,
            "current": self._slot_state(self.leader),
        }
