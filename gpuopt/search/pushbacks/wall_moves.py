"""One step of the walls: blocks change pushback where the schedule's marginal values say that it pays."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.blocks.squares import volume_of
from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.ramps.road_building import NoRoom
from gpuopt.pushbacks.retiming import carried_into
from gpuopt.pushbacks.shaping import Shaper
from gpuopt.pushbacks.walls import COOLING_POINT, DRIFT, STAKE
from gpuopt.search.pushbacks.ramp_moves import RampMover
from gpuopt.search.pushbacks.scheduler import Scheduler
from gpuopt.support.arrays import Array, Ints
from gpuopt.support.parameters import CHECKED, Count, Positive, Share


@dataclass(frozen=True, config=CHECKED)
class WallParameters:
    """Temperatures and costs are in multiples of the cash flow per block."""

    batches: Count = 12  # in a step
    # How much should melt differs by deposit, so each candidate draws its first temperature between these.
    mildest: Positive = 0.05
    hottest: Positive = 0.25
    last_temperature: Positive = 0.005
    # Marginal values hold only for small changes. Were a period to gain as many blocks as it usually has, the last
    # would be charged at least this much.
    least_stiffness: Positive = 0.15
    # Costly limits give large marginal values, which large steps overshoot. So the stiffness rises until the periods
    # gain and lose about this share of the mined blocks in a step. It falls from the first to the last.
    first_drift: Share = 0.07
    last_drift: Share = 0.01
    stiffness_power: Positive = 1.5  # of a step's drift over that aim: the factor on the stiffness...
    stiffness_factors: tuple[Positive, Positive] = (0.5, 6)  # ...within these
    most_excess: Positive = 2  # a step that drifts so many times its aim is taken again...
    most_retakes: Count = 3  # ...up to so often
    face_cost: Positive = 0.015  # of wall; without it, a wall between two pushbacks of one period would wander and fray
    reach: Count = 2  # benches that a wall may rise or sink in a step; it may move sideways by a width
    # After each step, the cost of a narrow block moves by up to a factor towards that which leaves this share narrow.
    narrow_share: Share = 0.025
    narrow_factor: Positive = 1.5
    least_narrow_cost: Positive = 0.05
    most_narrow_cost: Positive = 3


class WallMover:
    def __init__(
        self,
        scheduler: Scheduler,
        shapers: dict[int, Shaper],
        narrow_cost: float,
        parameters: WallParameters,
        is_cautious: bool = False,
        ramps: dict[int, RampMover] | None = None,
        is_guide: bool = False,
    ) -> None:
        """`shapers` has the mines whose walls may move, and `ramps` those whose ramps count. A cautious mover adds to
        no block's cost of departure. The engine's design `is_guide` until its ramps are laid."""
        self._ramps, self.is_guide = ramps or {}, is_guide
        self._scheduler, self._run, self._shapers, self._parameters = scheduler, scheduler.run, shapers, parameters
        self.narrow_cost, self._is_cautious = narrow_cost, is_cautious
        self._stiffness = dict.fromkeys(shapers, parameters.least_stiffness)  # by mine
        self._first_temperature = np.exp(
            self._run.engine.random.uniform(*np.log([parameters.mildest, parameters.hottest]))
        )

    @property
    def heeds_ramps(self) -> bool:
        return bool(self._ramps) and not self.is_guide

    def step(self, progress: float) -> None:
        """Move the walls of the engine's plan, and fit its schedule to them. They cool as `progress` goes to 1."""
        run, parameters = self._run, self._parameters
        self._scheduler.follow_with_streams()
        priced = run.engine.slots.priced_plan(run.leader)
        design, period, drift = priced.plan.design, priced.plan.period.copy(), self._no_drift()
        temperature = self._first_temperature ** (1 - progress) * parameters.last_temperature**progress
        cooling_point = tuple(map(self._scheduler.in_money, (temperature, self.narrow_cost, parameters.face_cost)))
        cooling_points, narrowest = np.array([cooling_point] * parameters.batches, dtype=COOLING_POINT.dtype), 0.0
        for mine, _, blocks in run.problem.mines_to_design():
            (numbers, label), own, ramps = design[blocks].ranked(), design[blocks], self._ramps.get(mine)
            shaper = ramps.guide_shaper if ramps and self.is_guide else self._shapers[mine]
            if not (count := len(numbers)):
                continue
            stakes = self._stakes(shaper.deposit, blocks, label, count, period[blocks])
            if ramps := None if self.is_guide else ramps:
                stakes["is_allowed"] &= ramps.allowed(own)
            richness = np.maximum(self._scheduler.block_value[blocks], 0)
            richness /= richness[label < count].mean() or 1
            anneal = partial(shaper.walls.annealed, label, stakes, richness, cooling_points=cooling_points)
            moved, narrow = self._within_drift(mine, anneal, drift, priced.plan.period, progress)
            mended = (
                ramps.moved(own, moved, period[blocks] < run.problem.periods) if ramps else shaper.mended(moved, count)
            )
            if mended and not mended.is_empty:
                mended = mended if ramps else replace(mended, ramps=own.ramps)  # unheeded, they still give the hauls
                changed = np.flatnonzero(moved != label)
                period[blocks][changed] = stakes["period"][changed, moved[changed]]
                design = design.with_mine(blocks, mended)
                narrowest = max(narrowest, narrow / int(mended.is_inside.sum()))
            elif ramps:  # walls that the ramps cannot serve are most often too narrow
                narrowest = max(narrowest, narrow / int(own.is_inside.sum()))
        self._scheduler.load_nearest(replace(priced.plan, period=period, pushbacks=design), priced.multipliers)
        factor = parameters.narrow_factor ** np.clip(2 * (narrowest / parameters.narrow_share - 1), -1, 1)
        self.narrow_cost = float(
            np.clip(self.narrow_cost * factor, parameters.least_narrow_cost, parameters.most_narrow_cost)
        )

    def lay_ramps(self) -> None:
        """Lay them into the engine's guide, and fit its schedule to them. Raises NoRoom."""
        run, problem = self._run, self._run.problem
        self._scheduler.follow_with_streams()
        priced = run.engine.slots.priced_plan(run.leader)
        design = priced.plan.design
        for mine, deposit, blocks in problem.mines_with_ramps():
            (numbers, label), ramps = design[blocks].ranked(), self._ramps[mine]
            count, period = len(numbers), priced.plan.period[blocks]
            stakes = self._stakes(deposit, blocks, label, count, period, ramps.reach) if count else None
            design = design.with_mine(blocks, ramps.laid(design[blocks], stakes, run.engine.random))
        self.is_guide, period = False, carried_into(problem, priced.plan.design, priced.plan.period, design)
        if not self._scheduler.load_nearest(replace(priced.plan, period=period, pushbacks=design), priced.multipliers):
            fault = "with ramps, no schedule was found that mines its blocks by their latest periods. Relax those."
            raise NoRoom(next(problem.mines_with_ramps())[1].name, fault)

    def _no_drift(self) -> Array:
        drift = np.zeros(self._run.problem.periods + 1, dtype=DRIFT.dtype)
        drift["heat"] = self._run.problem.calendar.discount_by_date
        return drift

    def _within_drift(
        self, mine: int, anneal: Callable[..., tuple[Ints, int]], drift: Array, period: Ints, progress: float
    ) -> tuple[Ints, int]:
        """Anneal one mine's walls, again and stiffer if the periods drift too far. `drift` is updated."""
        run, parameters, before = self._run, self._parameters, drift.copy()
        mined, seed = period[period < run.problem.periods], int(run.engine.random.integers(2**31))
        usual_blocks = max(len(mined) / (int(mined.max(initial=0)) + 1), 1)
        aim = max(parameters.first_drift ** (1 - progress) * parameters.last_drift**progress * len(mined), 1)
        for _ in range(1 + parameters.most_retakes):
            drift[:], stiffness = before, self._stiffness[mine]
            drift["stiffness"][:-1] = self._scheduler.in_money(stiffness) / usual_blocks * drift["heat"][:-1]
            found = anneal(drift=drift, seed=seed)
            excess = np.abs(drift["blocks"] - before["blocks"])[:-1].sum() / aim
            factor = np.clip(excess**parameters.stiffness_power, *parameters.stiffness_factors)
            self._stiffness[mine] = max(stiffness * factor, parameters.least_stiffness)
            if excess < parameters.most_excess:
                break
        return found

    def _stakes(self, deposit: Deposit, blocks: slice, label: Ints, count: int, period: Ints, steps: int = 1) -> Array:
        """(N, count + 1): what each block within so many steps of a wall would be worth in each pushback there."""
        from scipy.ndimage import maximum_filter, minimum_filter

        run, never, grid, timing = self._run, self._run.problem.periods, deposit.grid, deposit.timing
        stakes = np.zeros((len(label), count + 1), dtype=STAKE.dtype)
        stakes["period"] = when = _bench_periods(deposit, label, count, period, never)[deposit.bench]
        size, cells = [2 * steps * each + 1 for each in (self._parameters.reach, *deposit.square)], tuple(grid.cells.T)
        least = minimum_filter(volume_of(grid, label.astype(np.int16), count), size)[cells]
        most = maximum_filter(volume_of(grid, label.astype(np.int16), 0), size)[cells]
        labels = np.arange(count + 1)
        is_near = (least[:, None] <= labels) & (labels <= most[:, None]) & (least < most)[:, None]
        is_timely = (timing.earliest[:, None] <= when) & (when <= timing.latest[:, None])
        stakes["is_allowed"] = is_near & (is_timely | (labels == label[:, None]))
        block, place = np.nonzero(stakes["is_allowed"][:, :count])
        stakes["block_value"][block, place] = run.engine.mover.marginal_values(
            run.leader, block + blocks.start, when[block, place]
        )
        if departure := run.problem.departure:
            # A block that stays keeps its own period, which may not be its bench's usual one.
            dates = np.where(labels == label[:, None], period[:, None], when)
            added = departure.added_by(dates.T, blocks).T
            stakes["block_value"][block, place] -= added[block, place]
            if self._is_cautious:
                stakes["is_allowed"] &= added <= departure.added_by(period, blocks)[:, None]
        return stakes


def _bench_periods(deposit: Deposit, label: Ints, count: int, period: Ints, never: int) -> Ints:
    """(levels, count + 1): the period in which each label mines each level, or would if it went on as it ends."""
    levels, is_mined = int(deposit.grid.shape[0]), period < never
    place = (label * levels + deposit.bench)[is_mined]
    blocks, total = (np.bincount(place, each, count * levels).reshape(count, -1) for each in (None, period[is_mined]))
    table = np.full((levels, count + 1), never)
    for each in range(count):
        worked = np.flatnonzero(blocks[each])
        means = total[each, worked] / blocks[each, worked]
        table[:, each] = (
            np.interp(range(levels), worked, means).round() if len(worked) else period[is_mined].max(initial=0)
        )
    return table
