"""What the command line shows: messages, progress and the closing table."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Self

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar
from rich.table import Column, Table

from gpuopt.api.result import Result
from gpuopt.blocks.grid import describe
from gpuopt.plans.risk import CONVENTION, exceedances
from gpuopt.report.tornado import SIDES, WAYS, by_swing
from gpuopt.search.run.budget import Progress
from gpuopt.support.machine import memory_bytes

_LOG_LINES = 10  # of progress, where there is no terminal to redraw
_REDRAW_SECONDS = 0.2
SPEAKER = ContextVar("speaker", default="")  # opens each line, where several jobs speak at once


class _StandardError(logging.Handler):
    def __init__(self, says_once: bool) -> None:
        super().__init__()
        self._says_once, self._said = says_once, set[str]()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said |= {message} if self._says_once else set()
            prefix = "warning: " if record.levelno >= logging.WARNING else ""
            print(f"{prefix}{SPEAKER.get()}{message}\n", end="", file=sys.stderr)


@contextmanager
def logging_to_terminal(says_once: bool = False) -> Iterator[None]:
    """Send gpuopt's messages to standard error. `says_once` is for jobs that would all say the same."""
    logger, handler = logging.getLogger("gpuopt"), _StandardError(says_once)
    logger.setLevel(logging.INFO)
    logging.getLogger("ezdxf").setLevel(logging.WARNING)  # Hydra would print its chatter
    logger.addHandler(handler)
    logger.propagate = False  # Hydra's own handler would repeat each line
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = True


class ProgressDisplay:
    """A bar on a terminal, and otherwise a line now and then. It is cleared when its `with` statement ends."""

    def __init__(self) -> None:
        self._console = console = Console(stderr=True)
        columns = BarColumn(20), TextColumn("{task.description}")
        self._bar = Bar(*columns, console=console, transient=True, auto_refresh=False)
        self._task = self._bar.add_task("", total=1)
        self._next_redraw, self._lines = 0.0, 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()

    def show(self, progress: Progress) -> None:
        if self._console.is_terminal and progress.done >= 1:
            self._bar.stop()  # the finish and the saving have no progress to show
        elif self._console.is_terminal and progress.seconds >= self._next_redraw:
            self._next_redraw = progress.seconds + _REDRAW_SECONDS
            self._bar.start()
            self._bar.update(
                self._task, completed=progress.done, description=SPEAKER.get() + _status(progress), refresh=True
            )
        elif not self._console.is_terminal and progress.done * _LOG_LINES >= self._lines + 1:
            self._lines = int(progress.done * _LOG_LINES)
            print(f"{SPEAKER.get()}{progress.done:4.0%}  {_status(progress)}", file=sys.stderr)

    def clear(self) -> None:
        """Take the bar away, and be ready for another search."""
        self._next_redraw, self._lines = 0.0, 0
        if self._console.is_terminal:
            self._bar.stop()


def print_in_brief(opening: str, summary: dict[str, Any], folder: Path) -> None:
    """One line for a plan of a batch."""
    gap = "" if summary["gap"] is None else f", gap {summary['gap']:.2%}"
    stopped = ", stopped early" * summary["stopped"]
    print(f"{opening}objective {_money(summary['objective'])}{gap}{stopped}, in {folder}\n", end="", flush=True)


def print_result(result: Result, folder: Path, out: Path | None = None) -> None:
    """The closing table of one plan. `out` is the job's folder, where the plan is one of several."""
    summary = result.summary
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(justify="right", no_wrap=True)
    table.add_column()
    if "mean_objective" in summary:
        table.add_row("Objective", _money(result.objective), "NPV less penalties, weighted towards the worst scenarios")
        table.add_row("  mean", _money(summary["mean_objective"]))
        table.add_row("  downside", _money(summary["downside_objective"]), "the mean of the worst")
    else:
        table.add_row("Objective", _money(result.objective), "mean NPV less penalties")
    if result.bound is not None:
        gap = "" if result.gap is None else f"; the gap is {result.gap:.2%}"
        table.add_row("Bound", _money(result.bound), f"no plan is worth more{gap}")
    elif reason := summary.get("no_bound"):
        table.add_row("Bound", "none", reason)
    _add_pushbacks(table, summary)
    table.add_row("NPV", _money(result.npv), _spread(summary))
    if result.irr is not None:
        payback = "" if result.payback is None else f"it pays back in {result.payback:.1f} years"
        table.add_row("IRR", f"{result.irr:.1%}", payback)
    table.add_row("Penalties", _money(round(result.penalty, 2)))
    for quantity, penalty in summary["penalty_by_quantity"].items():
        if penalty >= 0.5:
            table.add_row(f"  {quantity}", _money(penalty))
    if (share := summary.get("wide_share")) is not None:
        table.add_row("  mining width", _money(summary["width_cost"]), f"{share:.1%} is mined in patches that wide")
    if "departure_cost" in summary:
        table.add_row("  departure", _money(round(summary["departure_cost"], 2)), "for leaving the given plan")
    _add_breaches(table, summary)
    if tested := summary["held_out"]:
        table.add_row("Held-out objective", _money(tested["objective"]), "on scenarios that the plan never saw")
        table.add_row("Held-out NPV", _money(tested["npv"]), _spread(tested))
        _add_breaches(table, tested)
    if lives := summary.get("lives"):
        table.add_row("Mined")
        for mine, life in lives.items():
            table.add_row(f"  {mine}", "", f"in periods {life[0]} to {life[1]}" if life else "never")
    if result.purchases:
        table.add_row("Purchases")
    for option, bought in result.purchases.items():
        when = ", ".join(f"{units} in {period}" for period, units in bought.items())
        table.add_row(f"  {option}", str(sum(bought.values())), when.replace(" in ", " in period ", 1))
    _add_alternatives(table, summary)
    Console(markup=False, highlight=False).print(table)
    _print_count_of_warnings(summary)
    print(f"Files are in {folder}; open its report.html")
    if summary.get("stopped"):
        print(f"The search was stopped early. The same command with out={out or folder} resume=true carries it on")


def _add_breaches(table: Table, figures: dict[str, Any]) -> None:
    for breach in figures.get("broken_hard_limits", ()):
        share = f"{breach['share_of_scenarios']:.0%}"
        table.add_row(f"  {breach['quantity']}", share, f"of the scenarios break its hard {breach['side']}")


def _add_alternatives(table: Table, summary: dict[str, Any]) -> None:
    if losers := [each for each in summary.get("alternatives", ()) if not each["chosen"]]:
        table.add_row("Not chosen")
    for each in losers:
        objective = "no plan" if each["objective"] is None else _money(each["objective"])
        bound = "" if each["bound"] is None else f"no plan with it is worth more than {_money(each['bound'])}"
        table.add_row(f"  {each['option'] or 'no ' + each['group']}", objective, bound)


def _add_pushbacks(table: Table, summary: dict[str, Any]) -> None:
    if (bound := summary.get("design_bound")) is not None:
        gap = "" if summary["design_gap"] is None else f"; the gap is {summary['design_gap']:.2%}"
        table.add_row("Design bound", _money(bound), f"no plan in these pushbacks is worth more{gap}")
    if (free := summary.get("free_objective")) is not None:
        table.add_row("Free plan", _money(free), "the best that was found with no pushbacks")
    for mine, figures in summary.get("pushbacks", {}).items():
        by_pushback, by_period = figures["wide_by_pushback"], figures["wide_by_period"]
        wide = "" if by_period is None else f"{by_pushback:.1%} wide by pushback, {by_period:.1%} by period"
        table.add_row(f"Pushbacks in {mine}", str(figures["count"]), wide)
        if "ramps" in figures:
            served = f"{figures['ramp_length']:,.0f} long in all; they serve {figures['served']:.1%} of the blocks"
            table.add_row("  ramps", str(len(figures["ramps"])), served)
    if cost := summary.get("ramp_cost"):
        table.add_row("Ramps cost", _money(cost["npv"]), "of NPV, against the same pushbacks with no room for them")


def print_comparison(summary: dict[str, Any], folder: Path) -> None:
    """The closing table of task=compare."""
    gains = ("Deterministic", "Stochastic", "Gain", "", "95% interval")
    table = Table("Held out", *(Column(name, justify="right") for name in gains), box=None)
    for key, name in (("npv", "NPV"), ("objective", "Objective")):
        gain = summary[f"{key}_difference"]
        share = "" if gain["share"] is None else f"{gain['share']:+.2%}"
        sums = summary["deterministic"][key], summary["stochastic"][key], gain["mean"]
        table.add_row(name, *map(_money, sums), share, _interval(gain))
    for quantity, bands in summary["bands"].items():
        for when in ("early", "late"):
            table.add_row(f"{quantity}, P10 - P90 {when}", *(_money(band[when]) for band in bands.values()))
    _print_wide(table, folder)


def print_scenario_curve(summary: dict[str, Any], folder: Path) -> None:
    """The closing table of task=scenarios."""
    names = ("Scenarios", "Objective", "Held out", "Against the last", "95% interval")
    table = Table(*(Column(name, justify="right") for name in names), box=None)
    for step in summary["steps"]:
        sums = step["objective"], step["held_out_objective"], step["against_all"]["mean"]
        table.add_row(str(step["scenarios"]), *map(_money, sums), _interval(step["against_all"]))
    _print_wide(table, folder)


def print_diff(summary: dict[str, Any], folder: Path) -> None:
    """The closing table of task=diff."""
    table = Table("", Column("", justify="right"), box=None, show_header=False)
    table.add_row("Old NPV", _money(summary["old"]["npv"]))
    for step in summary["waterfall"]:
        table.add_row(f"  {step['name']}", _money(step["amount"]))
    table.add_row("New NPV", _money(summary["new"]["npv"]))
    table.add_row(f"Moved, of the {summary['tonnage']}", f"{summary['moved_share']:.1%}")
    for name, amount in summary["changes"].items():
        table.add_row(f"  {name}", _money(amount))
    _print_wide(table, folder)


def print_sensitivity(summary: dict[str, Any], folder: Path) -> None:
    """The closing table of task=sensitivity."""
    names = [f"{side.capitalize()}, {way}" for side in SIDES for way in WAYS.values()]
    table = Table("Objective", *(Column(name, justify="right") for name in (*names, "Breaks even at")), box=None)
    for each in by_swing(summary):
        sums = [_money(own["objective"]) if (own := each[side][way]) else "none" for side in SIDES for way in WAYS]
        even = each.get("break_even")
        level = "" if not even else f"{even['factor']:.1%}" if even["value"] is None else _money(even["value"])
        table.add_row(each["label"], *sums, level)
    table.add_row("As it is", _money(summary["base"]["objective"]))
    _print_wide(table, folder)


def _print_wide(table: Table, folder: Path) -> None:
    Console(markup=False, highlight=False, width=160).print(table)  # a narrower one would cut the figures short
    print(f"Files are in {folder}; open its report.html")


def print_pits(pits: list[dict[str, Any]], folder: Path) -> None:
    """The rows of pits.csv."""
    table = Table("Revenue factor", "Blocks", "Value", "", box=None)
    for column in table.columns[:3]:
        column.justify = "right"
    for pit in pits:
        remark = "the ultimate pit" if pit["revenue_factor"] == 1 else ""
        table.add_row(f"{pit['revenue_factor']:g}", f"{pit['blocks']:,}", _money(pit["value"]), remark)
    Console(markup=False, highlight=False).print(table)
    print(f"Files are in {folder}")


def print_first_study(roles: dict[str, str], model_summary: dict[str, Any]) -> None:
    """What each column was taken for, and what the study then holds."""
    table = Table("Column", "Taken for", box=None)
    for column, role in roles.items():
        table.add_row(column, role)
    Console(markup=False, highlight=False).print(table)
    for name, mine in model_summary["mines"].items():
        _print_mine(name, mine)
    _print_count_of_warnings(model_summary)


def _print_mine(name: str, mine: dict[str, Any]) -> None:
    count, (tonnage, total) = mine["realizations"], next(iter(mine["totals"].items()))
    print(f"Mine {name}: {mine['blocks']:,} blocks, {count} realization{'s' * (count > 1)}")
    grades = [f"{grade} {each['value']:.4g} {each['unit']}".strip() for grade, each in mine["grades"].items()]
    others = [f"{attribute} {_money(amount)}" for attribute, amount in list(mine["totals"].items())[1:]]
    print(f"In all: {', '.join([f'{tonnage} {_money(total)}', *(grades or others)])}")
    if grid := mine["grid"]:
        cells, size = (" x ".join(f"{each:g}" for each in grid[key]) for key in ("cells", "block_size"))
        turn = f", turned {grid['rotation']:g} degrees" * bool(grid["rotation"])
        print(f"Grid: {cells} cells of {size}, from the corner {describe(grid['corner'])}{turn}")


def _print_count_of_warnings(summary: dict[str, Any]) -> None:
    """They were printed as they arose, and may have scrolled away."""
    if count := len(summary["warnings"]):
        print(f"Read the {'warning' if count == 1 else f'{count} warnings'} above before you rely on this")


def print_survey(model_summary: dict[str, Any]) -> None:
    """What `check` returns."""
    for name, mine in model_summary["mines"].items():
        _print_mine(name, mine)
        if mine["slope_achieved"]:
            print("Slope achieved: {:.1f} to {:.1f} degrees, by direction".format(*mine["slope_achieved"]))
        table = Table("Material", "", *(Column(title, justify="right") for title in ("Mean", "P90", "P10")), box=None)
        for row in mine["materials"]:
            figures = (_money(row[key]) for key in ("mean", "p90", "p10"))
            table.add_row(row["material"] if row["figure"] == "blocks" else "", row["figure"], *figures)
        Console(markup=False, highlight=False).print(table)
    print(CONVENTION)
    held_out = f", and {model_summary['held_out_scenarios']:,} held out" if model_summary["held_out_scenarios"] else ""
    print(f"Scenarios: {model_summary['scenarios']:,}{held_out}. Periods: {model_summary['periods']}.")
    print(f"Memory needed: about {model_summary['gigabytes']:.1f} GB, of {memory_bytes() / 1e9:.3g} GB here")
    no_bound = model_summary["no_bound"]
    print(f"There will be no bound: {no_bound}" if no_bound else "The study is linear, so a run will prove its gap")


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1000 or amount == 0 else f"{amount:.4g}"


def _spread(figures: dict[str, Any]) -> str:
    high, _, low = exceedances(np.array(figures["npv_by_scenario"]))
    return f"80% of scenarios from {_money(low)} to {_money(high)}" if len(figures["npv_by_scenario"]) > 1 else ""


def _interval(gain: dict[str, Any]) -> str:
    return "" if gain["low"] is None else f"{_money(gain['low'])} to {_money(gain['high'])}"


def _status(progress: Progress) -> str:
    objective = "no plan is feasible yet" if progress.objective is None else f"objective {_money(progress.objective)}"
    if not progress.moves:
        objective = "finding the bound and a start"
    elif progress.bound is not None:
        objective += f"  bound {_money(progress.bound)}" + ("" if progress.gap is None else f"  gap {progress.gap:.2%}")
    left = progress.seconds * (1 - progress.done) / progress.done if progress.done else 0
    minutes, seconds = divmod(round(left), 60)
    rate = f"  {progress.moves / progress.seconds:,.0f} moves/s" if progress.moves else ""
    return f"{objective}  {minutes}:{seconds:02} left{rate}"
