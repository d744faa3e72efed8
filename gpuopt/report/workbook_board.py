"""The workbook's first two sheets: the figures for the board with their charts, and the NPV as live formulas."""

from typing import Any

import numpy as np

from gpuopt.plans.risk import exceedances
from gpuopt.report import plots
from gpuopt.report.sections.cash_flow import FREE_CASH_FLOW, cash_lines
from gpuopt.report.sections.reserves import NO_CODE
from gpuopt.report.stored import StoredRun

_BOARD, _LIVE = "Board", "Live NPV"
_RATE = f"{_BOARD}!$B$3"
_WHOLE, _FINE, _SHARE = "#,##0", "#,##0.00", "0.0%"


def period_cells(run: StoredRun) -> list[Any]:
    """The names of the periods 0..T + 1, as numbers where they are."""
    return [*map(int, run.names)] if run.calendar.is_yearly else [*run.names]


def write_board(book: Any, run: StoredRun) -> None:
    board, live = book.add_worksheet(_BOARD), _LiveSheet(book, run)
    bold, title = (
        book.add_format({"bold": True, "num_format": _WHOLE}),
        book.add_format({"bold": True, "font_size": 15}),
    )
    board.write_string(0, 0, run.spec.name or "Mine plan", title)
    board.write_string(1, 0, "NPV" + " after tax" * bool(run.spec.tax), bold)
    board.write_formula(1, 1, f"=SUM({live.cells('Discounted')})", bold, run.summary["npv"])
    figures = _figures(run)
    for row, (name, value, form) in enumerate(figures, 2):
        board.write_string(row, 0, name)
        board.write(row, 1, "none" if value is None else value, book.add_format({"num_format": form, "align": "right"}))
    notes = [
        f"The NPV is a formula over the sheet {_LIVE}, at this discount rate. The other figures are the plan's.",
        NO_CODE,
    ]
    if count := len(run.summary.get("warnings", ())):
        notes.append(f"The run has {count} warning{'s' * (count > 1)}: see the sheet Summary.")
    for row, note in enumerate(notes, len(figures) + 3):
        board.write_string(row, 0, note, book.add_format({"font_color": "#5b6673", "font_size": 9}))
    top = len(figures) + len(notes) + 4
    board.insert_chart(
        top, 0, live.chart("Rock mined per year", "column", {"Ore per year": plots.BLUE, "Waste per year": plots.GREY})
    )
    board.insert_chart(
        top + 15, 0, live.chart("Cash so far", "line", {"Cash so far": plots.GREEN, "Discounted so far": plots.BLUE})
    )
    board.set_column(0, 0, 52)
    board.set_column(1, 1, 36)
    board.hide_gridlines(2)
    board.set_paper(9)  # A4
    board.fit_to_pages(1, 1)


def _figures(run: StoredRun) -> list[tuple[str, Any, str]]:
    own, totals, tonnage = run.sets[0], run.totals, run.spec.tonnage
    statement, (high, _, low) = run.statement(own), exceedances(own.npv)
    spread = [("NPV that 90% of the scenarios exceed", low, _WHOLE), ("NPV that 10% exceed", high, _WHOLE)]
    figures = [
        ("Discount rate", run.spec.discount_rate, "0.0#%"),
        *spread * (len(own.npv) > 1),
        ("Capital", totals["capital"], _WHOLE),
        ("IRR", statement.irr, _SHARE),
        ("Payback in years", statement.payback, "0.0"),
        ("Life in years", totals["life"], "General"),
        (f"Mined, {tonnage}", totals["mined"], _WHOLE),
        (f"Ore, {tonnage}", totals["ore"], _WHOLE),
        ("Strip ratio", totals["strip_ratio"], _FINE),
        (f"Operating cost over the ore's {tonnage}", totals["cost_per_tonne_of_ore"], _FINE),
    ]
    for each in totals["products"].values():
        figures.append((each["label"] + f" ({each['unit']})" * bool(each["unit"]), each["amount"], _WHOLE))
        figures.append((f"{each['label']}: operating cost per {each['unit'] or 'unit'}", each["cost_per_unit"], _FINE))
    return figures


class _LiveSheet:
    """A row for each date. The mean cash of each line is a number, and all that follows from those is a formula."""

    def __init__(self, book: Any, run: StoredRun) -> None:
        from xlsxwriter.utility import xl_col_to_name

        self._book, self._sheet, self._letter = book, book.add_worksheet(_LIVE), xl_col_to_name
        self._columns, self._count = dict[str, int](), 0
        statement, calendar = run.statement(run.sets[0]), run.calendar
        self._dates, cash = len(statement.years), statement.cash.mean(axis=1)
        factor, lines = (1 + run.spec.discount_rate) ** -statement.years, cash_lines(run, statement)
        self._add(run.period_name, period_cells(run)[: self._dates], "General")
        self._add("Years", statement.years.tolist(), "General")
        for name, values in lines:
            self._add(name, values.mean(axis=1).tolist())
        total = self._add(FREE_CASH_FLOW, cash, formula=f"=SUM(C#:{self._letter(len(lines) + 1)}#)" if lines else "=0")
        discount = self._add("Discount factor", factor, "0.0000", f"=(1+{_RATE})^(-B#)")
        discounted = self._add("Discounted", cash * factor, formula=f"={total}#*{discount}#")
        self._add("Cash so far", cash.cumsum(), formula=f"=SUM({total}$2:{total}#)")
        self._add("Discounted so far", (cash * factor).cumsum(), formula=f"=SUM({discounted}$2:{discounted}#)")
        ore, mined = (np.array(run.totals[key]) / calendar.length[1:] for key in ("ore_by_period", "mined_by_period"))
        for name, values in (("Ore per year", ore), ("Waste per year", mined - ore)):
            self._add(name, np.pad(values, 1)[: self._dates].tolist())
        self._sheet.set_column(0, self._count - 1, 16)
        self._sheet.set_row(0, 48)
        self._sheet.freeze_panes(1, 1)

    def cells(self, heading: str) -> str:
        letter = self._letter(self._columns[heading])
        return f"'{_LIVE}'!${letter}$2:${letter}${self._dates + 1}"

    def chart(self, title: str, kind: str, colours: dict[str, str]) -> Any:
        chart = self._book.add_chart({"type": kind} | ({"subtype": "stacked"} if kind == "column" else {}))
        for heading, colour in colours.items():
            style = {"fill": {"color": colour}, "gap": 30} if kind == "column" else {"line": {"color": colour}}
            periods = [_LIVE, 1, 0, self._dates, 0]
            chart.add_series({"name": heading, "categories": periods, "values": f"={self.cells(heading)}", **style})
        chart.set_title({"name": title, "name_font": {"size": 11}})
        chart.set_x_axis({"label_position": "low"})
        chart.set_y_axis({"num_format": _WHOLE, "major_gridlines": {"visible": True, "line": {"color": "#e6eaee"}}})
        chart.set_legend({"position": "bottom"})
        chart.set_size({"width": 620, "height": 290})
        return chart

    def _add(self, heading: str, values: Any, form: str = _WHOLE, formula: str | None = None) -> str:
        """A column, whose letter is returned. In a formula, # stands for the row."""
        column, style = self._count, self._book.add_format({"num_format": form})
        self._columns[heading], self._count = column, column + 1
        self._sheet.write_string(
            0, column, heading, self._book.add_format({"bold": True, "text_wrap": True, "bottom": 1})
        )
        for row, value in enumerate(values, 1):
            if formula:
                self._sheet.write_formula(row, column, formula.replace("#", str(row + 1)), style, float(value))
            else:
                self._sheet.write(row, column, value, style)
        return self._letter(column)
