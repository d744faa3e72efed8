"""The sections on where the rock goes: destinations, stockpiles and the network."""

import numpy as np

from gpuopt.report import plots
from gpuopt.report.page import Chart, Section, Sheet, Trace, as_text
from gpuopt.report.sections.answer import money_of
from gpuopt.report.sections.profiles import timeline
from gpuopt.report.stored import StoredRun
from gpuopt.storage.tables.operating_rule import RULE
from gpuopt.study.lifts import lift_name


def destinations(run: StoredRun) -> Section:
    spec, colour = run.spec, plots.colours(run.spec.locations)
    sent: list[Trace] = []
    for each in run.sets:
        for name in spec.destinations:
            tonnage = sum(each.flows[mine, name][run.tonnage].mean(axis=1) for mine in spec.mines)
            if np.any(tonnage):
                sent.append(plots.bars(name, run.periods, tonnage, colour[name], set=each.name))
    layout = timeline(run, spec.tonnage, is_flow=True, barmode="relative", showlegend=True)
    charts = [Chart("Mined, by first destination (mean)", sent, layout, "whole")]
    for name, location in spec.locations.items():
        arriving = {each.name: each.arriving(name) for each in run.sets}
        if location.stockpile or len(spec.locations) == 1 or not any(a[run.tonnage].any() for a in arriving.values()):
            continue
        size = "half" if len(run.grades) < 2 else "third"
        tonnes = [t for s, a in arriving.items() for t in plots.fan(run.periods, a[run.tonnage], colour[name], set=s)]
        from_zero = timeline(run, spec.tonnage, is_flow=True, yaxis={"rangemode": "tozero"})
        charts.append(Chart(f"{name}: {spec.tonnage}", tonnes, from_zero, size))
        for grade in run.grades:
            values = {s: run.grade_of(grade, amounts) for s, amounts in arriving.items()}
            traces = [t for s, v in values.items() for t in plots.fan(run.periods, v, colour[name], set=s)]
            charts.append(Chart(f"{name}: {grade.name}", traces, timeline(run, grade.unit), size))
    return Section("Destinations", "What arrives at each, from the mines and the stockpiles.", charts=charts)


def stockpiles(run: StoredRun) -> Section:
    colour, tonnage = plots.colours(run.spec.locations), run.spec.tonnage
    used = [name for name in run.tested.stocks if any(each.stocks[name][run.tonnage].any() for each in run.sets)]
    stacked: list[Trace] = []
    total: list[Trace] = []
    for each in run.sets if used else ():
        stocks = {name: each.stocks[name][run.tonnage] for name in used}
        stacked += [plots.bars(n, run.periods, s.mean(axis=1), colour[n], set=each.name) for n, s in stocks.items()]
        total += plots.fan(run.periods, sum(stocks.values(), 0 * stocks[used[0]]), set=each.name)
    charts = [
        Chart("Closing stock (mean)", stacked, timeline(run, tonnage, barmode="relative", showlegend=True)),
        Chart("Closing stock of all piles", total, timeline(run, tonnage, is_balance=True)),
    ]
    lead = "Reclaim is fitted to each scenario with knowledge of its future, which flatters the NPV a little."
    if run.spec.has_rule and (run.folder / RULE).exists():
        lead = "Each period's reclaim is decided by the operating rule, which knows nothing of the future."
    return Section("Stockpiles", lead, charts=charts * bool(used))


def dumps(run: StoredRun) -> Section:
    money, tonnage, sheets, charts = money_of(run), run.spec.tonnage, [], []
    for name, dump in run.spec.locations.items():
        lifts = [lift_name(name, place) for place in range(len(dump.lifts))]
        colour, rows, traces = plots.colours(lifts), [], []
        for number, (lift, quantity) in enumerate(zip(dump.lifts, lifts, strict=True), 1):
            own = run.sets[0].quantities[quantity]
            placed = own["value"].mean(axis=1)
            when = run.spans((own["value"] > 1e-9 * placed.sum()).mean(axis=1) >= 0.5) or "never"
            sizes = plots.rounded(lift.capacity) if lift.capacity else "no limit", plots.rounded(placed.sum())
            rows.append([str(number), when, *sizes, money(-own["cash"].sum(axis=0).mean())])
            for each in run.sets:
                placed = each.quantities[quantity]["value"].mean(axis=1)
                traces.append(plots.bars(f"Lift {number}", run.periods, placed, colour[quantity], set=each.name))
        if lifts:
            note = "Means, not discounted. A lift is filled in the periods in which half of the scenarios fill it."
            sheets.append(Sheet(name, ["Lift", "Filled in", "Capacity", "Placed", "Cost"], rows, note, (0, 1)))
            layout = timeline(run, tonnage, is_flow=True, barmode="relative", showlegend=True)
            charts.append(Chart(f"{name}: placed on each lift (mean)", traces, layout, "whole"))
    return Section("Dumps", "A lift opens when the one below is full.", sheets=sheets, charts=charts)


def network(run: StoredRun) -> Section:
    colour = plots.colours(run.spec.locations) | dict.fromkeys(run.spec.mines, plots.INK)
    traces = []
    for each in run.sets:
        totals = {link: float(amounts[run.tonnage].sum(axis=0).mean()) for link, amounts in each.flows.items()}
        totals = {link: total for link, total in totals.items() if total > 1e-4 * max(totals.values())}
        places = [name for name in colour if any(name in link for link in totals)]
        through = [
            max(sum(total for link, total in totals.items() if link[end] == name) for end in (0, 1)) for name in places
        ]
        labels = [as_text(f"{name}  {plots.rounded(total)}") for name, total in zip(places, through, strict=True)]
        node = {"label": labels, "color": [colour[name] for name in places], "pad": 16, "line": {"width": 0}}
        link = {
            "source": [places.index(source) for source, _ in totals],
            "target": [places.index(target) for _, target in totals],
            "value": list(totals.values()),
            "color": [plots.faded(colour[target], 0.3) for _, target in totals],
        }
        traces += [{"type": "sankey", "node": node, "link": link, "valueformat": ",.0f", "set": each.name}] * bool(
            totals
        )
    height = min(260 + 26 * len(run.spec.locations), 900)
    chart = Chart(f"Mean {run.spec.tonnage} over the life of the mine", traces, {"height": height}, "whole")
    return Section("Network", charts=[chart] * (bool(traces) and len(run.tested.flows) > 1))
