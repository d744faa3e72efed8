"""How many of a study's periods a plan can use. The rest are spare, and would only slow a search."""

import math

import numpy as np

from gpuopt.bound.linear.linear_model import LinearModel, linear_model
from gpuopt.bound.linear.paths import TooManyPaths
from gpuopt.bound.linear.routing import Loads, Router
from gpuopt.bound.pits import nested_pits
from gpuopt.model.linearity import nonlinearity
from gpuopt.plans import reference
from gpuopt.plans.feasibility import READ_TOLERANCE, broken_hard_limits
from gpuopt.plans.plan import Valuation, empty_plan, top_down
from gpuopt.problem.clusters import unclustered
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Bools
from gpuopt.support.warnings import deferred

_FEWEST_PERIODS = 20  # of a study in which spare ones cost much
_MARGIN, _MORE = 1.25, 2  # a factor on the life, and periods on top
_MOST_USED = 0.6  # of the periods, for the rest to be worth leaving out
_USUAL_FLEET = 0.3  # of the most that can be bought


def useful_periods(problem: Problem, threads: int) -> int:
    """A generous guess, from the ultimate pit and the limits. All of them, unless many are spare."""
    periods = problem.periods
    if periods < _FEWEST_PERIODS or problem.spec.minelib:
        return periods
    idle = empty_plan(problem, unclustered(problem.deposits))
    try:
        with deferred(), np.errstate(all="ignore"):  # the plan itself will be warned of
            is_mined = nested_pits(problem, [], threads).is_ultimate
            model = linear_model(problem, top_down(problem, idle) if nonlinearity(problem.model) else None)
            by_limits = _life_at_limits(problem, model, is_mined, threads)
    except TooManyPaths:
        return periods
    useful = (
        math.ceil(_MARGIN * max(by_limits, _life_at_depth(problem, is_mined))) + _MORE + _last_date(problem, is_mined)
    )
    if not by_limits or useful > _MOST_USED * periods:
        return periods
    gains = model.effects[..., -1].clip(0)
    if (gains[useful:] > 1.001 * gains[:useful].max(axis=0)).any():  # prices that outgrow the discount
        return periods
    with np.errstate(all="ignore"):
        valuation = reference.value_plan(problem, idle)
    return periods if valuation.penalties[:, useful:].any() or _must_work(problem, valuation, useful) else useful


def _must_work(problem: Problem, idle: Valuation, first: int) -> bool:
    """Whether standing idle breaks a hard limit from this period on."""
    return any(missed[first:].any() for *_, missed in broken_hard_limits(problem, idle, READ_TOLERANCE))


def _life_at_limits(problem: Problem, model: LinearModel, is_mined: Bools, threads: int) -> int:
    """The periods in which the tightest upper limit passes these blocks, each on its best route; 0 if none does."""
    blocks, matrices = np.flatnonzero(is_mined), problem.model.purchases
    free = np.zeros((problem.scenarios, *model.top_price.shape))
    with Router(problem, model, threads) as router:
        batch = router.batch(Loads(blocks, 0 * blocks, 0 * blocks, np.ones(len(blocks))), 1)
        use = router.route(batch, free, free)[0].sum(axis=0)[0, :-1] / problem.scenarios
    fewest, usual = (
        -model.fixed_outputs(matrices, each.astype(float)).mean(axis=0)[:, :-1].clip(max=0)
        for each in (matrices.fewest, np.maximum(matrices.fewest, _USUAL_FLEET * matrices.most))
    )
    room = np.where(fewest.any(axis=0), fewest, usual) * (model.top_price > 0)
    is_held = ((use > 0) & room.any(axis=0))[: len(problem.model.limits)]
    lives = (room.cumsum(axis=0) < use).sum(axis=0)[: len(is_held)] + 1
    return int(lives[is_held].max(initial=0))


def _life_at_depth(problem: Problem, is_mined: Bools) -> int:
    """The periods that pushbacks take to reach the pit's floor, if each begins when the last is half way down."""
    lives = [0]
    for _, deposit, blocks in problem.mines_with_pushbacks():
        rules, benches = deposit.constraints, len(np.unique(deposit.bench[is_mined[blocks]]))
        count = (rules.count or 1) if deposit.phases is None else np.count_nonzero(np.unique(deposit.phases))
        turns = count if rules.active == 1 else (count + 1) / 2
        lives.append(max(int((deposit.most_benches.cumsum() < turns * benches).sum()) + 1, math.ceil(turns)))
    return max(lives)


def _last_date(problem: Problem, is_mined: Bools) -> int:
    """The last period, from 0, before which a block or a purchase must wait, or by which one is due."""
    timing, matrices, never = problem.timing, problem.model.purchases, problem.periods
    first_served = (matrices.serves * (matrices.most > 0)[..., None]).any(axis=1).argmax(axis=1)
    dates = timing.earliest[is_mined], timing.latest[timing.latest < never], first_served, matrices.fewest.nonzero()[1]
    return int(np.concatenate(dates).max(initial=0))
