"""The header of a GSLIB, Geo-EAS or SGeMS file."""

import re
from dataclasses import dataclass
from itertools import takewhile

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|nan", re.IGNORECASE)
_CELLS_IN_TITLE = re.compile(r"^\s*(\d+)\s+(\d+)\s+(\d+)\s*$|\((\d+) ?x ?(\d+) ?x ?(\d+)\)")


@dataclass(frozen=True)
class GridHeader:
    """What a file says of its grid, along x, y and z."""

    cells: tuple[int, ...]
    first: tuple[float, ...] | None = None  # the first cell's centre
    size: tuple[float, ...] | None = None


@dataclass(frozen=True)
class GslibHeader:
    names: list[str]
    lines: int
    grid: GridHeader | None


def gslib_header(lines: list[str]) -> GslibHeader | None:
    """The header of a file with these first lines, if it has one: a title, perhaps a grid, the count of columns, and a
    name on each line. The numbers follow."""
    count_at = next((at for at, line in enumerate(lines[1:12], 1) if _leading_numbers(line)), None)
    if count_at is None:
        return None
    grid = _grid_in_lines(lines[count_at : count_at + 3])
    count_at += 3 * bool(grid)
    counts = _leading_numbers(lines[count_at]) if len(lines) > count_at + 2 else []
    if not (counts and counts[0].isdigit()) or any(
        line.strip()[:1] not in "#!" for line in lines[1:count_at] * (not grid)
    ):
        return None
    end = count_at + 1 + int(counts[0])
    names, data = [line.strip() for line in lines[count_at + 1 : end]], " ".join(lines[end : end + 1]).split()
    if not names or any(len(_leading_numbers(name)) == len(name.split()) for name in names):
        return None
    if len(counts) < len(lines[count_at].split()) and any(map(_leading_numbers, names)):
        return None  # these are rows of a table that ends in a column of text
    if len(data) != len(names) or not any(map(NUMBER.fullmatch, data)):
        return None
    return GslibHeader(names, end, grid or _grid_after_count(counts[1:]) or _grid_in_title(lines[0]))


def _leading_numbers(line: str) -> list[str]:
    """Any words after them are a comment."""
    words = re.split("[#!]", line)[0].split()
    return list(takewhile(lambda word: "," not in word and NUMBER.fullmatch(word), words))


def _grid_in_lines(lines: list[str]) -> GridHeader | None:
    """The extended header has a line each for the cells, the grid's corner and a cell's size."""
    rows = [_leading_numbers(line) for line in lines]
    if [len(row) for row in rows] not in ([3] * 3, [2] * 3) or not all(map(str.isdigit, rows[0])):
        return None
    cells, corner, size = ([*map(float, row), flat][:3] for row, flat in zip(rows, (1, 0, 1), strict=True))
    first = tuple(low + length / 2 for low, length in zip(corner, size, strict=True))
    return GridHeader(tuple(map(int, cells)), first, tuple(size))


def _grid_after_count(numbers: list[str]) -> GridHeader | None:
    if len(numbers) < 3 or not all(map(str.isdigit, numbers[:3])):
        return None
    place = [tuple(map(float, numbers[first : first + 3])) for first in (3, 6)] if len(numbers) >= 9 else []
    return GridHeader(tuple(map(int, numbers[:3])), *place)


def _grid_in_title(title: str) -> GridHeader | None:
    found = _CELLS_IN_TITLE.search(title)
    return found and GridHeader(tuple(int(count) for count in found.groups() if count))
