"""Laying ramps into one mine's design, pushback by pushback from the first. Labels are as in walls.py."""

import dataclasses
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.blocks.centre_lines import CentreLine
from gpuopt.blocks.grid import ADJACENT, describe
from gpuopt.blocks.phases import OUTSIDE
from gpuopt.blocks.squares import in_own_square
from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.ramps.earthworks import Earthworks, Misfit, Pit
from gpuopt.pushbacks.ramps.ground import NO_POINT, Footprint, Ground
from gpuopt.pushbacks.ramps.paths import PathFinder, PathParameters, RampPath, Request, Road
from gpuopt.pushbacks.ramps.rules import (
    LEAST_SERVED,
    is_at_surface,
    junction,
    ramp_fault,
    served_share,
    unserved,
    unserved_pieces,
)
from gpuopt.pushbacks.shaping import Shaper
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.parameters import CHECKED, Count, Positive, Share

_CONFINED_LOSS = 0.1  # of any block, where none may change sides: it only keeps a path to the middle of its ledge


@dataclass(frozen=True, config=CHECKED)
class LayingParameters:
    paths: PathParameters = PathParameters()
    most_paths: Count = 10  # that are sought for one pushback
    unserved_share: Share = 0.02  # of a pushback, or of an average one if that is larger, may be left so
    least_gain: Share = 0.5  # of that, a further ramp must serve
    urgency: Positive = 4  # the factor on the prizes after a search that found nothing
    most_setbacks: Count = 1  # such searches
    most_handovers: Count = 3  # of unserved pieces to earlier pushbacks, where no ramp could be found for them
    most_lost: Share = 0.6  # of the blocks that need a ramp may be given up, where none reaches them
    fixed_loss: Positive = 2  # of a block that may not change sides, so that paths keep their distance


class NoRoom(Exception):
    """Ramps cannot be fitted into a design. It says why, with the cure."""

    def __init__(self, mine: str, fault: str) -> None:
        super().__init__(fault)
        self.mine = mine


@dataclasses.dataclass(frozen=True)
class _Work:
    """One pushback, as its ramps are laid."""

    number: int
    inner: Bools  # the pit before
    pit: Pit
    lines: tuple[CentreLine, ...]
    is_beside: Bools  # one of them
    spare: float  # blocks, in the lesser pieces of its benches, for which no further ramp is laid

    @property
    def is_member(self) -> Bools:
        return self.pit.inside & ~self.inner


class RampLayer:
    """For one mine, and one thread."""

    def __init__(self, deposit: Deposit, never: int, parameters: LayingParameters) -> None:
        self._deposit, self._parameters, self.ground = deposit, parameters, Ground(deposit)
        self._shaper = Shaper(deposit, never)
        self._earthworks, self._finder = (
            Earthworks(self.ground, self._shaper),
            PathFinder(self.ground, parameters.paths),
        )
        self._is_barred, self._is_due = deposit.timing.earliest == never, deposit.timing.latest < never
        self._footprints: dict[bytes, Footprint] = {}

    def laid(self, design: PushbackDesign, loss: Floats | None = None) -> PushbackDesign:
        """The design with the planner's ramps and as many more as it needs, and with their cut and fill. `loss` is what
        each block would lose in each pushback and outside, (N, count + 1); about 1 on a wall, as it is
        by default. Raises NoRoom."""
        deposit, (numbers, label) = self._deposit, design.ranked()
        given, self._footprints = deposit.centre_lines, {}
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
        is_main = _in_largest_piece(
            self.ground.bench_pieces(label)[0], rank * self.ground.grid.shape[0] + self._deposit.bench
        )
        return unserved_pieces(self.ground, label, is_main, design.is_inside)[0]

    def limits(self, numbers: Ints, lines: Sequence[CentreLine]) -> tuple[Ints, Ints]:
        """The least and the greatest label that the ramps leave each block, before the slopes pass that on."""
        least, most = np.zeros(len(self._is_due), np.int16), np.full(len(self._is_due), len(numbers), np.int16)
        for line in lines:
            footprint, after = self._footprint(line.points), np.searchsorted(numbers, line.pushback, side="right")
            np.maximum(least, after, out=least, where=footprint.supporting != NO_POINT, casting="unsafe")
            np.minimum(most, after - 1, out=most, where=footprint.cleared != NO_POINT, casting="unsafe")
        return least, most

    def unserved(self, design: PushbackDesign) -> Bools:
        """(N,): as if all of the design were mined."""
        return unserved(self.ground, design, design.is_inside, self._footprint)

    def _footprint(self, points: Floats) -> Footprint:
        if (key := points.tobytes()) not in self._footprints:
            self._footprints[key] = self.ground.footprint(points)
        return self._footprints[key]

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
            work = _Work(number, inner, self._fitted(pit, inner, number), own, self._is_beside(own), spare)
            if loss is not None:
                other = np.where(work.pit.inside, place + 1, place)
                work = self._served(work, loss[np.arange(len(label)), other], lines)
            work = self._pruned(work)
            inner, lines = work.pit.inside, [*lines, *work.lines]
            label = np.where(inner, np.minimum(label, place), np.maximum(label, place + 1))
        design = PushbackDesign(
            np.append(numbers, OUTSIDE)[label], tuple(sorted(lines, key=lambda each: each.pushback))
        )
        return design if self._deposit.phases is not None else design.only(design.is_inside)

    def _pruned(self, work: _Work) -> _Work:
        """Without each further ramp of ours that the others make needless, unless one branches from it."""
        for place in reversed(range(1, len(work.lines))):
            line = work.lines[place]
            others, width = tuple(each for each in work.lines if each is not line), self._deposit.ramp.width
            if line in self._deposit.centre_lines or any(
                junction(e, [line], width) for e in others if e.number > line.number
            ):
                continue
            others = tuple(replace(each, number=each.number - (each.number > line.number)) for each in others)
            if self._wanting(without := replace(work, lines=others, is_beside=self._is_beside(others))) is None:
                work = without
        return work

    def _fitted(self, pit: Pit, inner: Bools, number: int) -> Pit:
        fitted = self._earthworks.fitted(pit, inner, number)
        if isinstance(fitted, Misfit):
            block = self._deposit.describe(int(fitted.blocks.argmax()))
            raise NoRoom(
                self._deposit.name,
                f"the given ramps leave pushback {number} no room at {block}. That block must be mined, and it holds "
                "up a road, is protected, or cannot be joined on with wide floors. Move the centre line there.",
            )
        if self._deposit.has_fixed_design and (is_changed := fitted.inside != pit.inside).any():
            raise NoRoom(
                self._deposit.name,
                f"the given ramps do not fit pushback {number} at {self._deposit.describe(int(is_changed.argmax()))}. "
                "Move the centre line there, or drop 'keep_phases' to have the phases cut and filled.",
            )
        return fitted

    def _is_beside(self, lines: Sequence[CentreLine]) -> Bools:
        found = (self._footprint(each.points).beside != NO_POINT for each in lines)
        return np.asarray(np.any([np.zeros(len(self._is_due), dtype=bool), *found], axis=0))

    def _served(self, work: _Work, loss: Floats, earlier: Sequence[CentreLine]) -> _Work:
        """The planner's own phases are left as they are if ramps can be found in them."""
        if self._deposit.phases is not None:
            inside = work.pit.inside
            within = self._with_paths(replace(work, pit=Pit(inside, inside, ~inside)), loss, earlier, is_confined=True)
            if self._deposit.has_fixed_design or self._wanting(within) is None:
                return within
        work = self._with_paths(work, loss, earlier, is_confined=False)
        for _ in range(self._parameters.most_paths):  # what no ramp reaches is left to a later pushback
            if (wanting := self._wanting(work)) is None:
                break
            is_left, level = (wanting[0] >= 0) & ~work.pit.needed, self._deposit.bench
            served = level[work.is_member & (wanting[0] < 0) & (work.is_beside | self.ground.is_in_daylight)]
            # The last benches need no ramp, so a pushback that is too deep only loses its lowest.
            is_too_deep = work.is_member & (level < served.min(initial=level.max()) - self._deposit.ramp.last_benches)
            is_left = is_too_deep if (is_too_deep := is_too_deep & ~work.pit.needed).any() else is_left
            inside = work.pit.inside & ~self._shaper.walls.with_cones_below(is_left)
            pit = self._earthworks.fitted(work.pit._replace(inside=inside), work.inner, work.number)
            if isinstance(pit, Misfit) or np.array_equal(pit.inside, work.pit.inside):
                break
            work = replace(work, pit=pit)
        return work

    def _wanting(self, work: _Work) -> tuple[Ints, Bools] | None:
        """The pieces that are not served, with -1 for other blocks, and the blocks of each bench's largest piece. None
        if those are all served, and nearly all the rest."""
        is_member, level = work.is_member, self._deposit.bench
        is_unserved, piece = unserved_pieces(self.ground, is_member - 1, work.is_beside, is_member)
        is_main = _in_largest_piece(piece, level, math.prod(self._deposit.square))
        is_enough = is_unserved.sum() <= work.spare
        return None if is_enough and not (is_unserved & is_main).any() else (np.where(is_unserved, piece, -1), is_main)

    def _with_paths(self, work: _Work, loss: Floats, earlier: Sequence[CentreLine], is_confined: bool) -> _Work:
        parameters, setbacks = self._parameters, 0
        for _ in range(parameters.most_paths):
            if (wanting := self._wanting(work)) is None or setbacks > parameters.most_setbacks:
                break
            pit, shared = work.pit, [] if work.lines else self._shared_roads(work, loss, earlier)
            roads = shared + [Road(each.points, np.zeros(len(each.points))) for each in work.lines]
            own_loss = np.where(pit.needed | pit.held, _CONFINED_LOSS if is_confined else parameters.fixed_loss, loss)
            exit, urgency = self._deposit.ramp.exit_of(work.number), parameters.urgency**setbacks
            path = self._finder.find(Request(pit, own_loss, *wanting, roads, exit, urgency, setbacks + is_confined))
            longer = path and self._with_path(work, path, is_shared=bool(shared))
            if longer and self._is_worth_laying(longer, *wanting):
                work = longer
            else:
                setbacks += 1
        return work

    def _is_worth_laying(self, longer: _Work, piece: Ints, is_main: Bools) -> bool:
        """Whether it serves a largest piece that was wanting, or enough of the others."""
        is_gained = np.isin(piece, piece[(piece >= 0) & longer.is_member & longer.is_beside])
        return bool((is_gained & is_main).any() or is_gained.sum() > self._parameters.least_gain * longer.spare)

    def _shared_roads(self, work: _Work, loss: Floats, earlier: Sequence[CentreLine]) -> list[Road]:
        """The ramps of earlier pushbacks, as far down as this one can leave them standing."""
        roads, ramp = [], self._deposit.ramp
        for line in earlier:
            if is_at_surface(self.ground, line.points[0]) and ramp.exit_of(line.pushback) == ramp.exit_of(work.number):
                supporting = self._footprint(line.points).supporting
                end, is_filled = supporting[work.pit.needed].min(initial=len(line.points)), work.pit.inside
                # A block that is filled is no longer there to be served.
                lost = loss[is_filled] + self._parameters.paths.block_prize
                cost = np.bincount(supporting[is_filled], lost, len(line.points)).cumsum()
                roads += [Road(line.points[:end], cost[:end])] * int(end > 1)
        return roads

    def _with_path(self, work: _Work, path: RampPath, is_shared: bool) -> _Work | None:
        """The pushback with as much of the path as fits, as a further ramp or at the end of one."""
        points, lines, pit, walls = path.points, list(work.lines), work.pit, self._shaper.walls
        line = CentreLine(work.number, max((each.number for each in lines), default=0) + 1, points)
        if path.road is not None and not is_shared:
            if path.kept == len(lines[path.road].points) and lines[path.road] not in self._deposit.centre_lines:
                line = lines.pop(path.road)
            else:
                points = points[path.kept - 1 :]
        footprint = self.ground.footprint(points)
        cleared, supporting = walls.advanced(footprint.cleared), walls.delayed(NO_POINT - footprint.supporting)
        cleared, supporting = np.where(pit.needed, 0, cleared), np.where(pit.held, 0, NO_POINT - supporting)
        end = min(len(points), int(np.maximum(cleared, supporting).min()))
        while end > 1:
            fitted = self._earthworks.fitted(Pit(pit.inside, cleared < end, supporting < end), work.inner, work.number)
            if isinstance(fitted, Pit):
                lines = sorted([*lines, replace(line, points=points[:end])], key=lambda each: each.number)
                return replace(work, pit=fitted, lines=tuple(lines), is_beside=self._is_beside(lines))
            culprit = int(cleared[fitted.blocks].min())
            end = culprit if 0 < culprit < end else end * 3 // 4
        return None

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


def _in_largest_piece(piece: Ints, bench: Ints, least: int = 0) -> Bools:
    """Whether each block's piece is the largest of its bench, and has more than so many blocks. Piece -1 is none."""
    sizes, largest = np.bincount(piece + 1)[piece + 1] * (piece >= 0), np.zeros(bench.max() + 1, dtype=np.int64)
    np.maximum.at(largest, bench, sizes)
    return np.asarray((sizes == largest[bench]) & (sizes > least))
