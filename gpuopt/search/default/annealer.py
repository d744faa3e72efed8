"""The moves that the default solver's parts draw on, and the pace at which they may spend the budget."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from gpuopt.backend.engine import Score, Sweep
from gpuopt.backend.moves import MoveKind, at_temperature
from gpuopt.parameters import CHECKED, Count, Factor, Share
from gpuopt.search.default.windows import deal_windows
from gpuopt.search.operation import Operation
from gpuopt.search.run import Run

Odds = dict[MoveKind, Factor]


@dataclass(frozen=True, config=CHECKED)
class MoveParameters:
    """Odds are relative: they need not sum to 1."""

    # While the limits are smooth. Block moves are by far the cheapest, and do most of the work.
    smooth_odds: Odds = Field(
        default={
            MoveKind.BLOCK: 0.8,
            MoveKind.EXCHANGE: 0.05,
            MoveKind.BENCH: 0.03,
            MoveKind.CONE: 0.01,
            MoveKind.POLICY: 0.05,
        }
    )
    # What changes once they are stiff or exact: a full period can only take a block by giving one up.
    stiff_changes: Odds = Field(default={MoveKind.EXCHANGE: 2.0})
    purchase_odds: Odds = Field(
        default={MoveKind.PURCHASE: 0.02, MoveKind.DELAY_PURCHASE: 0.01, MoveKind.ADVANCE_PURCHASE: 0.01}
    )
    # In blocks. Three moves in four are no larger; a kind that is left out has no such limit.
    usual_sizes: dict[MoveKind, Count] = Field(
        default={MoveKind.BLOCK: 2, MoveKind.EXCHANGE: 6, MoveKind.BENCH: 24, MoveKind.CONE: 32}
    )
    largest_move: Count = 2048  # blocks
    # A sweep has enough moves to pay for listing the boundary, and few enough that the prices of stock stay true.
    blocks_per_sweep_move: Count = 4
    fewest_sweep_moves: Count = 1000
    # Windows differ in cost, and spare ones even that out. Workers beyond the windows anneal chains of their own.
    windows_per_worker: Count = 2
    search_until: Share = 0.97  # of the budget; the rest is for the finish

    @property
    def stiff_odds(self) -> Odds:
        """The odds once the limits are stiff or exact."""
        return self.smooth_odds | self.stiff_changes

    def sweep_moves(self, blocks: int) -> int:
        """The moves in one sweep."""
        return max(blocks // self.blocks_per_sweep_move, self.fewest_sweep_moves)


class Annealer:
    """A run with its operation and its moves. Temperatures are given in money, as `in_money` makes them."""

    def __init__(self, run: Run[Any], operation: Operation, parameters: MoveParameters) -> None:
        self.run, self.operation, self.parameters = run, operation, parameters
        self._sweep_moves = parameters.sweep_moves(run.problem.blocks)

    def discount_temperatures(self) -> None:
        """Cool each period as much as its money is discounted, so that early and late periods freeze together."""
        discount = self.run.problem.calendar.discount
        self.run.engine.set_heat(np.append(discount[1:], discount[-1]))

    def in_money(self, block_values: float) -> float:
        """A temperature that is given in multiples of the cash flow per block."""
        return block_values * self.run.scales.sizes.block_money

    def sweep_in_windows(self, temperature: float, odds: Odds, sizes: Mapping[MoveKind, int] | None = None) -> None:
        """One sweep on smooth limits and priced stock, with groups of periods in parallel. `sizes` overrides some of
        the usual sizes."""
        engine, sizes = self.run.engine, {**self.parameters.usual_sizes, **(sizes or {})}
        owner = deal_windows(engine.problem.periods, engine.capacity.windows, engine.random)
        self.run.anneal(Sweep(self._sweep_moves, odds, at_temperature(temperature), True, owner, sizes))

    def sweep_exactly(self, temperature: float, odds: Odds) -> None:
        """One sweep on the exact objective, over all periods together."""
        sizes = self.parameters.usual_sizes
        self.run.anneal(Sweep(self._sweep_moves, odds, at_temperature(temperature), usual_sizes=sizes))

    def follow_with_streams(self, hold_multipliers: bool = False) -> Score:
        """A step in which the streams adapt to the last sweep. Returns the leading chain's score."""
        return self.run.end_step(self.operation.follow(self.run.engine, haste=0 if hold_multipliers else 1))

    @property
    def has_time(self) -> bool:
        """Whether there is budget left for anything but the finish."""
        return self.run.done < self.parameters.search_until

    def stages(self, first: float, last: float, moves: float) -> Iterator[float]:
        """Numbers that rise from `first` towards `last` as the caller spends these moves, or the rest of the budget if
        that is less."""
        run = self.run
        began, first_move = run.done, run.moves
        while self.has_time and run.moves - first_move < moves:
            by_budget = (run.done - began) / (self.parameters.search_until - began)
            yield first + (last - first) * max(by_budget, (run.moves - first_move) / moves)
