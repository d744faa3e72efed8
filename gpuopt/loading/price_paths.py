"""A table of an uncertain constant's paths."""

import math
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from gpuopt.formats.table import Table
from gpuopt.loading.path_columns import paths_in
from gpuopt.study.years import MOMENT, YEARS, YearGrid
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import GpuoptError

_DATE = re.compile(r"(calendar|fiscal)?[ _]?(years?|yr|fy|date|a[nñ]i?o|ann[ée]e|jahr)", re.IGNORECASE)


def read_paths(path: Path, years: YearGrid) -> list[list[float]]:
    """Each path's values from period 1 on. A column that only dates the rows is no path."""
    table, first_year = Table(path, None), math.floor(years.first_year or 0)
    period = next((column for column in table.columns if column.casefold() == "period"), None)
    dates = [column for column in table.columns if column != period and _is_date(table, column)]
    if not period and not (dates and first_year):
        cure = "or 'first_year' in the study" if dates else "and a column for each path"
        raise GpuoptError(f"{path}: there is no column 'period'. Give it, {cure}.")
    numbers = table.numbers(period or dates[0])
    if is_by_year := bool(first_year and (numbers > 1000).all()):
        table, numbers = table.select(np.flatnonzero(numbers >= first_year)), numbers[numbers >= first_year]
        table.refuse(numbers - first_year != range(table.rows), f"list the years from {first_year}, in order.")
    else:
        cure = "List them from 1, in order, or give 'first_year' in the study if they are years."
        table.refuse(numbers != range(1, table.rows + 1), f"the periods are out of step. {cure}")
    paths = paths_in(table, [column for column in table.columns if column not in (period, *dates)])
    return [(_by_period(each, years) if is_by_year else each).tolist() for each in paths]


def _by_period(by_year: Floats, years: YearGrid) -> Floats:
    """Each period's mean over its time, for as many periods as the years cover."""
    if len(years.edges) == 1:
        return by_year
    edges = np.array(years.edges) + (years.first_year or 0) % 1
    edges = edges[edges <= len(by_year) + MOMENT]
    return np.diff(np.interp(edges, range(len(by_year) + 1), np.append(0, by_year).cumsum())) / np.diff(edges)


def _is_date(table: Table, column: str) -> bool:
    """By its name, or because it counts years."""
    if _DATE.fullmatch(column):
        return True
    with suppress(GpuoptError):  # text
        values = table.numbers(column)
        return table.rows > 2 and (np.diff(values) == 1).all() and values[0] in YEARS
    return False
