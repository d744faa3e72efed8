"""How a text table is laid out, told from its first lines."""

import csv
import re
from collections.abc import Collection
from dataclasses import dataclass, field

from gpuopt.formats.gslib import NUMBER, GridHeader, gslib_header

HEAD_BYTES = 1 << 20
SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_MOST_LINES = 300
SPREADSHEET_ERROR = r"#[^ ]+[!?]|#DIV/0|#N/[ADV]|Err:\d+"
_ERROR = re.compile(SPREADSHEET_ERROR)
_TYPE = re.compile(r"double|float\d*|real|single|int(eger)?\d*|long|short|numeric|string|text|char\w*", re.IGNORECASE)
_ORIGIN = re.compile("cent(re|er|roid)|corner", re.IGNORECASE)
_VULCAN = ("variable descriptions:", "variable types:", "variable defaults:")


def grouped(separator: str, mark: str) -> str:
    """A pattern for the numbers whose thousands this separator parts."""
    return rf"[-+]?[1-9]\d{{0,2}}({separator}\d{{3}})+([{mark}]\d*)?"


def decimal_with(mark: str) -> str:
    """A pattern for the numbers in which this mark cannot be a thousands separator."""
    whole = rf"0?|\d{{4,}}|\d{{1,3}}([{',' if mark == '.' else '.'}]\d{{3}})+"
    return rf"^[-+]?(({whole})[{mark}]\d+|\d+[{mark}](\d{{1,2}}|\d{{4,}}))([eE][-+]?\d+)?$"


_GROUPED = re.compile("|".join((grouped("[,'\xa0\u202f]", "."), grouped("[.'\xa0\u202f]", ","))))


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    names: list[str]  # with no header: "1", "2" and so on
    lines_above: int  # before the first line of data
    decimal_mark: str | None  # None where the first lines do not tell
    is_gslib: bool = False
    grid: GridHeader | None = None
    rows_under_header: list[list[str]] = field(default_factory=list)  # such as the units


def sniff(text: str, is_whole: bool, wanted: Collection[str]) -> Dialect:
    """The dialect of a file that begins with this text. The header is the line that holds most of the `wanted` names,
    or failing that the likeliest one above the numbers."""
    lines = re.split(r"\r\n|\r|\n", text)[: None if is_whole else -1]
    if gslib := gslib_header(lines):
        return Dialect(SPACES, gslib.names, gslib.lines, ".", is_gslib=True, grid=gslib.grid)
    lines, names = lines[:_MOST_LINES], {name.casefold() for name in wanted if not name.isdigit()}
    tables = {delimiter: [_split(line, delimiter) for line in lines] for delimiter in _DELIMITERS}
    scores = {delimiter: _numbers_in(rows) for delimiter, rows in tables.items()}
    if any(scores[each] and not _has_joined_numbers(tables[each]) for each in _DELIMITERS if each != SPACES):
        scores[SPACES] = 0  # the spaces are within names and text
    matches = {
        (delimiter, number): len(names.intersection(map(str.casefold, _uncommented(cells))))
        for delimiter, rows in tables.items()
        for number, cells in enumerate(rows)
    }
    header: int | None
    if any(matches.values()):
        # A title may use the same words, but seldom has as many cells as the lines of data.
        delimiter, header = max(matches, key=lambda at: (matches[at], scores[at[0]], _fits(tables[at[0]], at[1])))
        first = header + 1
    else:
        delimiter = max(tables, key=lambda each: (scores[each], max(map(len, tables[each]), default=0)))
        header, first = _header_above_numbers(tables[delimiter])
    rows = tables[delimiter]
    under = [] if header is None else rows[first : first + _rows_under_header(rows[first:])]
    first += len(under)
    positions = [str(position + 1) for position in range(len(rows[first]) if first < len(rows) else 0)]
    columns = positions if header is None else _uncommented(rows[header])
    return Dialect(delimiter, columns, first, _decimal_mark(rows[first:]), rows_under_header=under)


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
    return sum(bool(NUMBER.fullmatch(cell.removesuffix("%")) or _GROUPED.fullmatch(cell)) for cell in cells)


def _numbers_in(rows: list[list[str]]) -> int:
    return sum(map(_count_numbers, [row for row in rows if any(row)][-20:]))


def _has_joined_numbers(rows: list[list[str]]) -> bool:
    """Whether, split so, most of the last lines still have several numbers in one cell."""
    last = [row for row in rows if any(row)][-20:]
    return sum(any(_count_numbers(cell.split()) > 1 for cell in row) for row in last) > len(last) / 2


def _header_above_numbers(rows: list[list[str]]) -> tuple[int | None, int]:
    """The header's line, if there is one, and the first line after it."""
    filled = [(number, cells) for number, cells in enumerate(rows) if any(cells)]
    width, likeness = len(filled[-1][1]) if filled else 0, dict[int, tuple[bool, int, int, int]]()
    for number, cells in filled:
        if len(cells) != width or cells[0].casefold().startswith(_VULCAN):
            continue
        # A first row with one faulty cell is still data, but a header may have whole numbers for names.
        numbers, decimals = _count_numbers(cells), _count_numbers([cell for cell in cells if not cell.isdigit()])
        is_data = numbers >= min(3, width) or 2 * (numbers if likeness else decimals) > width
        if is_data and not cells[0].startswith("#"):
            if not likeness:
                return None, number
            break
        if sum(map(bool, cells)) > width / 2:  # a spreadsheet pads a title with empty cells
            # Names differ from one another, as units and types do not, and are shorter than descriptions.
            names = {cell for cell in cells if cell and not cell.lstrip("-")[:1].isdigit()}
            spaces = sum(cell.count(" ") for cell in cells)
            likeness[number] = not cells[0].startswith("#"), len(names), -spaces, number
    header = max(likeness, key=likeness.__getitem__, default=None)
    return header, len(rows) if header is None else header + 1


def _rows_under_header(rows: list[list[str]]) -> int:
    """How many of these rows come before the data, with units, types, descriptions or the model's origin."""
    data = [row for row in rows[:100] if any(row)][-20:]
    numeric = [at for at, cells in enumerate(zip(*data, strict=False)) if _count_numbers(list(cells[-2:]))]
    has_types = False
    for count, row in enumerate(rows):
        is_label = not any(row) or row[0].casefold().startswith(_VULCAN)
        # A row with no number in three columns of them is no block, unless its formulas have failed.
        is_label |= len(numeric) >= 3 and not _count_numbers(row) and not any(map(_ERROR.fullmatch, row))
        is_origin = has_types and any(_ORIGIN.fullmatch(row[at]) for at in numeric if at < len(row))
        if not (is_label or is_origin):
            return count
        has_types |= any(map(_TYPE.fullmatch, row))
    return len(rows)


def _decimal_mark(rows: list[list[str]]) -> str | None:
    """The mark that more cells can only have as a decimal one."""
    cells = [cell.removesuffix("%").strip() for row in rows[:100] for cell in row]
    counts = {mark: sum(map(bool, map(re.compile(decimal_with(mark)).match, cells))) for mark in ".,"}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None
