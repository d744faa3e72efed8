"""Designs for candidates to begin from. Where a mine has ramps, they are guides."""

from functools import partial

import numpy as np

from gpuopt.bound.pits import nested_pits
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.design_constraints import design_fault
from gpuopt.pushbacks.design_timing import design_timing
from gpuopt.pushbacks.ramps.guides import with_room_for_ramps
from gpuopt.pushbacks.variations import Variations
from gpuopt.search.pushbacks.state import PushbackState
from gpuopt.search.run.run import Run
from gpuopt.support.arrays import Ints
from gpuopt.support.errors import GpuoptError

_REVENUE_FACTORS = np.linspace(0.2, 1, 5).tolist()
# The kinds of candidate that begin a family, by name.
FRESH_KINDS = {each.__name__: each for each in (Variations.restaged, Variations.fresh)}
CHANGES = {
    each.__name__: each for each in (Variations.shifted, Variations.regrouped, Variations.swapped, Variations.merged)
}


def refusal(problem: Problem, mine: str, fault: str) -> GpuoptError:
    return GpuoptError(f"{problem.study.source}: mines.{mine}.pushbacks: {fault}")


class Drafter:
    def __init__(self, run: Run[PushbackState], state: PushbackState, free_period: Ints, draws: int) -> None:
        """It draws so many times for a design that keeps the constraints."""
        self._run, self._state, self._problem, self._draws, never = run, state, run.problem, draws, run.problem.periods
        # The schedule that fresh designs are cut from. A search that was cut short may have mined nothing yet.
        self.outline = free_period.copy() if (free_period < never).any() else self._nested_pits()
        self.roomy, self._variations = dict[int, Deposit](), dict[int, Variations]()
        for mine, deposit, blocks in run.problem.mines_to_design():
            outline = self.outline[blocks]
            self.roomy[mine] = with_room_for_ramps(deposit, outline < never, never)
            # Flatter walls keep the floors and take more waste. Ore that they lost at depth would seldom be won back.
            if deposit.has_ramps:
                self.roomy[mine].precedence.slopes_alone.advance_to_fit(outline, never)
            self._variations[mine] = Variations(self.roomy[mine], outline, run.problem.calendar)

    def fresh(self, kind: str | None, given: PushbackDesign | None) -> PushbackDesign:
        """A design of this kind, or a plain one. A mine keeps its own phases, or else its part of a given design."""
        design = PushbackDesign.empty(self._problem.blocks)
        for mine, _, blocks in self._problem.mines_with_pushbacks():
            own = given[blocks] if given and not given[blocks].is_empty else None
            design = design.with_mine(blocks, self._kept_or_fresh(mine, own, kind))
        return design

    def least_forced(self, draws: int) -> PushbackDesign:
        """Of so many fresh designs for each mine, the one in which the blocks that are due force least mining."""
        design, random = self.fresh(None, None), self._run.engine.random
        for mine, _, blocks in self._problem.mines_to_design():
            kinds = (Variations.by_periods, Variations.fresh) * draws
            drawn = [each for kind in kinds if (each := kind(self._variations[mine], random)) and not each.is_empty]
            own = min(drawn or [design[blocks]], key=partial(self._forced_share, mine, blocks))
            design = design.with_mine(blocks, own)
        return design

    def _forced_share(self, mine: int, blocks: slice, design: PushbackDesign) -> float:
        """The most that must be mined by any period, as a share of the free plan's by then, and 1 at least."""
        timing, never = design_timing(self._problem.deposits[mine], design), self._problem.periods
        forced, free = (
            np.bincount(each, minlength=never).cumsum()[:never] for each in (timing.latest, self.outline[blocks])
        )
        return np.inf if (timing.earliest > timing.latest).any() else float((forced / free.clip(1)).max(initial=1))

    def changed(self, design: PushbackDesign, kind: str) -> PushbackDesign:
        """The design with one mine's changed in this way, if that can be done."""
        random, mines = self._run.engine.random, list(self._problem.mines_to_design())
        for _ in range(self._draws):
            mine, _, blocks = mines[random.integers(len(mines))]
            own = None if design[blocks].is_empty else CHANGES[kind](self._variations[mine], design[blocks], random)
            if own and not own.is_empty:
                return design.with_mine(blocks, own)
        return design

    def as_guide(self, design: PushbackDesign) -> PushbackDesign:
        for mine, _, blocks in self._problem.mines_with_ramps():
            design = design.with_mine(blocks, self._kept_or_fresh(mine, design[blocks], None))
        return design

    def _kept_or_fresh(self, mine: int, kept: PushbackDesign | None, kind: str | None) -> PushbackDesign:
        if (phases := self._problem.deposits[mine].phases) is not None:
            return PushbackDesign(phases)
        if kept:
            (numbers, label), shaper = kept.ranked(), self._variations[mine].shaper
            if design_fault(self.roomy[mine], kept):
                kept = shaper.from_stages(label, len(numbers), np.ones(len(label)))
            else:  # stages would merge its small pushbacks
                kept = shaper.mended(label, len(numbers))
        return kept or self._drawn(mine, kind)

    def _drawn(self, mine: int, kind: str | None) -> PushbackDesign:
        deposit, blocks = self._problem.deposits[mine], slice(*self._problem.first_block[mine : mine + 2])
        is_wanted = (self.outline[blocks] < self._problem.periods).any()
        first_kind = FRESH_KINDS[kind] if kind else Variations.plain
        is_dated, too_late = deposit.timing.latest.min() < self._problem.periods, None
        for draw in range(self._draws):
            design = (Variations.fresh if draw else first_kind)(self._variations[mine], self._run.engine.random)
            if design is not None and not (design.is_empty and is_wanted):
                if not is_dated or self._forced_share(mine, blocks, design) < np.inf:
                    return design
                too_late = design
        if too_late:  # its candidate fails, and in the end the dates are refused
            return too_late
        if known := self._state.guides or (not deposit.has_ramps and self._state.best_designs):
            return known[0].priced.plan.design[blocks]
        raise refusal(
            self._problem,
            deposit.name,
            "no design was found that has its width, holds every block that is due and none that may never be mined. "
            "Lower 'width', or raise 'count'.",
        )

    def _nested_pits(self) -> Ints:
        """A schedule that mines the ultimate pit from the innermost nested pit outwards."""
        first = nested_pits(self._problem, _REVENUE_FACTORS, self._run.workers.threads).first_factor
        return np.searchsorted(_REVENUE_FACTORS, first) * self._problem.periods // len(_REVENUE_FACTORS)
