"""What each block does in each period, while a plan's other decisions stay. What follows from a stockpile or a lookback
in later periods is left out."""

import numpy as np
from scipy import sparse

from gpuopt.bound.envelope.dates import Dates
from gpuopt.bound.envelope.envelope import Envelope
from gpuopt.model.network import SHARED
from gpuopt.plans.plan import Plan, stream_shares
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats, Ints

_VALUES_AT_ONCE = 2_000_000


def is_exact(problem: Problem, envelope: Envelope) -> bool:
    """Whether `Effects` leaves nothing out, and estimates nothing."""
    model = envelope.model
    is_estimated = len(set(model.arcs)) < len(model.arcs) or model.effects.shape[3] > len(problem.spec.attributes)
    return not (is_estimated or problem.model.stocks or model.memory or model.tax or envelope.variables.remembered)


class Effects:
    """The outputs are the excess of each of the envelope's rows, and last the discounted cash."""

    def __init__(self, problem: Problem, envelope: Envelope, plan: Plan) -> None:
        model, variables, matrices = envelope.model, envelope.variables, problem.model.purchases
        self.problem, self.top_price, self._plan = problem, model.top_price, plan
        self._fixed = model.fixed_outputs(matrices, 1.0 * plan.purchases)[problem.path, :, :-1].swapaxes(0, 1)
        unpriced, alike = np.zeros((problem.scenarios, *model.top_price.shape)), np.ones(problem.scenarios)
        self.variables = variables.programme(unpriced, alike, Dates.any(matrices, variables.indicators))
        self.is_whole_variable = np.arange(len(self.variables.upper)) >= variables.others * problem.periods
        self._membership = [problem.membership(mine, each) for mine, each in enumerate(plan.clusterings)]
        network, periods, effects = (
            problem.network,
            problem.periods,
            model.effects[..., : len(problem.spec.attributes), :],
        )
        shares = dict(zip(network.streams, stream_shares(problem, plan).swapaxes(0, 1), strict=True))
        self._by_route = np.zeros((periods + 1, problem.scenarios, len(network.routes), *effects.shape[3:]))
        for arc in dict.fromkeys(each for each in model.arcs if each.places[0] in problem.spec.mines):
            share = np.prod([shares.get(each, np.ones((periods, problem.scenarios))) for each in arc.streams], axis=0)
            route = [tuple(each) for each in network.routes].index(arc.places[:2])
            self._by_route[:-1, :, route] += share[..., None, None] * effects[:, model.path, model.arcs.index(arc)]

    def of(self, block: Ints, period: Ints) -> Floats:
        """(n, S, L + 1): the outputs of each block in the period beside it, which may be "never"."""
        problem, plan, scenarios = self.problem, self._plan, np.arange(self.problem.scenarios)
        outputs = np.zeros((len(block), problem.scenarios, self._by_route.shape[-1]))
        for mine, deposit, blocks in problem.mines():
            is_own = (blocks.start <= block) & (block < blocks.stop) & (period < problem.periods)
            own, when, realization = block[is_own, None], period[is_own, None], problem.realization[mine]
            cluster = self._membership[mine][realization, own - blocks.start]
            route, slot = plan.policy[when, cluster], problem.network.own_slot[cluster]
            if problem.network.per_block:
                route = np.where(slot == SHARED, route, plan.block_policy[when, own, slot])
            amounts = deposit.amounts[realization, :, own - blocks.start]
            outputs[is_own] = np.einsum("nsa,nsao->nso", amounts, self._by_route[when, scenarios, route])
        return outputs

    def summed(self, block: Ints, period: Ints, group: Ints, groups: int) -> Floats:
        """(groups, S, L + 1): the same, summed by the group beside each block."""
        totals = np.zeros((groups, self.problem.scenarios, self._by_route.shape[-1]))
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
        return self._fixed + self.summed(mined, schedule[mined], schedule[mined], self.problem.periods)[..., :-1]

    def priced_value(self, block: Ints, period: int, multipliers: Floats) -> Floats:
        """(n,): the blocks' mean cash in a period, less their excesses at the multipliers, (T, L, S)."""
        if period == self.problem.periods:
            return np.zeros(len(block))
        outputs = self.of(block, np.full(len(block), period))
        return np.asarray((outputs[..., -1] - (outputs[..., :-1] * multipliers[period].T).sum(axis=2)).mean(axis=1))
