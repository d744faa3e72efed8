"""Cut and fill: making a pit hold the blocks that its ramps clear, and none of those that support them."""

from typing import NamedTuple

import numpy as np

from gpuopt.blocks.grid import ADJACENT, AIR
from gpuopt.blocks.squares import first_wide, pieces
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.ramps.ground import Ground
from gpuopt.pushbacks.shaping import Shaper
from gpuopt.support.arrays import Bools

_MOST_BRIDGES = 24


class Pit(NamedTuple):
    """The blocks of a pushback and of all before it. Each of the three keeps the slopes."""

    inside: Bools
    needed: Bools  # must be inside
    held: Bools  # must stay outside


class Misfit(NamedTuple):
    """Needed blocks that no pit with wide floors and a pushback of one piece was found to hold."""

    blocks: Bools


class Earthworks:
    def __init__(self, ground: Ground, shaper: Shaper) -> None:
        self._ground, self._deposit, self._shaper = ground, ground.deposit, shaper

    def fitted(self, pit: Pit, inner: Bools, number: int) -> Pit | Misfit:
        """The nearest pit that keeps every constraint. `inner` is the pit before, and `number` the pushback's."""
        if (pit.needed & pit.held).any():
            return Misfit(pit.needed & pit.held)
        pit = pit._replace(inside=(pit.inside | pit.needed) & ~pit.held)
        if not self._deposit.constraints.width:
            return pit
        for _ in range(_MOST_BRIDGES):
            inside = self._opened(pit.inside)
            if (pit.needed & ~inside).any():
                if isinstance(widened := self._widened(pit), Misfit):
                    return widened
                pit, inside = widened, self._opened(widened.inside)
            pit, is_stray = pit._replace(inside=inside), self._strays(inside & ~inner, number)
            if not is_stray.any():
                return pit
            # A stray piece is left to a later pushback, unless a ramp needs it: then it is joined on.
            if not (is_stray & pit.needed).any():
                pit = pit._replace(inside=inside & ~is_stray)
                continue
            piece = pieces(self._deposit.grid, is_stray)
            is_open = is_stray | (~inside & ~pit.held & self._is_beside(inside))
            needed = pit.needed.copy()
            for each in np.unique(piece[is_stray & pit.needed]):
                is_source = (piece == each) & pit.needed
                if not len(bridge := self._ground.bridge(is_source, is_open, inside & ~inner & ~is_stray)):
                    return Misfit(is_source)
                needed[bridge] = True
            needed = self._shaper.walls.with_cones_above(needed)
            pit = Pit(inside | needed, needed, pit.held)
        return Misfit(is_stray)

    def _opened(self, is_inside: Bools) -> Bools:
        """The largest pit within these blocks that keeps the slopes and has wide floors."""
        return np.asarray(self._shaper.opened(np.where(is_inside, 0, 1), 1) == 0)

    def _strays(self, is_member: Bools, number: int) -> Bools:
        """The members outside the largest piece."""
        grid, whole = PushbackDesign(is_member * number).with_worked(self._deposit)
        piece = pieces(grid, whole.pushback == number)[: len(is_member)]
        return is_member & (piece != np.bincount(piece, is_member).argmax())

    def _is_beside(self, is_member: Bools) -> Bools:
        """Whether each block shares a face with a member, or with the air."""
        lattice = self._deposit.precedence.lattice
        others = lattice.block_at[lattice.cell + (ADJACENT @ lattice.strides)[:, None]]
        return np.asarray(np.append(is_member, True)[others].any(axis=0))

    def _widened(self, pit: Pit) -> Pit | Misfit:
        """The pit with a whole square of needed blocks around each needed one: the square that adds least rock."""
        grid, square, (inside, needed, held) = self._deposit.grid, self._deposit.square, pit
        within = np.indices(square).reshape(2, -1).T
        while len(narrow := np.flatnonzero(needed & (first_wide(grid, np.where(needed, 0, 1), square) > 0))):
            firsts = (grid.cells[narrow, None, 1:] - within).clip(0, grid.shape[1:] - square)
            row, column = np.moveaxis(firsts[:, :, None] + within, -1, 0)
            blocks = self._ground.block_at[grid.cells[narrow, 0, None, None], row, column]
            costs = np.append(np.where(held, np.inf, ~needed + len(within) * ~inside), 0)[blocks].sum(axis=2)
            if (is_hemmed_in := np.isinf(costs.min(axis=1))).any():
                return Misfit(np.isin(np.arange(len(needed)), narrow[is_hemmed_in]))
            chosen, needed = blocks[np.arange(len(narrow)), costs.argmin(axis=1)], needed.copy()
            needed[chosen[chosen != AIR]] = True
            needed = self._shaper.walls.with_cones_above(needed)
        return Pit(inside | needed, needed, held)
