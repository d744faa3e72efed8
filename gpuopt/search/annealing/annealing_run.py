"""One annealing run: moves in parallel windows, while the temperature falls and the smooth limits stiffen."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.backend.codegen.moves import MoveKind, at_temperature
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.search.annealing.annealer import Annealer, Odds
from gpuopt.search.annealing.fleets import unit_slack
from gpuopt.search.annealing.state import AnnealingPlace
from gpuopt.support.arrays import Bools
from gpuopt.support.parameters import CHECKED, Count, Factor, Positive, Share

COLD = 1  # the stage at which an annealing run ends, unless it goes on to pack hard limits


class CoolingPoint(NamedTuple):
    """The conditions at one stage of an annealing run."""

    stage: Factor
    temperature: Positive  # in multiples of the cash flow per block
    smoothing: Positive  # of the limits; see Scales.set_smoothing


@dataclass(frozen=True, config=CHECKED)
class AnnealingParameters:
    """A stage is a point of the annealing run, from 0 for hot to COLD."""

    # Between these the conditions change geometrically. Beyond COLD, exchanges pack each period as full as whole
    # blocks and its hard limits allow.
    cooling_points: tuple[CoolingPoint, ...] = (
        CoolingPoint(stage=0.0, temperature=1.0, smoothing=10.0),
        CoolingPoint(stage=0.35, temperature=0.12, smoothing=8.0),
        CoolingPoint(stage=0.55, temperature=0.025, smoothing=5.0),
        CoolingPoint(stage=0.85, temperature=0.004, smoothing=1.2),
        CoolingPoint(stage=0.97, temperature=0.0012, smoothing=0.25),
        CoolingPoint(stage=COLD, temperature=0.001, smoothing=0.01),
        CoolingPoint(stage=1.2, temperature=0.001, smoothing=1e-4),
    )
    moves_per_block: Count = (
        2000  # of the pit, from stage 0; beyond this, another annealing run gains more than a slower one
    )
    least_pit_divisor: Count = 20  # the pit counts as at least the model's blocks over this
    settling_steps: Count = 20  # of the streams alone, before the first batch
    measure_every: Share = 0.15  # stages between two measurements of the study's sizes
    share_every: Share = 0.1  # stages, after which all chains go on from the best one
    # Soft limits let a fleet flicker between two sizes, and the schedule needs time to settle on one. Small units go on
    # for longer: only stiff limits show what the scenarios' spread asks of them.
    purchases_until: Share = 0.5
    small_purchases_until: Share = 0.92
    small_unit: Share = 0.05  # of the size of each limit that it adds to
    purchase_moves: Count = 20  # before each batch until then
    policy_smoothing: Positive = 0.2  # on stiffer limits, stock prices and whole clusters drive each other to and fro
    # Early block moves are large, since a pit deepens and changes shape by whole cones.
    digging_until: Share = 0.35
    digging_size: Count = 12  # blocks
    shaping_until: Share = 0.8
    shaping_size: Count = 24  # blocks, over the root of the scenarios: with many, a large move costs too much to value

    def __post_init__(self) -> None:
        stages = [cooling_point.stage for cooling_point in self.cooling_points]
        if stages[0] != 0 or stages[-1] < COLD or any(a >= b for a, b in pairwise(stages)):
            raise ValueError(f"the cooling points' stages must rise from 0 to {COLD} or beyond")

    def cooling_point_at(self, stage: float) -> CoolingPoint:
        """The conditions at any stage."""
        stages, temperatures, smoothing = zip(*self.cooling_points, strict=True)
        return CoolingPoint(
            stage, *(math.exp(np.interp(stage, stages, np.log(each))) for each in (temperatures, smoothing))
        )

    def whole_moves(self, blocks: int, pit_blocks: int) -> int:
        """The moves of an annealing run from stage 0, in a model of so many blocks."""
        return self.moves_per_block * max(pit_blocks, blocks // self.least_pit_divisor, 1)


class AnnealingRun:
    def __init__(self, annealer: Annealer, parameters: AnnealingParameters) -> None:
        self._annealer, self._run, self._parameters = annealer, annealer.run, parameters
        self._unit_sizes = np.abs(unit_slack(annealer.run.problem)).max(axis=2)

    def cool(
        self,
        place: AnnealingPlace,
        on_place: Callable[[AnnealingPlace], None] = lambda _: None,
        share: float = 1,
        is_outdated: Callable[[], bool] = lambda: False,
    ) -> bool:
        """Cool the engine's plan from this place to the end. `on_place` is told each place that it passes.
        It takes at most this `share` of the budget that is left. False if it was given up as outdated."""
        annealer, run, parameters = self._annealer, self._run, self._parameters
        self._price_stock(place)
        last_stage = parameters.cooling_points[-1].stage if run.problem.model.has_hard_limits else COLD
        next_measure, last_move = parameters.measure_every, run.moves + place.moves_left
        next_share = place.stage + parameters.share_every
        for stage in annealer.stages(place.stage, last_stage, place.moves_left, share):
            if is_outdated():
                return False
            on_place(AnnealingPlace(stage, last_move - run.moves, run.scales.sizes, place.keeps_large_units))
            cooling_point, is_packing = parameters.cooling_point_at(stage), stage > COLD
            temperature = annealer.in_money(cooling_point.temperature)
            run.scales.set_smoothing(cooling_point.smoothing, margin=cooling_point.smoothing if is_packing else 0)
            annealer.follow_with_streams(hold_multipliers=is_packing)
            if next_share <= stage and run.engine.chains > 1:
                next_share = stage + parameters.share_every
                run.engine.slots.follow(run.leader)
            if next_measure <= stage < COLD:
                next_measure = stage + parameters.measure_every
                run.scales.adopt(run.scales.measure(run.leader))
            may_any_change = stage < parameters.purchases_until and not place.keeps_large_units
            may_change = self._is_small() & (stage < parameters.small_purchases_until)
            self._move_purchases(may_change | may_any_change, temperature)
            annealer.anneal_in_windows(
                temperature, self._odds(cooling_point), {MoveKind.BLOCK: self._block_move_size(stage)}
            )
        return True

    def _price_stock(self, place: AnnealingPlace) -> None:
        """Neither a start nor a checkpoint holds prices of stock, and batches that took it to be worthless would empty
        the stockpiles."""
        self._run.scales.adopt(place.sizes)
        self._run.scales.set_smoothing(self._parameters.cooling_point_at(place.stage).smoothing)
        for _ in range(self._parameters.settling_steps):
            self._annealer.follow_with_streams(hold_multipliers=True)

    def _is_small(self) -> Bools:
        """(K,)"""
        shares = (self._unit_sizes / self._run.scales.sizes.limits).max(axis=1, initial=0)
        return np.asarray((shares > 0) & (shares < self._parameters.small_unit))

    def _move_purchases(self, options: Bools, temperature: float) -> None:
        if options.any():
            engine, moves = self._run.engine, self._annealer.parameters
            temperatures, count = at_temperature(temperature), self._parameters.purchase_moves
            engine.mover.offer_only(options)
            batch = MoveBatch(
                count, moves.purchase_odds, temperatures, True, usual_sizes=moves.usual_sizes, keeps_alternatives=True
            )
            self._run.anneal(batch)
            engine.mover.offer_only(np.ones_like(options))

    def _odds(self, cooling_point: CoolingPoint) -> Odds:
        moves = self._annealer.parameters
        odds = moves.stiff_odds if cooling_point.stage > COLD else moves.smooth_odds
        holds_policy = cooling_point.smoothing < self._parameters.policy_smoothing and self._run.engine.has_stock
        return odds | {MoveKind.POLICY: 0} if holds_policy else odds

    def _block_move_size(self, stage: float) -> int:
        parameters, usual = self._parameters, self._annealer.parameters.usual_sizes[MoveKind.BLOCK]
        shaping = int(parameters.shaping_size / math.sqrt(self._run.problem.scenarios))
        size = parameters.digging_size if stage < parameters.digging_until else usual
        return max(shaping, size) if stage < parameters.shaping_until else size
