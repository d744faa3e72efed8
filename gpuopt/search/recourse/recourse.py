"""The second stage: what is decided in each scenario, once a solver has set the schedule, policy and purchases."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.controller import Controller
from gpuopt.backend.engine.engine import Engine
from gpuopt.backend.engine.program import Program
from gpuopt.backend.engine.scorer import Score
from gpuopt.plans.plan import Plan
from gpuopt.plans.valued import Valued
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.problem import Problem
from gpuopt.search.run.run import Run
from gpuopt.search.run.swarm import Flight, SwarmSettings
from gpuopt.study.schema import Spec


class Recourse(ABC):
    """The methods that take an engine work on all its chains, and return their exact scores."""

    controller: ClassVar[type[Controller]] = Controller
    # Whether the engine does as a plan's own policy and shares say. If not, it decides them anew for any schedule.
    obeys_the_plan: ClassVar[bool]

    @abstractmethod
    def program(self, problem: Problem) -> Program:
        """The problem's kernels under this recourse."""

    def engine(
        self,
        problem: Problem,
        clusterings: list[Clustering],
        device: Device,
        precision: str,
        capacity: Capacity,
        seed: int = 0,
    ) -> Engine:
        return Engine(self.program(problem), clusterings, device, precision, capacity, seed, self.controller)

    def study_fault(self, spec: Spec) -> str | None:
        """A key that cannot go with this recourse, and the cure."""
        return None

    @abstractmethod
    def follow(self, engine: Engine, step_factor: float = 1, moves: int = 0) -> list[Score]:
        """Adapt the streams a little to the last batch's `moves`, and the limits' multipliers by `step_factor` times
        their usual step. This runs after every batch, so it must be cheap."""

    @abstractmethod
    def polish(self, engine: Engine) -> list[Score]:
        """Adapt them fully, leaving no chain worse than it was."""

    @abstractmethod
    def refit(self, engine: Engine, swarm: SwarmSettings, flight: Flight) -> list[Score]:
        """Search them afresh with the swarm, as the paper does."""

    @abstractmethod
    def close_plants(self, engine: Engine) -> None:
        """Choose the last period of each plant with a fixed cost, in the first chain's plan. No small step finds it."""

    @abstractmethod
    def finish(self, run: Run[Any], swarm: SwarmSettings) -> None:
        """Give the run's best plan its last streams. The engine must be on that plan, and have scored it."""

    @abstractmethod
    def confirm(self, problem: Problem, plan: Plan, device: Device) -> Valued:
        """A search's plan with all its decisions written out, valued by the reference."""

    def why_not_carried(self, plan: Plan) -> str | None:
        """The reason why `carry_over` cannot take this plan, if there is one."""
        return None

    @abstractmethod
    def carry_over(self, plan: Plan, unseen: Problem, device: Device, precision: str, is_hasty: bool) -> Plan:
        """The plan with streams for the scenarios of `unseen`. Its clusters must be of that problem already, while its
        streams are still those of its own."""
