"""The report's first sections: what the plan is worth, what it buys, and what it risks."""

import numpy as np

from gpuopt.plans.risk import CONVENTION, EXCEEDANCES, exceedances
from gpuopt.report import plots
from gpuopt.report.misses import SOFT_TOLERANCE, Misses, misses
from gpuopt.report.page import Chart, Section, Sheet, as_text
from gpuopt.report.plots import Money
from gpuopt.report.stored import StoredRun

_LIKELY = 0.5


def money_of(run: StoredRun) -> Money:
    return Money(run.spec.report.currency, run.summary["npv"])


def answer(run: StoredRun) -> Section:
    money, summary, own = money_of(run), run.summary, run.sets[0]
    is_uncertain = len(run.tested.npv) > 1
    verb = "operated" if run.is_operated else "optimized"
    mean = f"mean of the {len(own.npv)} scenarios {verb} on" if len(own.npv) > 1 else "in the one scenario"
    tiles = [
        (
            "NPV" + " after tax" * bool(run.spec.tax),
            money(summary["npv"]),
            "on the estimate" if run.is_deterministic else mean,
        )
    ]
    if run.tested is not own:
        remark = f"mean of {len(run.tested.npv)} scenarios that the plan never saw"
        tiles.append(("NPV, held out", money(run.tested.figures["npv"]), remark))
    if summary.get("gap") is not None:
        tiles.append(("Proved gap", f"{summary['gap']:.2%}", f"no plan's objective exceeds {money(summary['bound'])}"))
    else:
        tiles.append(("Proved gap", "none", summary.get("no_bound") or "this run computed no bound"))
    if run.spec.capex:
        bought = ", ".join(
            f"{n} \N{MULTIPLICATION SIGN} {name}"
            for name, n in zip(run.spec.capex, run.purchases.sum(axis=1), strict=True)
            if n
        )
        tiles.append(("Purchases", money(run.spending.sum()), f"not discounted: {bought}" if bought else "none"))
    lead = "The search was stopped before its time was up. " * bool(summary.get("stopped"))
    if is_uncertain:
        low, high = exceedances(run.tested.npv)[[2, 0]]
        lead += f"In 80% of the {'held-out ' * (run.tested is not own)}scenarios the NPV is between {money(low)} and "
        lead += f"{money(high)}."
    curves = [
        plots.exceedance_curve(each.title, each.npv / money.scale, colour)
        for each, colour in zip(run.sets, (plots.BLUE, plots.ORANGE), strict=False)
    ]
    charts = [Chart("Distribution of the NPV", curves, plots.exceedance_axes(money))] * is_uncertain
    return Section("Value", lead, tiles, [_value_sheet(run), *_purchase_sheets(run)], charts)


def _value_sheet(run: StoredRun) -> Sheet:
    money, is_uncertain = money_of(run), len(run.tested.npv) > 1
    rows = [["NPV, mean" if is_uncertain else "NPV", *(money(each.figures["npv"]) for each in run.sets)]]
    for place, name in enumerate(EXCEEDANCES if is_uncertain else ()):
        rows.append([f"NPV, {name}", *(money(exceedances(each.npv)[place]) for each in run.sets)])
    rows.append(
        [
            "Penalties for missed limits",
            *(money(each.total("discounted_penalty").sum(axis=0).mean()) for each in run.sets),
        ]
    )
    if run.spec.mining_width:
        rows.append(["Penalty for narrow working", *(money(run.summary["width_cost"]) for _ in run.sets)])
    if (departure := run.summary.get("departure_cost")) is not None:
        rows.append(["Penalty for departing from the given plan", *(money(departure) for _ in run.sets)])
    names = {"objective": "Objective: NPV less penalties"}
    if risk := run.spec.risk_aversion:
        names = {"mean_objective": "NPV less penalties, mean"}
        names["downside_objective"] = f"NPV less penalties, mean of the worst {100 * risk.worst_share:.4g}%"
        names["objective"] = f"Objective: {100 * risk.weight:.4g}% on the worst, and the rest on the mean"
    rows += [[name, *(money(each.figures.get(key)) for each in run.sets)] for key, name in names.items()]
    return Sheet("Discounted value", ["", *(each.title for each in run.sets)], rows, CONVENTION * is_uncertain)


def _purchase_sheets(run: StoredRun) -> list[Sheet]:
    money, rows = money_of(run), []
    for name, units, spent in zip(run.spec.capex, run.purchases, run.spending, strict=True):
        when = ", ".join(f"{units[t]} in {run.when(t)}" for t in np.flatnonzero(units).tolist()) or "not bought"
        rows.append([name, str(units.sum()), money(spent.sum()), when])
    note = f"{_capitalized(run.when(0))} is the day before production. Costs are not discounted."
    return [Sheet("Purchases", ["", "Units", "Cost", "When"], rows, note, (0, 3))] if rows else []


def missed_limits(run: StoredRun) -> Section:
    found, money, period = misses(run, run.tested), money_of(run), run.period_name
    if not found:
        return Section("Limits")
    is_uncertain = len(run.tested.npv) > 1
    header = ["", "Likely in" if is_uncertain else "Missed in", "Possible in", "At worst"]
    rows = [_miss_row(run, each) for each in found]
    if not is_uncertain:
        header, rows = header[:2] + header[3:], [row[:2] + row[3:] for row in rows]
    note = "Likely means in at least half of the scenarios, and possible in at least a tenth. " * is_uncertain
    note += f"A miss of under {SOFT_TOLERANCE:.1%} is not counted, unless the limit is hard."
    costs = run.tested.figures["penalty_by_quantity"]
    dearest = [
        f"{run.label(name)} {money(costs[name])}"
        for name in sorted(costs, key=costs.get, reverse=True)[:4]
        if money(costs[name]) != money(0)
    ]
    missed = sum(bool(np.nanmax(each.chance) > 0) for each in found)
    lead = f"Limits that are missed at least once{' in the held-out scenarios' * (len(run.sets) > 1)}: "
    lead += f"{missed or 'none'} of {len(found)}."
    lead += f" Mean discounted penalties: {'; '.join(dearest)}." if dearest else ""
    names = [as_text(each.name) for each in found]
    colours = [[0, "#eef3f7"], [0.3, "#f6c177"], [1, plots.RED]]
    traces = [
        plots.shares_by_period(run.periods, names, [miss.chance for miss in misses(run, each)], colours, set=each.name)
        for each in run.sets
    ]
    layout = plots.rows_by_period(run.periods, period, len(found))
    chart = Chart("Chance of a miss", traces, layout, "whole", "Blank where a limit does not apply.")
    sheet = Sheet(f"By {period.lower()}", header, rows, note, (0, 1, 2, 3))
    return Section("Limits", lead, sheets=[sheet], charts=[chart] * (is_uncertain and missed > 0))


def _miss_row(run: StoredRun, miss: Misses) -> list[str]:
    name = miss.name + " (hard)" * miss.is_hard
    if not np.nanmax(miss.chance) > 0:
        return [name, "never", "never", ""]
    worst = int(np.nanargmax(miss.chance * miss.mean_size))
    size = f"{plots.rounded(miss.mean_size[worst])} {run.spec.quantities[miss.quantity].unit}".strip()
    how = f"{miss.chance[worst]:.0%} miss it, by {size} on average" if len(run.tested.npv) > 1 else f"by {size}"
    likely, possible = miss.chance >= _LIKELY, (miss.chance >= 0.1) & (miss.chance < _LIKELY)
    when = (run.spans(each) or "none" for each in (likely, possible))
    return [name, *when, f"{_capitalized(run.when(worst + 1))}: {how}"]


def _capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]
