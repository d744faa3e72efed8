"""The plans on the device."""

from collections.abc import Iterable

import numpy as np

from gpuopt.backend.codegen.layout import DECISIONS, STATE
from gpuopt.backend.engine.controller import Controller
from gpuopt.backend.engine.haul_amounts import HaulAmounts
from gpuopt.backend.engine.kernels import Kernels
from gpuopt.backend.engine.packing import block_cells, packed, unpacked
from gpuopt.backend.engine.weights import ScenarioWeights
from gpuopt.blocks.grid import AIR
from gpuopt.plans.plan import NO_ROUTE, Plan, PricedPlan, for_every_block, stream_shares
from gpuopt.plans.streams import ShareTable, normalized
from gpuopt.problem.clusters import Clustering
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.support.arrays import Floats, Ints


class Slots:
    """One for each annealing chain, and a last one for the best plan."""

    def __init__(
        self, kernels: Kernels, clusterings: list[Clustering], weights: ScenarioWeights, controller: Controller
    ) -> None:
        self._kernels, self._memory = kernels, kernels.memory
        self._problem, self._chains = kernels.problem, kernels.chains
        self._clusterings, self._weights, self._controller = clusterings, weights, controller
        self._cells = block_cells(self._problem)
        self.best = self._chains
        self.has_fronts = False  # whether the chains' fronts have been set since they last got a plan
        self._designs: list[PushbackDesign | None] = [None] * (self._chains + 1)  # no kernel changes a design
        self._hauls = HaulAmounts(self._memory)

    def load(self, plan: Plan, multipliers: Floats | None = None) -> None:
        """Put a plan in every chain, with the limits' shadow prices, (T, L, S), or else with zeros."""
        memory, width = self._memory, self._memory.target.width
        schedule = np.full(memory.sizes["cells"], AIR, dtype=np.int16)
        schedule[self._cells] = plan.period
        memory.write("schedule", schedule, 0)
        fallback = self._problem.network.allowed.argmax(axis=1)
        policy, own = np.where(plan.policy == NO_ROUTE, fallback, plan.policy), plan.block_policy
        memory.write("policy", policy, 0)
        memory.write("block_policy", np.where(own == NO_ROUTE, for_every_block(self._problem, policy), own), 0)
        memory.write("purchases", plan.purchases, 0)
        memory.write("share", packed(stream_shares(self._problem, plan), width), 0)
        memory.write("multiplier", 0 if multipliers is None else packed(multipliers, width), 0)
        self._designs[0] = plan.pushbacks
        self._controller.load(0, plan)
        self.restore(0)

    def load_shares(self, shares: Floats) -> None:
        """Give every chain these streams, (T, streams, S), and shadow prices of 0. Its totals stay as they are."""
        self._memory.write("share", packed(shares, self._memory.target.width), slice(self._chains))
        self._memory.write("multiplier", 0, slice(self._chains))

    def plan(self, slot: int = 0) -> Plan:
        """A slot's plan, copied to the host."""
        schedule, policy, block_policy = (self._memory.read(n, slot) for n in ("schedule", "policy", "block_policy"))
        streams = ShareTable(self.shares(slot))
        decisions = schedule[self._cells], policy, block_policy, self.purchases(slot), streams
        return self._controller.added_to(Plan(self._clusterings, *decisions, pushbacks=self._designs[slot]), slot)

    def priced_plan(self, slot: int) -> PricedPlan:
        """A slot's plan and its multipliers, copied to the host."""
        multipliers = unpacked(self._memory.read("multiplier", slot), self._problem.scenarios)
        return PricedPlan(self.plan(slot), multipliers.astype(np.float64))

    def purchases(self, slot: int) -> Ints:
        """(K, T + 1): a slot's purchases alone."""
        return self._memory.read("purchases", slot)

    def shares(self, slot: int) -> Floats:
        """(T, streams, S): a slot's streams alone."""
        return normalized(self._problem, unpacked(self._memory.read("share", slot), self._problem.scenarios))

    def save_as_best(self, chain: int) -> None:
        """Copy a chain's decisions to the best slot."""
        for name in DECISIONS:
            self._memory.copy(name, chain, self.best)
        self._designs[self.best] = self._designs[chain]
        self._controller.save(chain, self.best)

    def restore(self, slot: int) -> None:
        """Put a slot's plan in every chain."""
        self._copy_to_chains(DECISIONS, slot)
        self.has_fronts = False
        self._hauls.follow(self._designs[slot])
        self.accumulate()
        self._controller.restore(slot)

    def follow(self, leader: int) -> None:
        """Let every chain go on from where this one stands, with its totals, prices and fronts."""
        self._copy_to_chains([*DECISIONS, *STATE, "front"], leader)
        self._weights.follow(leader)
        self._controller.follow(leader)

    def accumulate(self) -> None:
        """Sum every chain's totals afresh from its schedule, policy and purchases."""
        self._kernels.launching.sum_totals(self._kernels.settings())

    def _copy_to_chains(self, names: Iterable[str], slot: int) -> None:
        self._memory.copy_to_chains(names, slot)
        self._designs[: self._chains] = [self._designs[slot]] * self._chains
