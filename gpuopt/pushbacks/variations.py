"""Designs to try for one mine: fresh ones from a schedule with no pushbacks, and changes to a design that is known."""

from typing import Any

import numpy as np

from gpuopt.blocks.squares import volume_of
from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.shaping import Shaper
from gpuopt.study.calendar import Calendar
from gpuopt.support.arrays import Array, Floats, Ints

_GROWTH = 1.3, 1.8  # a fresh design's k-th pit of n holds (k / n) to such a power of the blocks...
_JITTER = 0.25  # ...with k up to so far from a whole number
_SPLIT = 0.25, 0.7  # the share of a pushback that is split off to go first


class Variations:
    """Each method draws one design, or None if it came to nothing."""

    def __init__(self, deposit: Deposit, free: Ints, calendar: Calendar) -> None:
        """`free`, (N,), is the schedule with no pushbacks."""
        from scipy.ndimage import uniform_filter

        never = len(calendar.period) - 1
        self._deposit, self._never, self.shaper = deposit, never, Shaper(deposit, never)
        self._count = deposit.constraints.count or 1
        self._free, self._is_mined, self._weight = free, free < never, calendar.discount_by_date[free]
        # Blurred, the periods give pits of any size, and not just one for each period.
        sums = [uniform_filter(volume_of(deposit.grid, each, 0), 3) for each in (free + 0.5, np.ones(len(free)))]
        self._time = np.divide(*(each[tuple(deposit.grid.cells.T)] for each in sums))

    def plain(self, random: np.random.Generator) -> PushbackDesign | None:
        """The free schedule in as many stages as `count` allows, each larger than the last."""
        return self._filled(self._staged(self._ends(np.arange(1, self._count), sum(_GROWTH) / 2)), random)

    def restaged(self, random: np.random.Generator) -> PushbackDesign | None:
        """The same, with other sizes."""
        places = np.arange(1, self._count) + random.uniform(-_JITTER, _JITTER, self._count - 1)
        return self._filled(self._staged(self._ends(places, random.uniform(*_GROWTH))), random)

    def fresh(self, random: np.random.Generator) -> PushbackDesign | None:
        """Fewer stages, perhaps widened, and perhaps split afterwards. They may go by the blocks' dates, since one
        block with a date holds back its whole bench and those below, or hurries those above."""
        places = random.permutation(np.arange(1, self._count))[: random.integers(self._count)]
        ends, timing = self._ends(np.sort(places), random.uniform(*_GROWTH)), self._deposit.timing
        waits, hurries, widens, fills = random.random(4) < (0.5, 0.5, 0.3, 0.6)
        first = np.searchsorted(np.append(0.5, ends), timing.earliest).clip(max=len(ends))
        last = (np.searchsorted(np.append(ends, self._never), timing.latest + 1, side="right") - 1).clip(min=0)
        design = self._staged(ends, first if waits else 0, last if hurries else len(ends), widens)
        return self._filled(design, random) if fills else design

    def by_periods(self, random: np.random.Generator) -> PushbackDesign | None:
        """Each pushback is some whole periods of the free schedule, and so can come near its rates."""
        ends = np.sort(random.permutation(np.unique(self._free[self._is_mined])[:-1])[: random.integers(self._count)])
        stage = np.where(self._is_mined, np.searchsorted(ends, self._free), len(ends) + 1)
        return self.shaper.from_stages(stage, len(ends) + 1, self._weight, widens=random.random() < 0.5)

    def shifted(self, design: PushbackDesign, random: np.random.Generator) -> PushbackDesign | None:
        """The design with one wall moved in or out by a block: all round, or along one axis of the grid."""
        (numbers, label), lattice = design.ranked(), self._deposit.precedence.lattice
        wall, is_outward = random.integers(max(len(numbers) - 1, 1)), random.random() < 0.5
        steps = random.permutation(np.outer(lattice.strides[1:], [1, -1]).ravel())[: random.integers(2, 5)]
        beside = np.append(label, -1)[lattice.block_at[lattice.cell + steps[:, None]]]
        if is_outward:
            is_moved = (label > wall) & ((beside >= 0) & (beside <= wall)).any(axis=0)
            return self.shaper.mended(self.shaper.walls.advanced(np.where(is_moved, wall, label)), len(numbers))
        is_moved = (label <= wall) & (beside > wall).any(axis=0)
        return self.shaper.mended(np.where(is_moved, wall + 1, label), len(numbers))

    def swapped(self, design: PushbackDesign, random: np.random.Generator) -> PushbackDesign | None:
        """The design with two neighbours in the other order, so that the wall between them leans the other way."""
        pairs, (numbers, label) = list(design.followers(self._deposit).items()), design.ranked()
        if not pairs:
            return None
        first, second = np.array(pairs[random.integers(len(pairs))]) - 1
        label = np.where(label == second, first, label + ((first <= label) & (label < second)))
        swapped = self.shaper.mended(self.shaper.walls.advanced(label), len(numbers), self._weight)
        return self._filled(swapped, random)

    def regrouped(self, design: PushbackDesign, random: np.random.Generator) -> PushbackDesign | None:
        """The design with one pushback split, and first one merged if `count` asks it."""
        if design.last < self._count:
            return self._split(design, random)
        return self._filled(self.merged(design, random), random)

    def merged(self, design: PushbackDesign, random: np.random.Generator) -> PushbackDesign | None:
        """The design with one pushback fewer: a small one, most likely, which joins a neighbour or is left out."""
        pairs, count, label = design.followers(self._deposit).items(), design.last, design.ranked()[1]
        odds = 1 / np.bincount(label, self._weight)[:count]
        gone = random.choice(count, p=odds / odds.sum())
        heir = random.choice([one + other - 2 - gone for one, other in pairs if gone + 1 in (one, other)] or [count])
        label = np.where(label == gone, heir, label)
        return self.shaper.mended(self.shaper.walls.advanced(label) if heir < gone else label, count)

    def _ends(self, places: Array, growth: float) -> Floats:
        """The times by which the free schedule has mined so many pushbacks' worth."""
        mined = self._time[self._is_mined]
        return np.quantile(mined, (places / self._count) ** growth) if len(mined) else np.zeros(len(places))

    def _staged(self, ends: Floats, first: Any = 0, last: Any = None, widens: bool = False) -> PushbackDesign | None:
        stage = np.searchsorted(ends, self._time).clip(first, last)
        return self.shaper.from_stages(
            np.where(self._is_mined, stage, len(ends) + 1), len(ends) + 1, self._weight, widens
        )

    def _filled(self, design: PushbackDesign | None, random: np.random.Generator) -> PushbackDesign | None:
        """The design, split until it has about as many pushbacks as `count` allows."""
        for _ in range(self._count):
            if design is not None and 0 < design.last < self._count:
                split = self._split(design, random)
                design = design if split is None or split.last <= design.last else split
        return design

    def _split(self, design: PushbackDesign, random: np.random.Generator) -> PushbackDesign | None:
        """The part that goes first lies to one side, or is mined sooner in the free schedule, or some of each."""
        count, label = design.last, design.ranked()[1]
        if not count:
            return None
        weights = np.bincount(label, self._weight)[:count]
        chosen = random.choice(count, p=weights / weights.sum())
        own, azimuth, mix = np.flatnonzero(label == chosen), random.uniform(0, 2 * np.pi), random.random()
        side = self._deposit.grid.cells[own, 1:] @ [np.cos(azimuth), np.sin(azimuth)]
        key = mix * side / (side.std() or 1) + (1 - mix) * self._time[own] / (self._time[own].std() or 1)
        label = label + (label >= chosen)
        label[own[key <= np.quantile(key, random.uniform(*_SPLIT))]] = chosen
        return self.shaper.mended(label, count + 1, self._weight)
