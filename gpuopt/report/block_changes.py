"""What became of each block between two runs, matched by position and by time."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpuopt.blocks.grid import nearest_within
from gpuopt.formats.table import Table
from gpuopt.loading.study import stored_study
from gpuopt.problem.problem import build_problem
from gpuopt.report.stored import StoredRun
from gpuopt.storage.tables.columns import named
from gpuopt.storage.tables.schedule import SCHEDULE, ScheduleFile
from gpuopt.storage.tables.tonnage import TONNAGE, TONNAGES, tonnage_by_row
from gpuopt.study.calendar import beginnings
from gpuopt.study.years import MOMENT
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import warn

CHANGES = ("kept", "brought forward", "put off", "added", "dropped")
KEPT, SOONER, LATER, ADDED, DROPPED = range(len(CHANGES))
_REACH = 0.501  # of a block


class _Rows(NamedTuple):
    points: Floats
    period: Ints  # from 0; T for never
    tonnage: Floats

    def select(self, rows: Any) -> "_Rows":
        return _Rows(*(each[rows] for each in self))


def changes_table(old: StoredRun, new: StoredRun) -> Any:
    """A row for each block that either plan mines, of those that are there when the later study begins. A block is kept
    if its two periods overlap in time."""
    olds, news = _rows_by_mine(old), _rows_by_mine(new)
    began = beginnings(old.spec, new.spec)
    edges = [np.append(run.calendar.years + at - began[1], np.nan) for run, at in zip((old, new), began, strict=True)]
    tables, shared, mines = [], 0, list(olds | news)
    for place, name in enumerate(mines):
        nothing = (olds.get(name) or news[name]).select(slice(0))
        before, after = olds.get(name, nothing), news.get(name, nothing)
        mine = (new if name in news else old).spec.mines[name]
        match = nearest_within(before.points, after.points, mine, _REACH)
        lost = before.select(nearest_within(after.points, before.points, mine, _REACH) < 0)
        shared += int((match >= 0).sum())
        old_period = np.append(np.append(before.period, old.spec.periods)[match], lost.period)
        new_period = np.append(after.period, np.full(len(lost.period), new.spec.periods))
        tonnages = [
            np.append(np.append(before.tonnage, 0)[match], lost.tonnage),
            np.append(after.tonnage, 0 * lost.tonnage),
        ]
        is_there = tonnages[int(began[1] > began[0])] != 0 if abs(began[1] - began[0]) > MOMENT else True
        rows = np.flatnonzero(is_there & ((old_period < old.spec.periods) | (new_period < new.spec.periods)))
        columns = {"mine": named(np.full(len(rows), place), mines)}
        columns |= dict(zip("xyz", np.vstack([after.points, lost.points])[rows].T, strict=True))
        columns |= _changes(edges, old_period[rows], new_period[rows])
        tables.append(pa.table(columns | {TONNAGE: np.where(tonnages[1] != 0, tonnages[1], tonnages[0])[rows]}))
    if not shared:
        raise GpuoptError(
            f"{new.folder} and {old.folder} share no blocks: their mines, {', '.join(news)} and {', '.join(olds)}, "
            "have other names or lie elsewhere. Give two runs of one deposit."
        )
    for name in sorted(olds.keys() ^ news.keys()):
        warn(f"Only {(old if name in olds else new).folder} has the mine {name}, so all of it counts as changed")
    return pa.concat_tables(tables)


def _changes(edges: list[Floats], old_period: Ints, new_period: Ints) -> dict[str, Any]:
    """`edges` are those of each run's periods, and then NaN."""
    (old_begin, old_end), (new_begin, new_end) = (
        (own[period], own[period + 1]) for own, period in zip(edges, (old_period, new_period), strict=True)
    )
    tests = [np.isnan(old_end), np.isnan(new_end), new_end < old_begin + MOMENT, new_begin > old_end - MOMENT]
    change = np.select(tests, [ADDED, DROPPED, SOONER, LATER], KEPT)
    shift = (new_begin + new_end - old_begin - old_end) / 2 * (change != KEPT)
    # A move counts at the earlier of its two times, so that the first periods show all that has changed in them.
    is_left = np.isin(change, (LATER, DROPPED))
    when = np.searchsorted(edges[1][1:-2], np.where(is_left, old_begin + old_end, new_begin + new_end) / 2)
    return {
        "old_period": pa.array(old_period + 1, mask=change == ADDED),
        "new_period": pa.array(new_period + 1, mask=change == DROPPED),
        "change": named(change, CHANGES),
        "years_later": pa.array(shift.round(6) + 0.0, from_pandas=True),
        "counted_in": when + 1,
    }


def _rows_by_mine(run: StoredRun) -> dict[str, _Rows]:
    file = ScheduleFile(run.folder / SCHEDULE, [*"xyz", "block", "period"], ["fraction"])
    if "fraction" in file.table:
        raise GpuoptError(
            f"{run.folder}: the plan splits blocks, and task=diff follows whole ones. Plan it with start=."
        )
    if (run.folder / TONNAGES).exists():
        tonnage = Table(run.folder / TONNAGES, [TONNAGE]).numbers(TONNAGE)
    else:  # an earlier release wrote it, so the blocks must be read
        tonnage = tonnage_by_row(build_problem(stored_study(run.folder)))
    if len(tonnage) != file.table.rows:
        raise GpuoptError(f"{file.table.path}: it no longer has a row for each block. Run task=evaluate on it again.")
    mine = file.mines(run.spec)
    place = np.argsort(np.lexsort((file.table.integers("block", 0, 2**31), mine)))  # the planner may have sorted it
    rows = _Rows(file.points(), file.periods(run.spec.periods), np.abs(tonnage[place]))
    return {name: rows.select(mine == place) for place, name in enumerate(run.spec.mines)}
