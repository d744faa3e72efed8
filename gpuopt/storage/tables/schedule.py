"""schedule.csv: when each block is mined, and its pushback."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.blocks.geometry import GONE
from gpuopt.blocks.grid import describe
from gpuopt.blocks.phases import HIGHEST_NUMBER, OUTSIDE
from gpuopt.formats.table import Table, TextColumn
from gpuopt.plans.feasibility import (
    FRACTION_TOLERANCE,
)
from gpuopt.plans.plan import Plan, empty_plan
from gpuopt.problem.clusters import unclustered
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.ramps.ground import Ground
from gpuopt.pushbacks.ramps.hauls import hauls_in
from gpuopt.storage.tables.columns import (
    block_column,
    first_rows,
    named,
    place_columns,
)
from gpuopt.storage.tables.ramps import with_stored_ramps
from gpuopt.storage.tables.stored_table import one_file
from gpuopt.study.haulage import HAULS
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.errors import GpuoptError
from gpuopt.support.spreadsheets import inert

SCHEDULE = "schedule.csv"
_PHASE = "phase"  # the planner's own pushback, before cut and fill


class ScheduleFile:
    """Its columns, row by row. Whoever reads a schedule does so through this."""

    def __init__(self, path: Path, needed: Iterable[str] = (), optional: Iterable[str] = ()) -> None:
        self.table = Table(path, ["mine", *needed], optional)

    def mines(self, spec: Spec) -> Ints:
        """Each row's place among the study's mines."""
        return self.table.choices("mine", list(spec.mines))

    def periods(self, count: int) -> Ints:
        """From 0, with `count` for never."""
        return self.table.integers("period", 1, count, blank=count + 1) - 1

    def pushbacks(self, column: str = "pushback") -> Ints:
        return self.table.integers(column, 0, HIGHEST_NUMBER, blank=OUTSIDE)

    @property
    def has_points(self) -> bool:
        return all(axis in self.table for axis in "xyz")

    def points(self) -> Floats:
        """(rows, 3)"""
        return np.column_stack([self.table.numbers(axis) for axis in "xyz"])


def schedule_table(problem: Problem, plan: Plan) -> Any:
    """A row for each row of the block files, or for each of its parts where a block is split."""
    tables = []
    for mine, deposit, blocks in problem.mines():
        block, period, way, fraction = plan.parts(blocks)
        # Each of the user's rows gets the parts of its block, or else one that is never mined.
        block_of_row = deposit.geometry.block_of_row
        first, end = (np.searchsorted(block, block_of_row, side) for side in ("left", "right"))
        counts = np.maximum(end - first, 1)
        row = np.repeat(np.arange(len(counts)), counts)
        part = np.where((end > first)[row], np.arange(len(row)) + (first - counts.cumsum() + counts)[row], -1)
        period, way, fraction = (
            np.append(period, problem.periods)[part],
            np.append(way, 0)[part],
            np.append(fraction, 1)[part],
        )
        columns = place_columns(problem, mine, row)
        columns["period"] = pa.array(period + 1, mask=period == problem.periods)
        likeliest, probability = (np.append(each, 0)[part] for each in _likeliest_destinations(problem, plan, mine))
        columns["likeliest_destination"] = named(likeliest, problem.spec.destinations, is_blank=part < 0)
        columns["probability"] = pa.array(probability.round(4), mask=part < 0)
        if problem.spec.has_pushbacks:
            columns["pushback"] = _pushback_column(plan.design.pushback[blocks], block_of_row[row])
        if any(each.has_cut_and_fill for each in problem.deposits):
            phases = np.full(len(deposit.rows), OUTSIDE) if deposit.phases is None else deposit.phases
            columns[_PHASE] = _pushback_column(phases, block_of_row[row])
        if problem.spec.has_ramps:
            hauls = (
                hauls_in(Ground(deposit), plan.design[blocks])
                if deposit.has_ramps
                else np.zeros((2, len(deposit.rows)))
            )
            for name, values in zip(HAULS, hauls, strict=True):
                columns[name] = pa.array(values.round(1)[block_of_row[row]], mask=(part < 0) | (not deposit.has_ramps))
        if plan.fractions is not None:
            columns["fraction"] = fraction
            if plan.fractions.shape[2] > 1:
                columns["destination"] = named(way, problem.spec.destinations)
        if any(each.ids for each in problem.deposits):
            columns["id"] = _ids(deposit, row)
        tables.append(pa.table(columns))
    return pa.concat_tables(tables)


def _pushback_column(pushback: Ints, block: Ints) -> Any:
    listed = np.append(pushback, OUTSIDE)[block]
    return pa.array(listed, mask=listed == OUTSIDE)


def _ids(deposit: Deposit, rows: Ints) -> Any:
    """Blank for a filled cell, and in a mine that names no column."""
    ids = deposit.ids or TextColumn([], np.zeros(0, dtype=np.int64))
    labels = pa.array([*(inert(" ".join(each.splitlines())) or None for each in ids.labels), None], pa.string())
    return labels.take(np.append(ids.codes, len(ids.labels))[np.minimum(rows, len(ids.codes))])


def _likeliest_destinations(problem: Problem, plan: Plan, mine: int) -> tuple[Ints, Floats]:
    """For each of a mine's parts: where it is first sent in most scenarios, and the share of those."""
    destinations = len(problem.spec.destinations)
    parts = len(plan.parts(slice(*problem.first_block[mine : mine + 2]))[0])
    chances, first_place = np.zeros((parts, destinations)), np.arange(parts) * destinations
    destination_of = np.arange(len(problem.network.routes)) % destinations
    for _, route, share in plan.sent(problem, mine):
        np.add.at(chances.reshape(-1), first_place + destination_of.take(route), share)
    return chances.round(12).argmax(axis=1), chances.max(axis=1)


def plan_of_parts(
    problem: Problem, path: Path, block: Ints, period: Ints, fraction: Floats, route: Ints | None = None
) -> Plan:
    """An empty plan with a schedule from rows that may each mine a fraction of a block. A split block's period is the
    one in which it is finished."""
    empty = empty_plan(problem, unclustered(problem.deposits))
    finished = np.full(problem.blocks, problem.periods)
    if (fraction == 1).all() and len(np.unique(block)) == len(block):
        finished[block] = period
        return replace(empty, period=finished)
    fractions = np.zeros((problem.blocks, problem.periods + 1, 1 if route is None else len(problem.network.routes)))
    np.add.at(fractions, (block, period, 0 * block if route is None else route), fraction)
    mined = fractions[:, :-1].sum(axis=2).cumsum(axis=1)
    if mined.max() > 1 + FRACTION_TOLERANCE:
        worst = problem.describe(int(mined[:, -1].argmax()))
        raise GpuoptError(f"{path}: {worst} is mined more than once. Make its fractions sum to 1 at most.")
    return replace(empty, period=(mined < 1 - FRACTION_TOLERANCE).sum(axis=1), fractions=fractions[:, :-1])


def read_schedule(problem: Problem, path: Path) -> Plan:
    """An empty plan with the file's schedule and design, which must be of exactly these blocks."""
    spec = problem.spec
    # Only a MineLib solution splits a block between destinations.
    optional = [*"xyz", "fraction", *["destination"] * spec.minelib, *["pushback"] * spec.has_pushbacks]
    optional += [_PHASE] * any(each.has_cut_and_fill for each in problem.deposits)
    file = ScheduleFile(path, ["block", "period", *["pushback"] * any(problem.mines_to_design())], optional)
    plan = _read_periods(problem, file)
    if not spec.has_pushbacks:
        return plan
    return replace(plan, pushbacks=with_stored_ramps(problem, _read_design(problem, file), path.parent))


def _read_periods(problem: Problem, file: ScheduleFile) -> Plan:
    table, path = file.table, file.table.path
    block = block_column(problem, table)
    period = file.periods(problem.periods)
    fraction = table.numbers("fraction", blank=1) if "fraction" in table else np.ones(table.rows)
    table.refuse((fraction < 0) | (fraction > 1 + FRACTION_TOLERANCE), "the fraction is out of range. Use 0 to 1.")
    route = (
        table.choices("destination", problem.spec.destinations)
        if "fraction" in table and "destination" in table
        else None
    )
    part = (block * (problem.periods + 1) + period) * len(problem.network.routes) + (0 if route is None else route)
    mine = file.mines(problem.spec)
    row = first_rows(problem)[mine] + table.integers("block", 0, 2**31)
    table.refuse_repeats(
        (row - block) * (problem.periods + 1) * len(problem.network.routes) + part if "fraction" in table else row,
        "block",
    )
    if file.has_points:
        _check_coordinates(problem, file, mine, row)
    # A merged block has several rows. The first that is listed gives its period, and the others must agree.
    _, first, inverse = np.unique(block, return_index=True, return_inverse=True)
    speaks = (row == row[first][inverse]) & (block != GONE)
    table.refuse(
        (block == GONE) & (period < problem.periods), "this block is mined already, or ignored. Leave its period blank."
    )
    table.refuse(
        ~speaks & (block != GONE) & ~np.isin(part, part[speaks]),
        "this row is merged into a block whose other rows have another period. Give them all the same.",
    )
    return plan_of_parts(
        problem, path, block[speaks], period[speaks], fraction[speaks], None if route is None else route[speaks]
    )


def _read_design(problem: Problem, file: ScheduleFile) -> PushbackDesign:
    """The planner's own pushbacks are the study's, so there the column may be left out. Their cut and fill is read
    only from a file that was made for the same phases."""
    table = file.table
    design, has_pushbacks, is_known = np.full(problem.blocks, OUTSIDE), *np.zeros((2, problem.blocks + 1), dtype=bool)
    for _, deposit, blocks in problem.mines_with_pushbacks():
        has_pushbacks[blocks], is_known[blocks] = True, deposit.phases is not None
        design[blocks] = OUTSIDE if deposit.phases is None else deposit.phases
    if "pushback" in table:
        block, listed = block_column(problem, table), file.pushbacks()
        if _PHASE in table:
            other_phase = block[(block != GONE) & (design[block] != file.pushbacks(_PHASE))]
            for _, deposit, blocks in problem.mines_with_ramps():
                if deposit.has_cut_and_fill and not ((blocks.start <= other_phase) & (other_phase < blocks.stop)).any():
                    is_known[blocks] = False
        is_taken = has_pushbacks[block] & ~is_known[block]
        design[block[is_taken]] = listed[is_taken]
        table.refuse(
            is_taken & (design[block] != listed),
            "this row is merged into a block whose other rows have another pushback. Give them all the same.",
        )
        table.refuse(
            is_known[block] & (design[block] != listed) & (listed != OUTSIDE),
            "the study's column puts this block in another pushback, or in none. Change the one or the other.",
        )
    return PushbackDesign(design)


def _check_coordinates(problem: Problem, file: ScheduleFile, mine: Ints, row: Ints) -> None:
    """Refuse a schedule whose coordinates are not its blocks'. Blocks are known by their row, so a block file that was
    sorted since would be misread."""
    given, table = file.points(), file.table
    sizes = np.array([mine.block_size or (1, 1, 1) for mine in problem.spec.mines.values()])
    known = np.concatenate([deposit.geometry.centroids for deposit in problem.deposits])[row]
    if (moved := (np.abs(given - known) > 0.4 * sizes[mine]).any(axis=1)).any():
        first = int(moved.argmax())
        raise table.error(
            first,
            f"the plan has {describe(given[first])} for the block at {describe(known[first])}. "
            "Use the block file that the plan was made for, in the same order.",
        )


TABLE = one_file(SCHEDULE, schedule_table)
