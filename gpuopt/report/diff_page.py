"""Two runs side by side: the figures of task=diff, and its page, which needs neither run again."""

from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.blocks.grid import turned
from gpuopt.formats.table import Table
from gpuopt.report import plots
from gpuopt.report.block_changes import CHANGES, KEPT
from gpuopt.report.page import Chart, Section, Sheet, as_text, write_page
from gpuopt.report.sections.pit_view import spacing
from gpuopt.report.side_by_side import side_by_side
from gpuopt.report.stored import StoredRun
from gpuopt.report.waterfall import waterfall
from gpuopt.storage.tables.tonnage import TONNAGE
from gpuopt.support.arrays import Floats, Ints

BLOCKS = "changes.csv"
_COLOURS = (plots.GREY, plots.BLUE, plots.ORANGE, plots.GREEN, plots.RED)  # of CHANGES


def diff_figures(old: StoredRun, new: StoredRun, changes: Any) -> dict[str, Any]:
    """The summary of a diff. `changes` is the table of its blocks."""
    change = changes["change"].combine_chunks().indices.to_numpy()
    tonnes = np.zeros((len(CHANGES), new.spec.periods))
    np.add.at(tonnes, (change, changes["counted_in"].to_numpy() - 1), changes[TONNAGE].to_numpy())

    def of_run(run: StoredRun) -> dict[str, Any]:
        statement = run.statement(run.sets[0])
        figures = {"npv": run.summary["npv"], "objective": run.summary["objective"], "irr": statement.irr}
        return {"folder": str(run.folder), **figures, "payback": statement.payback, "totals": run.totals}

    return {
        "name": new.spec.name,
        "currency": new.spec.report.currency,
        "tonnage": new.spec.tonnage,
        "old": of_run(old),
        "new": of_run(new),
        "waterfall": waterfall(old, new),
        "moved_share": float(np.delete(tonnes, KEPT, axis=0).sum() / tonnes.sum()) if tonnes.any() else 0.0,
        "changes": dict(zip(CHANGES, tonnes.sum(axis=1).tolist(), strict=True)),
        "periods": new.names[1:-1],
        "changes_by_period": dict(zip(CHANGES, tonnes.tolist(), strict=True)),
        "grids": old.summary["grids"] | new.summary["grids"],
    }


def write_diff(folder: Path, summary: dict[str, Any]) -> None:
    old, new = summary["old"], summary["new"]
    money = plots.Money(summary["currency"], max(abs(old["npv"]), abs(new["npv"])))
    plans = side_by_side([("Old", old), ("New", new)], money)
    sections = [_value(summary, money), _tonnes(summary), _maps(folder, summary), plans]
    subtitle = f"What changed from {old['folder']} (old) to {new['folder']} (new)"
    write_page(folder / "report.html", summary["name"] or "Mine plan", subtitle, sections, summary["warnings"])


def _value(summary: dict[str, Any], money: plots.Money) -> Section:
    old, new, steps = summary["old"]["npv"], summary["new"]["npv"], summary["waterfall"]
    names, amounts = ["Old NPV", *(each["name"] for each in steps), "New NPV"], [each["amount"] for each in steps]
    written = [money(old), *(money(each, True) for each in amounts), money(new)]
    trace = {
        "type": "waterfall",
        "orientation": "h",
        "y": list(range(len(names))),
        "x": np.array([old, *amounts, new]) / money.scale,
        "measure": ["absolute", *["relative"] * len(steps), "total"],
        "text": [*map(as_text, written)],
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "text",
        "connector": {"line": {"color": plots.GREY, "width": 1}},
    }
    for kind, colour in (("increasing", plots.GREEN), ("decreasing", plots.RED), ("totals", plots.BLUE)):
        trace[kind] = {"marker": {"color": colour}}
    down = {"autorange": "reversed", "tickvals": trace["y"], "ticktext": [*map(as_text, names)], "showgrid": False}
    layout = plots.axes(money.axis("NPV"), "", yaxis=down | {"zeroline": False}, xaxis={"tickformat": ",~r"})
    layout |= {"height": 90 + 32 * len(names), "hovermode": "closest", "margin": {"l": 8, "r": 80, "t": 8, "b": 8}}
    tiles = [
        ("Old NPV", money(old), ""),
        ("New NPV", money(new), f"{money(new - old, True)}" + (f", or {(new - old) / abs(old):+.1%}" if old else "")),
        ("Moved", f"{summary['moved_share']:.1%}", f"of the {summary['tonnage']} that either plan mines"),
    ]
    note = "Each line of the cash flow is compared on the day on which the later plan begins, at the new discount rate."
    return Section("Value", tiles=tiles, charts=[Chart("Where the NPV went", [trace], layout, "whole", note)])


def _tonnes(summary: dict[str, Any]) -> Section:
    tonnes, periods = np.array([summary["changes_by_period"][name] for name in CHANGES]), summary["periods"]
    shares = tonnes / np.where(tonnes.any(axis=0), tonnes.sum(axis=0), np.nan)
    traces = [
        plots.bars(name.capitalize(), periods, each, own)
        for name, each, own in zip(CHANGES, shares, _COLOURS, strict=True)
    ]
    layout = plots.axes(
        "Period of the new plan", "", xaxis={"type": "category"}, yaxis={"tickformat": ".0%"}, barmode="stack"
    )
    rows = [
        [name, *map(plots.rounded, each), f"{1 - each[KEPT] / each.sum():.1%}"]
        for name, each in (*zip(periods, tonnes.T, strict=True), ("In all", tonnes.sum(axis=1)))
        if each.any()
    ]
    lead = (
        "Rock that is brought forward or added counts in its new period; rock that is put off or dropped, in its old."
    )
    sheet = Sheet(summary["tonnage"], ["Period", *map(str.capitalize, CHANGES), "Moved"], rows)
    return Section("What moved", lead, sheets=[sheet], charts=[Chart("Share of each period", traces, layout, "whole")])


def _maps(folder: Path, summary: dict[str, Any]) -> Section:
    table = Table(folder / BLOCKS, ["mine", *"xyz", "change", "years_later", TONNAGE])
    mines, charts = table.text("mine"), []
    for code, name in enumerate(mines.labels):
        charts += _maps_of(
            name, table.select(np.flatnonzero(mines.codes == code)), summary["grids"].get(name), summary["tonnage"]
        )
    return Section(
        "Where", "Blank is what neither plan mines. A turned grid is drawn along its own axes.", charts=charts
    )


def _maps_of(mine: str, table: Table, grid: dict[str, Any] | None, unit: str) -> list[Chart]:
    points = turned(np.column_stack([table.numbers(axis) for axis in "xyz"]), grid["rotation"] if grid else 0)
    size = np.array(grid["block_size"] if grid else [spacing(axis) for axis in points.T])
    corner = np.array(grid["corner"]) if grid else points.min(axis=0) - size / 2
    cells = np.floor((points - corner) / size).astype(np.int64)
    first, cells = corner + (cells.min(axis=0) + 0.5) * size, cells - cells.min(axis=0)
    change, tonnage = table.choices("change", CHANGES), table.numbers(TONNAGE)
    moved, shift = tonnage * (change != KEPT), table.numbers_or_nan("years_later")

    def summed(values: Floats, up: int, rows: Ints | slice = slice(None)) -> Floats:
        """By x and by the other axis; NaN where there is no block."""
        sums = np.full((cells[:, up].max() + 1, cells[:, 0].max() + 1), np.nan)
        sums[cells[rows, up], cells[rows, 0]] = 0
        np.add.at(sums, (cells[rows, up], cells[rows, 0]), values[rows])
        return sums

    def chart(title: str, z: Floats, up: int, width: str, bar: dict[str, Any], **style: Any) -> Chart:
        places = {"x0": first[0], "dx": size[0], "y0": first[up], "dy": size[up], "z": z, "hoverongaps": False}
        trace = {"type": "heatmap", **places, "colorbar": {"thickness": 12, **bar}, "hoverinfo": "x+y+z", **style}
        axis = {"constrain": "domain", "exponentformat": "none", "showgrid": False, "zeroline": False}
        layout = plots.axes("x", "xyz"[up], xaxis=axis, yaxis=axis | {"scaleanchor": "x"}, hovermode="closest")
        return Chart(f"{mine}: {title}", [trace], layout | {"height": 420 if up == 1 else 300}, width)

    timed = tonnage * np.isfinite(shift)
    later = summed(timed * np.nan_to_num(shift), 1) / np.maximum(summed(timed, 1), 1e-300)
    row = np.bincount(cells[:, 1], moved + 1e-9 * tonnage).argmax()
    cut = np.flatnonzero(cells[:, 1] == row)
    by_change = np.array([summed(tonnage * (change == each), 2, cut) for each in range(len(CHANGES))])
    steps = [[(place + edge) / len(CHANGES), colour] for place, colour in enumerate(_COLOURS) for edge in (0, 1)]
    section = np.where(np.isnan(by_change[0]), np.nan, by_change.argmax(axis=0))
    most, reach = max(np.nanmax(summed(moved, 1)), 1), max(np.nanmax(np.abs(later)), 1)
    to_red, either_way = [[0, "#dfe3e8"], [1, plots.RED]], [[0, plots.BLUE], [0.5, "#dfe3e8"], [1, plots.ORANGE]]
    names = {"tickvals": list(range(len(CHANGES))), "ticktext": CHANGES}
    title = f"section at y = {first[1] + row * size[1]:,.10g}, where most has moved"
    return [
        chart(f"{unit} moved in each column", summed(moved, 1), 1, "half", {}, colorscale=to_red, zmin=0, zmax=most),
        chart("years later, on average", later, 1, "half", {}, colorscale=either_way, zmin=-reach, zmax=reach),
        chart(title, section, 2, "whole", names, colorscale=steps, zmin=-0.5, zmax=len(CHANGES) - 0.5, hoverinfo="x+y"),
    ]
