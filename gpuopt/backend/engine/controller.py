"""What a recourse keeps in an engine's slots, and decides before each score."""

from gpuopt.backend.engine.kernels import Kernels
from gpuopt.plans.plan import Plan


class Controller:
    """This one keeps nothing but the shares that every slot has, and decides nothing."""

    def __init__(self, kernels: Kernels) -> None:
        self._kernels = kernels

    def load(self, slot: int, plan: Plan) -> None:
        """Take in the recourse's part of a plan."""

    def added_to(self, plan: Plan, slot: int) -> Plan:
        """The plan with the recourse's part of this slot."""
        return plan

    def save(self, chain: int, slot: int) -> None:
        """Copy a chain's part to another slot."""

    def restore(self, slot: int) -> None:
        """Put a slot's part in every chain. Their totals have been summed."""

    def follow(self, leader: int) -> None:
        """Let every chain go on from where this one stands."""

    def decide(self) -> None:
        """Bring every chain's decisions up to date with its schedule."""
