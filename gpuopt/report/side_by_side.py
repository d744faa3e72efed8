"""Several plans side by side, from their summaries: their totals, and their yearly profiles."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpuopt.report import plots
from gpuopt.report.page import Chart, Section, Sheet

Summary = dict[str, Any]


def side_by_side(plans: list[tuple[str, Summary]], money: plots.Money) -> Section:
    """`plans` has each one's name and summary."""
    products = {name: each for _, summary in plans for name, each in summary["totals"]["products"].items()}
    labels = [each["label"] + f" ({each['unit']})" * bool(each["unit"]) for each in products.values()]
    header = ["", "NPV", "IRR", "Payback", "Life", "Capital", "Mined", "Ore", "Strip ratio", *labels]
    rows = [[name, *_cells(summary, list(products), money)] for name, summary in plans]
    charts = [
        _profile(plans, "Mined", "", lambda totals: totals["mined_by_period"]),
        _profile(plans, "Ore", "", lambda totals: totals["ore_by_period"]),
        *(_profile(plans, each["label"], each["unit"], _of_product(name)) for name, each in products.items()),
        _profile(plans, "Free cash flow", money.unit, lambda totals: np.divide(totals["cash_by_period"], money.scale)),
    ]
    sheet = Sheet("", header, rows, "Means over the scenarios. Only the NPV is discounted.")
    return Section("Side by side", sheets=[sheet] * bool(plans), charts=charts * bool(plans))


def _cells(summary: Summary, products: list[str], money: plots.Money) -> list[str]:
    def written(value: float | None, form: str) -> str:
        return "none" if value is None else form.format(value)

    totals = summary["totals"]
    returns = written(summary["irr"], "{:.1%}"), written(summary["payback"], "{:.1f} years")
    rock = plots.rounded(totals["mined"]), plots.rounded(totals["ore"]), written(totals["strip_ratio"], "{:.2f}")
    sold = (plots.rounded(totals["products"].get(name, {}).get("amount", 0)) for name in products)
    return [money(summary["npv"]), *returns, f"{totals['life']:.4g} years", money(totals["capital"]), *rock, *sold]


def _of_product(name: str) -> Callable[[Summary], Any]:
    return lambda totals: totals["products"].get(name, {}).get("by_period", 0)


def _profile(plans: list[tuple[str, Summary]], title: str, unit: str, by_period: Callable[[Summary], Any]) -> Chart:
    """A step for each period, at its yearly rate."""
    colours, traces = plots.distinct_colours(range(len(plans))), []
    is_dated = all(summary["totals"]["first_year"] for _, summary in plans)
    for place, (name, summary) in enumerate(plans):
        edges = np.append(summary["totals"]["begins"], summary["totals"]["ends"])
        edges = edges - edges[0] + summary["totals"]["first_year"] if is_dated else edges
        rates = by_period(summary["totals"]) / np.diff(edges)
        traces.append(plots.line(name, edges, np.append(rates, rates[-1]), colours[place], width=1.6, mode="lines"))
        traces[-1]["line"]["shape"] = "hv"
    return Chart(
        f"{title}, per year",
        traces,
        plots.axes(
            "Year" if is_dated else "Years from the start",
            unit,
            xaxis={"tickformat": "~f"},
            showlegend=True,
            height=320,
            yaxis={"rangemode": "tozero"},
        ),
    )
