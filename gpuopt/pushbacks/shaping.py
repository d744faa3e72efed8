"""Making any nested set of pits into a design that keeps the constraints. Labels are as in walls.py."""

import numpy as np

from gpuopt.blocks.phases import OUTSIDE
from gpuopt.blocks.squares import first_wide, pieces, widened
from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.walls import Walls
from gpuopt.support.arrays import Floats, Ints

_LEAST_PART = 0.1  # of an average pushback; a smaller part is not worth one of its own


class Shaper:
    """Shapes the designs of one mine. A design that it returns numbers its pushbacks from 1, with no gaps."""

    def __init__(self, deposit: Deposit, never: int) -> None:
        self.deposit, self.walls = deposit, Walls(deposit)
        self._is_barred, self._is_due = deposit.timing.earliest == never, deposit.timing.latest < never

    def from_stages(self, stage: Ints, stages: int, weight: Floats, widens: bool = False) -> PushbackDesign | None:
        """A design from pits that are mined in stages. The parts of a stage that lie apart become pushbacks of their
        own, the weightiest first, as far as `count` allows. A narrow floor is left for later, unless the design
        `widens` it or it is due. None if a block that is due cannot be kept in the design."""
        deposit, count = self.deposit, self.deposit.constraints.count or stages
        kept = np.where(self._is_due | (widens & (stage < stages)), np.minimum(stage, stages - 1), stages)
        stage = self.opened(np.minimum(stage, self._widened(kept, stages)), stages)
        if not deposit.constraints.width:
            return self.mended(stage, stages)
        part, parts = np.zeros(len(stage), dtype=int), 0
        for each in range(stages):
            piece = pieces(deposit.grid, stage == each)
            part[piece > 0], parts = parts + piece[piece > 0] - 1, parts + int(piece.max())
        inside = stage < stages
        plain, due = (np.bincount(part[inside], each[inside], parts) for each in (weight, self._is_due))
        weight = weight + self._is_due * (weight.sum() + 1)
        weights, part_stage = np.bincount(part[inside], weight[inside], parts), np.zeros(parts, dtype=int)
        part_stage[part[inside]] = stage[inside]
        is_kept = (np.argsort(np.argsort(-weights)) < count) & (
            (plain >= _LEAST_PART * plain.sum() / count) | (due > 0)
        )
        # Within a stage the kept parts come first, and the others are passed on to the next.
        order = np.lexsort((-weights, part_stage))
        label = np.append(is_kept[order].cumsum() - is_kept[order], is_kept.sum())[np.append(np.argsort(order), parts)]
        return self.mended(label[np.where(inside, part, parts)], int(is_kept.sum()), weight)

    def mended(self, label: Ints, count: int, weight: Floats | None = None) -> PushbackDesign | None:
        """The design that is left when narrow floors and stray pieces are passed on to later pushbacks, or left out.
        None if a block that is due would be left out."""
        label = self.opened(label, count)
        for each in range(count if self.deposit.constraints.width else 0):
            while (piece := pieces(self.deposit.grid, label == each)).max() > 1:
                main = np.bincount(piece, weight)[1:].argmax() + 1
                label = self.opened(label + ((piece > 0) & (piece != main)), count)
        if (self._is_due & (label == count)).any():
            return None
        numbers = (np.bincount(label, minlength=count + 1)[:count] > 0).cumsum()
        return PushbackDesign(np.append(numbers, OUTSIDE)[label])

    def opened(self, label: Ints, count: int) -> Ints:
        """The labels, raised until slopes and wide floors hold."""
        label = np.where(self._is_barred, count, label)
        while True:
            label = self.walls.delayed(label)
            raised = np.minimum(first_wide(self.deposit.grid, label, self.deposit.square), count)
            if np.array_equal(raised, label):
                return label
            label = raised

    def _widened(self, label: Ints, count: int) -> Ints:
        """The labels, lowered until slopes and wide floors hold."""
        grid, square = self.deposit.grid, self.deposit.square
        while (label < count).any():
            label = self.walls.advanced(label)
            if not (is_narrow := (first_wide(grid, label, square) > label) & (label < count)).any():
                break
            label = widened(grid, label, square, is_narrow)
        return label
