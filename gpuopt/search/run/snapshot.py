"""What a checkpoint holds of a search."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpuopt.plans.plan import PricedPlan
from gpuopt.search.run.budget import Budget, TraceRow


@dataclass(frozen=True)
class Place:
    """Where a search stands. The fields are those of `Run`, and the engine's."""

    seconds: float
    moves: int
    bound: float | None
    no_bound: str | None
    trace: list[TraceRow]
    solver_state: object
    random: Mapping[str, Any]  # the generator's state
    scenarios: int  # in use
    current: PricedPlan  # of the leading chain


@dataclass(frozen=True)
class Snapshot:
    """All that a checkpoint holds of a search."""

    place: Place
    best: PricedPlan
    objective: float | None  # of the best plan; None if that breaks a hard limit
    finished: Budget | None  # the budget, once the search has spent it
