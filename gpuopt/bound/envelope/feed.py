"""A sample of the block-scenarios that a plan sends along each route. It makes a curve's estimate close, and never
untrue."""

import numpy as np

from gpuopt.model.network import Route
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.study.links import downstream
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Floats

Feed = dict[Route, tuple[Floats, Floats]]  # the block-scenarios' attributes, (A, n), and their weights

_SENT, _OTHERS = 20_000, 5000  # block-scenarios of a route
_OTHERS_WEIGHT = 0.03  # the relaxation would find any rock that the estimate flatters


def sample_feed(problem: Problem, plan: Plan) -> Feed:
    feed, random, discount = {}, np.random.default_rng(0), problem.calendar.discount[1:]
    for mine, deposit, blocks in problem.mines():
        block, period, _, _ = plan.parts(blocks)
        taken = np.array([routes for _, routes in plan.routes(problem, mine)])
        for number, route in enumerate(problem.network.routes):
            if route.mine != deposit.name:
                continue
            allowed = np.array([route.destination in each.to for each in problem.spec.materials.values()])
            realization, part = np.nonzero(taken == number)
            sent = realization, block[part], discount[period[part]]
            others = *np.nonzero(allowed[deposit.material]), _OTHERS_WEIGHT * discount.mean()
            amounts, weights = [], []
            for (realizations, own, weight), most in ((sent, _SENT), (others, _OTHERS)):
                drawn = random.choice(len(own), min(len(own), most), replace=False)
                amounts.append(deposit.amounts[realizations[drawn], :, own[drawn]].T.astype(np.float64))
                weights.append(np.broadcast_to(weight, len(own))[drawn] * len(own) / max(len(drawn), 1) / len(taken))
            feed[route] = np.hstack(amounts), np.concatenate(weights)
    return feed


def is_fed(spec: Spec, feed: Feed, location: str) -> bool:
    """Whether any block-scenario of the sample can reach the location."""
    return location in downstream(spec, (route.destination for route, (_, weights) in feed.items() if len(weights)))
