"""What the operating rule does from scenario to scenario: its cut-offs, and what it takes stock and limits to be
worth."""

import numpy as np

from gpuopt.formats.table import Table
from gpuopt.plans.valued import SETS
from gpuopt.report import plots
from gpuopt.report.page import Chart, Section, Trace
from gpuopt.report.sections.profiles import timeline
from gpuopt.report.stored import StoredRun
from gpuopt.storage.tables.ledger import stockpiles
from gpuopt.storage.tables.rule_ledger import SENT, WORTH
from gpuopt.support.arrays import Floats, Ints

_TRIFLE = 0.02  # of what a destination gets in a period; so little does not set its cut-off
LEANEST = f"The mean of the leanest cluster that is sent straight there, leaving out the leanest {_TRIFLE:.0%}."
_KINDS = ("stock", "max", "min")


def lowest_grades(group: Ints, grades: Floats, tonnage: Floats, groups: int) -> Floats:
    """(groups,): the grade of each group's leanest row, leaving out a trifle of its tonnage. NaN where it has none."""
    order = np.lexsort((grades, group))
    group, totals = group[order], np.bincount(group, tonnage, groups)
    is_beyond = tonnage[order].cumsum() - (totals.cumsum() - totals)[group] > _TRIFLE * totals[group]
    found, first = np.unique(group[is_beyond], return_index=True)
    lowest = np.full(groups, np.nan)
    lowest[found] = grades[order][is_beyond][first]
    return lowest


def cut_off_bands(run: StoredRun) -> list[Chart]:
    """For each destination but the stockpiles, the lowest grade that it takes from the materials that have a choice."""
    spec, colour, charts = run.spec, plots.colours(run.spec.locations), []
    totals = [f"total_{name}" for name in spec.attributes]
    table = Table(run.folder / SENT, ["set", "scenario", "period", "material", "destination", *totals])
    has_choice = np.array([len(each.to) > 1 for each in spec.materials.values()])
    table = table.select(np.flatnonzero(has_choice[table.choices("material", list(spec.materials))]))
    amounts, (cells, shape) = np.array([table.numbers(name) for name in totals]), _cells(run, table)
    shape = (len(spec.destinations), *shape)
    group = np.ravel_multi_index((table.choices("destination", spec.destinations), *cells), shape)
    for grade in run.grades[:3]:
        lowest = lowest_grades(group, run.grade_of(grade, amounts), amounts[run.tonnage], int(np.prod(shape)))
        for name, values in zip(spec.destinations, lowest.reshape(shape), strict=True):
            if not spec.locations[name].stockpile and np.isfinite(values).any():
                layout = timeline(run, grade.unit, yaxis={"rangemode": "tozero"})
                charts.append(
                    Chart(f"Lowest {grade.name} sent to {name}", _fans(run, values, colour[name]), layout, note=LEANEST)
                )
    return charts


def worth(run: StoredRun) -> Section:
    if not (run.folder / WORTH).exists():
        return Section("Worth")
    spec, colour, charts = run.spec, plots.colours(run.spec.locations), []
    table, names = (
        Table(run.folder / WORTH, ["set", "scenario", "period", "name", "kind", "worth"]),
        [*spec.quantities, *stockpiles(spec)],
    )
    cells, shape = _cells(run, table)
    values = np.full((len(_KINDS), len(names), *shape), np.nan)
    values[table.choices("kind", _KINDS), table.choices("name", names), *cells] = table.numbers_or_nan("worth")
    by_kind = {kind: dict(zip(names, each, strict=True)) for kind, each in zip(_KINDS, values, strict=True)}

    def add(title: str, each: Floats, unit: str, its_colour: str) -> None:
        if np.nan_to_num(each).any():
            layout = timeline(run, f"{spec.report.currency or 'Money'} / {unit}", yaxis={"rangemode": "tozero"})
            charts.append(Chart(title, _fans(run, each, its_colour), layout, "third"))

    for name, quantity in spec.quantities.items():
        for kind, change in (("max", "a higher upper limit"), ("min", "a lower floor")):
            add(f"{run.label(name)}: {change}", by_kind[kind][name], quantity.unit or "unit", plots.BLUE)
    for name in stockpiles(spec):
        add(f"Stock in {name}", by_kind["stock"][name], spec.tonnage, colour[name])
    lead = (
        "What one more unit is worth to the rule, in each period's own money. A limit's worth is that of the best use "
        "that the period has for it with the schedule as it is; where the limit is missed, it is the cost of missing "
        "it. Stock is valued at the rule's prices."
    )
    return Section("Worth", lead, charts=charts)


def _cells(run: StoredRun, table: Table) -> tuple[tuple[Ints, ...], tuple[int, ...]]:
    """Each row's set, period and scenario, and how many there may be of each."""
    shape = len(run.sets), run.spec.periods, max(len(each.npv) for each in run.sets)
    places = table.integers("period", 1, shape[1]) - 1, table.integers("scenario", 1, shape[2]) - 1
    return (table.choices("set", SETS[: shape[0]]), *places), shape


def _fans(run: StoredRun, values: Floats, colour: str) -> list[Trace]:
    """`values` is (sets, T, most scenarios)."""
    by_set = zip(run.sets, values, strict=True)
    return [t for each, own in by_set for t in plots.fan(run.periods, own[:, : len(each.npv)], colour, set=each.name)]
