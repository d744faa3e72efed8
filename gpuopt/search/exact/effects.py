"""What each block does in each period, in a linear study with no stockpile, while a plan's other decisions stay."""

import numpy as np

from gpuopt.bound.linear.linear_model import LinearModel
from gpuopt.model.network import SHARED
from gpuopt.plans.plan import Plan, stream_shares
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats, Ints


class Effects:
    """The outputs are each limit's excess, and last the discounted cash."""

    def __init__(self, problem: Problem, model: LinearModel, plan: Plan) -> None:
        self.problem, self.top_price, self._plan = problem, model.top_price, plan
        self._membership = [problem.membership(mine, each) for mine, each in enumerate(plan.clusterings)]
        network, (periods, _, _, *rest) = problem.network, model.effects.shape
        shares = dict(zip(network.streams, stream_shares(problem, plan).swapaxes(0, 1), strict=True))
        self._by_route = np.zeros((periods + 1, problem.scenarios, len(network.routes), *rest))
        for place, arc in enumerate(model.arcs):
            share = np.prod([shares.get(each, np.ones((periods, problem.scenarios))) for each in arc.streams], axis=0)
            route = [tuple(each) for each in network.routes].index(arc.places[:2])
            self._by_route[:-1, :, route] += share[..., None, None] * model.effects[:, model.path, place]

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

    def priced_value(self, block: Ints, period: int, multipliers: Floats) -> Floats:
        """(n,): the blocks' mean cash in a period, less their excesses at the multipliers, (T, L, S)."""
        if period == self.problem.periods:
            return np.zeros(len(block))
        outputs = self.of(block, np.full(len(block), period))
        return np.asarray((outputs[..., -1] - (outputs[..., :-1] * multipliers[period].T).sum(axis=2)).mean(axis=1))
