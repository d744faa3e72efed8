"""What every solver keeps track of: the budget, the best plan and who is watching."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from gpuopt.backend.engine import SCORE_ONLY, Engine, Score, Sweep, Tuning


@dataclass(frozen=True)
class Progress:
    """What `optimize` tells its `on_progress` callback."""

    objective: float | None  # of the best plan so far; None while none meets the hard limits
    seconds: float
    done: float  # of the budget, from 0 to 1
    moves: int


class Run:
    """With an iteration budget every schedule follows the move count, so the clock cannot change the plan."""

    def __init__(
        self,
        engine: Engine,
        time_limit: float | None,
        iterations: int | None,
        on_progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.engine = engine
        self._time_limit, self._iterations, self._on_progress = time_limit or math.inf, iterations, on_progress
        self._started = time.perf_counter()
        self.moves = 0  # tried by one chain
        self.best: Score | None = None
        self.leader = 0  # the chain that scored highest last time

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def done(self) -> float:
        by_clock = self.seconds / self._time_limit
        return min(self.moves / self._iterations if self._iterations and by_clock < 1 else by_clock, 1.0)

    def anneal(self, sweep: Sweep) -> None:
        self.moves += self.engine.anneal(sweep)

    def tune_streams(self, tuning: Tuning = SCORE_ONLY) -> Score:
        """Also saves the leading chain if it is the best so far. Returns that chain's score."""
        scores = self.engine.tune_streams(tuning)
        self.leader = scores.index(max(scores))
        if self.best is None or scores[self.leader] > self.best:
            self.best = scores[self.leader]
            self.engine.save(self.leader)
        if self._on_progress:
            objective = self.best.objective if self.best.feasible else None
            self._on_progress(Progress(objective, self.seconds, self.done, self.moves * self.engine.chains))
        return scores[self.leader]

    def return_to_best(self) -> Score:
        """Go on from the best plan, scored afresh: the scenarios or the cost of a breach may have changed."""
        self.engine.restore(self.engine.best_slot)
        self.best = None
        return self.tune_streams()
