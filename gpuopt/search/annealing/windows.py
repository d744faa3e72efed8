"""Dealing the periods out to windows, and the blocks to tiles. kernels/anneal/window.cuh gives their rules."""

import numpy as np

from gpuopt.blocks.tiles import cut_tiles, with_borders_held
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Ints

WINDOW_PERIODS = 3  # at least: two let a block move, and three let it choose a side
HELD_PERIOD = -1  # in place of a window


def most_windows(periods: int, wanted: int) -> int:
    """As many as are wanted, if they are long enough."""
    return max(min(wanted, (periods + 1) // WINDOW_PERIODS), 1)


def deal_windows(periods: int, windows: int, random: np.random.Generator) -> Ints:
    """The window of each period and of "never". The cuts fall elsewhere each time."""
    if random.random() < 0.5:
        return np.roll(np.arange(periods + 1) * windows // (periods + 1), random.integers(periods + 1))
    # No window wraps around, so any one of them can trade blocks with the unmined rock.
    return np.append(np.arange(periods) * windows // periods, random.integers(windows))


def deal_stretch(stretch: range, periods: int, windows: int, random: np.random.Generator) -> Ints:
    """As `deal_windows`, but the periods outside the stretch are held."""
    owner = np.full(periods + 1, HELD_PERIOD)
    owner[[*stretch, periods]] = deal_windows(len(stretch), most_windows(len(stretch), windows), random)
    return owner


def deal_tiles(problem: Problem, tiles: int, random: np.random.Generator) -> Ints:
    """Each block's tile, or HELD. Every tile has a part of every mine."""
    reach = problem.spec.mining_width.blocks - 1 if problem.spec.mining_width else 0
    by_mine = [(each.precedence, cut_tiles(each.centroids[:, :2], tiles, random)) for each in problem.deposits]
    return np.concatenate([with_borders_held(precedence, tile, reach) for precedence, tile in by_mine])
