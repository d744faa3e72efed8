"""The particle swarm on the rule's prices (equations 25 to 28).

A particle holds the logs of factors on each stockpile's prices: one for the attributes that add to its value and one
for those that take from it, at a few periods, between which they change evenly. Any other state has factors
of its own.
"""

import numpy as np

from gpuopt.backend.engine.engine import Engine
from gpuopt.plans.risk import scenario_weights
from gpuopt.search.recourse.operating_rule.kernels import rule_controller
from gpuopt.search.run.swarm import SwarmSettings
from gpuopt.study.states import Stock
from gpuopt.support.arrays import Floats
from gpuopt.support.deadline import Deadline

_KNOTS = 4
_SPREADS = (0.005, 0.2)  # the particles begin at distances between these


def fly_price_swarm(engine: Engine, chain: int, settings: SwarmSettings, steps: int, deadline: Deadline) -> None:
    """Give the chain the best prices that so many steps find, which may be its own."""
    controller = rule_controller(engine)
    problem, random, rule = engine.problem, engine.random, controller.rules[chain]
    if rule is None or not controller.states:
        return
    knots, holders = (
        min(_KNOTS, problem.periods),
        [k.pile if isinstance(k, Stock) else str(k) for k in controller.states],
    )
    group = 2 * np.unique(holders, return_inverse=True)[1] + (rule.prices(problem).sum(axis=(0, 2)) < 0)
    between = np.array(
        [np.interp(np.linspace(0, knots - 1, problem.periods), range(knots), each) for each in np.eye(knots)]
    )

    def factors(positions: Floats) -> Floats:
        return np.exp(np.einsum("pkg,kt->ptg", positions, between)[..., group])

    particles = engine.capacity.particles
    spreads = np.append(0, np.geomspace(*_SPREADS, particles - 1))
    position = spreads[:, None, None] * random.standard_normal((particles, knots, group.max() + 1))
    velocity, own_best, own_value = np.zeros_like(position), position.copy(), np.full(particles, -np.inf)
    for _ in range(min(steps, settings.steps) + 1):
        fitness = controller.evaluate_swarm(chain, factors(position))[:, : engine.scenarios]
        value = (scenario_weights(problem.spec.risk_aversion, fitness) * fitness).sum(axis=1)
        is_better = value > own_value
        own_best[is_better], own_value[is_better] = position[is_better], value[is_better]
        own_pull, global_pull = random.random((2, *position.shape))
        velocity = settings.inertia * velocity + settings.own_pull * own_pull * (own_best - position)
        velocity += settings.global_pull * global_pull * (own_best[own_value.argmax()] - position)
        position = np.clip(position + velocity, -1, 1)
        deadline.check_in()
        if deadline.has_passed():
            break
    controller.adopt(chain, rule.times(factors(own_best)[own_value.argmax()]))
