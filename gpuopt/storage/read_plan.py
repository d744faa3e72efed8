"""A plan from its tables, or from a MineLib solution."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gpuopt.blocks.geometry import GONE
from gpuopt.blocks.grid import describe
from gpuopt.blocks.phases import HIGHEST_NUMBER, OUTSIDE
from gpuopt.formats.table import Table
from gpuopt.loading.minelib import read_lines
from gpuopt.model.network import Stream
from gpuopt.plans.feasibility import (
    FRACTION_TOLERANCE,
    READ_TOLERANCE,
    policy_fault,
    purchase_fault,
    slope_fault,
    timing_fault,
)
from gpuopt.plans.plan import NO_ROUTE, Plan, empty_plan, for_every_block
from gpuopt.plans.streams import ShareTable
from gpuopt.problem.clusters import unclustered
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.schedule_constraints import pushback_fault
from gpuopt.storage.tables.clusters import read_clusterings
from gpuopt.storage.tables.columns import (
    block_column,
    blocks_at,
    cluster_column,
    first_rows,
    parquet_or_csv,
    route_column,
)
from gpuopt.storage.tables.operating_rule import read_diversions, read_rule
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.errors import GpuoptError

Schedule = tuple[Ints, Floats | None]  # a plan's `period` and `fractions`


def read_plan(problem: Problem, path: Path) -> Plan:
    """The plan in a folder or a .sol file. One that breaks a slope, a mining rule or a purchase rule is refused, and so
    is one that leaves mined rock with no destination."""
    if path.suffix.lower() == ".sol":
        if not problem.spec.minelib:
            raise GpuoptError(f"{path}: a .sol file is a plan for a MineLib study only. Give a plan's folder.")
        plan = read_solution(problem, path)
    elif path.is_dir():
        plan = read_shared_decisions(problem, path)
        clusterings, streams = read_clusterings(problem, path), ShareTable(_read_shares(problem, path))
        plan = replace(plan, clusterings=clusterings, streams=streams, diversions=read_diversions(problem, path, plan))
    else:
        raise GpuoptError(f"{path}: no such folder. Give the folder that holds the plan's tables, or a .sol file.")
    require_rules_kept(problem, plan, path)
    if fault := policy_fault(problem, plan):
        raise GpuoptError(f"{path}: {fault}")
    return plan


def read_shared_decisions(problem: Problem, folder: Path) -> Plan:
    """What a plan's folder says for all scenarios alike, not yet checked against the rules. The plan has no clusters,
    and even streams."""
    plan = _scheduled(problem, _read_schedule(problem, folder / "schedule.csv"))
    policy, block_policy = _read_policy(problem, folder / "policy.csv")
    plan = replace(
        plan, policy=policy, block_policy=block_policy, purchases=_read_purchases(problem, folder / "capex.csv")
    )
    design = _read_design(problem, folder / "schedule.csv") if problem.spec.has_pushbacks else None
    return replace(plan, pushback=design, rule=read_rule(problem, folder))


def require_rules_kept(problem: Problem, plan: Plan, path: Path) -> None:
    """Refuse the plan at `path` if it breaks a slope, a mining rule or a purchase rule."""
    for check in (slope_fault, timing_fault, pushback_fault, purchase_fault):
        if fault := check(problem, plan):
            raise GpuoptError(f"{path}: {fault}")


def _scheduled(problem: Problem, schedule: Schedule) -> Plan:
    return replace(empty_plan(problem, unclustered(problem.deposits)), period=schedule[0], fractions=schedule[1])


def _from_parts(
    problem: Problem, path: Path, block: Ints, period: Ints, fraction: Floats, route: Ints | None = None
) -> Schedule:
    """A schedule from rows that may each mine a fraction of a block. A split block's period is the one in which it is
    finished."""
    finished = np.full(problem.blocks, problem.periods)
    if (fraction == 1).all() and len(np.unique(block)) == len(block):
        finished[block] = period
        return finished, None
    fractions = np.zeros((problem.blocks, problem.periods + 1, 1 if route is None else len(problem.network.routes)))
    np.add.at(fractions, (block, period, 0 * block if route is None else route), fraction)
    mined = fractions[:, :-1].sum(axis=2).cumsum(axis=1)
    if mined.max() > 1 + FRACTION_TOLERANCE:
        worst = problem.describe(int(mined[:, -1].argmax()))
        raise GpuoptError(f"{path}: {worst} is mined more than once. Make its fractions sum to 1 at most.")
    return (mined < 1 - FRACTION_TOLERANCE).sum(axis=1), fractions[:, :-1]


def read_solution(problem: Problem, path: Path) -> Plan:
    """The plan in a MineLib .sol file, not yet checked against the rules."""
    parts, routes = [], len(problem.network.routes)
    for line in read_lines(path):
        line.require(4, "block destination period fraction")
        if not 0 <= line.real(3) <= 1 + FRACTION_TOLERANCE:
            raise line.error(f"the fraction is {line.words[3]}. Use 0 to 1.")
        place = line.index(0, problem.blocks, "block"), line.index(1, routes, "destination")
        parts.append((*place, line.index(2, problem.periods, "period"), line.real(3)))
    table = np.array(parts).reshape(-1, 4).T
    (row, route, period), fraction = table[:3].astype(int), table[3]
    block = blocks_at(problem, 0 * row, row)
    plan = _scheduled(problem, _from_parts(problem, path, block, period, fraction, route))
    plan.block_policy[period, block] = route[:, None]
    return plan


def _read_schedule(problem: Problem, path: Path) -> Schedule:
    # Only a MineLib solution splits a block between destinations.
    table = Table(
        path, ["mine", "block", "period"], ["x", "y", "z", "fraction", *["destination"] * problem.spec.minelib]
    )
    block = block_column(problem, table)
    period = table.integers("period", 1, problem.periods, blank=problem.periods + 1) - 1
    fraction = table.numbers("fraction", blank=1) if "fraction" in table else np.ones(table.rows)
    table.refuse((fraction < 0) | (fraction > 1 + FRACTION_TOLERANCE), "the fraction is out of range. Use 0 to 1.")
    route = (
        table.choices("destination", problem.spec.destinations)
        if "fraction" in table and "destination" in table
        else None
    )
    part = (block * (problem.periods + 1) + period) * len(problem.network.routes) + (0 if route is None else route)
    mine = table.choices("mine", list(problem.spec.mines))
    row = first_rows(problem)[mine] + table.integers("block", 0, 2**31)
    table.refuse_repeats(
        (row - block) * (problem.periods + 1) * len(problem.network.routes) + part if "fraction" in table else row,
        "block",
    )
    if all(axis in table for axis in "xyz"):
        _check_coordinates(problem, table, mine, row)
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
    return _from_parts(
        problem, path, block[speaks], period[speaks], fraction[speaks], None if route is None else route[speaks]
    )


def _read_design(problem: Problem, path: Path) -> Ints:
    """The schedule's pushbacks. The planner's own are the study's, so there the column may be left out."""
    is_needed = any(problem.mines_to_design())
    table = Table(path, ["mine", "block", *["pushback"] * is_needed], ["pushback"])
    design, has_pushbacks, is_known = np.full(problem.blocks, OUTSIDE), *np.zeros((2, problem.blocks + 1), dtype=bool)
    for _, deposit, blocks in problem.mines_with_pushbacks():
        has_pushbacks[blocks], is_known[blocks] = True, deposit.phases is not None
        design[blocks] = OUTSIDE if deposit.phases is None else deposit.phases
    if "pushback" in table:
        block, listed = block_column(problem, table), table.integers("pushback", 0, HIGHEST_NUMBER, blank=OUTSIDE)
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
    return design


def _check_coordinates(problem: Problem, table: Table, mine: Ints, row: Ints) -> None:
    """Refuse a schedule whose coordinates are not its blocks'. Blocks are known by their row, so a block file that was
    sorted since would be misread."""
    given = np.column_stack([table.numbers(axis) for axis in "xyz"])
    sizes = np.array([mine.block_size or (1, 1, 1) for mine in problem.spec.mines.values()])
    known = np.concatenate([deposit.geometry.centroids for deposit in problem.deposits])[row]
    if (moved := (np.abs(given - known) > 0.4 * sizes[mine]).any(axis=1)).any():
        first = int(moved.argmax())
        raise table.error(
            first,
            f"the plan has {describe(given[first])} for the block at {describe(known[first])}. "
            "Use the block file that the plan was made for, in the same order.",
        )


def _read_policy(problem: Problem, path: Path) -> tuple[Ints, Ints]:
    spec, network = problem.spec, problem.network
    table = Table(path, ["mine", "material", "cluster", "period", "destination"])
    mine, material = table.choices("mine", list(spec.mines)), table.choices("material", list(spec.materials))
    number, is_own = cluster_column(problem, table, mine, material), np.isin(material, network.per_block)
    cluster = network.first_cluster[mine, material] + number * ~is_own
    period = table.integers("period", 1, problem.periods) - 1
    table.refuse(
        is_own & (blocks_at(problem, mine, number * is_own) == GONE), "this block is mined already. Drop the row."
    )
    table.refuse_repeats(
        (cluster * problem.blocks + blocks_at(problem, mine, number * is_own)) * problem.periods + period,
        "cluster and period",
    )
    route = route_column(problem, table, mine, cluster)
    policy = np.full((problem.periods, len(network.clusters)), NO_ROUTE)
    block_policy, block = for_every_block(problem, policy), blocks_at(problem, mine[is_own], number[is_own])
    policy[period[~is_own], cluster[~is_own]] = route[~is_own]
    block_policy[period[is_own], block, network.own_slot[cluster[is_own]]] = route[is_own]
    return policy, block_policy


def _read_purchases(problem: Problem, path: Path) -> Ints:
    purchases = np.zeros_like(problem.purchase_rules.most)
    if problem.spec.capex or path.exists():
        table = Table(path, ["option", "period", "units"])
        option, period = table.choices("option", list(problem.spec.capex)), table.integers("period", 0, problem.periods)
        table.refuse_repeats(option * (problem.periods + 1) + period, "option and period")
        purchases[option, period] = table.integers("units", 0, 1_000_000)
    return purchases


def _read_shares(problem: Problem, folder: Path) -> Floats:
    network, locations = problem.network, problem.spec.locations
    shares = np.zeros((problem.periods, len(network.streams), problem.scenarios))
    if not (path := parquet_or_csv(folder, "streams")) and not network.streams:
        return shares
    table = Table(path or folder / "streams.csv", ["source", "target", "period", "scenario", "share"])
    source, target = (table.choices(column, list(locations)) for column in ("source", "target"))
    is_link = np.array([[to in location.to for to in locations] for location in locations.values()])
    table.refuse(~is_link[source, target], "this source does not send to this target. Use one under its 'to'.")
    period = table.integers("period", 1, problem.periods) - 1
    scenario = table.integers("scenario", 1, problem.scenarios) - 1
    link = source * len(locations) + target
    table.refuse_repeats(
        (link * problem.periods + period) * problem.scenarios + scenario, "stream, period and scenario"
    )
    share = table.numbers("share")
    table.refuse(share < 0, "the share is negative. Use 0 to 1.")
    numbers = {stream: number for number, stream in enumerate(network.streams)}
    stream = np.array([[numbers.get(Stream(a, b), -1) for b in locations] for a in locations])[source, target]
    is_choice = stream >= 0
    table.refuse(~is_choice & (np.abs(share - 1) > READ_TOLERANCE), "a processor's only outlet takes all. Write 1.")
    shares[period[is_choice], stream[is_choice], scenario[is_choice]] = share[is_choice]
    for name, streams in network.splits.items():
        sent = shares[:, streams].sum(axis=1)
        is_pile = locations[name].stockpile
        faulty = (sent - 1 if is_pile else np.abs(sent - 1)) > READ_TOLERANCE
        if faulty.any():
            t, s = np.argwhere(faulty)[0]
            raise GpuoptError(
                f"{table.path}: the shares out of {name} sum to {sent[t, s]:.7g} in period {t + 1}, scenario {s + 1}. "
                f"Make them sum to {'at most ' if is_pile else ''}1."
            )
        if is_pile:
            # What rounding leaves of an emptied pile must not read as a pile with a grade.
            shares[:, streams.stop - 1] = np.where(np.abs(1 - sent) < 1e-15, 0, 1 - sent)
    return shares
