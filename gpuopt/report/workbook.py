"""summary.xlsx: the plan's figures by period, and by bench in each pushback."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.plans.risk import CONVENTION, EXCEEDANCES, exceedances
from gpuopt.plans.valued import HELD_OUT
from gpuopt.report.misses import misses
from gpuopt.report.plots import median_of_known
from gpuopt.report.sections.alternatives import name_of, verdict
from gpuopt.report.sections.cash_flow import discounted_so_far, return_spreads, statement_lines
from gpuopt.report.sections.pushbacks import read_benches, yield_headings, yields
from gpuopt.report.sections.reserves import ReserveRows
from gpuopt.report.stored import Outcomes, StoredRun
from gpuopt.report.workbook_board import period_cells, write_board
from gpuopt.storage.tables.reserves import RESERVE_TOTALS, RESERVES
from gpuopt.support.arrays import Floats
from gpuopt.support.files import as_unicode, replacing, writing

Columns = list[tuple[str, Any]]  # a heading, and values for the periods 1..T or 0..T


def write_workbook(run: StoredRun, path: Path) -> None:
    import xlsxwriter

    # A user's text stays text. In memory, since the library would leave its files open on a full disk.
    options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    with xlsxwriter.Workbook(content := io.BytesIO(), options) as book:
        write_board(book, run)
        _write_sheet(book, "Summary", _summary(run))
        for each in run.sets:
            sheets = {"Cash flow": _cash, "Quantities": _quantities, "Destinations": _destinations}
            for name, columns in sheets.items():
                _write_sheet(book, name + ", held out" * (each.name == HELD_OUT), _by_period(run, columns(run, each)))
            _write_sheet(book, "Statement" + ", held out" * (each.name == HELD_OUT), _statement(run, each))
        if run.summary.get("alternatives"):
            _write_sheet(book, "Alternatives", _alternatives(run))
        if run.spec.capex:
            _write_sheet(book, "Fleet", _by_period(run, _fleet(run)))
        for name, file in (("Reserve totals", RESERVE_TOTALS), ("Reserves", RESERVES)):
            if (run.folder / file).exists():
                _write_sheet(book, name, _reserves(ReserveRows(run, file)))
        if run.spec.has_pushbacks:
            _write_sheet(book, "Benches", _benches(run))
    with writing(path.parent), replacing(path) as draft:
        draft.write_bytes(content.getvalue())


def _summary(run: StoredRun) -> list[list[Any]]:
    rows: list[list[Any]] = [[run.spec.name, *(each.title for each in run.sets)]]
    for name, key in (("Objective", "objective"), ("NPV", "npv"), ("Penalties", "penalty")):
        rows.append([name, *(each.figures[key] for each in run.sets)])
    rows += [[f"NPV {name}", *(exceedances(e.npv)[at] for e in run.sets)] for at, name in enumerate(EXCEEDANCES)]
    statements = [run.statement(each) for each in run.sets]
    returns = {"IRR": [each.irr for each in statements], "Payback in years": [each.payback for each in statements]}
    for (name, of_mean), *spreads in zip(returns.items(), *map(return_spreads, statements), strict=True):
        rows += [[name, *of_mean], *([f"{name} {p}", *each] for p, *each in zip(EXCEEDANCES, *spreads, strict=True))]
    rows += [["Bound", run.summary["bound"]], ["Gap", run.summary["gap"]]]
    for key in ("free_objective", "design_bound", "design_gap") if run.spec.has_pushbacks else ():
        rows.append([key.replace("_", " ").capitalize(), run.summary.get(key)])
    return [*rows, [], [CONVENTION], *([f"Warning: {as_unicode(each)}"] for each in run.summary.get("warnings", ()))]


def _spread(name: str, values: Floats) -> Columns:
    if values.shape[1] == 1:
        return [(name, values[:, 0])]
    percentiles = zip(EXCEEDANCES, exceedances(values), strict=True)
    return [(f"{name}, mean", values.mean(axis=1)), *((f"{name}, {p}", each) for p, each in percentiles)]


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _cash(run: StoredRun, outcomes: Outcomes) -> Columns:
    net = np.pad(outcomes.total("cash"), ((1, 0), (0, 0))) - run.spending.sum(axis=0)[:, None]
    priced = [term.quantity for term in run.model.priced_terms]
    return [
        *((run.label(name), outcomes.quantities[name]["cash"].mean(axis=1)) for name in priced),
        ("Purchases", -run.spending.sum(axis=0)),
        *_spread("Net cash flow", net),
        *_spread("Discounted so far", discounted_so_far(run, outcomes)),
        ("Discounted penalties", outcomes.total("discounted_penalty").mean(axis=1)),
    ]


def _statement(run: StoredRun, outcomes: Outcomes) -> list[list[Any]]:
    """The lines run down and the periods across: first the means, and then each percentile."""
    statement = run.statement(outcomes)
    lines = [(name, np.vstack([each.sum(axis=0), each])) for name, each in statement_lines(run, statement)]
    rows = [["Not discounted", "In all", *period_cells(run)[: len(statement.years)]]]
    rows += [[name, *each.mean(axis=1)] for name, each in lines]
    for place, percentile in enumerate(EXCEEDANCES if len(outcomes.npv) > 1 else ()):
        rows += [[], *([f"{name}, {percentile}", *exceedances(each)[place]] for name, each in lines)]
    return rows


def _alternatives(run: StoredRun) -> list[list[Any]]:
    objective = run.summary["objective"]
    return [
        ["Group", "Option", "Objective of its best plan", "Its bound", "Verdict"],
        *(
            [e["group"], name_of(e), e["objective"], e["bound"], verdict(e, objective)]
            for e in run.summary["alternatives"]
        ),
    ]


def _quantities(run: StoredRun, outcomes: Outcomes) -> Columns:
    columns, found = [], misses(run, outcomes)
    for name, quantity in outcomes.quantities.items():
        label = _with_unit(run.label(name), run.spec.quantities[name].unit)
        columns += _spread(label, quantity["value"])
        for side in ("min", "max"):
            columns += [(f"{label}, {side}", median_of_known(quantity[side]))] * bool(np.isfinite(quantity[side]).any())
        columns += [(f"{miss.name} (chance)", miss.chance) for miss in found if miss.quantity == name]
    return columns


def _destinations(run: StoredRun, outcomes: Outcomes) -> Columns:
    columns: Columns = []
    for name in run.spec.locations:
        mean = outcomes.arriving(name).mean(axis=2)
        columns.append((f"{name}: {run.spec.tonnage} arriving", mean[run.tonnage]))
        columns += [(f"{name}: {_with_unit(each.name, each.unit)}", run.grade_of(each, mean)) for each in run.grades]
        if name in outcomes.stocks:
            columns.append((f"{name}: closing stock", outcomes.stocks[name][run.tonnage].mean(axis=1)))
    return columns


def _fleet(run: StoredRun) -> Columns:
    options = zip(run.spec.capex, run.purchases, run.in_service, strict=True)
    return [
        each
        for name, bought, serving in options
        for each in ((f"{name} bought", bought), (f"{name} in service", serving))
    ]


def _benches(run: StoredRun) -> list[list[Any]]:
    rows, mines = read_benches(run), list(run.spec.mines)
    names, figures = period_cells(run), yields(run, rows.ore, rows.waste).tolist()
    lines = zip(rows.mine, rows.pushback, rows.bench, rows.period, figures, strict=True)
    heading = ["Mine", "Pushback", "Bench floor", run.period_name, *yield_headings(run)]
    return [
        heading,
        *([mines[mine], number, floor, names[period], *each] for mine, number, floor, period, each in lines),
    ]


def _reserves(rows: ReserveRows) -> list[list[Any]]:
    figures = [f"{each}, {which}" for each in rows.headings.values() for which in ("mean", "P90", "P10")]
    keys = zip(*(each.tolist() for each in rows.keys.values()), strict=True)
    lines = [[*own, *each.ravel().tolist()] for own, each in zip(keys, rows.figures, strict=True)]
    return [[*map(str.capitalize, rows.keys), *figures], *lines]


def _by_period(run: StoredRun, columns: Columns) -> list[list[Any]]:
    dates = max(len(values) for _, values in columns)
    columns = columns if run.calendar.is_yearly else [("Length in years", run.calendar.length[1:]), *columns]
    table = np.transpose([np.r_[np.nan, values][-dates:] for _, values in columns]).tolist()
    rows = [[name, *each] for name, each in zip(period_cells(run)[-dates - 1 : -1], table, strict=True)]
    return [[run.period_name, *(heading for heading, _ in columns)], *rows]


def _write_sheet(book: Any, name: str, rows: list[list[Any]]) -> None:
    sheet = book.add_worksheet(name)
    heading = book.add_format({"bold": True, "text_wrap": True, "valign": "top", "bottom": 1})
    whole, fine = (book.add_format({"num_format": form}) for form in ("#,##0", "0.0###"))
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if isinstance(cell, str):
                sheet.write_string(row, column, cell, None if row else heading)
            elif cell is not None and np.isfinite(cell):
                form = whole if abs(cell) >= 100 or cell == round(cell) else fine
                sheet.write_number(row, column, cell, form if row else heading)
    sheet.set_column(0, max(len(rows[0]) - 1, 1), 24 if name == "Summary" else 15)
    if name.startswith("Statement"):
        sheet.set_column(0, 0, 36)
    sheet.set_row(0, 48)
    sheet.freeze_panes(1, 1)
