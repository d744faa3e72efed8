"""The sections by period: risk profiles and the fleet."""

from typing import Any

import numpy as np

from gpuopt.expressions.terms import Name
from gpuopt.plans.risk import CONVENTION
from gpuopt.report import plots
from gpuopt.report.page import Chart, Section, Trace
from gpuopt.report.stored import StoredRun
from gpuopt.study.cost_lines import added_quantities
from gpuopt.study.growth import is_flow


def timeline(run: StoredRun, unit: str, first: int = 1, **more: Any) -> dict[str, Any]:
    return plots.by_period(run.dates[first:], run.period_name, unit, **more)


def quantity_timeline(run: StoredRun, name: str, **more: Any) -> dict[str, Any]:
    return timeline(run, run.spec.quantities[name].unit, is_flow=is_flow(run.spec, Name(name)), **more)


def risk_profiles(run: StoredRun) -> Section:
    limited = {limit.quantity for limit in run.model.limits}
    charts = []
    elsewhere = {*run.blends, *added_quantities(run.spec)}
    for name in sorted(
        (name for name in run.spec.quantities if name not in elsewhere), key=lambda name: name not in limited
    ):
        traces: list[Trace] = []
        for each in run.sets:
            traces += plots.fan(run.periods, each.quantities[name]["value"], set=each.name)
            traces += plots.limit_lines(run.periods, each.quantities[name], set=each.name)
        size = "half" if name in limited or not limited else "third"
        charts.append(Chart(run.label(name), traces, quantity_timeline(run, name), size))
    lead = "Each quantity of the study. Limits move with the purchases. " + CONVENTION * (len(run.tested.npv) > 1)
    return Section("Production", lead, charts=charts)


def fleet(run: StoredRun) -> Section:
    dates, charts = run.dates, []
    for name, bought, serving in zip(run.spec.capex, run.purchases, run.in_service, strict=True):
        when = np.flatnonzero(bought)
        labels = {
            "text": bought[when],
            "textposition": "outside",
            "cliponaxis": False,
            "constraintext": "none",
            "width": 0.4,
        }
        traces = [
            plots.bars("In service", run.periods, serving, plots.faded(plots.BLUE, 0.45)),
            plots.bars("Bought", dates[when], bought[when], plots.ORANGE, **labels),
        ]
        if most := max(serving.max(), bought.max()):
            whole = {"range": [0, 1.15 * most]} | ({"dtick": 1} if most < 8 else {})
            charts.append(Chart(name, traces, timeline(run, "Units", 0, barmode="overlay", yaxis=whole)))
    return Section("Fleet", charts=charts)
