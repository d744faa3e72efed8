"""A study's typical sizes, which bring the numbers of the master problem near 1."""

from dataclasses import dataclass, replace

import numpy as np

from gpuopt.bound.envelope.envelope import Envelope
from gpuopt.bound.linear.routing import Loads, Router
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats

_SAMPLE_BLOCK_SCENARIOS = 100_000
_GROUPS = 97  # summed apart, so that ore and waste do not cancel
_PERIODS_APART = 3  # likewise, so that a flow does not cancel the one before it


@dataclass(frozen=True)
class Units:
    money: float  # of a period
    size: Floats  # (L,) of a limited quantity in a period
    price: Floats  # (T, L) of a multiplier


def measure_units(problem: Problem, envelope: Envelope, router: Router) -> Units:
    """The units, from a sample of the blocks that is spread over the periods and routed with no regard to limits."""
    model = envelope.model
    blocks = np.arange(problem.blocks)[:: max(problem.blocks * problem.scenarios // _SAMPLE_BLOCK_SCENARIOS, 1)]
    turn, free = np.arange(len(blocks)), np.zeros((problem.scenarios, *model.top_price.shape))
    period, apart = turn % problem.periods, _PERIODS_APART if model.memory else 1
    group = turn % _GROUPS * apart + period % apart
    loads = Loads(blocks, period, group, np.full(len(blocks), problem.blocks / len(blocks)))
    batch = router.batch(loads, _GROUPS * apart)
    outputs = router.route(replace(batch, departure=0 * batch.departure), free, free)[0]
    typical = np.abs(outputs).sum(axis=(0, 1)) / problem.scenarios / problem.periods
    typical[:-1] = np.maximum(typical[:-1], envelope.least_sizes)
    levels = (np.abs(model.constant) + np.abs(model.per_holding).sum(axis=2)).mean(axis=(0, 1))
    typical = np.where(typical > 0, typical, np.where(levels > 0, levels, 1))
    discount = problem.calendar.discount[1:]
    price = (discount / discount.mean())[:, None] * typical[-1] / typical[:-1]
    return Units(typical[-1], typical[:-1], np.where(model.top_price > 0, np.minimum(price, model.top_price), price))
