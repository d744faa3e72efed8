"""The model in plain NumPy and float64: the reference that the kernels are tested against."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from scipy import sparse

from gpuopt.model.network import SHARED
from gpuopt.plans.period_flow import PeriodFlow
from gpuopt.plans.plan import Plan, Valuation, departure_cost, stream_shares
from gpuopt.plans.width import width_cost
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.ramps.hauls import hauled
from gpuopt.support.arrays import Floats, Ints


def accumulate(problem: Problem, plan: Plan) -> Floats:
    """(T, routes, A, S): what leaves the mines along each route (equations 5 and 9)."""
    problem = hauled(problem, plan.pushbacks)
    periods, routes = problem.periods, len(problem.network.routes)
    inflow = np.zeros((periods, routes, len(problem.spec.attributes), problem.scenarios))
    if plan.diversions is not None:
        inflow = routed(problem, cluster_totals(problem, plan), plan.diversions)
    for mine, deposit, blocks in problem.mines() if plan.diversions is None or problem.network.per_block else ():
        block, period, _, fraction = plan.parts(blocks)
        first_cell = period * routes
        for realization, (clusters, route) in enumerate(plan.routes(problem, mine)):
            cell = first_cell + route
            counted = fraction if plan.diversions is None else fraction * (problem.network.own_slot[clusters] != SHARED)
            scenarios = problem.realization[mine] == realization
            totals = summed_by_cell(deposit.amounts[realization], block, counted, cell, periods * routes)
            inflow[..., scenarios] += totals.reshape(periods, routes, -1, 1)
    return inflow


def summed_by_cell(amounts: Floats, block: Ints, share: Floats, cell: Ints, cells: int) -> Floats:
    """(cells, A): `amounts`, (A, N), with each part's `share` of its `block` added to its `cell`."""
    parts = sparse.coo_array((share, (cell, block)), (cells, amounts.shape[1]))
    return np.column_stack([parts @ each for each in amounts])


def cluster_totals(problem: Problem, plan: Plan, threads: int = 1) -> Floats:
    """(T, C, A, S): what is mined of each cluster."""
    problem = hauled(problem, plan.pushbacks)
    return np.concatenate([_mine_totals(problem, plan, mine, threads) for mine, _, _ in problem.mines()], axis=1)


def _mine_totals(problem: Problem, plan: Plan, mine: int, threads: int) -> Floats:
    deposit, clusters = problem.deposits[mine], len(problem.network.clusters) // len(problem.deposits)
    block, period, _, fraction = plan.parts(slice(*problem.first_block[mine : mine + 2]))
    first_cluster, first_cell = problem.network.first_cluster[0].astype(np.int32), period.astype(np.int32) * clusters

    def of(realization: int) -> Floats:
        cell = first_cell + first_cluster.take(deposit.material[realization].take(block))
        cell += plan.clusterings[mine].cluster[realization].take(block)
        return summed_by_cell(deposit.amounts[realization], block, fraction, cell, problem.periods * clusters).T

    realizations, place = np.unique(problem.realization[mine], return_inverse=True)
    with ThreadPoolExecutor(threads) as pool:
        totals = np.array(list(pool.map(of, realizations)), dtype=np.float64).T
    return totals.take(place, axis=2).reshape(problem.periods, clusters, -1, problem.scenarios)


def routed(problem: Problem, totals: Floats, shares: Floats) -> Floats:
    """(T, routes, A, S): the clusters' `totals`, (T, C, A, S), shared among their choices by (T, C, choices, S)."""
    network = problem.network
    inflow = np.zeros((len(totals), len(network.routes), totals.shape[2], shares.shape[3]))
    for cluster, routes in enumerate(network.choices):
        for choice, route in enumerate(routes[network.allowed[cluster, routes]]):
            inflow[:, route] += totals[:, cluster] * shares[:, cluster, choice, None]
    return inflow


def value_plan(problem: Problem, plan: Plan, inflow: Floats | None = None) -> Valuation:
    """Value a plan in every scenario, from its `inflow` if that is known. docs/explanation/model.md has the
    equations."""
    inflow = accumulate(problem, plan) if inflow is None else inflow
    flows = value_flows(problem, inflow, plan.purchases, stream_shares(problem, plan))
    costs = width_cost(problem, plan.period), departure_cost(problem, plan.period)
    return replace(flows, width_cost=costs[0], departure_cost=costs[1], inflow=inflow)


def value_flows(problem: Problem, inflow: Floats, purchases: Ints, shares: Floats) -> Valuation:
    """Value what leaves the mines. `shares` is (T, streams, ..., S); any axes before the scenario, such as particles,
    pass through to the result."""
    model, shape = problem.model, (problem.periods, *shares.shape[2:])
    quantities = np.zeros((len(model.quantities), *shape))
    levels, penalties = np.zeros((2, len(model.limits), *shape))
    cash = np.zeros(shape)
    with np.errstate(all="ignore"):
        for t, flow in enumerate(period_flows(problem, inflow, purchases, shares)):
            cash[t] = flow.discounted_cash()
            for index, name in enumerate(model.quantities):
                quantities[index, t] = flow.look_up(name)
            for index, limit in enumerate(model.limits):
                if limit.applies[t]:
                    levels[index, t] = flow.level(limit)
                    miss = np.maximum(limit.sign * (flow.look_up(limit.quantity) - levels[index, t]), 0)
                    penalties[index, t] = flow.deviation_cost(limit) * miss
    spending = model.purchases.spending(purchases)
    return Valuation(quantities, levels, penalties, cash, spending, risk=problem.spec.risk_aversion)


def period_flows(problem: Problem, inflow: Floats, purchases: Ints, shares: Floats) -> list[PeriodFlow]:
    """The flow of each period in turn, each opening with the states that the one before closed on."""
    model, flows = problem.model, list[PeriodFlow]()
    holdings, states = model.purchases.holdings(purchases), model.first_states
    with np.errstate(all="ignore"):
        for t in range(problem.periods):
            flows.append(PeriodFlow(model, t + 1, inflow[t], shares[t], holdings[:, t], states, problem.path, flows))
            states = flows[t].closing_states()
    return flows
