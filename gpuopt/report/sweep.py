"""sweep.csv, with a row for each job, and sweep.html, which shows how the value depends on what was swept."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.plans.risk import CONVENTION, exceedances
from gpuopt.report import plots
from gpuopt.report.best_of import BestOf, best_of_each_study
from gpuopt.report.page import Chart, Section, Sheet, Trace, as_text, write_page
from gpuopt.report.side_by_side import side_by_side
from gpuopt.report.stored import read_summary
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import replacing, writing
from gpuopt.support.spreadsheets import as_number, inert

Row = dict[str, Any]
_FIGURES = ("objective", "npv", "npv_p10", "npv_p50", "npv_p90", "penalty", "held_out_objective", "bound", "gap")
_TOTALS = ("irr", "payback", "life", "capital", "mined", "ore", "strip_ratio")
# Those of pushbacks, of a plan, and of risk aversion. A group is left out if no job has any of it.
_OPTIONAL_FIGURES = (
    ("free_objective", "design_bound", "design_gap"),
    _TOTALS,
    ("downside_npv", "held_out_npv", "held_out_downside_npv"),
)


def write_sweep(folder: Path, records: list[Row]) -> list[BestOf]:
    """Write sweep.csv and sweep.html from the jobs' records. Returns the best of each study that had several jobs."""
    settings = [
        {key.lstrip("+~"): value for key, _, value in (o.partition("=") for o in r["overrides"])} for r in records
    ]
    keys = [
        key for key in dict.fromkeys(k for each in settings for k in each) if len({s.get(key) for s in settings}) > 1
    ]
    summaries = [_summary(record) for record in records]
    rows = [
        {
            "job": record["job"],
            **{key: setting.get(key, "") for key in keys},
            "status": record["status"],
            **_figures(summary),
            "seconds": round(record["seconds"], 1),
            "overrides": " ".join(record["overrides"]),
            "error": record["error"],
        }
        for record, setting, summary in zip(records, settings, summaries, strict=True)
    ]
    for group in _OPTIONAL_FIGURES:
        if all(row[key] is None for row in rows for key in group):
            rows = [{name: cell for name, cell in row.items() if name not in group} for row in rows]
    if bests := best_of_each_study(keys, rows):
        by_job = {job: (best.job, best.bound) for best in bests for job in best.jobs}
        for row in rows:
            row["best_job"], row["least_bound"] = by_job.get(row["job"], (None, None))
    with (
        writing(folder),
        replacing(folder / "sweep.csv") as draft,
        draft.open("w", newline="", encoding="utf-8", errors="surrogateescape") as file,
    ):
        csv.writer(file).writerows([map(inert, rows[0]), *(map(inert, row.values()) for row in rows)])
    valued = [row for row in rows if row["objective"] is not None]
    money = plots.Money("", max((abs(row["objective"]) for row in valued), default=0))
    lead = f"Each point is a job, and the line is their mean. Bars run from P90 to P10 of the NPV. {CONVENTION}"
    charts = [_sensitivity(key, valued, money) for key in (keys or ["job"]) if valued]
    names = [", ".join(f"{key.rpartition('.')[2]} {row[key]}" for key in keys) or f"job {row['job']}" for row in rows]
    sections = [
        _best_plans(bests, money),
        side_by_side([each for each in zip(names, summaries, strict=True) if "totals" in each[1]], money),
        Section("Sensitivity", lead, charts=charts),
        _risk(keys, valued, money),
        Section("Jobs", sheets=[_jobs(keys, rows, money)]),
    ]
    warnings = list(dict.fromkeys(warning for summary in summaries for warning in summary.get("warnings", ())))
    subtitle = f"{len(rows)} jobs over {', '.join(keys) or 'nothing'}"
    write_page(folder / "sweep.html", "Sweep", subtitle, sections, warnings)
    return bests


def _summary(record: Row) -> Row:
    summary: Row = {}
    if record["status"] in ("finished", "stopped"):
        try:
            summary = read_summary(Path(record["folder"]))
            if summary.get("task") == "compare":
                summary = read_summary(Path(record["folder"], "stochastic"))
        except GpuoptError:  # a task with no plan, or a job that was stopped before it had one
            summary = {}
    if record["status"] == "stopped" and not summary.get("stopped"):  # an earlier run's, which it was to replace
        summary = {}
    return summary


def _figures(summary: Row) -> Row:
    spread = exceedances(np.array(summary["npv_by_scenario"])).tolist() if "npv_by_scenario" in summary else []
    summary |= dict(zip(("npv_p10", "npv_p50", "npv_p90"), spread, strict=False))
    summary |= {key: value for key, value in summary.get("totals", {}).items() if key in _TOTALS}
    for key in ("objective", "npv", "downside_npv") if "downside_npv" in summary else ("objective",):
        summary[f"held_out_{key}"] = (summary.get("held_out") or {}).get(key)
    return {key: summary.get(key) for group in (_FIGURES, *_OPTIONAL_FIGURES) for key in group}


def _best_plans(bests: list[BestOf], money: plots.Money) -> Section:
    def cells(best: BestOf) -> list[str]:
        proof = ["", ""] if best.bound is None or best.gap is None else [money(best.bound), f"{best.gap:.2%}"]
        return [best.setting or "All", str(len(best.jobs)), str(best.job), money(best.objective), *proof]

    header = ["Study", "Plans", "Best job", "Objective", "Least bound", "Gap"]
    lead = "These jobs searched the same study, so each one's bound holds for all their plans."
    return Section(
        "Best plan", lead, sheets=[Sheet("", header, [*map(cells, bests)], text_columns=(0,))] if bests else []
    )


def _sensitivity(key: str, rows: list[Row], money: plots.Money) -> Chart:
    is_numeric = all(as_number(row[key]) is not None for row in rows)
    x: list[Any] = [float(row[key]) if is_numeric else as_text(row[key]) for row in rows]
    levels = sorted(set(x)) if is_numeric else list(dict.fromkeys(x))
    figures = {name: np.array([row[name] for row in rows], dtype=float) / money.scale for name in _FIGURES}
    traces = []
    series = {"npv": ("NPV", plots.ORANGE), "objective": ("Objective", plots.BLUE)}
    for column, (name, colour) in (series | {"held_out_objective": ("Held-out objective", plots.GREEN)}).items():
        if np.isfinite(values := figures[column]).any():
            means = [values[[each == level for each in x]].mean() for level in levels]
            unlisted: Trace = {"mode": "lines", "showlegend": False, "hoverinfo": "skip"}
            traces.append(plots.line(f"Mean {name}", levels, means, colour, **unlisted))
            traces.append(plots.line(name, x, values, colour, mode="markers", text=[f"job {r['job']}" for r in rows]))
            if column == "npv":
                reach = {"array": figures["npv_p10"] - values, "arrayminus": values - figures["npv_p90"]}
                traces[-1]["error_y"] = {"type": "data", "symmetric": False, "thickness": 1, **reach}
    along = {"type": "linear" if is_numeric else "category", "tickvals": levels if len(levels) <= 12 else None}
    layout = plots.axes(key, money.unit, xaxis=along, yaxis={"tickformat": ",~r"}, hovermode="closest", height=360)
    return Chart(f"Value against {key}", traces, layout)


def _risk(keys: list[str], rows: list[Row], money: plots.Money) -> Section:
    """Mean NPV against downside, for the jobs that have `risk_aversion`."""
    charts = []
    for title, prefix, colour in (("Optimized on", "", plots.BLUE), ("Held out", "held_out_", plots.GREEN)):
        if own := [row for row in rows if row.get(f"{prefix}downside_npv") is not None]:
            x, y = (np.array([row[prefix + key] for row in own]) / money.scale for key in ("downside_npv", "npv"))
            labels = [as_text(", ".join(f"{key.rpartition('.')[2]} {row[key]}" for key in keys)) for row in own]
            points = plots.line(title, x, y, colour, mode="markers+text", text=labels, textposition="top center")
            ticks = {"tickformat": ",~r"}
            layout = plots.axes(money.axis("Downside"), money.axis("Mean NPV"), xaxis=ticks, yaxis=ticks)
            charts.append(
                Chart(title, [points | {"cliponaxis": False}], layout | {"hovermode": "closest", "height": 360})
            )
    lead = "The downside is the mean NPV of the worst scenarios. A plan is better the higher and further right it lies."
    return Section("Mean NPV against downside", lead, charts=charts)


def _jobs(keys: list[str], rows: list[Row], money: plots.Money) -> Sheet:
    def cells(row: Row) -> list[str]:
        sums = ("" if row[key] is None else money(row[key]) for key in ("objective", "npv"))
        gap = "" if row["gap"] is None else f"{row['gap']:.2%}"
        return [
            str(row["job"]),
            *(row[key] for key in keys),
            *sums,
            gap,
            f"{row['seconds']:.0f}",
            row["error"] or row["status"],
        ]

    header = ["Job", *keys, "Objective", "NPV", "Gap", "Seconds", ""]
    return Sheet("", header, [cells(row) for row in rows], text_columns=(*range(len(keys) + 1), len(header) - 1))
