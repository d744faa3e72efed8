"""The section on how far the result can be trusted: the search, and the number of scenarios."""

import numpy as np

from gpuopt.formats.table import Table
from gpuopt.plans.risk import interval_of_mean
from gpuopt.report import plots
from gpuopt.report.page import Chart, Section
from gpuopt.report.sections.answer import money_of
from gpuopt.report.stored import StoredRun

_MOST_STEPS = 60


def convergence(run: StoredRun) -> Section:
    return Section("Convergence", charts=[*_search(run), *_steps(run), *_running_mean(run)])


def _search(run: StoredRun) -> list[Chart]:
    if not (path := run.folder / "convergence.csv").exists():
        return []
    table, money = Table(path, ["seconds", "current", "best", "bound"]), money_of(run)
    seconds = table.numbers("seconds")
    series = {name: table.numbers_or_nan(name) / money.scale for name in ("current", "best", "bound")}
    traces = [plots.line("Plan in hand", seconds, series["current"], "#9aa3ad", width=1, mode="lines")]
    for name, column, colour in (("Best plan", "best", plots.BLUE), ("Bound", "bound", plots.RED)):
        if np.isfinite(series[column]).any():
            traces.append(plots.line(name, seconds, series[column], colour, mode="lines"))
            traces[-1]["line"]["shape"] = "hv"
    # The first plans are worth next to nothing, and would flatten the rest.
    final, top = run.summary["objective"] / money.scale, (run.summary["bound"] or -np.inf) / money.scale
    reach = max(top - final, 0.01 * abs(final), 1e-9)
    scale = {"range": [final - 4 * reach, final + 1.5 * reach], "tickformat": ",~r"}
    layout = plots.axes("Seconds", money.axis("Objective"), yaxis=scale)
    return [Chart("The search", traces, layout, note="The scale is that of its last few percent.")]


def _steps(run: StoredRun) -> list[Chart]:
    if not (steps := run.summary.get("scenario_steps")):
        return []
    money, (counts, objectives) = money_of(run), np.transpose(steps)
    layout = plots.axes("Scenarios optimized on", money.axis("Objective"), yaxis={"tickformat": ",~r"})
    return [
        Chart("As scenarios were added", [plots.line("Best", counts, objectives / money.scale, plots.BLUE)], layout)
    ]


def _running_mean(run: StoredRun) -> list[Chart]:
    money, traces = money_of(run), []
    for each in run.sets:
        if (count := len(each.objective)) < 3:
            continue
        # Joint scenarios are listed mine by mine, so their first few are no fair sample.
        factors = np.array([*each.figures["scenarios"].values(), each.figures["paths"] or [1] * count])
        is_joint = (np.ptp(factors, axis=1) > 0).sum() > 1
        order = np.random.default_rng(0).permutation(count) if is_joint else np.arange(count)
        counts = np.unique(np.linspace(3, count, _MOST_STEPS).astype(int))
        found = [interval_of_mean(each.objective[order[:n]], factors[:, order[:n]].tolist()) for n in counts]
        mean, low, high = np.array(found, dtype=float).T / money.scale
        area, *edges = plots.band(("High", "Low"), counts, high, low, plots.BLUE, set=each.name)
        traces += [area | {"name": "95% interval"}, *edges]
        traces.append(plots.line("Mean", counts, mean, plots.BLUE, set=each.name))
    layout = plots.axes("Scenarios counted", money.axis("Objective"), yaxis={"tickformat": ",~r"})
    note = "The same plan throughout: this is how well its mean is known."
    return [Chart("The objective as scenarios are added", traces, layout, note=note)] * bool(traces)
