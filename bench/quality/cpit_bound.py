"""An upper bound on a CPIT instance that is below its LP value, from whole pits.

A schedule's value is the sum, over the periods, of its pit's value so far times the fall in the discount factor. No
such pit holds more of a resource than the periods so far allow.
"""

from itertools import chain

import numpy as np

from gpuopt import Study
from gpuopt.bound.closure.max_closure import Closure
from gpuopt.bound.closure.sized_pit import SizedPit
from gpuopt.problem.problem import build_problem
from gpuopt.support.deadline import NO_DEADLINE

_TOLERANCE = 0.002  # of a period's limit; a wider one only makes the upper bound higher


def cpit_upper_bound(study: Study, seconds: float) -> float:
    """The instance must have only upper limits, and use no resource by a negative amount."""
    problem = build_problem(study)
    (deposit,), periods = problem.deposits, problem.periods
    values, *uses = deposit.amounts[0]
    is_kept = np.asarray(Closure(deposit.precedence, 1).solve(values[None]).period) == 0
    precedence, values = deposit.precedence.among(is_kept), values[is_kept]
    falls, searches = -np.diff(problem.calendar.discount[:periods], append=0), []
    for limit, use in zip(problem.model.limits, uses, strict=True):
        most, use = (
            problem.calendar.values(getattr(problem.spec.quantities[limit.quantity], limit.side))[1:],
            use[is_kept],
        )
        costs = 0.0, float(2 * (values[use > 0] / use[use > 0]).max())
        searches.append(
            [SizedPit([precedence], values, use, each, _TOLERANCE * most[0], costs) for each in most.cumsum()]
        )
    for search in chain(*searches):
        search.dive(lambda: True)
    tightest = [min(own, key=lambda each: each.upper_bound) for own in zip(*searches, strict=True)]
    deadline = NO_DEADLINE.after(seconds)
    while not deadline.has_passed() and (unsolved := [each for each in tightest if each.upper_bound > each.value]):
        for search in unsolved:
            search.dive(deadline.has_passed)
    return float(falls @ [each.upper_bound for each in tightest])
