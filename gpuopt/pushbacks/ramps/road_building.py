"""Giving one pushback the ramps that serve its benches."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic.dataclasses import dataclass

from gpuopt.blocks.centre_lines import CentreLine
from gpuopt.pushbacks.ramps.earthworks import Earthworks, Misfit, Pit
from gpuopt.pushbacks.ramps.ground import NO_POINT, Footprint, Ground
from gpuopt.pushbacks.ramps.paths import PathFinder, PathParameters, RampPath, Request, Road
from gpuopt.pushbacks.ramps.rules import (
    is_at_surface,
    junction,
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
class Work:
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


class RoadBuilder:
    """For one mine, and one thread."""

    def __init__(self, ground: Ground, shaper: Shaper, parameters: LayingParameters) -> None:
        self._ground, self._deposit, self._shaper, self._parameters = ground, ground.deposit, shaper, parameters
        self._earthworks, self._finder = Earthworks(ground, shaper), PathFinder(ground, parameters.paths)
        self._footprints: dict[bytes, Footprint] = {}

    def footprint(self, points: Floats) -> Footprint:
        if (key := points.tobytes()) not in self._footprints:
            self._footprints[key] = self._ground.footprint(points)
        return self._footprints[key]

    def forget_footprints(self) -> None:
        self._footprints.clear()

    def begun(self, number: int, inner: Bools, pit: Pit, lines: tuple[CentreLine, ...], spare: float) -> Work:
        """The pushback, cut and filled for the ramps that it has. Raises NoRoom."""
        return Work(number, inner, self._fitted(pit, inner, number), lines, self._is_beside(lines), spare)

    def pruned(self, work: Work) -> Work:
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
            cure = "Move the centre line there." if self._deposit.centre_lines else "Lower 'width' or 'radius'."
            raise NoRoom(
                self._deposit.name,
                f"the ramps leave pushback {number} no room at {block}. That block must be mined, and it holds "
                f"up a road, is protected, or cannot be joined on with wide floors. {cure}",
            )
        if self._deposit.has_fixed_design and (is_changed := fitted.inside != pit.inside).any():
            raise NoRoom(
                self._deposit.name,
                f"the given ramps do not fit pushback {number} at {self._deposit.describe(int(is_changed.argmax()))}. "
                "Move the centre line there, or drop 'keep_phases' to have the phases cut and filled.",
            )
        return fitted

    def _is_beside(self, lines: Sequence[CentreLine]) -> Bools:
        found = (self.footprint(each.points).beside != NO_POINT for each in lines)
        return np.asarray(np.any([np.zeros(len(self._deposit.rows), dtype=bool), *found], axis=0))

    def with_ramps(self, work: Work, loss: Floats, earlier: Sequence[CentreLine]) -> Work:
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
            served = level[work.is_member & (wanting[0] < 0) & (work.is_beside | self._ground.is_in_daylight)]
            # The last benches need no ramp, so a pushback that is too deep only loses its lowest.
            is_too_deep = work.is_member & (level < served.min(initial=level.max()) - self._deposit.ramp.last_benches)
            is_left = is_too_deep if (is_too_deep := is_too_deep & ~work.pit.needed).any() else is_left
            inside = work.pit.inside & ~self._shaper.walls.with_cones_below(is_left)
            pit = self._earthworks.fitted(work.pit._replace(inside=inside), work.inner, work.number)
            if isinstance(pit, Misfit) or np.array_equal(pit.inside, work.pit.inside):
                break
            work = replace(work, pit=pit)
        return work

    def _wanting(self, work: Work) -> tuple[Ints, Bools] | None:
        """The pieces that are not served, with -1 for other blocks, and the blocks of each bench's largest piece. None
        if those are all served, and nearly all the rest."""
        is_member, level = work.is_member, self._deposit.bench
        is_unserved, piece = unserved_pieces(self._ground, is_member - 1, work.is_beside, is_member)
        is_main = in_largest_piece(piece, level, math.prod(self._deposit.square))
        is_enough = is_unserved.sum() <= work.spare
        return None if is_enough and not (is_unserved & is_main).any() else (np.where(is_unserved, piece, -1), is_main)

    def _with_paths(self, work: Work, loss: Floats, earlier: Sequence[CentreLine], is_confined: bool) -> Work:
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

    def _is_worth_laying(self, longer: Work, piece: Ints, is_main: Bools) -> bool:
        """Whether it serves a largest piece that was wanting, or enough of the others."""
        is_gained = np.isin(piece, piece[(piece >= 0) & longer.is_member & longer.is_beside])
        return bool((is_gained & is_main).any() or is_gained.sum() > self._parameters.least_gain * longer.spare)

    def _shared_roads(self, work: Work, loss: Floats, earlier: Sequence[CentreLine]) -> list[Road]:
        """The ramps of earlier pushbacks, as far down as this one can leave them standing."""
        roads, ramp = [], self._deposit.ramp
        for line in earlier:
            if is_at_surface(self._ground, line.points[0]) and ramp.exit_of(line.pushback) == ramp.exit_of(work.number):
                supporting = self.footprint(line.points).supporting
                end, is_filled = supporting[work.pit.needed].min(initial=len(line.points)), work.pit.inside
                # A block that is filled is no longer there to be served.
                lost = loss[is_filled] + self._parameters.paths.block_prize
                cost = np.bincount(supporting[is_filled], lost, len(line.points)).cumsum()
                roads += [Road(line.points[:end], cost[:end])] * int(end > 1)
        return roads

    def _with_path(self, work: Work, path: RampPath, is_shared: bool) -> Work | None:
        """The pushback with as much of the path as fits, as a further ramp or at the end of one."""
        points, lines, pit, walls = path.points, list(work.lines), work.pit, self._shaper.walls
        line = CentreLine(work.number, max((each.number for each in lines), default=0) + 1, points)
        if path.road is not None and not is_shared:
            if path.kept == len(lines[path.road].points) and lines[path.road] not in self._deposit.centre_lines:
                line = lines.pop(path.road)
            else:
                points = points[path.kept - 1 :]
        footprint = self._ground.footprint(points)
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


def in_largest_piece(piece: Ints, bench: Ints, least: int = 0) -> Bools:
    """Whether each block's piece is the largest of its bench, and has more than so many blocks. Piece -1 is none."""
    sizes, largest = np.bincount(piece + 1)[piece + 1] * (piece >= 0), np.zeros(bench.max() + 1, dtype=np.int64)
    np.maximum.at(largest, bench, sizes)
    return np.asarray((sizes == largest[bench]) & (sizes > least))
