"""The rules that a mine's ramps must keep. docs/how-to/ramps.md states them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from gpuopt.blocks.centre_lines import TOLERANCE, CentreLine
from gpuopt.blocks.grid import AIR, describe
from gpuopt.blocks.phases import OUTSIDE, outside_last
from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.ramps.ground import NO_POINT, Footprint, Ground
from gpuopt.support.arrays import Bools, Floats, Ints

LEAST_SERVED = 0.97  # of the mined blocks


def ramp_fault(deposit: Deposit, design: PushbackDesign, is_mined: Bools) -> str | None:
    """The first rule that one mine's ramps break, in words."""
    ground = Ground(deposit)
    if fault := line_fault(ground, design.ramps) or next(_pit_faults(ground, design), None):
        return fault
    for given in deposit.centre_lines:
        if not any(_is_same(given, line) for line in design.ramps):
            return f"{given.name} of {deposit.name} is not as 'centre_lines' gives it. Change the one or the other."
    is_unserved = unserved(ground, design, is_mined)
    if (share := served_share(deposit, is_unserved, is_mined)) < LEAST_SERVED - 1e-12:
        number = np.bincount(design.pushback[is_unserved]).argmax()
        block = int(np.flatnonzero(is_unserved & (design.pushback == number))[-1])
        return (
            f"the ramps of {deposit.name} break the rule 'served': they reach {share:.2%} of the mined blocks, and "
            f"{LEAST_SERVED:.0%} must be. No ramp of pushback {number} comes within {ground.access:.4g} of the piece "
            f"of its bench that holds {deposit.describe(block)}. Lead one there."
        )
    return None


def line_fault(ground: Ground, lines: Sequence[CentreLine]) -> str | None:
    """The same for the rules that do not depend on the pushbacks."""
    for index, line in enumerate(lines):
        earlier = [each for each in lines[:index] if each.pushback == line.pushback]
        for rule, is_broken, cure in _line_rules(ground, line, earlier):
            if is_broken.any():
                return _broken(ground, line, rule, int(is_broken.argmax()), cure)
    return None


def unserved(
    ground: Ground, design: PushbackDesign, is_mined: Bools, footprint_of: Callable[[Floats], Footprint] | None = None
) -> Bools:
    """(N,): the mined blocks of a design whose piece is not served. By default the checks' tolerance applies."""
    footprint_of = footprint_of or partial(ground.footprint, tolerance=TOLERANCE)
    is_beside = np.zeros(len(is_mined), dtype=bool)
    for line in design.ramps:
        is_beside |= (footprint_of(line.points).beside != NO_POINT) & (design.pushback == line.pushback)
    numbers, rank = design.ranked()
    return is_mined & unserved_pieces(ground, np.where(rank < len(numbers), rank, -1), is_beside, is_mined)[0]


def unserved_pieces(ground: Ground, label: Ints, is_beside: Bools, is_mined: Bools) -> tuple[Bools, Ints]:
    """Whether each block lies in a piece that is not served, and its piece. `label` is negative outside the design, and
    `is_beside` marks the blocks that a ramp of their own pushback passes."""
    (piece, pieces), level, is_inside = ground.bench_pieces(label), ground.deposit.bench, label >= 0
    is_worked = np.zeros((label.max(initial=0) + 1, ground.grid.shape[0]), dtype=bool)
    is_worked[label[is_inside & is_mined], level[is_inside & is_mined]] = True
    is_last = is_worked & (is_worked.cumsum(axis=1) <= ground.ramp.last_benches)
    is_served = np.zeros(pieces + 1, dtype=bool)
    is_served[piece[is_beside | ground.is_in_daylight | is_last[label, level]]] = True
    return is_inside & ~is_served[piece], piece


def served_share(deposit: Deposit, is_unserved: Bools, is_mined: Bools) -> float:
    """What the planner's own pushbacks gave before period 1 counts as mined and served."""
    return float(1 - is_unserved.sum() / max(is_mined.sum() + len(deposit.worked.pushback), 1))


def is_at_surface(ground: Ground, point: Floats) -> bool:
    """Whether the column of a point of the map has no block above it."""
    ((x, y, z),), size = ground.grid.on_the_grid(point[None]), ground.grid.size
    tops = [ground.top[row, column] for row, column in _columns(ground, np.array([x]), np.array([y]))]
    return bool(np.min(tops) * size[2] <= z + TOLERANCE)


def junction(line: CentreLine, earlier: Sequence[CentreLine], width: float) -> tuple[CentreLine, int] | None:
    """The earlier ramp from which this one branches, and its point there."""
    for other in earlier:
        offset = other.points - line.points[0]
        distance = np.where(np.abs(offset[:, 2]) <= 1 + TOLERANCE, np.hypot(*offset[:, :2].T), np.inf)
        if distance.min() <= width / 2 + TOLERANCE:
            return other, int(distance.argmin())
    return None


def _line_rules(ground: Ground, line: CentreLine, earlier: list[CentreLine]) -> Iterator[tuple[str, Bools, str]]:
    """Each rule's name, the points that break it, and the cure."""
    ramp, steps = ground.ramp, np.diff(line.points, axis=0)
    run, rise = np.hypot(*steps[:, :2].T), np.abs(steps[:, 2])
    yield "on rock", ~_is_on_rock(ground, line.points), "It is outside the model, or in the air. Move it onto the rock"
    yield "points", run > ramp.width / 2 + TOLERANCE, f"Put the next within {ramp.width / 2:g} of it in plan"
    is_steep = rise > ramp.gradient * run + TOLERANCE * np.maximum(run, 1)
    yield "gradient", is_steep, f"The way on is steeper than {ramp.gradient:g}. Flatten it, or raise 'gradient'"
    moving = np.flatnonzero(run > 0)  # a point that is listed twice has no heading
    heading, is_sharp = np.arctan2(steps[moving, 1], steps[moving, 0]), np.zeros(len(line.points), dtype=bool)
    turn = np.abs((np.diff(heading) + np.pi) % (2 * np.pi) - np.pi)
    is_sharp[moving[1:]] = turn > np.minimum(run[moving[:-1]], run[moving[1:]]) / ramp.least_radius + TOLERANCE
    yield "bends", is_sharp, f"It turns on a radius under {ramp.least_radius:g}. Ease the bend, or lower 'radius'"
    is_joined = is_at_surface(ground, line.points[0]) or junction(line, earlier, ramp.width) is not None
    cure = "There is rock above it. Begin it at the surface, or on an earlier ramp of its pushback"
    yield "begins somewhere", np.array([not is_joined]), cure


def _columns(ground: Ground, x: Floats, y: Floats) -> Iterator[tuple[Ints, Ints]]:
    """The rows and columns of points on the grid, in four ways: one that lies on an edge is in both cells."""
    (dx, dy, _), (_, rows, columns) = ground.grid.size, ground.grid.shape
    for east, north in np.multiply([(1, 1), (1, -1), (-1, 1), (-1, -1)], TOLERANCE):
        yield ((y + north) // dy).clip(0, rows - 1).astype(int), ((x + east) // dx).clip(0, columns - 1).astype(int)


def _is_on_rock(ground: Ground, points: Floats) -> Bools:
    """A road that the planner's own pushbacks have since mined away still counts."""
    deposit, grid, local = ground.deposit, ground.grid, ground.grid.on_the_grid(points)
    is_rock = ground.block_at != AIR
    if deposit.phases is not None:
        is_rock[tuple(grid.cells_at(deposit.geometry.centroids[deposit.geometry.is_worked]).T)] = True
    is_inside = ((local >= -TOLERANCE) & (local <= grid.shape[::-1] * grid.size + TOLERANCE))[:, :2].all(axis=1)
    found, (x, y, z), dz = np.zeros(len(points), dtype=bool), local.T, grid.size[2]
    for row, column in _columns(ground, x, y):
        for height in (z + TOLERANCE, z - dz / 2, z - dz - TOLERANCE):
            level = (height // dz).clip(-1, len(is_rock)).astype(int)
            found |= (level >= 0) & (level < len(is_rock)) & is_rock[level.clip(0, len(is_rock) - 1), row, column]
    return found & is_inside


def _pit_faults(ground: Ground, design: PushbackDesign) -> Iterator[str]:
    deposit, pushback = ground.deposit, outside_last(design.pushback)
    for line in design.ramps:
        if line.pushback not in design.pushback and line.pushback not in deposit.worked.pushback:
            yield f"there is a {line.name}, and {deposit.name} has no such pushback. Renumber it, or drop it."
        footprint, is_in_pit = ground.footprint(line.points, TOLERANCE), pushback <= line.pushback
        for rule, first, cure in (
            ("clear", np.where(is_in_pit, NO_POINT, footprint.cleared), "is in its way, and is {}. Mine that sooner"),
            ("supported", np.where(is_in_pit, footprint.supporting, NO_POINT), "holds it up, and is {}. Leave that"),
        ):
            if first[block := int(first.argmin())] != NO_POINT:
                own = design.pushback[block]
                found = cure.format("outside the design" if own == OUTSIDE else f"in pushback {own}")
                yield _broken(
                    ground, line, rule, int(first[block]), f"The {deposit.describe(block)} {found}, or move it"
                )


def _broken(ground: Ground, line: CentreLine, rule: str, point: int, cure: str) -> str:
    place = f"its point {point + 1}, {describe(line.points[point])}"
    return f"{line.name} of {ground.deposit.name} breaks the rule '{rule}' at {place}. {cure}."


def _is_same(one: CentreLine, other: CentreLine) -> bool:
    is_alike = one.pushback == other.pushback and one.points.shape == other.points.shape
    return is_alike and bool(np.abs(one.points - other.points).max() <= TOLERANCE)
