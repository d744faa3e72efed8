"""The purchases that lie one change away from a plan's, and what the limits' multipliers expect of each."""

from itertools import pairwise

import numpy as np

from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats, Ints

_MOST_CHANGE = 3  # units of one purchase


def nearby_purchases(problem: Problem, purchases: Ints) -> Ints:
    """(n, K, T + 1): with a few units more or fewer, or with one unit bought at another date."""
    matrices, changes = problem.model.purchases, []
    unit = np.eye(purchases.size, dtype=np.int64).reshape(*purchases.shape, *purchases.shape)
    for option, dates in enumerate(matrices.most > matrices.fewest):
        own = unit[option, dates]
        changes += [count * each for each in own for count in range(-_MOST_CHANGE, _MOST_CHANGE + 1) if count]
        changes += [sign * (later - sooner) for sooner, later in pairwise(own) for sign in (1, -1)]
        if matrices.once[option]:
            changes += list(own - unit[option, purchases[option].argmax()])
    found = np.unique(purchases + np.reshape(changes, (-1, *purchases.shape)).astype(np.int64), axis=0)
    is_allowed = ((matrices.fewest <= found) & (found <= matrices.most)).all(axis=(1, 2))
    return found[
        is_allowed & (found[:, matrices.once].sum(axis=2) <= 1).all(axis=1) & (found != purchases).any(axis=(1, 2))
    ]


def unit_slack(problem: Problem) -> Floats:
    """(K, L): by how much a unit in service lowers each limit's excess."""
    limits = problem.model.limits
    adds = [[limit.sign * limit.adds.get(option, 0) for limit in limits] for option in problem.spec.capex]
    return np.reshape(adds, (len(adds), len(limits)))


def unit_gains(problem: Problem, multipliers: Floats) -> Floats:
    """(K, T + 1): what a unit adds to the limits, at their multipliers, (T, L, S), less its cost."""
    matrices, by_period = problem.model.purchases, unit_slack(problem) @ multipliers.mean(axis=2).T
    return np.asarray(np.einsum("kbt,kt->kb", matrices.serves, by_period) - matrices.cost)
