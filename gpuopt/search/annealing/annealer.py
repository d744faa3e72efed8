"""The moves that the default solver's parts draw on, and the pace at which they may spend the budget."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field
from pydantic.dataclasses import dataclass

from gpuopt.backend.codegen.moves import BLOCK_MOVES, MoveKind, at_temperature
from gpuopt.backend.engine.engine import Engine
from gpuopt.backend.engine.move_batch import MoveBatch, Tiling
from gpuopt.backend.engine.scorer import Score
from gpuopt.search.annealing.windows import deal_stretch, deal_tiles
from gpuopt.search.recourse.recourse import Recourse
from gpuopt.search.run.run import Run
from gpuopt.support.parameters import CHECKED, Count, Factor, Share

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
    # In blocks, or units. Three moves in four are no larger; a kind that is left out has no such limit.
    usual_sizes: dict[MoveKind, Count] = Field(
        default={MoveKind.BLOCK: 2, MoveKind.EXCHANGE: 6, MoveKind.BENCH: 24, MoveKind.CONE: 32, MoveKind.PURCHASE: 1}
    )
    largest_move: Count = 2048  # blocks
    # A batch has enough moves to pay for listing the boundary, and few enough that the prices of stock stay true.
    blocks_per_batch_move: Count = 4
    fewest_batch_moves: Count = 1000
    # Workers beyond the windows get tiles of them, and those beyond the tiles anneal chains of their own.
    tiles_per_worker: Count = 2  # they differ in cost, and spare ones even that out
    blocks_per_tile: Count = 8000  # at least; its borders would else hold most of it
    untiled_share: Share = 0.1  # of the batches; every tiling may hold the same block
    tilings: Count = 6  # that the batches draw from
    # On a GPU. Its teams share the moves of a window, so tiles or more windows would only narrow the search.
    round_windows: Count = 2
    blocks_per_round_move: Count = 12  # more moves in a round would too often conflict
    fewest_tries: Count = 4  # of a move slot in a round, since most moves prove impossible
    most_tries: Count = 10
    round_batch_factor: Count = 4  # on a batch's moves, which are cheap there beside the steps of stock
    search_until: Share = 0.97  # of the budget; the rest is for the finish

    @property
    def stiff_odds(self) -> Odds:
        """The odds once the limits are stiff or exact."""
        return self.smooth_odds | self.stiff_changes

    def batch_moves(self, engine: Engine) -> int:
        """The moves in one batch."""
        factor = self.round_batch_factor if engine.in_rounds and engine.has_stock else 1
        return max(factor * engine.problem.blocks // self.blocks_per_batch_move, self.fewest_batch_moves)


class Annealer:
    """A run with its recourse and its moves. Temperatures are given in money, as `in_money` makes them."""

    def __init__(
        self, run: Run[Any], recourse: Recourse, parameters: MoveParameters, stretch: range | None = None
    ) -> None:
        """With a `stretch`, the batches in windows change only those periods."""
        self.run, self.recourse, self.parameters = run, recourse, parameters
        self._stretch = stretch or range(run.problem.periods)

    @property
    def _batch_moves(self) -> int:
        return self.parameters.batch_moves(self.run.engine)

    def discount_temperatures(self) -> None:
        """Cool each period as much as its money is discounted, so that early and late periods freeze together."""
        self.run.engine.mover.set_heat(self.run.problem.calendar.discount_by_date)

    def in_money(self, block_values: float) -> float:
        """A temperature that is given in multiples of the cash flow per block."""
        return block_values * self.run.scales.sizes.block_money

    def anneal_in_windows(self, temperature: float, odds: Odds, sizes: Mapping[MoveKind, int] | None = None) -> None:
        """One batch on smooth limits and priced stock, with groups of periods in parallel. `sizes` overrides some of
        the usual sizes."""
        engine, sizes = self.run.engine, {**self.parameters.usual_sizes, **(sizes or {})}
        owner = deal_stretch(self._stretch, engine.problem.periods, engine.capacity.windows, engine.random)
        batch = MoveBatch(self._batch_moves, odds, at_temperature(temperature), True, owner, sizes)
        is_tiled = engine.capacity.tiles > 1 and engine.random.random() >= self.parameters.untiled_share
        if not (is_tiled or (engine.in_rounds and engine.program.is_linear)):
            return self.run.anneal(batch)
        # By themselves, block moves can leave the totals to catch up afterwards.
        of_blocks = {kind: each for kind, each in odds.items() if kind in BLOCK_MOVES}
        block_moves = round(batch.moves * sum(of_blocks.values()) / sum(odds.values()))
        tiling = self._tilings[engine.random.integers(len(self._tilings))] if is_tiled else None
        self.run.anneal(replace(batch, moves=block_moves, odds=of_blocks), tiling)
        if block_moves < batch.moves:
            others = {kind: each for kind, each in odds.items() if kind not in BLOCK_MOVES}
            self.run.anneal(replace(batch, moves=batch.moves - block_moves, odds=others))

    @cached_property
    def _tilings(self) -> list[Tiling]:
        engine = self.run.engine

        def tiling(seed: int) -> Tiling:
            return engine.mover.tiling(deal_tiles(engine.problem, engine.capacity.tiles, np.random.default_rng(seed)))

        with ThreadPoolExecutor(self.run.workers.threads) as pool:
            return list(pool.map(tiling, range(self.parameters.tilings)))

    def anneal_exactly(self, temperature: float, odds: Odds) -> None:
        """One batch on the exact objective, over all periods together."""
        sizes = self.parameters.usual_sizes
        self.run.anneal(
            MoveBatch(self._batch_moves, odds, at_temperature(temperature), usual_sizes=sizes, keeps_alternatives=True)
        )

    def follow_with_streams(self, hold_multipliers: bool = False) -> Score:
        """A step in which the streams adapt to the last batch. Returns the leading chain's score."""
        step_factor = 0 if hold_multipliers else 1
        return self.run.end_step(self.recourse.follow(self.run.engine, step_factor, self._batch_moves))

    @property
    def has_time(self) -> bool:
        """Whether there is budget left for anything but the finish."""
        return self.run.done < self.parameters.search_until

    def stages(self, first: float, last: float, moves: float, share: float = 1) -> Iterator[float]:
        """Numbers that rise from `first` towards `last` as the caller spends these moves, or this share of the rest of
        the budget if that is less."""
        run = self.run
        began, first_move = run.done, run.moves
        budget = share * (self.parameters.search_until - began)
        while run.done - began < budget and run.moves - first_move < moves:
            by_budget = (run.done - began) / budget
            yield first + (last - first) * max(by_budget, (run.moves - first_move) / moves)
