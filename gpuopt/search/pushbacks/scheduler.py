"""The annealer of a study with pushbacks: it moves their fronts, where the free one moves blocks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.arrays import Floats, Ints
from gpuopt.backend.engine import Sweep
from gpuopt.backend.moves import BLOCK_MOVES, MoveKind, Neighbourhood, at_temperature
from gpuopt.blocks.timing import Timing
from gpuopt.design.ordering import Orderer, minable_fronts
from gpuopt.model.digging_order import DiggingOrder
from gpuopt.model.plan import Plan
from gpuopt.parameters import CHECKED, Count, Factor, Positive, Share
from gpuopt.search.default.annealer import Annealer, MoveParameters, Odds
from gpuopt.search.default.windows import deal_windows
from gpuopt.search.operation import Operation
from gpuopt.search.run import Run


@dataclass(frozen=True, config=CHECKED)
class FrontParameters:
    moves_per_front: Positive = 1.5  # in a sweep, for each pushback and period
    fewest_moves: Count = 100
    policy_boost: Factor = 60  # on the odds of policy moves, against 1 for each of the two moves of fronts
    usual_share: Share = 0.05  # of a period's blocks; three moves in four shift a front by no more
    heat: Positive = 5  # on the temperature, since a cut is many blocks
    window_periods: Count = 8  # at least, so that work can be handed between distant periods
    whole_share: Share = 0.1  # of the sweeps have a single window


class Scheduler(Annealer):
    """Mines with no pushbacks keep their block moves."""

    def __init__(
        self,
        run: Run[Any],
        operation: Operation,
        moves: MoveParameters,
        fronts: FrontParameters,
        orderer: Orderer,
        worth: Floats,
    ) -> None:
        """`worth`, (N,), is what each block is worth before discounting. Benches are swept from their richer end."""
        super().__init__(run, operation, moves)
        self._fronts, self._orderer, self.worth, problem = fronts, orderer, worth, run.problem
        self._order: DiggingOrder | None = None
        self._design: Ints | None = None  # that the order is for
        self._is_in_pushbacks = np.zeros(problem.blocks, dtype=bool)
        for _, _, blocks in problem.mines_with_pushbacks():
            self._is_in_pushbacks[blocks] = True
        earliest = np.where(self._is_in_pushbacks, problem.periods + 1, problem.timing.earliest)
        self.held_timing = Timing(earliest, problem.timing.latest)  # keeps block moves out of the pushbacks
        run.engine.confine(self.held_timing)
        self.discount_temperatures()

    @property
    def sweep_moves(self) -> int:
        """About how many moves a sweep in windows takes."""
        blocks = 0 if self._is_in_pushbacks.all() else self.parameters.sweep_moves(self.run.problem.blocks)
        return blocks + self._front_sweep(0, self.parameters.smooth_odds).moves

    def load_nearest(self, plan: Plan, multipliers: Floats | None) -> bool:
        """Put the plan in the engine, with the schedule that is nearest its own and keeps the rules of its design.
        False, with the engine as it was, if none was found."""
        order, never = self._orderer.order(plan.design, self.worth), self.run.problem.periods
        if (fronts := minable_fronts(order, order.fronts_of(plan.period))) is None:
            return False
        period = order.schedule(fronts, np.where(self._is_in_pushbacks, never, plan.period))
        self.run.engine.load(replace(plan, period=period), multipliers)
        self.run.engine.set_order(order, fronts)
        self._order, self._design = order, plan.pushback
        return True

    def sweep_in_windows(self, temperature: float, odds: Odds, sizes: Mapping[MoveKind, int] | None = None) -> None:
        engine, fronts = self.run.engine, self._fronts
        windows = min(engine.capacity.windows, max(engine.problem.periods // fronts.window_periods, 1))
        is_whole = engine.random.random() < fronts.whole_share
        owner = deal_windows(engine.problem.periods, 1 if is_whole else windows, engine.random)
        self.run.anneal(replace(self._front_sweep(temperature, odds), smooth=True, owner=owner))
        if not self._is_in_pushbacks.all():
            super().sweep_in_windows(temperature, odds, sizes)

    def sweep_exactly(self, temperature: float, odds: Odds) -> None:
        self.run.anneal(self._front_sweep(temperature, odds))
        if not self._is_in_pushbacks.all():
            super().sweep_exactly(temperature, odds)

    def _front_sweep(self, temperature: float, odds: Odds) -> Sweep:
        order, fronts = self._current_order(), self._fronts
        others = {kind: fronts.policy_boost * each for kind, each in odds.items() if kind not in BLOCK_MOVES}
        odds = others | {MoveKind.FRONT: 1, MoveKind.HANDOVER: 1}
        moves = max(fronts.moves_per_front * order.least.size, fronts.fewest_moves) * sum(odds.values()) / 2
        size = max(int(fronts.usual_share * len(order.blocks) / self.run.problem.periods), 4)
        temperatures = at_temperature(temperature) | {Neighbourhood.SCHEDULE: fronts.heat * temperature}
        return Sweep(int(moves), odds, temperatures, usual_sizes={MoveKind.FRONT: size, MoveKind.HANDOVER: size})

    def _current_order(self) -> DiggingOrder:
        """The order of the engine's plan, which other parts of the solver may have replaced."""
        engine = self.run.engine
        if not engine.is_in_order or self._order is None:
            plan = engine.plan()
            if self._order is None or plan.pushback is not self._design or not self._order.fits(plan.period):
                self._order, self._design = self._orderer.order(plan.design, self.worth, plan.period), plan.pushback
            engine.set_order(self._order, self._order.fronts_of(plan.period))
        return self._order
