"""The report's first page, for those who will read no other."""

import numpy as np

from gpuopt.plans.risk import exceedances
from gpuopt.report import plots
from gpuopt.report.page import Chart, Section
from gpuopt.report.sections.answer import money_of
from gpuopt.report.sections.cash_flow import dates_of, return_tiles
from gpuopt.report.sections.pit_view import glimpses
from gpuopt.report.sections.profiles import quantity_timeline, timeline
from gpuopt.report.stored import StoredRun

_MOST_PRODUCTS = 2  # the others are under Reserves


def board(run: StoredRun) -> Section:
    own, money, totals = run.sets[0], money_of(run), run.totals
    lead = "The search was stopped before its time was up. " * bool(run.summary.get("stopped"))
    lead += f"Figures are means of {len(own.npv)} scenarios. " * (len(own.npv) > 1) + "Only the NPV is discounted."
    if run.tested is not own:
        lead += (
            f" On {len(run.tested.npv)} scenarios that the plan never saw, it is {money(run.tested.figures['npv'])}."
        )
    if run.summary["penalty"] > 0.01 * abs(run.summary["npv"]):
        lead += f" It leaves out {money(run.summary['penalty'])} of penalties; see Value and Limits."
    products = sorted(totals["products"], key=lambda name: -totals["products"][name]["revenue"])[:_MOST_PRODUCTS]
    return Section("Summary", lead, _tiles(run, products), [], _charts(run, products), glimpses(run), is_a_page=True)


def _tiles(run: StoredRun, products: list[str]) -> list[tuple[str, str, str]]:
    own, money, totals, tonnage = run.sets[0], money_of(run), run.totals, run.spec.tonnage
    high, _, low = exceedances(own.npv)
    spread = f"{money(low)} to {money(high)} in 80% of the scenarios" * (len(own.npv) > 1)
    strip = "" if totals["strip_ratio"] is None else f"; strip ratio {totals['strip_ratio']:.2f}"
    before = money(run.spending[:, 0].sum())
    tiles = [
        ("NPV" + " after tax" * bool(run.spec.tax), money(run.summary["npv"]), spread),
        ("Capital", money(totals["capital"]), f"{before} of it before production" * bool(totals["capital"])),
        *return_tiles({own.name: run.statement(own)}),
        ("Life", f"{totals['life']:.4g} years", f"of a possible {run.calendar.years[-1]:.4g}"),
        (f"Ore, {tonnage}", plots.rounded(totals["ore"]), f"of {plots.rounded(totals['mined'])} mined{strip}"),
    ]
    for name in products:
        product, (high, _, low) = totals["products"][name], exceedances(own.quantities[name]["value"].sum(axis=0))
        spread = f"{plots.rounded(low)} to {plots.rounded(high)} in 80% of the scenarios" * (len(own.npv) > 1)
        tiles.append((product["label"], f"{plots.rounded(product['amount'])} {product['unit']}".strip(), spread))
    return tiles


def _charts(run: StoredRun, products: list[str]) -> list[Chart]:
    own, money, ore = run.sets[0], money_of(run), np.array(run.totals["ore_by_period"])
    rock = [
        plots.bars("Ore", run.periods, ore, plots.BLUE),
        plots.bars("Waste", run.periods, run.totals["mined_by_period"] - ore, plots.GREY),
    ]
    charts = [Chart("Ore and waste", rock, timeline(run, run.spec.tonnage, is_flow=True, barmode="relative"), "third")]
    for name in products[:1]:
        traces = plots.fan(run.periods, own.quantities[name]["value"], plots.ORANGE)
        layout = quantity_timeline(run, name, yaxis={"rangemode": "tozero"})
        charts.append(Chart(f"{run.label(name)} over time", traces, layout, "third"))
    statement = run.statement(own)
    dates = dates_of(run, statement)
    layout = plots.by_period(dates, run.period_name, money.unit, is_balance=True, yaxis={"tickformat": ",~r"})
    so_far = plots.fan(dates, statement.cash.cumsum(axis=0) / money.scale, plots.GREEN)
    return [*charts, Chart("Cash so far", so_far, layout, "third")]
