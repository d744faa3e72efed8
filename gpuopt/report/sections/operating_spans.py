"""The section on when each mine and plant works, for a study in which that costs or saves something."""

import numpy as np

from gpuopt.model.indicators import indicators_of
from gpuopt.report import plots
from gpuopt.report.page import Chart, Section, Sheet, as_text
from gpuopt.report.sections.answer import money_of
from gpuopt.report.stored import Outcomes, StoredRun
from gpuopt.study.cost_lines import cost_lines
from gpuopt.support.arrays import Bools


def life(run: StoredRun) -> Section:
    if not indicators_of(run.model):
        return Section("Life")
    period, by_set = run.period_name, {each.name: _working(run, each) for each in run.sets}
    working = by_set[run.tested.name]
    rows = [[name, *_dates(run, works)] for name, works in working.items()]
    note = "The middle scenario's, with the range where they differ." * (len(run.tested.npv) > 1)
    sheets = [Sheet("At work", ["", "First", "Last", "Idle between"], rows, note, (0, 1, 2, 3))]
    costs = [_cost_row(run, each.quantity) for each in cost_lines(run.spec) if each.is_lump]
    sheets += [Sheet("Site costs", ["", "Paid in", "Discounted mean"], costs, text_columns=(0, 1))] * bool(costs)
    _, end, _ = _dates(run, np.any(list(working.values()), axis=0))
    lead = f"The last {period.lower()} of work is {end}, of a possible {run.names[-2]}." * (end != "never")
    colours = [[0, "#eef3f7"], [1, plots.BLUE]]
    names = [as_text(name) for name in working]
    traces = [
        plots.shares_by_period(run.periods, names, [works.mean(axis=1) for works in each.values()], colours, set=name)
        for name, each in by_set.items()
    ]
    chart = Chart(
        "Share of the scenarios at work", traces, plots.rows_by_period(run.periods, period, len(names)), "whole"
    )
    return Section("Life", lead, sheets=sheets, charts=[chart])


def _working(run: StoredRun, outcomes: Outcomes) -> dict[str, Bools]:
    """(T, S) for each mine and processor."""
    spec = run.spec
    amounts = {mine: np.sum([outcomes.flows[mine, to] for to in spec.destinations], axis=0) for mine in spec.mines}
    amounts |= {name: outcomes.arriving(name) for name, each in spec.locations.items() if not each.stockpile}
    return {name: each[run.tonnage] > 0 for name, each in amounts.items()}


def _dates(run: StoredRun, works: Bools) -> list[str]:
    """The first period, the last, and those between in which half of the scenarios stand idle."""
    ever = works[:, works.any(axis=0)]
    if not ever.size:
        return ["never", "never", ""]
    first, last = ever.argmax(axis=0), len(ever) - 1 - ever[::-1].argmax(axis=0)
    ends = []
    for each in (first, last):
        low, middle, high = (run.names[at + 1] for at in np.quantile(each, [0, 0.5, 1], method="lower"))
        ends.append(f"{middle}" + f" ({low} to {high})" * (low != high))
    if ever.shape[1] < works.shape[1]:
        ends[0] += f"; never in {1 - ever.shape[1] / works.shape[1]:.0%}"
    now = np.arange(len(ever))[:, None]
    is_idle = (~ever & (now > first) & (now < last)).mean(axis=1) >= 0.5
    return [*ends, run.spans(is_idle) or "none"]


def _cost_row(run: StoredRun, quantity: str) -> list[str]:
    own = run.tested.quantities[quantity]
    paid = run.spans(np.abs(own["value"]).max(axis=1) > 0) or "never"
    return [quantity, paid, money_of(run)(-own["discounted_cash"].sum(axis=0).mean())]
