"""From a relaxation with fractions of large units to solutions with whole ones. A short annealing run could not mend a
schedule that counts on half a shovel."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.bound.lagrangian.relaxation import Allowance, Relaxation
from gpuopt.bound.rounding.rounding import rounded_purchases
from gpuopt.support.parameters import CHECKED, Count, Share


@dataclass(frozen=True, config=CHECKED)
class FleetParameters:
    large_unit: Share = 2e-3  # of the objective, that it costs at least
    thresholds: Count = 20  # evenly spaced, at which a fraction is rounded up
    least_share: Share = 0.1  # of those, that must give a fleet for it to be tried
    most_fleets: Count = 4
    rounds: Count = 2  # for each
    rival_gap: Share = 2e-3  # of the objective, by which one may fall short of the best


_PARAMETERS = FleetParameters()


def whole_fleets(root: Relaxation, allowance: Allowance, on_round: Callable[[], None]) -> list[Relaxation]:
    """The likeliest roundings of its large units, each solved again, the best first. They do not cover every plan. It
    is returned itself if it has no such units, or there is no time."""
    problem, state, parameters = root.problem, root.state, _PARAMETERS
    costs = np.abs(problem.model.purchases.cost).max(axis=1, keepdims=True, initial=0)
    if not (is_large := costs > parameters.large_unit * state.money).any():
        return [root]
    thresholds = sorted((np.arange(parameters.thresholds) + 0.5) / parameters.thresholds, key=lambda x: abs(x - 0.5))
    fleets = Counter(tuple((rounded_purchases(problem, state.purchases, each) * is_large).flat) for each in thresholds)
    solved = []
    for place, (fleet, count) in enumerate(fleets.most_common(parameters.most_fleets)):
        if place and count < parameters.least_share * parameters.thresholds:
            break
        whole = np.reshape(fleet, state.purchases.shape)
        fewest, most = (np.where(is_large, whole, each) for each in (root.dates.fewest, root.dates.most))
        held = root.with_dates(replace(root.dates, fewest=fewest, most=most))
        for _ in range(parameters.rounds):
            held.go_on(allowance, on_round, 0, -np.inf)
        solved += [held] if np.isfinite(held.state.value) else []
    solved.sort(key=lambda each: -each.state.value)
    return [e for e in solved if e.state.value >= solved[0].state.value - parameters.rival_gap * state.money] or [root]
