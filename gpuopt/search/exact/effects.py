"""What each block does in each period, while a plan's other decisions stay."""

import numpy as np
from scipy import sparse

from gpuopt.bound.envelope.dates import Dates
from gpuopt.bound.envelope.envelope import Envelope
from gpuopt.model.network import SHARED
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.search.exact.held_flow import HeldFlow
from gpuopt.support.arrays import Floats, Ints

_VALUES_AT_ONCE = 2_000_000
_MOST_CARRYING_SCENARIOS = 12  # in which stocks and lookbacks are followed


def is_exact(problem: Problem, envelope: Envelope) -> bool:
    """Whether a period's effects end with it, and none is an estimate."""
    model = envelope.model
    is_estimated = len(set(model.arcs)) < len(model.arcs) or model.effects.shape[3] > len(problem.spec.attributes)
    return not (is_estimated or problem.model.stocks or model.memory or model.tax or envelope.variables.remembered)


class Effects:
    """A block's outputs are the excess of each of the envelope's L rows, then M amounts that its period hands on, and
    last the discounted cash. Those amounts are what enters the stockpiles, and what is looked back on."""

    def __init__(self, problem: Problem, envelope: Envelope, plan: Plan, most_scenarios: int | None = None) -> None:
        """It keeps to the first few scenarios if it is asked to, or if there are such amounts."""
        model, variables, matrices = envelope.model, envelope.variables, problem.model.purchases
        self.problem, self.top_price, self._plan = problem, model.top_price, plan
        is_carrying = problem.model.stocks or model.memory
        self.scenarios = min(problem.scenarios, most_scenarios or problem.scenarios)
        self.scenarios = min(self.scenarios, _MOST_CARRYING_SCENARIOS) if is_carrying else self.scenarios
        unpriced, alike = np.zeros((problem.scenarios, *model.top_price.shape)), np.ones(problem.scenarios)
        self.variables = variables.programme(unpriced, alike, Dates.any(matrices, variables.indicators))
        self.is_whole_variable = np.arange(len(self.variables.upper)) >= variables.others * problem.periods
        self._membership = [problem.membership(mine, each) for mine, each in enumerate(plan.clusterings)]
        held = HeldFlow(problem, model, plan, self.scenarios)
        self._by_route, self.to_rows = np.pad(held.by_route, ((0, 1), *[(0, 0)] * 4)), held.to_rows
        fixed = model.fixed_outputs(matrices, plan.purchases.astype(float))[problem.path[: self.scenarios], :, :-1]
        self._fixed = fixed.swapaxes(0, 1) + held.of_opening_stocks

    def of(self, block: Ints, period: Ints) -> Floats:
        """(n, S, L + M + 1): the outputs of each block in the period beside it, which may be "never"."""
        problem, plan, scenarios = self.problem, self._plan, np.arange(self.scenarios)
        outputs = np.zeros((len(block), self.scenarios, self._by_route.shape[-1]))
        for mine, deposit, blocks in problem.mines():
            is_own = (blocks.start <= block) & (block < blocks.stop) & (period < problem.periods)
            own, when, realization = block[is_own, None], period[is_own, None], problem.realization[mine, scenarios]
            cluster = self._membership[mine][realization, own - blocks.start]
            route, slot = plan.policy[when, cluster], problem.network.own_slot[cluster]
            if problem.network.per_block:
                route = np.where(slot == SHARED, route, plan.block_policy[when, own, slot])
            amounts = deposit.amounts[realization, :, own - blocks.start]
            outputs[is_own] = np.einsum("nsa,nsao->nso", amounts, self._by_route[when, scenarios, route])
        return outputs

    def summed(self, block: Ints, period: Ints, group: Ints, groups: int) -> Floats:
        """(groups, S, L + M + 1): the same, summed by the group beside each block."""
        totals = np.zeros((groups, self.scenarios, self._by_route.shape[-1]))
        at_once = max(_VALUES_AT_ONCE // self._by_route[0, :, 0].size, 1)
        for some in (slice(first, first + at_once) for first in range(0, len(block), at_once)):
            outputs = self.of(block[some], period[some])
            places = group[some], np.arange(len(outputs))
            members = sparse.csr_matrix((np.ones(len(outputs)), places), (groups, len(outputs)))
            totals += (members @ outputs.reshape(len(outputs), -1)).reshape(totals.shape)
        return totals

    def excess(self, schedule: Ints) -> Floats:
        """(T, S, L): of each row under this schedule, without the envelope's variables. It is negative for slack."""
        mined = np.flatnonzero(schedule < self.problem.periods)
        totals = self.summed(mined, schedule[mined], schedule[mined], self.problem.periods)[..., :-1]
        return self._fixed + (self.to_rows @ totals.ravel()).reshape(self._fixed.shape)

    def priced_value(self, block: Ints, period: int, multipliers: Floats) -> Floats:
        """(n,): the blocks' mean cash in a period, less their excesses at the multipliers, (T, L, S)."""
        if period == self.problem.periods:
            return np.zeros(len(block))
        outputs = self.of(block, np.full(len(block), period))
        return np.asarray((outputs[..., -1] - (outputs[..., :-1] * multipliers[period].T).sum(axis=2)).mean(axis=1))
