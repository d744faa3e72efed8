"""Destinations for the clusters that a plan never met, which other realizations will bring."""

from dataclasses import replace

import numpy as np

from gpuopt.plans.plan import NO_ROUTE, Plan
from gpuopt.problem.clusters import Centres
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Bools, Floats, Ints


def clusters_mined(problem: Problem, plan: Plan) -> Bools:
    """(T, C): whether any scenario mines some of the cluster in the period."""
    is_mined = np.zeros((problem.periods + 1, len(problem.network.clusters)), dtype=bool)
    for mine, _, blocks in problem.mines():
        membership = problem.membership(mine, plan.clusterings[mine])
        for realization in np.unique(problem.realization[mine]):
            is_mined[plan.period[blocks], membership[realization]] = True
    return is_mined[:-1]


def completed(problem: Problem, plan: Plan, is_decided: Bools) -> Plan:
    """The plan with a destination for every cluster in every period.

    Where `is_decided`, (T, C), is false, the cluster goes where the most similar decided cluster of its material goes,
    in the nearest period that has one. A block with a destination of its own, in a material that it never was, goes
    where most blocks of that material go.
    """
    network, policy, block_policy = problem.network, plan.policy.copy(), plan.block_policy.copy()
    policy = np.where(policy == NO_ROUTE, network.allowed.argmax(axis=1), policy)
    for mine, deposit, blocks in problem.mines():
        for index, material in enumerate(problem.spec.materials.values()):
            own = network.first_cluster[mine, index] + np.arange(material.cluster_count)
            if material.is_per_block:
                routes = block_policy[:, blocks, network.own_slot[own[0]]]
                occurs = (deposit.material == index)[np.unique(problem.realization[mine])].any(axis=0)
                _follow_most(routes, plan.period[blocks], occurs, policy[:, own[0]])
            elif len(periods := np.flatnonzero(is_decided[:, own].any(axis=1))):
                places = _places(plan.clusterings[mine].centres.get(index), len(own))
                for period, model in enumerate(_nearest(periods, problem.periods)):
                    decided, undecided = np.flatnonzero(is_decided[model, own]), ~is_decided[period, own]
                    likest = np.linalg.norm(places[undecided, None] - places[decided], axis=2).argmin(axis=1)
                    policy[period, own[undecided]] = policy[model, own[decided[likest]]]
    return replace(plan, policy=policy, block_policy=block_policy)


def _follow_most(routes: Ints, period: Ints, occurs: Bools, otherwise: Ints) -> None:
    """In `routes`, (T, N), give the blocks in which the material never `occurs` the commonest route of those in which
    it does."""
    is_mined = period < len(routes)
    periods = np.unique(period[is_mined & occurs])
    for t, model in enumerate(_nearest(periods, len(routes)) if len(periods) else [None] * len(routes)):
        most = otherwise[t] if model is None else np.bincount(routes[model, occurs & (period == model)]).argmax()
        routes[t, ~occurs] = most


def _nearest(periods: Ints, count: int) -> Ints:
    """For each of `count` periods, the nearest of these."""
    return periods[np.abs(np.arange(count)[:, None] - periods).argmin(axis=1)]


def _places(centres: Centres | None, count: int) -> Floats:
    if centres is None:
        return np.arange(float(count))[:, None]
    return (centres.centres / centres.scale)[np.minimum(np.arange(count), len(centres.centres) - 1)]
