"""What every solver keeps track of: the budget, the best plan and who is watching."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from gpuopt.backend.engine import SCORE_ONLY, Engine, Score, Sweep, Tuning
from gpuopt.model.plan import gap_between

_PROVED_OPTIMAL = 1e-7  # a gap that is only rounding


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


class Run:
    """With an iteration budget every schedule follows the move count, so the clock cannot change the plan."""

    def __init__(self, engine: Engine, budget: Budget, on_progress: Callable[[Progress], None] | None = None) -> None:
        self.engine, self._on_progress = engine, on_progress
        self.time_limit, self.iterations = budget.time_limit or math.inf, budget.iterations
        self._gap_limit = max(budget.gap_limit or 0, _PROVED_OPTIMAL)
        self._started = time.perf_counter()
        self.moves = 0  # tried by one chain
        self.best: Score | None = None
        self.leader = 0  # the chain that scored highest last time
        self.bound: float | None = None
        self.no_bound: str | None = None  # the reason

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def seconds_until(self, share: float) -> float:
        """Of the time limit."""
        return share * self.time_limit - self.seconds

    @property
    def objective(self) -> float | None:
        return self.best.objective if self.best and self.best.feasible else None

    @property
    def done(self) -> float:
        gap = None if self.objective is None else gap_between(self.objective, self.bound)
        if gap is not None and gap <= self._gap_limit:
            return 1.0
        by_clock = self.seconds / self.time_limit
        return min(self.moves / self.iterations if self.iterations and by_clock < 1 else by_clock, 1.0)

    def show_progress(self) -> None:
        if self._on_progress:
            self._on_progress(
                Progress(self.objective, self.seconds, self.done, self.moves * self.engine.chains, self.bound)
            )

    def anneal(self, sweep: Sweep) -> None:
        self.moves += self.engine.anneal(sweep)

    def tune_streams(self, tuning: Tuning = SCORE_ONLY) -> Score:
        """Also saves the leading chain if it is the best so far. Returns that chain's score."""
        scores = self.engine.tune_streams(tuning)
        self.leader = scores.index(max(scores))
        if self.best is None or scores[self.leader] > self.best:
            self.best = scores[self.leader]
            self.engine.save(self.leader)
        self.show_progress()
        return scores[self.leader]

    def return_to_best(self) -> Score:
        """Go on from the best plan, scored afresh: the scenarios or the cost of a breach may have changed."""
        self.engine.restore(self.engine.best_slot)
        self.best = None
        return self.tune_streams()
