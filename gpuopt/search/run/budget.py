"""What a search may spend, and what it tells those who watch it."""

import math
from dataclasses import dataclass
from typing import Self

from gpuopt.plans.plan import gap_between

_LEAST_OVERTIME, _OVERTIME_SHARE = 20, 0.2  # seconds, and of the time limit


@dataclass(frozen=True)
class Budget:
    """A search ends at whichever limit it reaches first. None is no limit."""

    time_limit: float | None = None  # seconds
    iterations: int | None = None  # moves
    gap_limit: float | None = None

    @property
    def seconds(self) -> float:
        return self.time_limit or math.inf

    @property
    def moves(self) -> float:
        return self.iterations or math.inf

    def share(self, share: float, workers: int = 1) -> "Budget":
        """So much of the time and of the moves, for each of some workers that run at once."""
        moves = self.iterations and math.ceil(share * self.iterations / workers)
        return Budget(self.time_limit and share * self.time_limit, moves)

    @property
    def overtime(self) -> float:
        """The seconds by which a step may go beyond the time limit, in a search that would otherwise have no plan."""
        return max(_LEAST_OVERTIME, _OVERTIME_SHARE * self.seconds)

    def exceeds(self, other: Self) -> bool:
        """Whether it allows more time or more moves than the other."""
        return self.seconds > other.seconds or self.moves > other.moves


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
        """(bound - objective) / abs(bound), once there are both."""
        return None if self.objective is None else gap_between(self.objective, self.bound)


@dataclass(frozen=True)
class TraceRow:
    """A row of convergence.csv. An objective is None while its plan breaks a hard limit."""

    seconds: float
    moves: int  # of one plan
    scenarios: int  # in use
    current: float | None
    best: float | None
    bound: float | None
