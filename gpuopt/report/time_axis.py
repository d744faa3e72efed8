"""Charts by period on a calendar whose periods are not years. Each period takes its own width on an axis of time, and
a flow is drawn as a yearly rate, so that a steady mine looks steady."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpuopt.report import plots
from gpuopt.report.page import Chart, Section, Trace, as_text
from gpuopt.report.stored import StoredRun


def on_the_calendar(run: StoredRun, sections: list[Section]) -> list[Section]:
    if run.calendar.is_yearly:
        return sections
    return [replace(each, charts=[_chart(run, chart) for chart in each.charts]) for each in sections]


def _chart(run: StoredRun, chart: Chart) -> Chart:
    if (kind := chart.layout.get("meta")) not in (plots.FLOWS, plots.LEVELS, plots.BALANCES):
        return chart
    first, is_flow = run.spec.first_year or run.spec.past.years, kind == plots.FLOWS
    years = run.calendar.years
    edges = first + np.concatenate([[-1], years, years[-1:] + 1])  # of the periods 0..T + 1

    def at(places: Any) -> Any:
        return np.interp(places, np.arange(len(edges)) - 0.5, edges)

    def moved(trace: Trace) -> Trace:
        places = np.asarray(trace["x"], dtype=float)
        period = np.floor(np.nan_to_num(places) + 0.5).astype(int)
        length, names = np.diff(edges)[period], [run.names[each] for each in period]
        if trace["type"] == "heatmap":
            cells = {"x": at(np.append(places - 0.5, places[-1] + 0.5)), "text": [names] * len(trace["y"])}
            return trace | cells | {"hovertemplate": trace["hovertemplate"].replace("%{x}", "%{text}")}
        places = places + 0.5 * (kind == plots.BALANCES)
        trace = {"hovertext": names} | trace | {"x": np.where(np.isnan(places), np.nan, at(places))}
        trace |= {"y": np.asarray(trace["y"], dtype=float) / length} if is_flow else {}
        return trace | ({"width": trace.get("width", 0.9) * length} if trace["type"] == "bar" else {})

    title = "Year" if run.spec.first_year else "Years from the start"
    xaxis = {"title": {"text": as_text(title)}, "range": at(chart.layout["xaxis"]["range"]), "hoverformat": ".2f"}
    yaxis = {key: each for key, each in chart.layout["yaxis"].items() if not (is_flow and key == "range")}
    layout = chart.layout | {"xaxis": xaxis | {"tickformat": "~f"}, "yaxis": yaxis}
    return replace(chart, title=chart.title + ", per year" * is_flow, traces=[*map(moved, chart.traces)], layout=layout)
