"""Dividing the blocks into tiles that can be annealed at once."""

from collections.abc import Iterator

import numpy as np

from gpuopt.blocks.grid import ADJACENT
from gpuopt.blocks.precedence import Precedence
from gpuopt.support.arrays import Floats, Ints

HELD = -1  # the tile of a block that must stay where it is, since it lies between two
_UNEVENNESS = 0.3  # by which a cut may miss its share of the blocks, so that no ground is always held


def cut_tiles(places: Floats, tiles: int, random: np.random.Generator) -> Ints:
    """Each place's tile, by straight cuts in plan that fall elsewhere each time. `places` is (N, 2)."""
    if tiles == 1 or len(places) < 2:
        return np.zeros(len(places), dtype=np.int16)
    angle, first = random.uniform(0, np.pi / 2), tiles // 2
    turned = places @ np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    along = turned[:, turned.std(axis=0).argmax()]
    is_first = along <= np.quantile(along, first / tiles * (1 + random.uniform(-_UNEVENNESS, _UNEVENNESS)))
    tile = np.empty(len(places), dtype=np.int16)
    tile[is_first] = cut_tiles(places[is_first], first, random)
    tile[~is_first] = first + cut_tiles(places[~is_first], tiles - first, random)
    return tile


def with_borders_held(precedence: Precedence, tile: Ints, width_reach: int) -> Ints:
    """One mine's tiles, with a block held out of every pair that a move could look at across two of them."""
    held = tile.copy()
    for lower, upper in _linked(precedence, width_reach):
        held[lower[tile[lower] != tile[upper]]] = HELD
    return held


def _linked(precedence: Precedence, width_reach: int) -> Iterator[tuple[Ints, Ints]]:
    yield from precedence.pairs()
    yield from ((lower, upper) for _, lower, upper in precedence.sinking_pairs())
    above, _, north, _, east, _ = ADJACENT @ precedence.lattice.strides
    for step in [above, *(distance * side for side in (north, east) for distance in range(1, max(width_reach, 1) + 1))]:
        yield precedence.pairs_at(step)
