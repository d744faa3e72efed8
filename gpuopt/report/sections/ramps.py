"""The section on ramps: where they run, how long they are and what they cost."""

from typing import Any

from gpuopt.report import plots
from gpuopt.report.page import Section, Sheet
from gpuopt.report.sections.answer import money_of
from gpuopt.report.sections.pit_view import pushback_views
from gpuopt.report.stored import StoredRun


def ramps(run: StoredRun) -> Section:
    if not run.spec.has_ramps:
        return Section("Ramps")
    mines = {name: figures for name, figures in run.summary["pushbacks"].items() if "ramps" in figures}
    tiles = [
        (
            f"Roads in {name}",
            plots.figure(figures["ramp_length"]),
            f"long in plan, in the model's units; they serve {figures['served']:.1%} of the mined blocks",
        )
        for name, figures in mines.items()
    ]
    if cost := run.summary.get("ramp_cost"):
        money, tonnage = money_of(run), run.spec.tonnage
        remark = (
            f"of NPV, and {money(cost['objective'])} of objective, against the same pushbacks with no room for them"
        )
        tiles.append(("What ramps cost", money(cost["npv"]), remark))
        tiles.append(
            ("Rock added", plots.rounded(cost["rock_added"]), f"{tonnage} that only the plan with ramps mines")
        )
        tiles.append(
            ("Rock left", plots.rounded(cost["rock_left"]), f"{tonnage} that only the plan without them mines")
        )
    views = [each | {"shows_plan": True} for each in pushback_views(run) if "roads" in each]
    lead = "Each pushback has its own roads, from the surface to its benches. Move the slider to see each pit in turn."
    sheets = [_sheet(name, figures) for name, figures in mines.items() if figures["ramps"]]
    return Section("Ramps", lead, tiles, sheets, pits=views, is_sheet_whole=True)


def _sheet(mine: str, figures: dict[str, Any]) -> Sheet:
    hauls, rows = {each["pushback"]: each for each in figures["hauls"]}, []
    for ramp in figures["ramps"]:
        haul = hauls.pop(ramp["pushback"], None)  # on its pushback's first row
        own = [plots.figure(ramp[key]) for key in ("length", "top", "bottom")]
        rows.append([str(ramp["pushback"]), str(ramp["ramp"]), *own])
        rows[-1] += [plots.figure(haul[key]) if haul else "" for key in ("length", "lift")]
    note = "Haul and lift run from a block to the pit's exit, and are means over the pushback's mined tonnage."
    return Sheet(mine, ["Pushback", "Ramp", "Length", "From z", "To z", "Haul", "Lift"], rows, note, (0, 1))
