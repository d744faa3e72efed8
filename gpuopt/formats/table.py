"""The one reader of tables: block files and plans, in any format of readers.py."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpuopt.formats.dialect import SPREADSHEET_ERROR, Dialect, decimal_with, grouped
from gpuopt.formats.extents import derived_columns
from gpuopt.formats.readers import open_table
from gpuopt.formats.table_file import BlockGrid, CellOrder, Request
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.errors import GpuoptError, suggest
from gpuopt.support.files import require_file
from gpuopt.support.machine import out_of_memory
from gpuopt.support.warnings import warn

_NO_VALUE = pa.array(["na", "n/a", "#n/a", "null", "-"])
_THOUSANDS_OR_NOT = r"^\s*[-+]?[1-9]\d{0,2}\.\d{3}\s*$"
_kept: ContextVar["Table | None"] = ContextVar("kept table", default=None)


@dataclass(frozen=True)
class TextColumn:
    """A column of text: each row's code is a place in `labels`."""

    labels: list[str]
    codes: Ints

    def equals(self, text: str) -> Floats:
        return (self.codes == (self.labels.index(text) if text in self.labels else -1)).astype(np.float64)


class FieldCells(NamedTuple):
    values: Floats  # NaN where there is none; 1.2% is 1.2
    has_percent_signs: bool
    failed: str | None  # where its first error such as #DIV/0! is, in words


class Table:
    """Some columns of a file. Each is converted when asked for, so that a fault is reported with its column and row."""

    def __init__(
        self,
        path: Path,
        columns: Iterable[str] | None,
        optional: Iterable[str] = (),
        sheet: str | None = None,
        cell_order: CellOrder | None = None,
    ) -> None:
        """With no `columns`, all are read. `sheet` is for a workbook or an OMF project, and `cell_order` for OMF 1."""
        require_file(path)
        self.path = path
        self._selected: Ints | None = None
        needed, optional = list(columns or ()), list(optional)
        try:
            file = open_table(Request(path, needed + optional, sheet, cell_order))
            self.block_grid: BlockGrid | None = getattr(file, "block_grid", None)
            self.dialect: Dialect | None = file.dialect
            derived = derived_columns(file.header)
            self.header: list[str] = [*file.header, *derived]
            wanted = self._find(self.header, needed, self.header if columns is None else optional)
            derived = {name: derived[self.header[at]] for name, at in wanted.items() if at >= len(file.header)}
            # The faces from which a wanted centroid or size is worked out.
            self.extents = list(dict.fromkeys(face for each in derived.values() for face in each[:2]))
            wanted = {name: at for name, at in wanted.items() if name not in derived}
            wanted |= self._find(self.header, self.extents, [])
            positions = sorted(set(wanted.values()))
            self._source: tuple[object, ...] = path.resolve(), sheet, self.block_grid, self.dialect, self.header
            kept = _kept.get()
            table = kept._whole.select(positions) if kept and kept._source == self._source else file.read(positions)  # noqa: SLF001
            self._whole: Any = table if len(positions) == len(file.header) else None
        except MemoryError:
            raise out_of_memory(path) from None
        except (pa.ArrowException, OSError, UnicodeError) as error:
            cause = "".join(c for c in str(error).splitlines()[0][:160] if c.isprintable())
            raise GpuoptError(f"{path}: cannot be read ({cause}). Export it again, as CSV or Parquet.") from None
        self._columns = {name: table.column(positions.index(position)) for name, position in wanted.items()}
        self.rows: int = table.num_rows
        self._decimal_mark = self.dialect and (self.dialect.decimal_mark or self._mark_further_down(self.dialect))
        for name, each in derived.items():
            self._columns[name] = pa.chunked_array([each.of(self.numbers(each.low), self.numbers(each.high))])

    @property
    def columns(self) -> list[str]:
        return list(self._columns)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Meanwhile, another table of this file takes its cells from this one, if it has all the columns."""
        token = _kept.set(None if self._whole is None else self)
        try:
            yield
        finally:
            _kept.reset(token)

    def select(self, rows: Ints) -> Self:
        """These rows in this order. Messages still number them as the file does."""
        part = copy.copy(self)
        part._selected = rows if self._selected is None else self._selected[rows]  # noqa: SLF001 - a copy of this table
        part.rows = len(rows)
        return part

    def row_number(self, row: int) -> int:
        """The row's number in the file's data, from 1."""
        return int(row if self._selected is None else self._selected[row]) + 1

    def error(self, row: int, fault: str) -> GpuoptError:
        return GpuoptError(f"{self.path}, data row {self.row_number(row)}: {fault}")

    def refuse(self, faulty: Bools, fault: str) -> None:
        """Raise an error that names the first faulty row, if there is one."""
        if faulty.any():
            raise self.error(int(faulty.argmax()), fault)

    def numbers_or_nan(self, column: str) -> Floats:
        """A column of numbers, with NaN where a cell is blank or says that it has no value."""
        values, written = self._converted(column)
        return self._or_refused(column, written) if values is None else values

    def field(self, column: str) -> FieldCells:
        """The same for a block's field, which may also hold a spreadsheet's errors or percentages."""
        values, written = self._converted(column)
        if values is not None:
            return FieldCells(values, False, None)
        cells, failed = pc.cast(self._cells(column), pa.string()), None
        is_error = pc.match_substring_regex(cells, f"^({SPREADSHEET_ERROR})$").fill_null(False).to_numpy()
        if is_error.any():
            row = int(is_error.argmax())
            failed = str(self.error(row, f"column '{column}' holds {cells[row]} ({is_error.sum():,} in all)"))
        written = pc.if_else(is_error, None, written)
        # Among percentages, a number with no sign could be a share of 1. Zeros and negative codes are safe.
        is_percent = _has("%$", written) and not _has(r"^[\d.]*[1-9][\d.]*$", written)
        values = self._or_refused(column, pc.utf8_rtrim(written, "% \xa0") if is_percent else written)
        return FieldCells(values, is_percent, failed)

    def _converted(self, column: str) -> tuple[Floats | None, Any]:
        """The column's numbers, or else its text with decimal points."""
        has_commas = self._decimal_mark == "," and not pa.types.is_floating(self._columns[column].type)
        is_plain = self.dialect is not None and self._selected is None and not has_commas
        if is_plain and (values := _as_numbers(self._columns[column])) is not None:  # most need no trimming
            return values, None
        cells = self._cells(column)
        if not has_commas and (values := _as_numbers(cells)) is not None:
            return values, None
        written = pc.cast(cells, pa.string())
        written = pc.if_else(pc.is_in(pc.utf8_lower(written), _NO_VALUE), None, written)
        written = self._without_thousands(written)
        if has_commas:
            written = pc.replace_substring(pc.replace_substring(written, ".", "?"), ",", ".")
        return _as_numbers(written), written

    def _without_thousands(self, cells: Any) -> Any:
        """Spaces and apostrophes may part thousands. So may the mark that is not the decimal one, if the file shows
        that it does: otherwise 1,234 could be a slip for 1.234."""
        if not self.dialect:
            return cells
        mark = self._decimal_mark or "."
        other, separators = ("," if mark == "." else "."), "'\u2019 \xa0\u202f"
        if self._decimal_mark and _has(f"^{grouped(f'[{other}]', mark)}$", cells):
            proof = rf"\d[{other}]\d\d\d[.,]\d"
            texts = (each for each in self._columns.values() if pa.types.is_string(each.type))
            separators += other * (self.dialect.delimiter == other or any(_has(proof, each) for each in texts))
        is_grouped = pc.match_substring_regex(cells, f"^{grouped(f'[{separators}]', mark)}$")
        if not pc.any(is_grouped).as_py():
            return cells
        return pc.if_else(is_grouped, pc.replace_substring_regex(cells, f"[{separators}]", ""), cells)

    def _or_refused(self, column: str, written: Any) -> Floats:
        if (values := _as_numbers(written)) is not None:
            return values
        row = _first_unconvertible(written)
        raise self.error(
            row,
            f"'{self._cells(column)[row]}' in column '{column}' is not a number. Write it as 1234.5 or 1234,5, with "
            "one decimal mark throughout the file, and no thousands separator or other sign.",
        )

    def numbers(self, column: str, blank: float | None = None) -> Floats:
        """A column of finite numbers. A blank is refused unless `blank` gives its meaning."""
        values = self.numbers_or_nan(column)
        faulty = ~np.isfinite(values)
        if blank is not None:
            is_blank = self._cells(column).is_null().to_numpy()
            faulty &= ~is_blank
            values = np.where(is_blank, blank, values)
        self.refuse(faulty, f"column '{column}' is blank or not finite ({faulty.sum()} in all). Give each a number.")
        return values

    def integers(self, column: str, lowest: int, highest: int, blank: int | None = None) -> Ints:
        """A column of whole numbers in this range. A blank is refused unless `blank` gives its meaning."""
        values = self.numbers(column, blank)
        faulty = (values != values.round()) | (values < lowest) | (values > highest)
        if blank is not None:
            faulty &= ~self._cells(column).is_null().to_numpy()
        if faulty.any():
            row = int(faulty.argmax())
            raise self.error(row, f"{column} is {values[row]:g}. Use a whole number from {lowest} to {highest}.")
        return values.astype(np.int64)

    def text(self, column: str, blank: str | None = None, cure: str = "Fill it in.") -> TextColumn:
        """A column of trimmed text. A blank is refused, with this cure, unless `blank` gives its meaning."""
        if coded := self._as_coded(column):
            return coded
        cells = pc.cast(self._cells(column), pa.string())
        cells = cells if blank is None else cells.fill_null(blank)
        self.refuse(cells.is_null().to_numpy(), f"column '{column}' is blank ({cells.null_count} in all). {cure}")
        encoded = cells.combine_chunks().dictionary_encode()
        return TextColumn(encoded.dictionary.to_pylist(), encoded.indices.to_numpy())

    def choices(self, column: str, known: Sequence[str]) -> Ints:
        """A column of names, as positions in `known`."""
        text = self.text(column)
        for code, label in enumerate(text.labels):
            if label not in known:
                self.refuse(text.codes == code, f"unknown {column} '{label}'. {suggest(label, known)}")
        return np.array([known.index(label) for label in text.labels], dtype=np.int64)[text.codes]

    def refuse_repeats(self, keys: Ints, what: str) -> None:
        """Raise an error that names the first row whose key an earlier row has, if there is one."""
        order = np.argsort(keys, kind="stable")
        repeats = np.flatnonzero(np.diff(keys[order]) == 0)
        if len(repeats):
            first = repeats[order[repeats + 1].argmin()]
            raise self.error(
                int(order[first + 1]), f"a duplicate of the {what} in row {self.row_number(order[first])}. Keep one."
            )

    def _mark_further_down(self, dialect: Dialect) -> str | None:
        """The decimal mark of a file whose first lines do not tell."""
        # 1,234 alone could be either; a semicolon between the columns is the mark of decimal commas.
        is_european = dialect.delimiter == ";"
        comma = r"^[-+]?\d+,\d+$" if is_european else decimal_with(",")
        if any(_has(comma, self._cells(name)) for name, cells in self._columns.items() if _has(",", cells)):
            return ","
        if is_european and not any(_has(decimal_with("."), self._cells(name)) for name in self._columns):
            for name in (name for name, cells in self._columns.items() if _has(_THOUSANDS_OR_NOT, cells)):
                warn(
                    f"{self.path}: nothing shows whether the point in column '{name}' marks decimals or thousands, "
                    "and 5.000 is read as 5. If it is five thousand, export the file with no thousands separator."
                )
        return None

    def _as_coded(self, column: str) -> TextColumn | None:
        """A column that Parquet holds as codes, if its labels are clean as they are."""
        cells = self._columns[column]
        if not pa.types.is_dictionary(cells.type) or cells.null_count or self._selected is not None or not self.rows:
            return None
        cells = cells.unify_dictionaries().combine_chunks()
        labels, codes = cells.dictionary.to_pylist(), cells.indices.to_numpy().astype(np.int32)
        is_clean = all(isinstance(label, str) and label and label == label.strip() for label in labels)
        is_each_used = len(set(labels)) == len(labels) and np.bincount(codes, minlength=len(labels)).all()
        return TextColumn(labels, codes) if is_clean and is_each_used else None

    def _cells(self, column: str) -> Any:
        """The column with text trimmed and blanks as nulls."""
        cells = self._columns[column] if self._selected is None else self._columns[column].take(self._selected)
        if pa.types.is_dictionary(cells.type):
            cells = pc.cast(cells, cells.type.value_type)
        if pa.types.is_nested(cells.type) or pa.types.is_binary(cells.type):
            raise GpuoptError(f"{self.path}: column '{column}' holds {cells.type}. Export it as numbers or text.")
        if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
            cells = pc.utf8_trim_whitespace(cells)
            cells = pc.if_else(pc.equal(cells, ""), None, cells)
        return cells

    def _find(self, header: list[str], needed: list[str], optional: list[str]) -> dict[str, int]:
        """Each column's position. Letter case counts only between names that differ in nothing else."""
        names, found = [name.strip() for name in header], {}
        for column in [*needed, *filter(None, optional)]:
            places = [at for at, name in enumerate(names) if name == column.strip()]
            places = places or [at for at, name in enumerate(names) if name.casefold() == column.strip().casefold()]
            if len(places) > 1:
                raise GpuoptError(f"{self.path}: two columns are called '{column}'. Rename one.")
            if places:
                found[column] = places[0]
            elif column in needed:
                cure = suggest(column, names) if names else "The file is empty."
                if names[:1] == ["1"]:
                    cure = f"It has no header, so its columns go by position, 1 to {len(names)}."
                raise GpuoptError(f"{self.path}: there is no column '{column}'. {cure}")
        return found


def _as_numbers(cells: Any) -> Floats | None:
    try:
        pc.cast(cells[:1000], pa.float64(), safe=False)  # Arrow is slow to fail on many
        return pc.cast(cells, pa.float64(), safe=False).to_numpy()
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def _has(pattern: str, cells: Any) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells, pattern)).as_py())


def _first_unconvertible(cells: Any) -> int:
    low, high = 0, len(cells)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if _as_numbers(cells[low:middle]) is None else (middle, high)
    return low
