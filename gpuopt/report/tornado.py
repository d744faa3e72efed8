"""The page of task=sensitivity: the tornado, and the prices at which the plan breaks even."""

from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.report import plots
from gpuopt.report.page import Chart, Section, Sheet, as_text, write_page

SIDES, WAYS = ("low", "high"), {"held": "held", "planned_again": "planned again"}
_COLOURS = {"low": plots.ORANGE, "high": plots.BLUE}


def by_swing(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """The inputs, with the one that moves the objective most first."""

    def swing(each: dict[str, Any]) -> float:
        found = [each[side][way] for side in SIDES for way in WAYS]
        return float(np.ptp([own["objective"] for own in (summary["base"], *found) if own]))

    return sorted(summary["inputs"], key=swing, reverse=True)


def write_tornado(folder: Path, summary: dict[str, Any]) -> None:
    money, inputs = plots.Money(summary["currency"], summary["base"]["npv"]), by_swing(summary)
    tiles = [("NPV", money(summary["base"]["npv"]), f"less penalties, {money(summary['base']['objective'])}")]
    tiles += [(f"Break-even {each['label']}", *_break_even(each)) for each in inputs if "break_even" in each]
    lead = (
        "Each input is moved alone. Held, the plan keeps its schedule, destinations and purchases. Planned again, it "
        "is searched from there, and so may also gain what the first search missed."
    )
    rows = [_row(each, side, money) for each in inputs for side in SIDES]
    header = [
        "",
        "Change",
        "NPV, held",
        "NPV, planned again",
        "Objective, held",
        "Objective, planned again",
        "Gain",
        "Run",
    ]
    note = "The objective is the NPV less penalties, and the gain is in that. A plan that breaks a rule cannot be held."
    sections = [
        Section("Tornado", lead, tiles, charts=[_tornado(inputs, summary["base"]["objective"], money)]),
        Section("Cases", sheets=[Sheet("", header, rows, note, (0, 7))]),
    ]
    subtitle = f"The sensitivity of the plan in {summary['plan']}"
    write_page(folder / "report.html", summary["name"] or "Mine plan", subtitle, sections, summary["warnings"])


def _break_even(each: dict[str, Any]) -> tuple[str, str]:
    if not (found := each["break_even"]):
        return "none", "this price alone cannot bring the held plan's NPV to 0"
    change = f"{found['factor'] - 1:+.1%}".replace("-", "\N{MINUS SIGN}")
    if found["value"] is None:
        return change, "in every period brings the held plan's NPV to 0"
    return plots.figure(found["value"]), f"{change} on {plots.figure(each['value'])}; the held plan's NPV is then 0"


def _row(each: dict[str, Any], side: str, money: plots.Money) -> list[str]:
    case = each[side]
    held, again = case["held"], case["planned_again"]
    sums = [money(own and own[key]) for key in ("npv", "objective") for own in (held, again)]
    gain = money(again["objective"] - held["objective"], True) if held and again else ""
    return [each["label"], f"{100 * (case['factor'] - 1):+.4g}%", *sums, gain, case["folder"] or ""]


def _tornado(inputs: list[dict[str, Any]], base: float, money: plots.Money) -> Chart:
    """Each input has two bars: above as held, and below as planned again."""
    traces, places = [], np.arange(len(inputs))
    for side in SIDES:
        for offset, (way, words) in zip((-0.19, 0.19), WAYS.items(), strict=True):
            gains = np.array([own["objective"] - base if (own := each[side][way]) else np.nan for each in inputs])
            colour = plots.faded(_COLOURS[side], 0.45 if way == "held" else 1)
            text = [as_text(money(each, True)) if np.isfinite(each) else "" for each in gains]
            style = {
                "orientation": "h",
                "base": base / money.scale,
                "width": 0.36,
                "text": text,
                "hoverinfo": "name+text",
            }
            style |= {"textposition": "outside", "cliponaxis": False, "constraintext": "none", "textfont": {"size": 11}}
            traces.append(
                plots.bars(f"{side.capitalize()}, {words}", gains / money.scale, places + offset, colour, **style)
            )
    labels = [as_text(f"{each['label']} \N{PLUS-MINUS SIGN}{100 * each['change']:.4g}%") for each in inputs]
    down = {
        "range": [len(inputs) - 0.5, -0.5],
        "tickvals": places,
        "ticktext": labels,
        "showgrid": False,
        "zeroline": False,
    }
    ends = base / money.scale + np.array(
        [each(np.nan_to_num([t["x"] for t in traces]), initial=0) for each in (np.min, np.max)]
    )
    along = {"tickformat": ",~r", "range": ends + 0.1 * (np.ptp(ends) or 1) * np.array([-1, 1]), "showgrid": True}
    layout = plots.axes(money.axis("NPV less penalties"), "", xaxis=along, yaxis=down, barmode="overlay")
    return Chart("", traces, layout | {"hovermode": "closest", "height": 110 + 58 * len(inputs)}, "whole")
