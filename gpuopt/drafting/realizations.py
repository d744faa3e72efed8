"""Where an export keeps its realizations: in rows, in files or in columns."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpuopt.blocks.sources import check_grid_rows, numbered
from gpuopt.drafting.export import Export
from gpuopt.drafting.metals import metal_in
from gpuopt.drafting.weight_columns import is_weight
from gpuopt.formats.column_names import axis_columns
from gpuopt.support.errors import GpuoptError

SAYS_REALIZATION = re.compile(r"sim|real|scen|escen|cenar|sgs|tbs|(^|[^a-z])[rs]_?(\{|$)", re.IGNORECASE)
_COUNTER = (
    r"(n|no|num|id)?(real|reali[sz]a(tion|cion|cao)|sim|simula(tion|cion|cao)|scen|scenario)(n|no|num|number|id)?"
)
_SURELY_A_SERIES = 5  # numbered columns, whatever they are called
_FIRST_YEAR = 1900


def first_file(path: Path) -> Path:
    """The file itself, or of a pattern such as sim_{s}.csv the first."""
    return next(filter(Path.is_file, (path, *(path.with_name(numbered(path.name, n)) for n in (0, 1)))), path)


def find_realizations(export: Export, is_pattern: bool) -> None:
    """Leave the export's `table` with the first realization's rows. Numbered columns are only gathered here, and
    `count_series` counts those that turn out to be used."""
    check_grid_rows(export.table, export.stated.grid)
    if not (_in_rows(export) or _in_stacked_grids(export) or _in_files(export, is_pattern)):
        _gather_columns(export)


def count_series(export: Export) -> None:
    """Settle the realizations from the numbered columns that were taken."""
    taken = {pattern: numbers for pattern, numbers in export.series.items() if pattern in export.roles}
    for pattern in (each for each in export.series if each in export.free and SAYS_REALIZATION.search(each)):
        export.doubts.append(f"The columns '{pattern}' look like realizations, and are unused. State grades.METAL=.")
    if not taken and "realizations" not in export.mine and (wanted := export.stated.realizations or 1) > 1:
        raise GpuoptError(
            f"{export.path}: realizations={wanted} is stated, but only one was found. Number their columns or files "
            "from 1, state realization_column=, or drop it."
        )
    if not taken:
        return
    common = sorted(set.intersection(*map(set, taken.values())))
    if not common:
        raise GpuoptError(f"{export.path}: its columns {', '.join(taken)} are not numbered alike. Rename them.")
    _count(export, common, "a column for each")
    if not export.stated.realizations and any(len(numbers) > len(common) for numbers in taken.values()):
        export.doubts.append(f"Only {len(common)} realizations have every column. State realizations= for fewer.")
    is_sure = len(common) >= _SURELY_A_SERIES or any(map(SAYS_REALIZATION.search, taken))
    if not (is_sure or export.stated.realizations):
        export.doubts.append(
            f"The {len(common)} columns '{next(iter(taken))}' are taken as realizations. If they are something else, "
            "state the one to use with grades.METAL=COLUMN."
        )


def _count(export: Export, numbers: list[int], how: str) -> None:
    stated = export.stated
    first = numbers[0] if stated.first_realization is None else stated.first_realization
    export.set("realizations", stated.realizations or len(_run([n for n in numbers if n >= first])), how)
    if first != 1:
        export.set("first_realization", first, "the number of the first")
    if not stated.realizations and (left := len(numbers) - export.mine["realizations"]):
        export.doubts.append(f"A gap in the numbers leaves {left} realizations out. Renumber, or state realizations=.")


def _run(numbers: list[int]) -> list[int]:
    """As far as they go up by one."""
    return [number for place, number in enumerate(numbers) if number == numbers[0] + place]


def _in_rows(export: Export) -> bool:
    """A long table has every block once in each realization."""
    table = export.table

    def counters() -> list[str]:
        axes = axis_columns(table.columns)
        times = 0
        if axes:
            points = np.column_stack([table.numbers(axis) for axis in axes])
            times = int((points == points[0]).all(axis=1).sum())
        names = export.named(_COUNTER)
        return [each for each in (*names, *export.free * (times > 1)) if _counts_copies(export, each, times)]

    if not (column := export.chosen("realization_column", counters)):
        return False
    numbers = table.integers(column, 0, 1_000_000)
    if not (export.stated.realization_column or column in export.named(_COUNTER)):
        export.doubts.append(f"Column '{column}' is taken to number the realizations. State realization_column=.")
    export.take(column, "the realization's number")
    export.set("realization_column", column, "every block has a row in each")
    _count(export, np.unique(numbers).tolist(), "counted in that column")
    export.table = table.select(np.flatnonzero(numbers == numbers.min()))
    return True


def _counts_copies(export: Export, column: str, times: int) -> bool:
    """`times` is how often a block is repeated; 0 if that is not known."""
    if not len(sample := export.sample(column)) or (sample % 1).any():
        return False
    counts = np.unique(export.numbers(column), return_counts=True)[1]
    return len(counts) == times if times else not np.ptp(counts)


def _in_stacked_grids(export: Export) -> bool:
    header = export.table.dialect.grid if export.table.dialect else None
    cells = math.prod((header and header.cells) or (export.stated.grid and export.stated.grid.cells) or [0])
    if not 0 < cells < export.table.rows:
        return False
    _count(export, list(range(1, export.table.rows // cells + 1)), "one grid after another")
    export.table = export.table.select(np.arange(cells))
    return True


def _in_files(export: Export, is_pattern: bool) -> bool:
    """Numbered files may as well be years, versions or pits, so their name must say that they are realizations."""
    folder, name = export.path.absolute().parent, export.path.name
    found = max(_series(name, [each.name for each in folder.iterdir()]), key=lambda each: len(each[1]), default=None)
    if not found or len(numbers := found[1]) < 2 or (wanted := export.stated.realizations) == 1:
        return False
    pattern = found[0]
    if not (is_pattern or (numbers[0] < _FIRST_YEAR and (wanted or SAYS_REALIZATION.search(pattern)))):
        if numbers[0] < _FIRST_YEAR:
            export.doubts.append(
                f"It is one of {len(numbers)} numbered files, and is read alone. If they are realizations, state "
                f"realizations={len(numbers)}."
            )
        return False
    _count(export, numbers, "a file for each")
    first = export.mine.get("first_realization", 1)
    export.file_name = pattern
    export.others = [folder / numbered(pattern, first + each) for each in range(export.mine["realizations"])]
    return True


def _gather_columns(export: Export) -> None:
    gathered: set[str] = set()
    for column in export.table.columns:
        for pattern, numbers in () if column in gathered else _series(column, export.table.columns):
            is_known = bool(SAYS_REALIZATION.search(pattern) or metal_in(pattern) or is_weight(pattern))
            fewest = 2 if is_known and numbers[0] <= 1 else _SURELY_A_SERIES
            if len(_run(numbers)) >= fewest and numbers[0] < _FIRST_YEAR and column not in gathered:
                gathered |= (members := {numbered(pattern, number) for number in numbers})
                export.series[pattern] = numbers
                export.free = [pattern if c == column else c for c in export.free if c == column or c not in members]


def _series(name: str, others: list[str]) -> Iterator[tuple[str, list[int]]]:
    """For each number in the name: the name with {s} for it, and the numbers for which that is one of the others."""
    for number in re.finditer("[0-9]{1,9}", name):
        before, after = name[: number.start()], name[number.end() :]
        like = re.compile(f"{re.escape(before)}([0-9]{{1,9}}){re.escape(after)}")
        width = min((len(found[1]) for found in map(like.fullmatch, others) if found), default=1)
        pattern = before + ("{s}" if width == 1 else f"{{s:0{width}}}") + after
        numbers = {int(found[1]) for found in map(like.fullmatch, others) if found}
        if (before or after) and (numbers := {each for each in numbers if numbered(pattern, each) in others}):
            yield pattern, sorted(numbers)
