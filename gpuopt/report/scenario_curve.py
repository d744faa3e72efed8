"""How many scenarios a plan needs: plans made on ever more of them, each valued on the same held-out ones."""

from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.loading.study import stored_study
from gpuopt.plans.risk import interval_of_mean, risk_adjusted
from gpuopt.report import plots
from gpuopt.report.comparison import factors_of
from gpuopt.report.page import Chart, Section, Sheet, write_page
from gpuopt.report.stored import read_summary

STABLE = 0.005


def step_folder(folder: Path, scenarios: int) -> Path:
    return folder / f"scenarios_{scenarios}"


def curve_figures(folder: Path, counts: list[int]) -> dict[str, Any]:
    """The summary of the runs on these counts of scenarios, each set against the last."""
    runs = [read_summary(step_folder(folder, count)) for count in counts]
    last, steps = runs[-1]["held_out"], []
    risk = stored_study(step_folder(folder, counts[-1])).spec.risk_aversion
    for count, run in zip(counts, runs, strict=True):
        own, against = (
            risk_adjusted(risk, np.array(each["objective_by_scenario"])) for each in (run["held_out"], last)
        )
        gains = own - against
        figures = {"objective": run["objective"], "gap": run["gap"], "held_out_objective": run["held_out"]["objective"]}
        steps.append(
            {"scenarios": count, **figures, "against_all": interval_of_mean(gains, factors_of(last))._asdict()}
        )
    is_near = [abs(step["against_all"]["mean"]) <= STABLE * abs(last["objective"]) for step in steps]
    enough = next(count for place, count in enumerate(counts) if all(is_near[place:]))
    return {"steps": steps, "enough": enough}


def write_scenario_curve(folder: Path, summary: dict[str, Any]) -> None:
    """Write the report of a scenario curve."""
    steps = summary["steps"]
    counts = [step["scenarios"] for step in steps]
    spec = stored_study(step_folder(folder, counts[-1])).spec
    money, rows = plots.Money(spec.report.currency, steps[-1]["objective"]), []
    for step in steps:
        gain = step["against_all"]
        interval = "" if gain["low"] is None else f"{money(gain['low'], True)} to {money(gain['high'], True)}"
        against = ["", ""] if step is steps[-1] else [money(gain["mean"], True), interval]
        rows.append([str(step["scenarios"]), money(step["objective"]), money(step["held_out_objective"]), *against])
    header = ["Scenarios", "On its own", "Held out", "Against the last", "95% interval"]
    traces = [
        plots.line(name, counts, [step[key] / money.scale for step in steps], colour)
        for name, key, colour in (
            ("On its own", "objective", plots.BLUE),
            ("Held out", "held_out_objective", plots.ORANGE),
        )
    ]
    layout = plots.axes("Scenarios optimized on", money.axis("Objective"), yaxis={"tickformat": ",~r"})
    remark = f"from here on, the held-out objective is within {STABLE:.1%} of the last plan's"
    if summary["enough"] == counts[-1]:
        remark = "the held-out objective had not settled before the last plan, so more may help"
    section = Section(
        "Scenarios needed",
        "A plan fitted to few scenarios promises more than it keeps.",
        [("Scenarios needed", str(summary["enough"]), remark)],
        [Sheet("Objective of each plan", header, rows)],
        [Chart("The objective as scenarios are added", traces, layout)],
    )
    subtitle = "Plans made on ever more scenarios"
    write_page(folder / "report.html", spec.name or "Mine plan", subtitle, [section], summary.get("warnings", ()))
