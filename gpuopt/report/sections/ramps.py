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
    mines = {name: figures for name, figures in run.summary["pushbacks"].items() if figures.get("by_pushback")}
    tiles = [tile for name, figures in mines.items() for tile in _tiles(run, name, figures)]
    if cost := run.summary.get("ramp_cost"):
        money = money_of(run)
        remark = f"of NPV, and {money(cost['objective'])} of objective, against these pushbacks with no room for roads"
        tiles.append(("What ramps cost", money(cost["npv"]), remark))
    views = [each | {"shows_plan": True} for each in pushback_views(run) if "roads" in each]
    lead = "Each pushback has its own roads, from the surface to its benches. Move the slider to see each pit in turn."
    sheets = [_sheet(run, name, figures) for name, figures in mines.items()]
    return Section("Ramps", lead, tiles, sheets, pits=views, is_sheet_whole=True)


def _tiles(run: StoredRun, mine: str, figures: dict[str, Any]) -> list[tuple[str, str, str]]:
    last = figures["by_pushback"][-1]
    share = f"{last['rock_added'] / (last['pit_tonnage'] or 1):.1%}"
    served = f"long in plan, in the model's units; they serve {figures['served']:.1%} of the mined blocks"
    added = f"{run.spec.tonnage}, or {share} of its last pit, against a pit with the same floor and no roads"
    return [
        (f"Roads in {mine}", plots.figure(figures["ramp_length"]), served),
        (f"Rock added to {mine}", plots.rounded(last["rock_added"]), added),
    ]


def _sheet(run: StoredRun, mine: str, figures: dict[str, Any]) -> Sheet:
    rows = []
    for own in figures["by_pushback"]:
        lines = [each for each in figures["ramps"] if each["pushback"] == own["pushback"]]
        span = (
            f"{max(each['top'] for each in lines):,.0f} to {min(each['bottom'] for each in lines):,.0f}"
            if lines
            else ""
        )
        lengths = " + ".join(plots.figure(each["length"]) for each in lines)
        others = (plots.rounded(own[key]) for key in ("haul_length", "haul_lift", "rock_added", "rock_left"))
        rows.append([str(own["pushback"]), lengths, span, *others])
    rock = [f"Rock {what}, {run.spec.tonnage}" for what in ("added", "left")]
    note = (
        "Haul and lift run from a block to the pit's exit, and are means over the pushback's tonnage. The rock is that "
        "of the whole pit so far: with no roads it could be that much smaller for the same floor, or else that much "
        "larger for the same crest."
    )
    return Sheet(mine, ["Pushback", "Its ramps' lengths", "Their z", "Haul", "Lift", *rock], rows, note, (0, 1, 2))
