"""The operating rule's kernels as typed calls: on an engine's chains, or on any scenarios' totals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuopt.backend.codegen.layout import RULE_DECISIONS, Launch
from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.controller import Controller
from gpuopt.backend.engine.engine import Engine
from gpuopt.backend.engine.kernels import Kernels
from gpuopt.backend.engine.memory import Memory
from gpuopt.backend.engine.packing import attribute_columns, packed, unpacked
from gpuopt.plans.operating_rule import MOST_ROUNDS, NO_PRICES, PRICELESS, Decisions, OperatingRule, fit_rule
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.search.recourse.operating_rule.program import RuleProgram
from gpuopt.study.states import Stock
from gpuopt.support.arrays import Floats, Ints


class Operating(NamedTuple):
    """The settings of one launch of the rule. The defaults are the rule itself."""

    # Above 0, a limit's price stays within so much of its multiplier: what it would rise by on the smooth limit, were
    # that missed by this share of all that the period's choices can change.
    leeway: float = 0
    rounds: int = MOST_ROUNDS  # linear programmes in a period whose flow is not linear
    # For a GPU's search: all periods at once, each from the stock that the chain has now. That stock is left as it is.
    by_period: bool = False


class RuleController(Controller):
    """The rule in each slot of an engine. Once `run`, it takes the place of a chain's policy and streams."""

    def __init__(self, kernels: Kernels) -> None:
        super().__init__(kernels)
        self._problem, self._memory, self._chains = kernels.problem, kernels.memory, kernels.chains
        self._launch = kernels.launch_by_pack
        self._prices = _Prices(self._problem, self._memory)
        self.states = self._prices.states
        self.rules: list[OperatingRule | None] = [None] * (
            self._chains + 1
        )  # None prices nothing, and has learned nothing

    def load(self, slot: int, plan: Plan) -> None:
        self.adopt(slot, plan.rule)

    def added_to(self, plan: Plan, slot: int) -> Plan:
        return replace(plan, rule=self.rules[slot])

    def save(self, chain: int, slot: int) -> None:
        self.rules[slot] = self.rules[chain]

    def restore(self, slot: int) -> None:
        for chain in range(self._chains):
            self.adopt(chain, self.rules[slot])
        self.decide()

    def follow(self, leader: int) -> None:
        self._memory.copy_to_chains(RULE_DECISIONS, leader)
        self.rules[: self._chains] = [self.rules[leader]] * self._chains

    def decide(self) -> None:
        self.run(Operating())

    def adopt(self, chain: int, rule: OperatingRule | None) -> None:
        self.rules[chain] = rule and rule.of(self.states)
        self._prices.write(chain, rule or NO_PRICES)

    def run(self, operating: Operating) -> None:
        """Decide every period of every chain."""
        self._launch(
            "operate", self._chains * (self._problem.periods if operating.by_period else 1), **operating._asdict()
        )

    def foretold(self, weights: Floats, multiplier_rate: float) -> list[OperatingRule]:
        """For each chain, the rule that fits the marginal values of its states under the last run's decisions, with
        `weights`, (chains, S). The multipliers move so much of the way to that run's shadow prices."""
        self._launch("value_stock", self._chains, multiplier_rate=multiplier_rate)
        values = self._prices.marginal_values()
        return [fit_rule(self._problem, self.states, *each) for each in zip(values, weights, strict=True)]

    def evaluate_swarm(self, chain: int, factors: Floats) -> Floats:
        """(particles, S): the objectives before purchases with the chain's prices times `factors`, (particles, T,
        states), in one launch."""
        self._prices.write_factors(factors)
        self._launch("operate", len(factors), first_chain=chain, particles=len(factors), **Operating()._asdict())
        return self._memory.read("fitness").reshape(len(factors), -1)[:, : self._problem.scenarios].astype(np.float64)


def rule_controller(engine: Engine) -> RuleController:
    """That of an engine which the operating rule made."""
    assert isinstance(engine.controller, RuleController)
    return engine.controller


class Operator:
    """The rule in float64 on totals by cluster, with no blocks on the device."""

    def __init__(self, problem: Problem, device: Device) -> None:
        self._problem, self._memory = problem, Memory(RuleProgram(problem), None, device, "float64", Capacity())
        is_hard = [limit.applies & limit.hard for limit in problem.model.limits]
        self._memory.write("hard_cost", np.reshape(is_hard, (-1, problem.periods)).T * PRICELESS)

    def decide(self, rule: OperatingRule, totals: Floats, purchases: Ints) -> Decisions:
        """`totals` is (T, C, A, S)."""
        problem, memory, flow = self._problem, self._memory, self._memory.program.flow
        width, periods = memory.target.width, problem.periods
        in_use = totals.take(attribute_columns(problem, flow), axis=2)
        memory.write("cluster_total", np.moveaxis(packed(in_use[:, :, : flow.inputs.routed], width), 2, 1))
        inflow = np.zeros((periods, len(problem.spec.mines), len(problem.spec.destinations), *in_use.shape[2:]))
        inflow[:, :, 0] = np.add.reduceat(in_use, problem.network.first_cluster[:, 0], axis=1)
        memory.write("inflow", packed(inflow.reshape(periods, memory.sizes["INFLOWS"], problem.scenarios), width))
        memory.write("holdings", problem.model.purchases.holdings(purchases)[: memory.sizes["HOLDINGS"]].T)
        _Prices(problem, memory).write(0, rule)
        self.run()
        shares = unpacked(np.moveaxis(memory.read("route_share", 0), 1, 2), problem.scenarios)
        shares = shares[:, :, : problem.network.choices.shape[1]] * in_use[:, :, : flow.inputs.routed].any(
            axis=2, keepdims=True
        )
        return Decisions(
            shares, *(unpacked(memory.read(name, 0), problem.scenarios) for name in ("share", "shadow_price"))
        )

    def run(self) -> None:
        """The launch alone, on what `decide` was last given."""
        packs = self._memory.sizes["packs"]
        self._memory.launch("operate", packs, Launch(packs=packs, **Operating()._asdict()))
        self._memory.device.wait()


class _Prices:
    """The rule's prices as the kernels hold them: for every state, discounted, and of stock for a quantum."""

    def __init__(self, problem: Problem, memory: Memory) -> None:
        self._problem, self._memory, flow = problem, memory, memory.program.flow
        self._places, self._all_states = flow.priced, len(flow.states)
        self.states = [flow.states[place] for place in flow.priced]  # the keys of those that count
        attributes = flow.inputs.attributes
        quantum = [memory.quantum[attributes.index(k.attribute)] if isinstance(k, Stock) else 1 for k in self.states]
        self._units = np.outer(problem.calendar.discount[1:], quantum)[..., None]

    def write(self, chain: int, rule: OperatingRule) -> None:
        prices = self._for_all_states(rule.of(self.states).prices(self._problem) * self._units)
        self._memory.write("stock_price", packed(prices, self._memory.target.width), chain)

    def write_factors(self, factors: Floats) -> None:
        """(particles, T, states)"""
        self._memory.write("price_factor", self._for_all_states(factors[..., None])[..., 0])

    def marginal_values(self) -> Floats:
        """(chains, T, states, S), in the rule's own units."""
        return unpacked(self._memory.read("stock_value"), self._problem.scenarios)[:, :, self._places] / self._units

    def _for_all_states(self, values: Floats) -> Floats:
        """(..., states, n), with zeros for the states that have no price."""
        spread = np.zeros((*values.shape[:-2], self._all_states, values.shape[-1]))
        spread[..., self._places, :] = values
        return spread
