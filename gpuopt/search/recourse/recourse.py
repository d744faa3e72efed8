"""How the streams are decided. A solver changes the schedule, the policy and the purchases, and leaves the streams to
an operation. The rule decides the destinations too, and moves of the policy are then never made."""

from typing import Any, Protocol

from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.engine import Engine, Score
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.search.recourse.operating_rule import RuledOperation
from gpuopt.search.recourse.perfect_foresight import FittedOperation
from gpuopt.search.run.run import Run
from gpuopt.search.run.swarm import SwarmSettings
from gpuopt.study.schema import Spec


class Operation(Protocol):
    """The methods that take an engine work on all its chains, and return their exact scores."""

    def follow(self, engine: Engine, haste: float = 1, moves: int = 0) -> list[Score]:
        """Adapt the streams a little to the last sweep's `moves`, and the limits' multipliers by `haste` times their
        usual step. This runs after every sweep, so it must be cheap."""

    def polish(self, engine: Engine) -> list[Score]:
        """Adapt them fully, leaving no chain worse than it was."""

    def refit(self, engine: Engine, swarm: SwarmSettings) -> list[Score]:
        """Search them afresh with the swarm, as the paper does."""

    def finish(self, run: Run[Any], swarm: SwarmSettings) -> None:
        """Give the run's best plan its last streams. The engine must be on that plan, and have scored it."""

    def carry_over(self, plan: Plan, unseen: Problem, device: Device, precision: str, is_hasty: bool) -> Plan:
        """The plan with streams for the scenarios of `unseen`. Its clusters must be of that problem already, while its
        streams are still those of its own."""


def operation_for(spec: Spec) -> Operation:
    """The one place where the operation is chosen."""
    return RuledOperation() if spec.has_rule else FittedOperation()
