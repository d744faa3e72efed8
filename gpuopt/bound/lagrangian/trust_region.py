"""How far the master problem may move the multipliers in one solve."""

import dataclasses

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.bound.lagrangian.units import Units
from gpuopt.support.arrays import Floats
from gpuopt.support.parameters import CHECKED, Positive, Share


@dataclass(frozen=True, config=CHECKED)
class RegionParameters:
    """Radii are in multiples of a multiplier's typical size."""

    first_radius: Positive = 0.5
    widened_radius: Positive = 0.1  # at least, once the dates have changed
    least_radius: Positive = 0.003
    most_radius: Positive = 1e6
    on_pressing: Positive = 2  # the factor on a radius that held its multiplier back
    on_turning: Share = 0.6  # on one whose multiplier changed direction
    on_resting: Share = 0.9  # on any other
    least_excess: Share = 1e-6  # of a limit's typical size; with less left over, its multiplier was not held back
    least_further: Positive = 0.02  # a multiplier that was held back is taken to want at least this much more


_PARAMETERS = RegionParameters()


@dataclasses.dataclass(frozen=True)
class TrustRegion:
    """Where the multipliers may move next, and how they last moved."""

    radius: Floats  # (T, L) for the mean multiplier over the scenarios
    last_move: Floats  # (T, L) of that mean
    held_back: float  # money: an estimate of how far the radii kept the master from its optimum


def first_region(units: Units) -> TrustRegion:
    return TrustRegion(_PARAMETERS.first_radius * units.price, 0 * units.price, 0.0)


def widened_region(region: TrustRegion, units: Units) -> TrustRegion:
    return TrustRegion(np.maximum(region.radius, _PARAMETERS.widened_radius * units.price), 0 * units.price, 0.0)


def adapted_region(region: TrustRegion, move: Floats, excess: Floats, units: Units) -> TrustRegion:
    """The region after a solve that moved the mean multipliers by `move`, and left `excess` where a radius held."""
    is_held, has_turned = np.abs(excess) > _PARAMETERS.least_excess * units.size, move * region.last_move < 0
    onward = np.where(is_held, _PARAMETERS.on_pressing, _PARAMETERS.on_resting)
    radius = region.radius * np.where(has_turned, _PARAMETERS.on_turning, onward)
    radius = np.clip(radius, _PARAMETERS.least_radius * units.price, _PARAMETERS.most_radius * units.price)
    further = np.maximum(radius, _PARAMETERS.least_further * units.price)
    return TrustRegion(radius, move, float((np.abs(excess) * further).sum()))
