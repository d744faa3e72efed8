"""The section that reads the policy as cut-off grades."""

from dataclasses import dataclass

import numpy as np

from gpuopt.formats.table import Table
from gpuopt.report import plots
from gpuopt.report.page import Chart, Section, Trace, as_text
from gpuopt.report.sections.operating_rule import LEANEST, cut_off_bands, lowest_grades
from gpuopt.report.sections.profiles import timeline
from gpuopt.report.stored import StoredRun
from gpuopt.storage.tables.rule_ledger import SENT
from gpuopt.support.arrays import Floats, Ints


@dataclass(frozen=True)
class _Rows:
    """Some rows of cut_offs.csv."""

    cluster: Ints
    period: Ints
    destination: Ints
    edges: Floats  # (2, rows)
    amounts: Floats  # (A, rows)

    @classmethod
    def of(cls, run: StoredRun, table: Table) -> "_Rows":
        return cls(
            table.integers("cluster", 0, 2**31),
            table.integers("period", 1, run.spec.periods),
            table.choices("destination", run.spec.destinations),
            np.array([table.numbers_or_nan(edge) for edge in ("from", "to")]),
            np.array([table.numbers(f"total_{name}") for name in run.spec.attributes]),
        )


def cut_offs(run: StoredRun) -> Section:
    spec = run.spec
    totals = [f"total_{name}" for name in spec.attributes]
    table = Table(
        run.folder / "cut_offs.csv", ["mine", "material", "cluster", "period", "destination", "from", "to", *totals]
    )
    mine, material = table.choices("mine", list(spec.mines)), table.choices("material", list(spec.materials))
    has_choice = np.array([len(each.to) > 1 for each in spec.materials.values()])[material]
    adapts, charts = (run.folder / SENT).exists(), []
    if has_choice.any():
        charts = cut_off_bands(run) if adapts else _leanest(run, _Rows.of(run, table))
    for m, k in sorted(set(zip(mine[has_choice].tolist(), material[has_choice].tolist(), strict=True))):
        name = list(spec.materials)[k]
        title = f"{name} of {list(spec.mines)[m]}" if len(spec.mines) > 1 else name
        charts.append(
            _ranges(run, title, name, _Rows.of(run, table.select(np.flatnonzero((mine == m) & (material == k)))))
        )
    lead = "Like blocks form clusters, and the plan gives each a destination in each period, whatever the scenario."
    if adapts:
        lead = "Like blocks form clusters, and their destinations adapt to what each period mines, so a cut-off is a "
        lead += "band from P10 to P90. The bars show where most of each cluster goes."
    lead += " Where the colour changes is a cut-off. A blank means that none of it is mined then."
    return Section("Cut-offs", lead, charts=charts)


def _leanest(run: StoredRun, rows: _Rows) -> list[Chart]:
    spec, colour, charts = run.spec, plots.colours(run.spec.locations), []
    tonnage = rows.amounts[run.tonnage]
    for grade in run.grades[:3]:
        grades, traces = run.grade_of(grade, rows.amounts), []
        for number, name in enumerate(spec.destinations):
            if spec.locations[name].stockpile or not (rows.destination == number).any():
                continue
            own = rows.destination == number
            lowest = lowest_grades(rows.period[own] - 1, grades[own], tonnage[own], spec.periods)
            traces.append(plots.line(name, run.periods, lowest, colour[name], mode="lines+markers"))
        layout = timeline(run, grade.unit, showlegend=True)
        charts.append(
            Chart(f"Lowest {grade.name} sent", traces, layout, "half" if run.grades[1:] else "whole", LEANEST)
        )
    return charts


def _ranges(run: StoredRun, title: str, material: str, rows: _Rows) -> Chart:
    """With one feature the axis is that feature. Otherwise the clusters are ranked by their grades."""
    spec, colour = run.spec, plots.colours(run.spec.locations)
    clusters, place = np.unique(rows.cluster, return_inverse=True)
    totals = np.array([np.bincount(place, amounts) for amounts in rows.amounts], dtype=np.float64)
    grades = np.array([run.grade_of(grade, totals) for grade in run.grades[:3]]).reshape(-1, len(clusters))
    if len(np.unique(edges := rows.edges[np.isfinite(rows.edges)])) > 1:
        margin = np.ptp(edges) / 12  # the first and the last cluster have no outer edge
        floor = max(edges.min() - margin, 0) if edges.min() > 0 else edges.min() - margin
        low = np.nan_to_num(rows.edges[0], nan=floor)
        high = np.nan_to_num(rows.edges[1], nan=edges.max() + margin)
        features = spec.materials[material].cluster_on
        layout = timeline(run, f"A block's {features[0].written if features else next(iter(spec.attributes))}")
    else:
        richness = np.nan_to_num(grades / np.maximum(np.nanmean(np.abs(grades), axis=1, keepdims=True), 1e-300))
        rank = np.argsort(np.argsort(richness.sum(axis=0), kind="stable"))
        low, high = rank[place] - 0.45, rank[place] + 0.45
        labels = [
            ", ".join(f"{g:.3g}" for g in each) or f"cluster {n}" for n, each in zip(clusters, grades.T, strict=True)
        ]
        ticks = {"tickvals": rank, "ticktext": labels, "showgrid": False, "zeroline": False}
        layout = timeline(run, ", ".join(grade.name for grade in run.grades[:3]), yaxis=ticks)
    traces: list[Trace] = []
    for number in np.unique(rows.destination):
        own, name = np.flatnonzero(rows.destination == number), spec.destinations[number]
        hover = [
            "<br>".join(
                as_text(text)
                for text in (
                    f"Cluster {rows.cluster[row]} to {name}",
                    f"{spec.tonnage}: {plots.figure(rows.amounts[run.tonnage, row])}",
                    *(f"{g.name}: {v:.3g} {g.unit}" for g, v in zip(run.grades, grades[:, place[row]], strict=False)),
                )
            )
            for row in own
        ]
        shape = {"base": low[own], "width": 0.9, "hovertext": hover, "hoverinfo": "text"}
        traces.append(plots.bars(name, run.dates[rows.period[own]], (high - low)[own], colour[name], **shape))
    return Chart(title, traces, layout | {"barmode": "overlay", "hovermode": "closest", "showlegend": True})
