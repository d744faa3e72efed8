"""The section on pushbacks: what they cost, how wide they are, what each holds and when it is mined."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuopt.formats.table import Table
from gpuopt.report import plots
from gpuopt.report.page import Chart, Section, Sheet
from gpuopt.report.sections.answer import money_of
from gpuopt.report.sections.pit_view import pushback_views
from gpuopt.report.sections.profiles import timeline
from gpuopt.report.stored import StoredRun
from gpuopt.support.arrays import Floats, Ints


@dataclass(frozen=True)
class BenchRows:
    """benches.csv: a row for each bench of each pushback in each period."""

    mine: Ints
    pushback: Ints
    bench: Floats  # the elevation of its floor
    period: Ints
    ore: Floats  # (A, rows)
    waste: Floats  # its tonnage

    def of(self, mine: int) -> dict[int, Ints]:
        """The rows of each of a mine's pushbacks."""
        own = self.mine == mine
        return {int(each): np.flatnonzero(own & (self.pushback == each)) for each in np.unique(self.pushback[own])}


def read_benches(run: StoredRun) -> BenchRows:
    spec = run.spec
    grades = [f"grade_{name}" for name in spec.attributes if name != spec.tonnage]
    table = Table(
        run.folder / "pushbacks/benches.csv", ["mine", "pushback", "bench", "period", "ore", "waste", *grades]
    )
    per_ore = [table.numbers(column, blank=0) for column in grades]
    per_ore.insert(run.tonnage, np.ones(table.rows))
    place = table.choices("mine", list(spec.mines)), table.integers("pushback", 1, 2**31), table.numbers("bench")
    period = table.integers("period", 1, spec.periods)
    return BenchRows(*place, period, table.numbers("ore") * per_ore, table.numbers("waste"))


def yield_headings(run: StoredRun) -> list[str]:
    """The headings of `yields`."""
    tonnage = run.spec.tonnage
    grades = [each.heading for each in run.grades]
    return [f"Mined, {tonnage}", f"Ore, {tonnage}", f"Waste, {tonnage}", "Strip ratio", *grades]


def yields(run: StoredRun, ore: Floats, waste: Floats) -> Floats:
    """(rows, figures), of ore (A, rows) and waste (rows,). Ratios are NaN where there is no ore."""
    tonnage = ore[run.tonnage]
    strip = waste / np.where(tonnage == 0, np.nan, tonnage)
    return np.column_stack([tonnage + waste, tonnage, waste, strip, *(run.grade_of(each, ore) for each in run.grades)])


def pushbacks(run: StoredRun) -> Section:
    if not run.spec.has_pushbacks:
        return Section("Pushbacks")
    rows, sheets, charts = read_benches(run), [], []
    for mine, name in enumerate(run.spec.mines):
        if own := rows.of(mine):
            sheets.append(_sheet(run, name, rows, own))
            charts += _charts(run, name, rows, own)
    lead = "Each is mined from the top down. In the plan and the sections below, colour is the pushback."
    return Section("Pushbacks", lead, _tiles(run), sheets, charts, pushback_views(run), is_sheet_whole=True)


def _tiles(run: StoredRun) -> list[tuple[str, str, str]]:
    money, summary, tiles = money_of(run), run.summary, []
    if (free := summary.get("free_objective")) is not None:
        remark = f"against the best plan found without them, whose objective is {money(free)}"
        tiles.append(("What pushbacks cost", money(free - summary["objective"]), remark))
    if summary.get("design_gap") is not None:
        remark = f"no objective within these pushbacks exceeds {money(summary['design_bound'])}"
        tiles.append(("Proved gap in this design", f"{summary['design_gap']:.2%}", remark))
    for mine, figures in summary["pushbacks"].items():
        for kind in ("pushback", "period"):
            if (share := figures[f"wide_by_{kind}"]) is not None:
                rules = run.spec.mines[mine].pushbacks
                remark = f"of the blocks mined in {mine} lie in a square of their own {kind}"
                tiles.append((f"Wide by {kind}", f"{share:.1%}", f"{remark}, {rules and rules.width:g} across"))
    return tiles


def _sheet(run: StoredRun, mine: str, rows: BenchRows, own: dict[int, Ints]) -> Sheet:
    ore = np.column_stack([rows.ore[:, each].sum(axis=1) for each in own.values()])
    figures = yields(run, ore, np.array([rows.waste[each].sum() for each in own.values()]))
    lines = [
        [
            str(number),
            run.spans(np.isin(range(run.spec.periods), rows.period[each] - 1)),
            f"{rows.bench[each].max():g} to {rows.bench[each].min():g}",
            *(plots.rounded(figure) if np.isfinite(figure) else "" for figure in line),
        ]
        for (number, each), line in zip(own.items(), figures, strict=True)
    ]
    note = "Means of the scenarios optimized on. Ore is what goes to a stockpile or a plant, and grades are the ore's."
    return Sheet(mine, ["Pushback", "Mined in", "Bench floors", *yield_headings(run)], lines, note, (0, 1, 2))


def _charts(run: StoredRun, mine: str, rows: BenchRows, own: dict[int, Ints]) -> list[Chart]:
    colour, tonnage = plots.distinct_colours(list(own)), rows.ore[run.tonnage] + rows.waste
    depths: list[Any] = []
    mined: list[Any] = []
    for number, each in own.items():
        floors = np.full(len(run.periods), np.nan)
        np.fmin.at(floors, rows.period[each] - 1, rows.bench[each])
        name, own_colour = f"Pushback {number}", colour[number]
        depths.append(plots.line(name, run.periods, floors, own_colour, mode="lines+markers"))
        by_period = np.bincount(rows.period[each] - 1, tonnage[each], len(run.periods))
        mined.append(plots.bars(name, run.periods, by_period, own_colour))
    return [
        Chart(f"{mine}: the lowest bench worked", depths, timeline(run, "Floor elevation", showlegend=True)),
        Chart(
            f"{mine}: mined", mined, timeline(run, run.spec.tonnage, is_flow=True, barmode="relative", showlegend=True)
        ),
    ]
