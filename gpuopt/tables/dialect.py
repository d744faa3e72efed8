"""How a text table is laid out, told from its first lines."""

import csv
import re
from collections.abc import Collection
from dataclasses import dataclass

HEAD_BYTES = 1 << 20
SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_MOST_LINES = 300
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|nan", re.IGNORECASE)
_VULCAN = ("variable descriptions:", "variable types:", "variable defaults:")


def decimal_with(mark: str) -> str:
    """A pattern for the numbers in which this mark cannot be a thousands separator."""
    return rf"^[-+]?(0?[{mark}]\d+|\d{{4,}}[{mark}]\d+|\d+[{mark}](\d{{1,2}}|\d{{4,}}))([eE][-+]?\d+)?$"


@dataclass(frozen=True)
class GridHeader:
    """What a GSLIB or SGeMS file says of its grid, along x, y and z."""

    cells: tuple[int, ...]
    first: tuple[float, ...] | None = None
    size: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    names: list[str]  # with no header: "1", "2" and so on
    lines_above: int  # before the first line of data
    decimal_mark: str | None  # None where the first lines do not tell
    is_gslib: bool = False
    grid: GridHeader | None = None


def sniff(text: str, is_whole: bool, wanted: Collection[str]) -> Dialect:
    """The dialect of a file that begins with this text. The header is the line that holds most of the `wanted` names,
    or failing that the last one above the numbers."""
    lines = re.split(r"\r\n|\r|\n", text)[: None if is_whole else -1]
    if gslib := _gslib(lines):
        return gslib
    lines, names = lines[:_MOST_LINES], {name.casefold() for name in wanted if not name.isdigit()}
    tables = {delimiter: [_split(line, delimiter) for line in lines] for delimiter in _DELIMITERS}
    matches = {
        (delimiter, number): len(names.intersection(map(str.casefold, _uncommented(cells))))
        for delimiter, rows in tables.items()
        for number, cells in enumerate(rows)
    }
    header: int | None
    if any(matches.values()):
        # A title may use the same words, but seldom has as many cells as the lines of data.
        scores = {delimiter: _numbers_in(rows) for delimiter, rows in tables.items()}
        delimiter, header = max(matches, key=lambda at: (matches[at], scores[at[0]], _fits(tables[at[0]], at[1])))
        first = header + 1
    else:
        delimiter = max(tables, key=lambda each: (_numbers_in(tables[each]), max(map(len, tables[each]), default=0)))
        header, first = _header_above_numbers(tables[delimiter])
    rows = tables[delimiter]
    while first < len(rows) and (not any(rows[first]) or rows[first][0].casefold().startswith(_VULCAN)):
        first += 1
    positions = [str(position + 1) for position in range(len(rows[first]) if first < len(rows) else 0)]
    return Dialect(
        delimiter, positions if header is None else _uncommented(rows[header]), first, _decimal_mark(rows[first:])
    )


def _split(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", SPACES).strip().replace("# ", "#", 1) if delimiter == SPACES else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _uncommented(cells: list[str]) -> list[str]:
    return [cells[0].lstrip("# "), *cells[1:]] if cells else []


def _fits(rows: list[list[str]], number: int) -> bool:
    return len(rows[number]) == next(len(cells) for cells in reversed(rows) if any(cells) or cells is rows[0])


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _numbers_in(rows: list[list[str]]) -> int:
    return sum(map(_count_numbers, [row for row in rows if any(row)][-20:]))


def _header_above_numbers(rows: list[list[str]]) -> tuple[int | None, int]:
    """The header's line, if there is one, and the first line of data."""
    filled = [(number, cells) for number, cells in enumerate(rows) if any(cells)]
    width, header = len(filled[-1][1]) if filled else 0, None
    for number, cells in filled:
        if len(cells) != width or cells[0].casefold().startswith(_VULCAN):
            continue
        if _count_numbers(cells) >= min(3, width) and not cells[0].startswith("#"):
            return header, number
        if sum(map(bool, cells)) > width / 2:  # a spreadsheet pads a title with empty cells
            header = number
    return header, len(rows) if header is None else header + 1


def _decimal_mark(rows: list[list[str]]) -> str | None:
    cells = {cell for row in rows[:100] for cell in row}
    return next((mark for mark in ".," if any(map(re.compile(decimal_with(mark)).match, cells))), None)


def _gslib(lines: list[str]) -> Dialect | None:
    """A title, the count of columns with perhaps the grid, a name on each line, then the numbers."""
    counts = lines[1].split() if len(lines) > 3 else []
    if not (counts and counts[0].isdigit() and _count_numbers(counts) == len(counts) and "," not in lines[1]):
        return None
    width = int(counts[0])
    names, data = [line.strip() for line in lines[2 : 2 + width]], " ".join(lines[2 + width : 3 + width]).split()
    if not width or not all(names) or any(_count_numbers(name.split()) == len(name.split()) for name in names):
        return None
    if len(data) != width or not _count_numbers(data):
        return None
    grid, title = None, re.search(r"^\s*(\d+)\s+(\d+)\s+(\d+)\s*$|\((\d+)x(\d+)x(\d+)\)", lines[0])
    if len(counts) >= 4 and all(count.isdigit() for count in counts[1:4]):
        place = [tuple(map(float, counts[first : first + 3])) for first in (4, 7)] if len(counts) >= 10 else []
        grid = GridHeader(tuple(map(int, counts[1:4])), *place)
    elif title:
        grid = GridHeader(tuple(int(count) for count in title.groups() if count))
    return Dialect(SPACES, names, 2 + width, ".", is_gslib=True, grid=grid)
