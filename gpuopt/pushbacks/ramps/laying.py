"""Laying ramps into one mine's design, pushback by pushback from the first. Labels are as in walls.py."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gpuopt.blocks.centre_lines import CentreLine
from gpuopt.blocks.grid import ADJACENT, describe
from gpuopt.blocks.phases import OUTSIDE
from gpuopt.blocks.squares import in_own_square
from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.ramps.earthworks import Pit
from gpuopt.pushbacks.ramps.ground import NO_POINT, Ground
from gpuopt.pushbacks.ramps.road_building import LayingParameters, NoRoom, RoadBuilder, in_largest_piece
from gpuopt.pushbacks.ramps.rules import (
    LEAST_SERVED,
    ramp_fault,
    served_share,
    unserved,
    unserved_pieces,
)
from gpuopt.pushbacks.shaping import Shaper
from gpuopt.support.arrays import Bools, Floats, Ints


class RampLayer:
    """For one mine, and one thread."""

    def __init__(self, deposit: Deposit, never: int, parameters: LayingParameters) -> None:
        self._deposit, self._parameters, self.ground = deposit, parameters, Ground(deposit)
        self._shaper = Shaper(deposit, never)
        self._builder = RoadBuilder(self.ground, self._shaper, parameters)
        self._is_barred, self._is_due = deposit.timing.earliest == never, deposit.timing.latest < never

    def laid(self, design: PushbackDesign, loss: Floats | None = None) -> PushbackDesign:
        """The design with the planner's ramps and as many more as it needs, and with their cut and fill. `loss` is what
        each block would lose in each pushback and outside, (N, count + 1); about 1 on a wall, as it is
        by default. Raises NoRoom."""
        deposit, (numbers, label) = self._deposit, design.ranked()
        given = deposit.centre_lines
        self._builder.forget_footprints()
        loss = np.ones((len(label), len(numbers) + 1), np.float32) if loss is None else loss
        if deposit.phases is None and (missing := max((each.pushback for each in given), default=0) - len(numbers)) > 0:
            label = np.where(label == len(numbers), len(numbers) + missing, label)
            numbers, loss = np.arange(len(numbers) + missing) + 1, np.pad(loss, ((0, 0), (0, missing)), "edge")
        if (
            given
            and deposit.phases is not None
            and not ramp_fault(deposit, replace(design, ramps=given), design.is_inside)
        ):
            return replace(design, ramps=given)
        if deposit.has_fixed_design:
            laid = self._worked_through(label, numbers, given, loss)
        else:
            # Slivers that the main ramps leave are handed over before any ramp is laid for their sake.
            first = self.without_slivers(self._worked_through(label, numbers, given, loss, serves_all=False))
            laid = self.repaired(first)
        self._require_served(design, laid)
        return laid

    def refitted(self, design: PushbackDesign) -> PushbackDesign:
        """The design, changed as little as its own ramps and the other constraints demand, and without those that it
        no longer needs. Raises NoRoom."""
        numbers, label = design.ranked()
        return self._worked_through(label, numbers, design.ramps, None)

    def repaired(self, design: PushbackDesign) -> PushbackDesign:
        """A design that fits its ramps, with more where it needs them. Raises NoRoom."""
        numbers, label = design.ranked()
        design = self._worked_through(
            label, numbers, design.ramps, np.broadcast_to(1.0, (len(label), len(numbers) + 1))
        )
        for _ in range(self._parameters.most_handovers):
            if self.unserved(design).sum() <= self._parameters.unserved_share * design.is_inside.sum():
                break
            design = self.without_slivers(design, takes_all=True)
        return design

    def without_slivers(self, design: PushbackDesign, takes_all: bool = False) -> PushbackDesign:
        """The design with its unserved slivers in the earlier pushbacks beside them, if more is then served. A sliver
        is a piece that is mostly narrow, or there for a road's sake."""
        (numbers, label), deposit, walls = design.ranked(), self._deposit, self._shaper.walls
        is_unserved, (least, most), lattice = (
            self.unserved(design),
            self.limits(numbers, design.ramps),
            deposit.precedence.lattice,
        )
        piece, pieces = self.ground.bench_pieces(np.where(is_unserved, label, -1))
        own, heir = np.flatnonzero(is_unserved), np.full(pieces, -1)
        beside = np.append(label, -1)[lattice.block_at[lattice.cell[own] + (ADJACENT[2:] @ lattice.strides)[:, None]]]
        np.maximum.at(heir, piece[own], np.where(beside < label[own], beside, -1).max(axis=0, initial=-1))
        is_thin = (walls.advanced(most) <= label) | ~in_own_square(deposit.grid, label, deposit.square)
        is_taken = (heir >= 0) & (
            takes_all | (2 * np.bincount(piece[own], is_thin[own], pieces) > np.bincount(piece[own]))
        )
        if not len(own := own[is_taken[piece[own]]]):
            return design
        label[own] = np.maximum(heir[piece[own]], walls.delayed(least)[own])
        with suppress(NoRoom):
            handed = self._worked_through(walls.advanced(label), numbers, design.ramps, None)
            return handed if self.unserved(handed).sum() < is_unserved.sum() else design
        return design

    def scattered(self, design: PushbackDesign) -> Bools:
        """(N,): the blocks that need a ramp, and are not in the largest piece of their bench."""
        numbers, rank = design.ranked()
        label = np.where(rank < len(numbers), rank, -1)
        is_main = in_largest_piece(
            self.ground.bench_pieces(label)[0], rank * self.ground.grid.shape[0] + self._deposit.bench
        )
        return unserved_pieces(self.ground, label, is_main, design.is_inside)[0]

    def limits(self, numbers: Ints, lines: Sequence[CentreLine]) -> tuple[Ints, Ints]:
        """The least and the greatest label that the ramps leave each block, before the slopes pass that on."""
        least, most = np.zeros(len(self._is_due), np.int16), np.full(len(self._is_due), len(numbers), np.int16)
        for line in lines:
            footprint, after = (
                self._builder.footprint(line.points),
                np.searchsorted(numbers, line.pushback, side="right"),
            )
            np.maximum(least, after, out=least, where=footprint.supporting != NO_POINT, casting="unsafe")
            np.minimum(most, after - 1, out=most, where=footprint.cleared != NO_POINT, casting="unsafe")
        return least, most

    def unserved(self, design: PushbackDesign) -> Bools:
        """(N,): as if all of the design were mined."""
        return unserved(self.ground, design, design.is_inside, self._builder.footprint)

    def _worked_through(
        self, label: Ints, numbers: Ints, kept: Sequence[CentreLine], loss: Floats | None, serves_all: bool = True
    ) -> PushbackDesign:
        """With no `loss`, no ramp is added. Unless it `serves_all`, only each bench's largest piece gets one."""
        count, walls, (least, most) = len(numbers), self._shaper.walls, self.limits(numbers, kept)
        least = walls.delayed(np.where(self._is_barred, count, least))
        most = walls.advanced(np.where(self._is_due, np.minimum(most, count - 1), most).clip(0))
        inner, lines = np.zeros(len(label), dtype=bool), [each for each in kept if each.pushback not in numbers]
        for place, number in enumerate(numbers.tolist()):
            spare = self._parameters.unserved_share * max((label == place).sum(), (label < count).sum() / count)
            spare = spare if serves_all else np.inf
            pit = Pit(label <= place, inner | (most <= place), least > place)
            own = tuple(each for each in kept if each.pushback == number)
            work = self._builder.begun(number, inner, pit, own, spare)
            if loss is not None:
                other = np.where(work.pit.inside, place + 1, place)
                work = self._builder.with_ramps(work, loss[np.arange(len(label)), other], lines)
            work = self._builder.pruned(work)
            inner, lines = work.pit.inside, [*lines, *work.lines]
            label = np.where(inner, np.minimum(label, place), np.maximum(label, place + 1))
        design = PushbackDesign(
            np.append(numbers, OUTSIDE)[label], tuple(sorted(lines, key=lambda each: each.pushback))
        )
        return design if self._deposit.phases is not None else design.only(design.is_inside)

    def _require_served(self, before: PushbackDesign, laid: PushbackDesign) -> None:
        deposit, is_unserved = self._deposit, self.unserved(laid)
        needs_ramp = self.unserved(replace(before, ramps=()))
        if (is_lost := needs_ramp & ~laid.is_inside).sum() > self._parameters.most_lost * needs_ramp.sum():
            is_unserved, number = is_lost, int(before.pushback[is_lost].min())
        elif served_share(deposit, is_unserved, laid.is_inside) < LEAST_SERVED:
            number = int(np.bincount(laid.pushback[is_unserved]).argmax())
        elif lost := [each for each in deposit.centre_lines if each not in laid.ramps]:
            raise NoRoom(deposit.name, f"{lost[0].name} leaves a pushback before it empty. Give it a lower number.")
        else:
            return
        place, ramp = describe(deposit.centroids[np.flatnonzero(is_unserved)[-1]]), deposit.ramp
        raise NoRoom(
            self._deposit.name,
            f"no ramp {ramp.width:g} wide at a gradient of {ramp.gradient:g} fits pushback {number}: none reaches its "
            f"bench at {place}. "
            + (
                "Give its ramps as 'centre_lines', or drop 'keep_phases' to have the phases cut and filled."
                if deposit.has_fixed_design
                else "Lower 'width' or 'radius', which are in the units of block_size, or raise 'gradient' or "
                "'last_benches'."
            ),
        )
