"""The rest of a plan, as a plan of the study of what is left."""

from dataclasses import replace

import numpy as np

from gpuopt.blocks.phases import OUTSIDE
from gpuopt.plans.feasibility import pushback_fault
from gpuopt.plans.plan import NO_ROUTE, Plan, for_every_block, stream_shares
from gpuopt.plans.policy import completed
from gpuopt.plans.streams import ShareTable
from gpuopt.problem.clusters import Clustering, cluster_deposit
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.ordering import Orderer, minable_fronts
from gpuopt.pushbacks.ramps.laying import RampLayer
from gpuopt.pushbacks.ramps.road_building import LayingParameters, NoRoom
from gpuopt.support.arrays import Bools, Ints
from gpuopt.support.errors import GpuoptError


def rest_of_plan(problem: Problem, plan: Plan, rest: Problem, earlier: Ints, is_same_rock: bool) -> Plan:
    """`earlier` has, for each block of `rest`, that of `problem`, or -1. Rock that should have been mined by now and is
    still there comes first, and the rest waits for it as the constraints demand."""
    after = problem.periods - rest.periods
    period = np.where(earlier < 0, rest.periods, np.maximum(plan.period[earlier] - after, 0))
    clusterings = []
    for (mine, deposit, blocks), own in zip(rest.mines(), plan.clusterings, strict=True):
        if is_same_rock:
            known = (earlier[blocks] - problem.first_block[mine]).clip(0)  # but for a worked-out mine's empty block
            clusterings.append(Clustering(own.cluster[:, known] * (earlier[blocks] >= 0), own.centres))
        else:
            clusterings.append(cluster_deposit(rest.spec, deposit, known=own.centres))
    rule = plan.rule and replace(plan.rule, coefficients=plan.rule.coefficients[after:]).of(rest.model.priced_states)
    # A block has a destination of its own only for the period in which it was to be mined.
    own_routes = plan.block_policy[np.minimum(plan.period, problem.periods - 1)[earlier], earlier]
    left = Plan(
        clusterings,
        period,
        plan.policy[after:],
        np.repeat(own_routes[None], rest.periods, axis=0),
        np.pad(plan.purchases[:, after + 1 :], ((0, 0), (1, 0))),
        ShareTable(stream_shares(problem, plan)[after:]),
        pushbacks=_design(rest),
        rule=rule,
        diversions=None if plan.diversions is None else plan.diversions[after:],
    )
    left = completed(rest, replace(left, period=_minable(rest, left)), left.policy != NO_ROUTE)
    fallback = for_every_block(rest, left.policy)
    return replace(left, block_policy=np.where(left.block_policy == NO_ROUTE, fallback, left.block_policy))


def with_recourse_of(problem: Problem, plan: Plan, other: Plan, scenarios: Bools) -> Plan:
    """The plan with the other's streams and diversions in these scenarios."""
    shares = np.where(scenarios, stream_shares(problem, other), stream_shares(problem, plan))
    diversions = [each.policy_shares(problem) if each.diversions is None else each.diversions for each in (other, plan)]
    is_diverted = plan.diversions is not None or other.diversions is not None
    return replace(
        plan, streams=ShareTable(shares), diversions=np.where(scenarios, *diversions) if is_diverted else None
    )


def _design(rest: Problem) -> PushbackDesign | None:
    if not rest.spec.has_pushbacks:
        return None
    own = [np.full(len(each.rows), OUTSIDE) if each.phases is None else each.phases for each in rest.deposits]
    design = PushbackDesign(np.concatenate(own))
    for _, deposit, blocks in (each for each in rest.mines_with_ramps() if each[1].phases is not None):
        try:
            design = design.with_mine(blocks, RampLayer(deposit, rest.periods, LayingParameters()).laid(design[blocks]))
        except NoRoom as fault:
            raise GpuoptError(f"{rest.study.source}: on this ground, in mines.{deposit.name}, {fault}") from None
    return design


def _minable(rest: Problem, plan: Plan) -> Ints:
    period = plan.period.copy()
    for _, deposit, blocks in rest.mines():
        deposit.precedence.slopes_alone.advance_to_fit(period[blocks], rest.periods)  # new rock above the plan's
    period = rest.made_minable(period)
    if not (fault := pushback_fault(rest, replace(plan, period=period))):
        return period
    order = Orderer(rest).order(plan.design, np.zeros(rest.blocks), period)
    if (fronts := minable_fronts(order, order.fronts_of(period))) is None:
        raise GpuoptError(f"{rest.study.source}: on this ground, {fault} Or relax the mine's latest periods.")
    for _, _, blocks in rest.mines_with_pushbacks():
        period[blocks] = rest.periods
    return order.schedule(fronts, period)
