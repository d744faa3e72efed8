"""The annealer of a study with pushbacks: it moves their fronts, where the free one moves blocks."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.backend.codegen.moves import FRONT_MOVES, MoveKind, at_temperature
from gpuopt.backend.engine.engine import Engine
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.backend.engine.scorer import Score
from gpuopt.blocks.timing import Timing
from gpuopt.plans.plan import Plan
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.digging_order import DiggingOrder
from gpuopt.pushbacks.ordering import Orderer, minable_fronts
from gpuopt.search.annealing.annealer import Annealer, MoveParameters, Odds
from gpuopt.search.annealing.windows import deal_windows
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.search.run.run import Run
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.parameters import CHECKED, Count, Factor, Positive, Share


@dataclass(frozen=True, config=CHECKED)
class FrontParameters:
    moves_per_front: Positive = 1  # in a batch, for each pushback and period
    fewest_moves: Count = 100
    policy_share: Factor = 0.5  # a batch has so many policy moves for each destination that the policy holds
    purchase_moves: Count = 50  # in an exact batch that has any
    usual_share: Share = 0.05  # of a period's blocks; three moves in four shift a front by no more...
    usual_squares: Count = 8  # ...or by so many squares, if that is more
    heat: Positive = 5  # on the temperature, since a cut is many blocks
    step_factor: Positive = 2  # of the limits' prices, which must keep up with fronts that move many blocks at once
    window_periods: Count = 8  # at least, so that work can be handed between distant periods
    whole_share: Share = 0.1  # of the batches have a single window

    def batch_moves(self, fronts: int) -> int:
        """The moves in a batch of so many fronts."""
        return max(int(self.moves_per_front * fronts), self.fewest_moves)

    def windows(self, engine: Engine) -> int:
        return min(engine.capacity.windows, max(engine.problem.periods // self.window_periods, 1))


class Scheduler(Annealer):
    """Mines with no pushbacks keep their block moves."""

    def __init__(
        self,
        run: Run[Any],
        recourse: Recourse,
        moves: MoveParameters,
        fronts: FrontParameters,
        orderer: Orderer,
        block_value: Floats,
    ) -> None:
        """`block_value`, (N,), is what each block is worth before discounting. Benches are mined from their richer
        end."""
        super().__init__(run, recourse, moves)
        self._fronts, self._orderer, self.block_value, problem = fronts, orderer, block_value, run.problem
        self._order: DiggingOrder | None = None
        self._design: PushbackDesign | None = None  # that the order is for
        network = problem.network
        self._choices = problem.periods * len(network.clusters) + problem.blocks * len(network.per_block)
        self._least_size = fronts.usual_squares * max(math.prod(d.square) for _, d, _ in problem.mines_with_pushbacks())
        self._is_in_pushbacks = np.zeros(problem.blocks, dtype=bool)
        for _, _, blocks in problem.mines_with_pushbacks():
            self._is_in_pushbacks[blocks] = True
        earliest = np.where(self._is_in_pushbacks, problem.periods + 1, problem.timing.earliest)
        self.held_timing = Timing(earliest, problem.timing.latest)  # keeps block moves out of the pushbacks
        run.engine.mover.confine(self.held_timing)
        self.discount_temperatures()

    @property
    def batch_moves(self) -> int:
        """About how many moves a batch in windows takes."""
        blocks = 0 if self._is_in_pushbacks.all() else self.parameters.batch_moves(self.run.engine)
        return blocks + self._front_moves

    def load_nearest(self, plan: Plan, multipliers: Floats | None, is_scheduled: bool = False) -> bool:
        """Put the plan in the engine, with the schedule that is nearest its own and keeps the constraints of its
        design. False, with the engine as it was, if none was found. One that `is_scheduled` keeps them already."""
        never = self.run.problem.periods
        order = self._orderer.order(plan.design, self.block_value, plan.period if is_scheduled else None)
        wanted = order.fronts_of(plan.period)
        if (fronts := wanted if is_scheduled else minable_fronts(order, wanted)) is None:
            return False
        period = order.schedule(fronts, np.where(self._is_in_pushbacks, never, plan.period))
        self.run.engine.slots.load(replace(plan, period=period), multipliers)
        self.run.engine.mover.set_order(order, fronts)
        self._order, self._design = order, plan.pushbacks
        return True

    def shuffle(self, is_loose: Bools) -> None:
        """Put the leading chain's plan in every chain, with these blocks in a new order in each bench and period."""
        engine = self.run.engine
        engine.slots.restore(self.run.leader)
        plan, places = engine.slots.plan(), engine.random.permutation(len(is_loose)) * is_loose
        self._order = self._orderer.order(
            plan.design, self.block_value, plan.period.astype(np.int64) * len(places) + places
        )
        self._design = plan.pushbacks

    def anneal_in_windows(self, temperature: float, odds: Odds, sizes: Mapping[MoveKind, int] | None = None) -> None:
        engine, fronts = self.run.engine, self._fronts
        is_whole = engine.random.random() < fronts.whole_share
        owner = deal_windows(engine.problem.periods, 1 if is_whole else fronts.windows(engine), engine.random)
        self._anneal_fronts(temperature, odds, owner)
        if not self._is_in_pushbacks.all():
            super().anneal_in_windows(temperature, odds, sizes)

    def anneal_exactly(self, temperature: float, odds: Odds) -> None:
        self._anneal_fronts(temperature, odds, owner=None)
        if not self._is_in_pushbacks.all():
            super().anneal_exactly(temperature, odds)

    def follow_with_streams(self, hold_multipliers: bool = False) -> Score:
        return self.run.end_step(
            self.recourse.follow(self.run.engine, 0 if hold_multipliers else self._fronts.step_factor)
        )

    @property
    def _front_moves(self) -> int:
        return self._fronts.batch_moves(self._current_order().least.size)

    def _anneal_fronts(self, temperature: float, odds: Odds, owner: Ints | None) -> None:
        """With the policy and purchase moves of `odds`, if it has any. Only the moves of fronts count against the
        budget: the others take next to no time."""
        run, fronts, is_smooth = self.run, self._fronts, owner is not None
        size = max(int(fronts.usual_share * len(self._current_order().blocks) / run.problem.periods), self._least_size)
        heat = at_temperature(fronts.heat * temperature)
        run.anneal(
            MoveBatch(
                self._front_moves,
                dict.fromkeys(FRONT_MOVES, 1),
                heat,
                is_smooth,
                owner,
                dict.fromkeys(FRONT_MOVES, size),
            )
        )
        if odds.get(MoveKind.POLICY):
            moves = math.ceil(fronts.policy_share * self._choices)
            run.engine.mover.anneal(
                MoveBatch(moves, {MoveKind.POLICY: 1}, at_temperature(temperature), is_smooth, owner)
            )
        if odds.get(MoveKind.PURCHASE) and run.problem.spec.capex:
            run.engine.mover.anneal(
                MoveBatch(
                    fronts.purchase_moves,
                    self.parameters.purchase_odds,
                    at_temperature(temperature),
                    keeps_alternatives=True,
                )
            )

    def _current_order(self) -> DiggingOrder:
        """The order of the engine's plan, which other parts of the solver may have replaced."""
        engine = self.run.engine
        if not engine.slots.has_fronts or self._order is None:
            plan = engine.slots.plan()
            if self._order is None or plan.pushbacks is not self._design or not self._order.fits(plan.period):
                self._order, self._design = (
                    self._orderer.order(plan.design, self.block_value, plan.period),
                    plan.pushbacks,
                )
            engine.mover.set_order(self._order, self._order.fronts_of(plan.period))
        return self._order
