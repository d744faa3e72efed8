"""Under a policy, a block takes one route in all the scenarios in which it is in the same cluster."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gpuopt.bound.linear.route_values import RouteValues
from gpuopt.bound.tightening.pledges import Pledges
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats
from gpuopt.support.deadline import Deadline

_CHUNK = 1 << 23  # values that are held at once


def share_policy(
    values: list[Floats],
    problem: Problem,
    clusterings: Sequence[Clustering],
    routes: RouteValues,
    pledges: Pledges,
    weights: Floats,
    deadline: Deadline,
) -> None:
    """Take what that costs off the block values that the pledges left, for as many blocks as there is time for."""
    scenarios, periods = range(problem.scenarios), problem.periods
    size = max(_CHUNK // (problem.scenarios * routes.most * periods), 1)
    for mine, clustering in enumerate(clusterings):
        membership = problem.membership(mine, clustering)
        for first in range(0, membership.shape[1], size):
            deadline.check_in()
            if deadline.has_passed():
                return
            blocks = np.arange(first, min(first + size, membership.shape[1]))
            regrets = np.empty((problem.scenarios, len(blocks), routes.most, periods))
            for scenario in scenarios:
                pledges.lower(by_route := routes.of(scenario, mine, blocks), scenario, mine, blocks)
                regrets[scenario] = (by_route.max(axis=0) - by_route).transpose(2, 0, 1)
            clusters = membership[:, blocks][problem.realization[mine]].astype(np.int64)
            groups, group = np.unique((clusters * len(blocks) + blocks - first).ravel(), return_inverse=True)
            shares = np.repeat(weights / problem.scenarios, len(blocks))
            by_group = sparse.csr_array((shares, (group, np.arange(len(group))))) @ regrets.reshape(len(group), -1)
            least = np.fmin.reduce(by_group.reshape(len(groups), routes.most, periods), axis=1)
            by_block = sparse.csr_array((np.ones(len(groups)), (groups % len(blocks), np.arange(len(groups)))))
            values[mine][:, blocks] -= (by_block @ np.nan_to_num(least)).T
