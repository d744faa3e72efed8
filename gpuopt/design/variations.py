"""Designs to try for one mine: fresh ones from a schedule with no pushbacks, and changes to a design that is known."""

import numpy as np

from gpuopt.arrays import Floats, Ints
from gpuopt.blocks.squares import volume_of
from gpuopt.design.shaping import Shaper
from gpuopt.model.deposit import Deposit
from gpuopt.model.design_rules import followers, ranked

_GROWTH = 1.0, 1.8  # a fresh design's k-th pit of n holds (k / n) to such a power of the blocks
_SPLIT = 0.25, 0.7  # the share of a pushback that is split off to go first


class Variations:
    """Each method draws one design, or None if it came to nothing."""

    def __init__(self, deposit: Deposit, free: Ints, discount: Floats) -> None:
        """`free`, (N,), is the schedule with no pushbacks, and `discount`, (T,), that of each period."""
        from scipy.ndimage import uniform_filter

        self._deposit, self._never, self.shaper = deposit, len(discount), Shaper(deposit, len(discount))
        self._is_mined, self._weight = free < len(discount), np.append(discount, discount[-1])[free]
        # Blurred, the periods give pits of any size, and not just one for each period.
        sums = [uniform_filter(volume_of(deposit.grid, each, 0), 3) for each in (free + 0.5, np.ones(len(free)))]
        self._time = np.divide(*(each[tuple(deposit.grid.cells.T)] for each in sums))

    def fresh(self, random: np.random.Generator, is_plain: bool = False) -> Ints | None:
        """The free schedule in stages of growing size. One that `is_plain` has all the stages that `count` allows."""
        count, timing = self._deposit.rules.count or 1, self._deposit.timing
        if not self._is_mined.any():
            return np.zeros(len(self._time), dtype=int)
        stages = count if is_plain or random.random() < 0.5 else int(random.integers(1, count + 1))
        growth = np.mean(_GROWTH) if is_plain else random.uniform(*_GROWTH)
        ends = np.quantile(self._time[self._is_mined], (np.arange(1, stages) / stages) ** growth)
        stage = np.searchsorted(ends, self._time)
        # One block with a date holds its whole bench to it, and the benches above or below.
        if not is_plain and random.random() < 0.5:
            stage = np.maximum(stage, np.searchsorted(np.append(0.5, ends), timing.earliest).clip(max=stages - 1))
        if not is_plain and random.random() < 0.5:
            last = np.searchsorted(np.append(ends, self._never), timing.latest + 1, side="right") - 1
            stage = np.minimum(stage, last.clip(min=0))
        widens = not is_plain and random.random() < 0.25
        return self.shaper.from_stages(np.where(self._is_mined, stage, stages), stages, self._weight, widens)

    def changed(self, design: Ints, random: np.random.Generator) -> Ints | None:
        """The design with two pushbacks in the other order; or with one split, and one merged if `count` asks it."""
        pairs, (numbers, label) = list(followers(self._deposit, design).items()), ranked(design)
        count, walls = len(numbers), self.shaper.walls
        if pairs and random.random() < 0.2:
            first, second = np.array(pairs[random.integers(len(pairs))]) - 1
            label = walls.advanced(np.where(label == second, first, label + ((first <= label) & (label < second))))
            return self.shaper.mended(label, count, self._weight)
        if count == self._deposit.rules.count:
            weights = np.bincount(label, self._weight)[:count]
            gone = random.choice(count, p=1 / weights / (1 / weights).sum())
            heirs = [one + other - 2 - gone for one, other in pairs if gone + 1 in (one, other)] or [count]
            label = np.where(label == gone, heir := random.choice(heirs), label)
            if (merged := self.shaper.mended(walls.advanced(label) if heir < gone else label, count)) is None:
                return None
            numbers, label = ranked(merged)
        return self._split(label, len(numbers), random) if len(numbers) else None

    def _split(self, label: Ints, count: int, random: np.random.Generator) -> Ints | None:
        """The part that goes first lies to one side, or is mined sooner in the free schedule, or some of each."""
        weights = np.bincount(label, self._weight)[:count]
        chosen = random.choice(count, p=weights / weights.sum())
        own, azimuth, mix = np.flatnonzero(label == chosen), random.uniform(0, 2 * np.pi), random.random()
        side = self._deposit.grid.cells[own, 1:] @ [np.cos(azimuth), np.sin(azimuth)]
        key = mix * side / (side.std() or 1) + (1 - mix) * self._time[own] / (self._time[own].std() or 1)
        label = label + (label >= chosen)
        label[own[key <= np.quantile(key, random.uniform(*_SPLIT))]] = chosen
        return self.shaper.mended(label, count + 1, self._weight)
