"""The deterministic design against the stochastic one, on the same held-out scenarios: the paper's section 5.2."""

from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.plans.risk import CONVENTION, exceedances, interval_of_mean
from gpuopt.report import plots
from gpuopt.report.page import Chart, Section, Sheet, write_page
from gpuopt.report.sections.answer import money_of
from gpuopt.report.sections.profiles import quantity_timeline
from gpuopt.report.stored import StoredRun
from gpuopt.report.time_axis import on_the_calendar
from gpuopt.support.arrays import Floats

DESIGNS = ("deterministic", "stochastic")
_COLOURS = (plots.ORANGE, plots.BLUE)
_STRETCH = 10  # periods that count as early, and as late


def factors_of(figures: dict[str, Any]) -> list[list[int]]:
    """From a summary: each mine's realization, and the price path, in each scenario."""
    return [*figures["scenarios"].values(), *filter(None, [figures["paths"]])]


def comparison_figures(folder: Path) -> dict[str, Any]:
    """The summary of the two runs in a folder. A difference is the stochastic design's figure less the deterministic
    one's, scenario by scenario."""
    runs = [StoredRun(folder / design) for design in DESIGNS]
    plain, robust = (run.tested for run in runs)
    summary: dict[str, Any] = {"held_out_scenarios": len(plain.npv)}
    for design, run in zip(DESIGNS, runs, strict=True):
        summary[design] = {key: run.tested.figures[key] for key in ("objective", "npv", "penalty")}
        summary[design] |= {f"own_{key}": run.summary[key] for key in ("objective", "npv", "gap", "seconds")}
    for key, base, gains in (
        ("npv", plain.npv, robust.npv - plain.npv),
        ("objective", plain.objective, robust.objective - plain.objective),
    ):
        interval = interval_of_mean(gains, factors_of(plain.figures))
        share = interval.mean / abs(base.mean()) if base.mean() else None
        summary[f"{key}_difference"] = {**interval._asdict(), "share": share, "wins": int((gains > 0).sum())}
    stretch = max(min(_STRETCH, runs[1].spec.periods // 2), 1)

    def band(values: Floats) -> dict[str, float]:
        p10, _, p90 = exceedances(values)
        width = np.where(np.isclose(p10, p90, rtol=1e-12, atol=0), 0, p10 - p90)  # the rule fills a limit exactly
        return {"early": float(width[:stretch].mean()), "late": float(width[-stretch:].mean())}

    limited = dict.fromkeys(limit.quantity for limit in runs[1].model.limits)
    bands = {
        name: {design: band(run.tested.quantities[name]["value"]) for design, run in zip(DESIGNS, runs, strict=True)}
        for name in limited
    }
    own_bands = {name: band(runs[1].sets[0].quantities[name]["value"]) for name in limited}
    return summary | {"band_periods": stretch, "bands": bands, "own_bands": own_bands}


def write_comparison(folder: Path, summary: dict[str, Any]) -> None:
    """Write the report of a comparison."""
    runs = [StoredRun(folder / design) for design in DESIGNS]
    subtitle = f"The deterministic design against the stochastic one, on {len(runs[1].tested.npv)} held-out scenarios"
    sections = on_the_calendar(runs[1], [_value(runs, summary), _profiles(runs, summary)])
    write_page(
        folder / "report.html", runs[1].spec.name or "Mine plan", subtitle, sections, summary.get("warnings", ())
    )


def _value(runs: list[StoredRun], summary: dict[str, Any]) -> Section:
    money, tiles = money_of(runs[1]), []
    for key, name in (("npv", "NPV"), ("objective", "objective")):
        gain = summary[f"{key}_difference"]
        share = "" if gain["share"] is None else f" ({gain['share']:+.1%})"
        remark = f"ahead in {gain['wins']} of {summary['held_out_scenarios']} scenarios"
        if gain["low"] is not None:
            remark = f"95% interval {money(gain['low'], True)} to {money(gain['high'], True)}; {remark}"
        tiles.append((f"Stochastic design's gain in {name}", money(gain["mean"], True) + share, remark))
    names = {"npv": "NPV, held out", "penalty": "Penalties, held out", "objective": "Objective, held out"}
    rows = [[name, *(money(summary[design][key]) for design in DESIGNS)] for key, name in names.items()]
    rows.append(["NPV that it promised", *(money(summary[design]["own_npv"]) for design in DESIGNS)])
    gaps = (summary[design]["own_gap"] for design in DESIGNS)
    rows.append(["Proved gap, on its own problem", *("none" if gap is None else f"{gap:.2%}" for gap in gaps)])
    for index, option in enumerate(runs[1].spec.capex):
        rows.append([f"{option} bought", *(str(run.purchases[index].sum()) for run in runs)])
    for design, run in zip(DESIGNS, runs, strict=True):
        for breach in run.tested.figures["broken_hard_limits"]:
            cells = [f"{breach['share_of_scenarios']:.0%} of scenarios" if each == design else "" for each in DESIGNS]
            rows.append([f"Breaks the hard {breach['side']} of {run.label(breach['quantity'])}", *cells])
    curves = [
        plots.exceedance_curve(design.capitalize(), run.tested.npv / money.scale, colour)
        for design, run, colour in zip(DESIGNS, runs, _COLOURS, strict=True)
    ]
    lead = (
        "The deterministic design was planned on one estimated model, and the stochastic design on many realizations, "
        "with the same solver and budget. Each has its own report in the folder of its name."
    )
    sheet = Sheet("Discounted means", ["", *map(str.capitalize, DESIGNS)], rows, "The objective is NPV less penalties.")
    return Section(
        "Value", lead, tiles, [sheet], [Chart("Distribution of the NPV", curves, plots.exceedance_axes(money))]
    )


def _profiles(runs: list[StoredRun], summary: dict[str, Any]) -> Section:
    """The paper's figure 6."""
    base, charts, rows = runs[1], [], []
    for name, bands in summary["bands"].items():
        unit, pair = base.spec.quantities[name].unit, []
        for run, colour in zip(runs, _COLOURS, strict=True):
            quantity = run.tested.quantities[name]
            pair.append(plots.fan(base.periods, quantity["value"], colour) + plots.limit_lines(base.periods, quantity))
        if name in runs[0].sets[0].quantities:
            promised = runs[0].sets[0].quantities[name]["value"][:, 0]
            pair[0].append(plots.line("On the estimate", base.periods, promised, plots.INK, "dash", 1.2))
        drawn = np.concatenate([trace["y"] for traces in pair for trace in traces])
        low, high = np.nanmin(drawn), np.nanmax(drawn)
        margin = 0.04 * (high - low) or 1
        layout = quantity_timeline(base, name, yaxis={"range": [low - margin, high + margin]})
        charts += [Chart(f"{base.label(name)}: {d}", traces, layout) for d, traces in zip(DESIGNS, pair, strict=True)]
        columns = [*(bands[design] for design in DESIGNS), summary["own_bands"][name]]
        widths = (plots.figure(column[when]) for when in ("early", "late") for column in columns)
        rows.append([f"{base.label(name)} ({unit})" if unit else base.label(name), *widths])
    stretch = f"{summary['band_periods']} {base.period_name.lower()}s"
    header = ["", *(f"{when} {stretch}, {design}" for when in ("First", "Last") for design in (*DESIGNS, "as fitted"))]
    note = "Narrower is steadier. As fitted is the stochastic design on the scenarios that it was optimized on."
    sheets = [Sheet("Mean width from P10 to P90", header, rows, note)] * bool(rows)
    return Section("Risk profiles", f"On the held-out scenarios. {CONVENTION}", [], sheets, charts)
