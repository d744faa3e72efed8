"""A table of an uncertain constant's paths."""

import re
from pathlib import Path

import numpy as np

from gpuopt.formats.table import Table
from gpuopt.study.values import YEARS
from gpuopt.support.errors import GpuoptError

_DATE = re.compile(r"(calendar|fiscal)?[ _]?(years?|yr|fy|date|a[nñ]i?o|ann[ée]e|jahr)", re.IGNORECASE)


def read_paths(path: Path, first_year: int | None) -> list[list[float]]:
    """Each path's values from period 1 on. A column that only dates the rows is no path."""
    table = Table(path, None)
    period = next((column for column in table.columns if column.casefold() == "period"), None)
    dates = [column for column in table.columns if column != period and _is_date(table, column)]
    if not period and not (dates and first_year):
        cure = "or 'first_year' in the study" if dates else "and a column for each path"
        raise GpuoptError(f"{path}: there is no column 'period'. Give it, {cure}.")
    numbers = table.numbers(period or dates[0])
    if first_year and (numbers > 1000).all():
        table, numbers = table.select(np.flatnonzero(numbers >= first_year)), numbers[numbers >= first_year]
        table.refuse(numbers - first_year != range(table.rows), f"list the years from {first_year}, in order.")
    else:
        cure = "List them from 1, in order, or give 'first_year' in the study if they are years."
        table.refuse(numbers != range(1, table.rows + 1), f"the periods are out of step. {cure}")
    return [table.numbers(column).tolist() for column in table.columns if column not in (period, *dates)]


def _is_date(table: Table, column: str) -> bool:
    """By its name, or because it counts years."""
    if _DATE.fullmatch(column):
        return True
    values = table.numbers(column)
    return table.rows > 2 and (np.diff(values) == 1).all() and values[0] in YEARS
