"""From the relaxation's solution to a plan of whole blocks, with its multipliers read as cut-offs."""

from dataclasses import replace

import numpy as np

from gpuopt.bound.envelope.envelope import Envelope
from gpuopt.bound.lagrangian.partition import ConvexCombination
from gpuopt.bound.lagrangian.relaxation import RelaxationState
from gpuopt.bound.linear.routing import Router
from gpuopt.model.indicators import indicators_of
from gpuopt.model.purchase_ties import made_allowed
from gpuopt.plans.operating_spans import with_span
from gpuopt.plans.plan import Plan, PricedPlan, for_every_block
from gpuopt.plans.reference import summed_by_cell
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats, Ints

_TICKS = 10_000  # in a period


def rounded_plan(problem: Problem, plan: Plan, model: Envelope, found: RelaxationState, spans: Ints) -> PricedPlan:
    """The plan with the relaxation's schedule, purchases and operating spans, in whole blocks, units and periods, and
    with its multipliers."""
    period, purchases = rounded_schedule(problem, found.combination), rounded_purchases(problem, found.purchases)
    plan = replace(plan, period=period, purchases=purchases)
    for indicator in (each for each in indicators_of(problem.model) if each not in model.indicators):
        plan = with_span(problem, plan, indicator, 0, problem.periods - 1)  # opens its streams
    for indicator, (first, last) in zip(model.indicators, spans.tolist(), strict=True):
        plan = with_span(problem, plan, indicator, first, last)
    return PricedPlan(plan, model.shadow_prices(found.multipliers))


def rounded_schedule(problem: Problem, combination: ConvexCombination) -> Ints:
    """Whole blocks in the order of their mean period in the convex combination."""
    return problem.made_minable(cut_into_periods(problem, combination, mean_periods(problem, combination)))


def mean_periods(problem: Problem, combination: ConvexCombination) -> Floats:
    """(N,): each block's in the convex combination, and never before that of a block which it needs."""
    by_block = (1 - combination.mined).sum(axis=1)[combination.group]
    return np.concatenate([_within_slopes(deposit, by_block[blocks]) for _, deposit, blocks in problem.mines()])


def cut_into_periods(problem: Problem, combination: ConvexCombination, *orders: Floats) -> Ints:
    """Blocks by the first order, by the next where that ties, and then from the top. Each period gets as many as the
    convex combination mines in it."""
    period = np.empty(problem.blocks, dtype=np.int64)
    for _, deposit, blocks in problem.mines():
        order = np.lexsort((-deposit.bench, *(each[blocks] for each in reversed(orders))))
        counts = np.bincount(combination.group[blocks], minlength=len(combination.mined)) @ combination.mined
        period[blocks][order] = np.searchsorted(counts, np.arange(len(order)) + 0.5)
    return period


def _within_slopes(deposit: Deposit, mean_period: Floats) -> Floats:
    """A wall that breaks a slope moves half way in, and half way out."""
    precedence, later = deposit.precedence.slopes_alone, (_TICKS * mean_period).round().astype(np.int64)
    sooner, never = later.copy(), int(later.max()) + 1
    precedence.delay_to_fit(later, never)
    precedence.advance_to_fit(sooner, never)
    return (later + sooner) / (2 * _TICKS)


def with_cut_offs(problem: Problem, plan: Plan, router: Router, multipliers: Floats) -> Plan:
    """The plan with each cluster, or block, sent where its best paths are worth most over the scenarios. Its rule,
    which was learned at other prices, is dropped."""
    network, policy = problem.network, plan.policy.copy()
    block_policy = for_every_block(problem, policy)
    for mine, deposit, blocks in problem.mines():
        membership, columns = problem.membership(mine, plan.clusterings[mine]), router.amounts_of(mine)
        every, whole = np.arange(len(deposit.rows)), np.ones(len(deposit.rows))
        totals = np.array(
            [
                summed_by_cell(amounts, every, whole, clusters, len(network.clusters)).T
                for clusters, amounts in zip(membership, columns, strict=True)
            ]
        )
        routes = [index for index, route in enumerate(network.routes) if route.mine == deposit.name]
        values = np.array([router.values_by(route, totals, None, multipliers) for route in routes])
        own = network.allowed[:, routes].any(axis=1)
        policy[:, own] = routes[0] + np.where(network.allowed.T[routes, None], values, -np.inf).argmax(axis=0)[:, own]
        for slot, material in enumerate(network.per_block):
            choices = np.flatnonzero(network.allowed[network.first_cluster[mine, material]])
            counts = deposit.material == material
            values = np.array([router.values_by(int(route), columns, counts, multipliers) for route in choices])
            block_policy[:, blocks, slot] = choices[values.argmax(axis=0)]
    return replace(plan, policy=policy, block_policy=block_policy, rule=None)


def rounded_purchases(problem: Problem, purchases: Floats, threshold: float = 0.5) -> Ints:
    """Whole units. The running total is rounded, so errors do not pile up: a unit is bought once this much of it has
    been."""
    matrices = problem.model.purchases
    whole = np.diff(np.floor(purchases.cumsum(axis=1) + 1 - threshold), axis=1, prepend=0)
    return made_allowed(matrices, np.clip(whole, matrices.fewest, matrices.most))
