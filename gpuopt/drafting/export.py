"""A block file while its meaning is worked out: its columns, what each was taken for, and what is still in doubt."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.blocks.sources import numbered
from gpuopt.drafting.stated import NONE, Stated
from gpuopt.formats.column_names import words
from gpuopt.formats.missing import is_missing
from gpuopt.formats.table import Table
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import GpuoptError, suggest

_SAMPLE_ROWS = 50_000
_MOST_CODES = 20
_PROGRAM = re.compile(r"^((co)?sgs(im)?|(si|ds|tb|lu)sim)")


class Export:
    """A column's name may be a pattern such as `cu_{s}`, which stands for one in each realization."""

    def __init__(self, path: Path, stated: Stated) -> None:
        self.path, self.stated = path, stated
        # `table` becomes the first realization's rows.
        self.table = self.whole = Table(path, None, sheet=stated.sheet, cell_order=stated.cell_order)
        if not self.table.rows:
            raise GpuoptError(f"{path}: there are no blocks in it. Export the model again.")
        self.file_name = path.name
        self.others: list[Path] = []  # the files of the other realizations
        self.series: dict[str, list[int]] = {}  # each pattern's numbers
        self.free = list(self.table.columns)
        self.roles: dict[str, str] = {}
        self.mine: dict[str, Any] = {}  # the study's keys
        self.notes: dict[str, str] = {}  # beside them
        self.doubts: list[str] = []
        self._adopted: list[str] = []
        self._samples: dict[str, Floats | None] = {}

    @property
    def has_header(self) -> bool:
        return self.table.columns[0] != "1"

    def take(self, column: str, role: str) -> None:
        self.roles[column] = role
        self.free = [each for each in self.free if each != column]

    def set(self, key: str, value: Any, note: str) -> None:
        """Give the mine a key."""
        note = "from the file" if key in self._adopted else "as stated" if getattr(self.stated, key, None) else note
        self.mine[key], self.notes[key] = value, note

    def adopt(self, keys: dict[str, Any]) -> None:
        """Take what the file says as if it were stated, unless the user has stated otherwise."""
        new = {key: value for key, value in keys.items() if getattr(self.stated, key) is None and value is not None}
        self.stated, self._adopted = self.stated.model_copy(update=new), [*self._adopted, *new]

    def column(self, name: str) -> str:
        """The column that the user means by this name."""
        known = [*self.series, *self.table.columns]
        for matches in (lambda each: each == name, lambda each: each.casefold() == name.strip().casefold()):
            if found := next(filter(matches, known), None):
                return found
        raise GpuoptError(f"{self.path}: there is no column '{name}'. {suggest(name, known)}")

    def named(self, pattern: str) -> list[str]:
        """The free columns whose words, run together, match."""
        return [each for each in self.free if re.fullmatch(pattern, run_together(each))]

    def chosen(self, key: str, candidates: Callable[[], list[str]]) -> str | None:
        """The column that is stated with this key, or else the first of the candidates."""
        if (stated := getattr(self.stated, key)) is not None:
            return None if stated.casefold() == NONE else self.column(stated)
        return next(iter(candidates()), None)

    def numbers(self, column: str) -> Floats:
        """In the first realization, with NaN for what is missing. A cell that is no number is refused."""
        return _known(self.table, self._first_of(column))

    def sample(self, column: str) -> Floats:
        """Some of the numbers that are not missing; none if the column is text."""
        if column not in self._samples:
            rows = np.random.default_rng(0).choice(self.table.rows, min(self.table.rows, _SAMPLE_ROWS), replace=False)
            try:
                self._samples[column] = _known(self.table.select(np.sort(rows)), self._first_of(column))
            except GpuoptError:
                self._samples[column] = None
        values = self._samples[column]
        return np.empty(0) if values is None else values[~np.isnan(values)]

    def every_realization(self, column: str) -> Iterator[Floats]:
        for number in self.series.get(column, [0]):
            yield _known(self.whole, numbered(column, number))
        for path in self.others:
            yield _known(Table(path, [column], sheet=self.stated.sheet, cell_order=self.mine.get("cell_order")), column)

    def is_text(self, column: str) -> bool:
        """Whether most of its cells are words. A column of numbers with a faulty cell is not."""
        if len(self.sample(column)):
            return False
        text = self.table.text(self._first_of(column), blank="")
        is_word = np.array([not re.match(r"[-+<>$]?[.,]?\d|-?$", label) for label in text.labels])
        return bool(is_word[text.codes].sum() >= (~is_word)[text.codes].sum() or not any(text.labels))

    def is_code(self, column: str) -> bool:
        """Whether it holds a few whole numbers, as a domain does, or numbers the rows."""
        values = self.sample(column)
        distinct = np.unique(values)
        is_count = len(distinct) == len(values) > 3 and np.ptp(values) < 2 * self.table.rows
        return not (values % 1).any() and (len(distinct) <= min(_MOST_CODES, len(values) / 2) or bool(is_count))

    def unit_words(self, column: str) -> list[str]:
        """The words of its name, and of any rows under the header."""
        dialect, place = self.table.dialect, self.table.header.index(self._first_of(column))
        under = [row[place] for row in (dialect.rows_under_header if dialect else ()) if place < len(row)]
        return words(" ".join([column, *under]))

    def has_percent_signs(self, column: str) -> bool:
        return self.table.field(self._first_of(column)).has_percent_signs

    def _first_of(self, column: str) -> str:
        return numbered(column, self.series[column][0]) if column in self.series else column


def run_together(column: str) -> str:
    """Its words as one. The name of a simulation's program says only that it is simulated: sgsim is no SG."""
    return "".join(_PROGRAM.sub("sim", word) for word in words(column))


def high_of(values: Floats) -> float:
    """What a tenth of the positive values exceed: a whole block's weight, or an ore's grade. 0 if there is none."""
    return float(np.quantile(values[values > 0], 0.9)) if (values > 0).any() else 0


def _known(table: Table, column: str) -> Floats:
    values = table.field(column).values
    return np.where(is_missing(values, column), np.nan, values)
