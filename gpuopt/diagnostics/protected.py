"""Blocks that may never be mined, where they stop the planner's own phases."""

from collections.abc import Iterator

import numpy as np

from gpuopt.blocks.phases import OUTSIDE
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.design_timing import design_timing
from gpuopt.support.warnings import listed


def stopped_phases(problem: Problem) -> Iterator[str]:
    """A bench must be finished before the next is begun, so one such block holds back far more than its cone."""
    for _, deposit, blocks in problem.mines_with_pushbacks():
        is_barred = deposit.timing.earliest == problem.periods
        if (phases := deposit.phases) is None or not (is_barred := is_barred & (phases != OUTSIDE)).any():
            continue
        is_lost = (design_timing(deposit, PushbackDesign(phases)).earliest == problem.periods) & (phases != OUTSIDE)
        # The sinking rate alone may put the lowest benches out of reach, and the phases then add nothing.
        if not problem.spec.mines[deposit.name].earliest or not (is_lost & ~is_barred).any():
            continue
        is_lost_too = is_lost & ~is_barred
        stopping = np.flatnonzero(is_barred & np.isin(phases, phases[is_lost_too]))
        block = int(stopping[np.lexsort([phases[stopping], -deposit.bench[stopping]])[0]])
        tonnage = problem.tonnage[blocks]
        yield (
            f"mines.{deposit.name}.earliest: {deposit.describe(block)} may never be mined, by its own earliest period "
            f"or that of a block above it, and so stops phase {phases[block]} on its bench. That puts "
            f"{tonnage[is_lost].sum() / tonnage[phases != OUTSIDE].sum():.0%} of the phases' tonnage out of reach, in "
            f"phase {listed(np.unique(phases[is_lost]))}. Take it out of the phase, with the blocks that need it."
        )
