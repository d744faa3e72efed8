"""The direction in which each bench is mined: in strips from its richer end, or outwards from its richest patch."""

import numpy as np

from gpuopt.blocks.squares import Square
from gpuopt.support.arrays import Array, Floats, Ints

_STRIPS = 5  # about so many cross a large bench
_LEAST_PATCH = 4  # blocks across
_OUTWARDS_GAIN = 1.25  # strips leave a simpler rest, so mining outwards must bring so much more value forward


def mining_order(places: Ints, group: Ints, block_value: Floats, square: Square) -> Ints:
    """The order of some blocks, group by group. `places` is (n, 2): their cells along y and x."""
    groups = _Groups(group)
    keys = (
        _in_strips(groups, places.T.astype(float), block_value, square),
        _outwards(groups, places.T, block_value, square),
    )
    strips, outwards = (np.argsort(group + groups.scaled(key), kind="stable") for key in keys)
    gains = [groups.mean((groups.mean(block_value) - block_value) * np.argsort(order)) for order in (strips, outwards)]
    return np.where((gains[1] > _OUTWARDS_GAIN * np.maximum(gains[0], 0))[strips], outwards, strips)


class _Groups:
    """Figures of each block's group."""

    def __init__(self, group: Ints) -> None:
        self.of_block, self._sizes = group, np.maximum(np.bincount(group), 1)

    def mean(self, values: Floats) -> Floats:
        return (np.bincount(self.of_block, values) / self._sizes)[self.of_block]

    def least(self, values: Array) -> Floats:
        least = np.full(len(self._sizes), np.inf)
        np.minimum.at(least, self.of_block, values)
        return least[self.of_block]

    @staticmethod
    def scaled(values: Floats) -> Floats:
        """From 0 to below 1."""
        return (values - values.min()) / (np.ptp(values) + 1)


def _in_strips(groups: _Groups, places: Floats, block_value: Floats, square: Square) -> Floats:
    """To and fro, along whichever axis of the grid the value falls off more surely."""
    offsets = [each - groups.mean(each) for each in places]
    trends = np.array([groups.mean(each * block_value) / np.sqrt(groups.mean(each * each) + 1) for each in offsets])
    places, is_northward = places * np.where(trends > 0, -1, 1), np.abs(trends[0]) > np.abs(trends[1])
    along, across = np.where(is_northward, places, places[::-1])
    along, side = along - groups.least(along), np.where(is_northward, *square)
    strip = along // (side * np.maximum(-groups.least(-along) // (_STRIPS * side), 1))
    return strip + groups.scaled(across * (1 - 2 * (strip % 2)) + groups.scaled(along))


def _outwards(groups: _Groups, places: Ints, block_value: Floats, square: Square) -> Floats:
    """Round and round, in rings a square wide."""
    north, east = places // np.maximum(square, _LEAST_PATCH)[:, None]
    patch = np.unique((groups.of_block * (north.max() + 1) + north) * (east.max() + 1) + east, return_inverse=True)[1]
    poorness = -np.bincount(patch, block_value - groups.mean(block_value))[patch]
    is_richest = patch == groups.least(np.where(poorness == groups.least(poorness), patch, np.inf))
    dy, dx = (each - groups.mean(each * is_richest) / groups.mean(1.0 * is_richest) for each in places)
    ring = np.floor(np.maximum(np.abs(dy) / square[0], np.abs(dx) / square[1]))
    return ring + groups.scaled(np.arctan2(dy, dx))
