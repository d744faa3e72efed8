"""The annealing moves on the device: what they may do, making them, and what came of them."""

import numpy as np

from gpuopt.backend.codegen.moves import BLOCK_MOVES, MoveKind, Neighbourhood
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.kernels import Kernels
from gpuopt.backend.engine.move_batch import MoveBatch, Tally, Tiling
from gpuopt.backend.engine.packing import block_cells, purchase_offers
from gpuopt.backend.engine.slots import Slots
from gpuopt.blocks.timing import Timing
from gpuopt.pushbacks.digging_order import DiggingOrder
from gpuopt.support.arrays import Bools, Floats, Ints


class Mover:
    def __init__(self, kernels: Kernels, capacity: Capacity, slots: Slots) -> None:
        self._kernels, self._memory = kernels, kernels.memory
        self._problem, self._chains = kernels.problem, kernels.chains
        self._capacity, self._slots, self._cells = capacity, slots, block_cells(self._problem)
        self._offers = purchase_offers(self._problem)
        self.set_heat(np.ones(1))

    def set_heat(self, factors: Floats) -> None:
        """(T + 1,): a move's temperature is multiplied by the factor of the first period that it touches."""
        self._memory.write("heat", factors)

    def set_order(self, order: DiggingOrder, fronts: Ints) -> None:
        """Let fronts move in this order. `fronts`, (T, P), must be those of the plan that every chain holds."""
        memory, pushbacks = self._memory, fronts.shape[1]
        memory.resize(
            order_tables=len(order.needs),
            design_blocks=len(order.blocks),
            positions=len(order.dug),
            rated_positions=len(order.dug) * order.has_min_rate,
            pushbacks=pushbacks,
            pushback_ends=pushbacks + 1,
        )
        for name in (
            "dug",
            "dug_tonnage",
            "least_tonnage",
            "first_position",
            "first_pushback",
            "most_active",
            "needs",
            "allows",
            "lag_table",
        ):
            memory.write(name, getattr(order, name))
        memory.write("dug_cell", self._cells[order.blocks])
        memory.write("front_range", np.stack([order.least, order.most], axis=-1))
        memory.write("front", fronts)
        self._slots.has_fronts = True

    def confine(self, timing: Timing) -> None:
        """Hold block moves to these periods, in place of the study's. A block whose earliest is after its latest stays
        where it is."""
        self._memory.write("timing", np.column_stack([timing.earliest, timing.latest]))

    def offer_only(self, options: Bools) -> None:
        """(K,): let purchase moves change these options alone."""
        self._memory.write_first("offer", self._offers[options[self._offers[:, 0]]])

    def marginal_values(self, chain: int, block: Ints, period: Ints) -> Floats:
        """What a copy of each block would add to a chain's plan in the period beside it, on the smooth limits and with
        stock at its price. The chain must have been scored, and the study must have pushbacks."""
        memory = self._memory
        memory.resize(probes=len(block))
        memory.write("probe", np.column_stack([block, period]))
        self._kernels.launching.probe(self._kernels.settings(first_chain=chain, tiles=1, smooth=True))
        return np.nan_to_num(memory.read("probe_net_value").astype(np.float64), posinf=0, neginf=0)

    def tiling(self, tile: Ints) -> Tiling:
        """From each block's tile. No move in one tile may look at a block of another."""
        key = np.where(tile < 0, self._capacity.tiles, tile)
        order, starts = (
            np.argsort(key, kind="stable"),
            np.bincount(key + 1, minlength=self._capacity.tiles + 2).cumsum(),
        )
        return Tiling(tile.astype(np.int16), self._cells[order].astype(np.int32), starts[:-1])

    def anneal(self, batch: MoveBatch, tiling: Tiling | None = None) -> int:
        """Run one batch on every chain, and return the moves that each tried. A batch in windows reads the stock as it
        was when the chains were last scored. Only block moves in windows, on smooth limits and a linear flow, can be
        made in tiles."""
        memory, kinds = self._memory, batch.kinds
        memory.write("owner", 0 if batch.owner is None else batch.owner)
        odds = np.cumsum([batch.odds.get(kind, 0) for kind in MoveKind])
        is_linear = memory.program.is_linear and batch.smooth and batch.owner is not None
        if tiling:
            if not is_linear or kinds - set(BLOCK_MOVES):
                raise ValueError("this batch cannot be made in tiles")
            for name, values in tiling._asdict().items():
                memory.write(name, values)
        moves_only_rock = all(kind.neighbourhood is Neighbourhood.SCHEDULE for kind in kinds)
        if defers_totals := bool(tiling) or (self._memory.target.in_rounds and is_linear and moves_only_rock):
            memory.copy_across("schedule", "old_schedule")
        settings = self._kernels.settings(
            windows=1 if batch.owner is None else int(batch.owner.max()) + 1,
            tiles=self._capacity.tiles if tiling else 1,
            cumulative_odds=tuple(odds / odds[-1]),
            moves_blocks=bool(kinds & set(BLOCK_MOVES)),
            is_in_order=self._slots.has_fronts and memory.sizes["pushbacks"] > 0,
            temperature=tuple(batch.temperatures.get(each, 0) for each in Neighbourhood),
            usual_size=tuple(batch.usual_sizes.get(kind, self._capacity.largest_move) for kind in MoveKind),
            sinking_rate=batch.sinking_rate,
            keeps_alternatives=batch.keeps_alternatives,
            smooth=batch.smooth,
            carry=batch.owner is None,
            is_linear=is_linear,
            defers_totals=defers_totals,
            commits_at_once=defers_totals and kinds <= set(BLOCK_MOVES),
        )
        tried = self._kernels.launching.anneal(batch.moves, settings)
        if defers_totals:
            self._kernels.launching.sum_totals(self._kernels.settings(defers_totals=True))
        return tried

    def tally(self) -> Tally:
        """Count the moves of all chains."""
        outcomes = self._memory.read("tally").sum(axis=0)
        return Tally(outcomes.sum(axis=1), outcomes[:, 1:].sum(axis=1), *outcomes[:, 2:].T)

    def gains(self) -> Floats:
        """(chains,): the sum of what each chain's committed moves were valued at, since the engine was made."""
        return self._memory.read("gain").reshape(self._chains, -1).sum(axis=1)

    def losses(self) -> dict[Neighbourhood, Floats]:
        """What the first chain's latest worsening moves would have lost."""
        samples = self._memory.read("losses", 0).astype(np.float64)
        return {each: row[(row > 0) & np.isfinite(row)] for each, row in zip(Neighbourhood, samples, strict=True)}
