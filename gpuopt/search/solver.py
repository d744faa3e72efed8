"""What a solver is. solvers.py lists them, and docs/development/recipes.md shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, ClassVar

import numpy as np

from gpuopt.backend.codegen.moves import MoveKind
from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.model.model import Model
from gpuopt.plans.plan import Plan, empty_plan
from gpuopt.plans.valued import Valued
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.problem import Problem
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.search.run.lead import Lead
from gpuopt.search.run.run import Run
from gpuopt.study.validation import Section

_PLAIN_BATCH_MOVES = 100


class Given(Enum):
    """How much of the start is the user's."""

    NOTHING = auto()
    SCHEDULE = auto()
    PLAN = auto()


@dataclass(frozen=True)
class Start:
    """The solver's blank plan, with as much of it replaced as the user gave."""

    plan: Plan
    given: Given


class Solver(Section, ABC):
    """A method of search. Its fields are its settings, which the user gives under `solver`."""

    name: str
    keeps_pushbacks: ClassVar[bool] = False  # a solver that does not is refused for a study that has any

    @abstractmethod
    def capacity(self, problem: Problem, device: Device, precision: str) -> Capacity:
        """The room that the search needs on the device."""

    @abstractmethod
    def search(self, run: Run[Any], recourse: Recourse, start: Start) -> None:
        """Search until `run.done` is 1, and leave the best plan, valued on all scenarios, in the engine's best slot.

        A resumed run comes with `run.state` as the solver left it, and the engine on the plan that it was working on.
        If that state is not None, `start` must be ignored.
        """

    def usual_step(self, run: Run[Any], recourse: Recourse) -> Callable[[], int]:
        """A step that costs what most of the search's do, and returns its moves. `backend=auto` times it."""

        def step() -> int:
            recourse.follow(run.engine)
            return run.engine.mover.anneal(MoveBatch(_PLAIN_BATCH_MOVES, dict.fromkeys(MoveKind, 1), {}))

        return step

    def why_no_bound(self, model: Model) -> str | None:
        """The reason why this study will get no bound, if it is known beforehand."""
        return f"solver={self.name} computes none"

    def facts(self, state: Any, own: Valued, bound: float | None) -> dict[str, Any]:
        """The keys that the solver adds to the summary, from its last state, its plan and its bound."""
        return {}

    def without_bounds(self, state: Any) -> Any:
        """Its last state, without the bounds that `facts` would give. They may be of a part of the study alone."""
        return state

    @property
    def borrows_plans(self) -> bool:
        """Whether it starts from the plans of `Run.leads`."""
        return False

    def lead(self, noted: Lead, state: Any, best: Plan, objective: float | None, bound: float | None) -> Lead:
        """What the search leaves for the rest of its batch, from `Run.own_lead` and what it ended with."""
        return noted.without_plans()

    def blank_plan(self, problem: Problem, clusterings: list[Clustering], random: np.random.Generator) -> Plan:
        """The start when the user gives none."""
        return empty_plan(problem, clusterings)

    def compile(self, problem: Problem) -> None:
        """Compile any kernels of the solver's own, before the clock starts."""
