"""The report of a folder, whichever task made it."""

from pathlib import Path

from gpuopt.report.comparison import write_comparison
from gpuopt.report.diff_page import write_diff
from gpuopt.report.page import write_page
from gpuopt.report.scenario_curve import write_scenario_curve
from gpuopt.report.sections import answer, materials, profiles
from gpuopt.report.sections.alternatives import alternatives
from gpuopt.report.sections.blends import blends
from gpuopt.report.sections.board import board
from gpuopt.report.sections.cash_flow import cash_flow
from gpuopt.report.sections.convergence import convergence
from gpuopt.report.sections.operating_rule import worth
from gpuopt.report.sections.operating_spans import life
from gpuopt.report.sections.pit_view import pits
from gpuopt.report.sections.policy import cut_offs
from gpuopt.report.sections.pushbacks import pushbacks
from gpuopt.report.sections.ramps import ramps
from gpuopt.report.sections.reserves import reserves
from gpuopt.report.stored import StoredRun, read_summary
from gpuopt.report.time_axis import on_the_calendar
from gpuopt.report.tornado import write_tornado
from gpuopt.report.workbook import write_workbook
from gpuopt.support.errors import GpuoptError

_SECTIONS = (
    board,
    answer.answer,
    alternatives,
    answer.missed_limits,
    life,
    blends,
    reserves,
    pushbacks,
    ramps,
    profiles.risk_profiles,
    cash_flow,
    profiles.fleet,
    materials.stockpiles,
    materials.destinations,
    materials.dumps,
    cut_offs,
    worth,
    materials.network,
    pits,
    convergence,
)


def write_report(folder: str | Path) -> Path:
    """From the folder's tables alone. Returns the report."""
    folder = Path(folder)
    summary = read_summary(folder)
    match summary.get("task"):
        case "compare":
            write_comparison(folder, summary)
        case "scenarios":
            write_scenario_curve(folder, summary)
        case "diff":
            write_diff(folder, summary)
        case "sensitivity":
            write_tornado(folder, summary)
        case "pit" | "check" as task:
            raise GpuoptError(f"{folder}: task={task} makes no plan to report on. Give the folder of a plan.")
        case _:
            _write_plan_report(folder)
    return folder / "report.html"


def _write_plan_report(folder: Path) -> None:
    run = StoredRun(folder)
    spec = run.spec
    span = f"{spec.periods} {run.period_name.lower()}{'s' * (spec.periods > 1)}"
    span = span if run.calendar.is_yearly else f"{run.calendar.years[-1]:.4g} years in {span}"
    past = f", from {spec.past.years:.4g} year{'s' * (spec.past.years != 1)} into the mine's life" * bool(
        spec.past.years
    )
    kind = "Deterministic design" if run.is_deterministic else "Life-of-mine plan"
    subtitle = f"{kind} over {span}{past}, discounted at {100 * spec.discount_rate:.4g}%"
    sets = {each.name: each.title for each in run.sets}
    sections, warnings = on_the_calendar(run, [make(run) for make in _SECTIONS]), run.summary.get("warnings", ())
    write_page(folder / "report.html", spec.name or "Mine plan", subtitle, sections, warnings, sets)
    write_workbook(run, folder / "summary.xlsx")
