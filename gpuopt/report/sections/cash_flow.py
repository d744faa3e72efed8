"""The cash flow: its returns, its statement by period, and its spread over the scenarios."""

from collections.abc import Callable

import numpy as np

from gpuopt.plans.risk import CONVENTION, exceedances
from gpuopt.plans.statement import Statement, internal_rate, payback_years
from gpuopt.report import plots
from gpuopt.report.page import Chart, Section, Sheet, Trace
from gpuopt.report.sections.answer import money_of
from gpuopt.report.stored import Outcomes, StoredRun
from gpuopt.study.finance import BALANCE, LOSSES, PROFIT
from gpuopt.support.arrays import Floats, Ints

FREE_CASH_FLOW = "Free cash flow"
_SO_FAR, _LOSSES, _TIED_UP = _BALANCES = (
    "Discounted cash flow so far",
    "Losses carried forward",
    "Working capital tied up",
)


def dates_of(run: StoredRun, statement: Statement) -> Ints:
    return run.dates[0] + np.arange(len(statement.years))


def cash_lines(run: StoredRun, statement: Statement) -> list[tuple[str, Floats]]:
    """Those that add up to the free cash flow, by their labels, without the ones that the study cannot have."""
    lines = [(run.label(name), each) for name, each in (statement.revenues | statement.costs).items()]
    return lines + _below_the_operation(run, statement)


def statement_lines(run: StoredRun, statement: Statement) -> list[tuple[str, Floats]]:
    """The lines in an accountant's order, with their totals. The depreciation comes last, as it is no cash."""
    return [
        *((f"Revenue: {run.label(name)}", each) for name, each in statement.revenues.items()),
        ("Revenue", statement.revenue),
        *((f"Cost: {run.label(name)}", each) for name, each in statement.costs.items()),
        ("Operating cost", statement.operating_cost),
        *_below_the_operation(run, statement),
        (FREE_CASH_FLOW, statement.cash),
        *[("Depreciation", statement.depreciation)] * bool(run.spec.tax),
    ]


def _below_the_operation(run: StoredRun, statement: Statement) -> list[tuple[str, Floats]]:
    return [
        *[("Capital", statement.capital)] * bool(run.spec.capex),
        *[("Tax", statement.tax)] * bool(run.spec.tax),
        *[("Working capital", statement.working_capital)] * bool(run.spec.working_capital),
    ]


def discounted_so_far(run: StoredRun, outcomes: Outcomes) -> Floats:
    """(T + 1, S): it ends at the NPV."""
    spending = run.spending.sum(axis=0) * run.model.calendar.discount
    return (np.pad(outcomes.total("discounted_cash"), ((1, 0), (0, 0))) - spending[:, None]).cumsum(axis=0)


def return_spreads(statement: Statement) -> list[list[float | None]]:
    """P10, P50 and P90 of the scenarios' own IRRs, and of their paybacks. None where too many have none."""

    def spread(of: Callable[[Floats, Floats], float | None], lacking: Floats) -> list[float | None]:
        found = [of(each, statement.years) for each in statement.cash.T]
        values = np.where([each is None for each in found], lacking, np.array(found, dtype=np.float64))
        with np.errstate(invalid="ignore"):
            return [float(each) if np.isfinite(each) else None for each in exceedances(values)]

    gains = statement.cash.sum(axis=0) > 0  # one that gains with no IRR has paid nothing out first
    return [spread(internal_rate, np.where(gains, np.inf, -np.inf)), spread(payback_years, np.full(len(gains), np.inf))]


def cash_flow(run: StoredRun) -> Section:
    money, statements = money_of(run), {each.name: run.statement(each) for each in run.sets}
    own = statements[run.sets[0].name]
    colour = plots.colours(dict.fromkeys(name for each in statements.values() for name, _ in cash_lines(run, each)))
    fans: dict[str, list[Trace]] = {}
    parts: list[Trace] = []
    for each in run.sets:
        statement = statements[each.name]
        dates = dates_of(run, statement)
        profiles = {
            f"{FREE_CASH_FLOW}, not discounted": (dates, statement.cash),
            _SO_FAR: (run.dates, discounted_so_far(run, each)),
        }
        if run.spec.tax:
            profiles["Tax paid"] = dates, -statement.tax
            profiles["Profit before tax"] = run.periods, each.quantities[PROFIT]["value"]
            profiles[_LOSSES] = run.periods, each.quantities[LOSSES]["value"]
        if run.spec.working_capital:
            profiles[_TIED_UP] = run.periods, each.quantities[BALANCE]["value"]
        for title, (when, values) in profiles.items():
            fans.setdefault(title, []).extend(plots.fan(when, values / money.scale, set=each.name))
        for name, values in cash_lines(run, statement):
            parts.append(plots.bars(name, dates, values.mean(axis=1) / money.scale, colour[name], set=each.name))
    dates = max((dates_of(run, each) for each in statements.values()), key=len)
    ticks = {"tickformat": ",~r", "hoverformat": ",.1f"}
    of_balances, layout = (
        plots.by_period(dates, run.period_name, money.unit, not each, each, yaxis=ticks) for each in (True, False)
    )
    charts = [Chart(title, traces, of_balances if title in _BALANCES else layout) for title, traces in fans.items()]
    charts.insert(2, Chart("Mean revenues and costs, not discounted", parts, layout | {"barmode": "relative"}, "whole"))
    lead = "Purchases are included and penalties are not. The discounted cash flow ends at the NPV."
    return Section("Cash flow", lead, return_tiles(statements), [_sheet(run, own)], charts, is_sheet_whole=True)


def return_tiles(statements: dict[str, Statement]) -> list[tuple[str, str, str]]:
    tiles = []
    for suffix, statement in zip(("", ", held out"), statements.values(), strict=False):
        returns = ("IRR", statement.irr, "{:.1%}"), ("Payback", statement.payback, "{:.1f} years")
        for (name, value, form), (high, _, low) in zip(returns, return_spreads(statement), strict=True):
            remark = "of the mean cash flow" if statement.cash.shape[1] > 1 else ""
            if remark and high is not None and low is not None:
                remark += f"; {form.format(low)} to {form.format(high)} in 80% of the scenarios"
            tiles.append((name + suffix, "none" if value is None else form.format(value), remark))
    return tiles


def _sheet(run: StoredRun, statement: Statement) -> Sheet:
    money, is_uncertain = money_of(run), statement.cash.shape[1] > 1
    lines = [(name, np.vstack([each, each.sum(axis=0)])) for name, each in statement_lines(run, statement)]
    if len(statement.revenues) == 1:  # its total says it all
        lines = lines[1:]
    columns = [(name, each.mean(axis=1)) for name, each in lines]
    if is_uncertain:
        high, _, low = exceedances(dict(lines)[FREE_CASH_FLOW])
        columns += [(f"{FREE_CASH_FLOW}, P90", low), (f"{FREE_CASH_FLOW}, P10", high)]
    names = [*run.names[: len(statement.years)], "In all"]
    rows = [[name, *(money.plain(values[row]) for _, values in columns)] for row, name in enumerate(names)]
    title = money.axis(f"Statement, mean of {statement.cash.shape[1]} scenarios" if is_uncertain else "Statement")
    note = "Nothing is discounted. " + "Depreciation lowers the tax, and is no cash. " * bool(run.spec.tax)
    return Sheet(title, [run.period_name, *(name for name, _ in columns)], rows, note + CONVENTION * is_uncertain)
