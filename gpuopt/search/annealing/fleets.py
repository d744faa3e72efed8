"""The purchases that lie one change away from a plan's, and what the limits' multipliers expect of each."""

from itertools import pairwise

import numpy as np

from gpuopt.model.purchase_ties import tie_fault, with_alternative
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats, Ints

_MOST_CHANGE = 3  # units of one purchase


def nearby_purchases(problem: Problem, purchases: Ints) -> Ints:
    """(n, K, T + 1): with a few units more or fewer, one unit bought at another date, or another alternative."""
    matrices, changes = problem.model.purchases, []
    unit = np.eye(purchases.size, dtype=np.int64).reshape(*purchases.shape, *purchases.shape)
    for option, dates in enumerate(matrices.most > matrices.fewest):
        own = unit[option, dates]
        changes += [count * each for each in own for count in range(-_MOST_CHANGE, _MOST_CHANGE + 1) if count]
        changes += [sign * (later - sooner) for sooner, later in pairwise(own) for sign in (1, -1)]
        if matrices.once[option]:
            changes += list(own - unit[option, purchases[option].argmax()])
    others = (with_alternative(matrices, purchases, each) for each in matrices.alternatives)
    changes += [each - purchases for each in others if each is not None]
    found = np.unique(purchases + np.reshape(changes, (-1, *purchases.shape)).astype(np.int64), axis=0)
    is_allowed = ((matrices.fewest <= found) & (found <= matrices.most)).all(axis=(1, 2))
    found = found[is_allowed & (found != purchases).any(axis=(1, 2))]
    return found[np.array([not tie_fault(matrices, each) for each in found], dtype=bool)]


def unit_slack(problem: Problem) -> Floats:
    """(K, L, T): by how much a unit in service lowers each limit's excess."""
    limits, nothing = problem.model.limits, np.zeros(problem.periods + 1)
    adds = [[limit.sign * limit.adds.get(option, nothing)[1:] for limit in limits] for option in problem.spec.capex]
    return np.reshape(adds, (len(adds), len(limits), problem.periods))


def unit_gains(problem: Problem, multipliers: Floats) -> Floats:
    """(K, T + 1): what a unit adds to the limits, at their multipliers, (T, L, S), and saves in tax, less its cost."""
    matrices, tax = problem.model.purchases, problem.model.tax
    by_period = np.einsum("klt,tl->kt", unit_slack(problem), multipliers.mean(axis=2))
    shield = matrices.written_off @ tax.top_price if tax else 0
    return np.asarray(np.einsum("kbt,kt->kb", matrices.serves, by_period) + shield - matrices.cost)
