"""The one reader of tables: block files and plans, as CSV (plain or gzipped) or Parquet."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv
import pyarrow.parquet as pq

from gpuopt.arrays import Bools, Floats, Ints
from gpuopt.errors import GpuoptError, suggest
from gpuopt.files import require_file

_CSV_FORM = "Save it as UTF-8 CSV with commas, decimal points and the column names on the first line."


@dataclass(frozen=True)
class TextColumn:
    labels: list[str]
    codes: Ints

    def equals(self, text: str) -> Floats:
        return (self.codes == (self.labels.index(text) if text in self.labels else -1)).astype(np.float64)


class Table:
    """Columns are converted when asked for, so that a fault is reported with its column and row."""

    def __init__(self, path: Path, columns: Iterable[str], optional: Iterable[str] = ()) -> None:
        require_file(path)
        self.path = path
        try:
            with path.open("rb") as file:
                magic = file.read(4)
            self._is_parquet = magic == b"PAR1"
            self._compression = "gzip" if magic.startswith(b"\x1f\x8b") else None
            header = pq.read_schema(path).names if self._is_parquet else self._csv_header()
            wanted = self._find(header, list(columns), list(optional))
            table = pq.read_table(path, columns=list(wanted)) if self._is_parquet else self._read_csv(list(wanted))
        except (pa.ArrowException, OSError, UnicodeError) as error:
            cause = "".join(c for c in str(error).splitlines()[0][:160] if c.isprintable())
            cure = "Export it again." if path.suffix == ".parquet" else _CSV_FORM
            raise GpuoptError(f"{path}: cannot be read ({cause}). {cure}") from None
        self._table = table.rename_columns(list(wanted.values()))
        self.rows: int = table.num_rows

    def __contains__(self, column: str) -> bool:
        return column in self._table.column_names

    def error(self, row: int, fault: str) -> GpuoptError:
        return GpuoptError(f"{self.path}, data row {row + 1}: {fault}")

    def refuse(self, faulty: Bools, fault: str) -> None:
        if faulty.any():
            raise self.error(int(faulty.argmax()), fault)

    def numbers(self, column: str, blank: float | None = None) -> Floats:
        """A column of finite numbers. A blank is refused unless `blank` gives its meaning."""
        cells = self._cells(column)
        try:
            values = pc.cast(cells, pa.float64(), safe=False).to_numpy()
        except pa.ArrowException:
            row = _first_unconvertible(cells)
            raise self.error(
                row, f"'{cells[row]}' in column '{column}' is not a number. Write it as 1234.5, with no other signs."
            ) from None
        faulty = ~np.isfinite(values)
        if blank is not None:
            is_blank = cells.is_null().to_numpy()
            faulty &= ~is_blank
            values = np.where(is_blank, blank, values)
        self.refuse(faulty, f"column '{column}' is blank or not finite ({faulty.sum()} in all). Give each a number.")
        return values

    def integers(self, column: str, lowest: int, highest: int, blank: int | None = None) -> Ints:
        values = self.numbers(column, blank)
        faulty = (values != values.round()) | (values < lowest) | (values > highest)
        if blank is not None:
            faulty &= ~self._cells(column).is_null().to_numpy()
        if faulty.any():
            row = int(faulty.argmax())
            raise self.error(row, f"{column} is {values[row]:g}. Use a whole number from {lowest} to {highest}.")
        return values.astype(np.int64)

    def text(self, column: str) -> TextColumn:
        cells = self._cells(column)
        self.refuse(cells.is_null().to_numpy(), f"column '{column}' is blank ({cells.null_count} in all). Fill it in.")
        encoded = pc.cast(cells, pa.string()).combine_chunks().dictionary_encode()
        return TextColumn(encoded.dictionary.to_pylist(), encoded.indices.to_numpy())

    def choices(self, column: str, known: Sequence[str]) -> Ints:
        """A column of names, as positions in `known`."""
        text = self.text(column)
        for code, label in enumerate(text.labels):
            if label not in known:
                self.refuse(text.codes == code, f"unknown {column} '{label}'. {suggest(label, known)}")
        return np.array([known.index(label) for label in text.labels], dtype=np.int64)[text.codes]

    def refuse_repeats(self, keys: Ints, what: str) -> None:
        order = np.argsort(keys, kind="stable")
        repeats = np.flatnonzero(np.diff(keys[order]) == 0)
        if len(repeats):
            first = repeats[order[repeats + 1].argmin()]
            raise self.error(int(order[first + 1]), f"a duplicate of the {what} in row {order[first] + 1}. Keep one.")

    def _cells(self, column: str) -> Any:
        """The column with text trimmed and blanks as nulls."""
        cells = self._table[column]
        if pa.types.is_dictionary(cells.type):
            cells = pc.cast(cells, cells.type.value_type)
        if pa.types.is_nested(cells.type) or pa.types.is_binary(cells.type):
            raise GpuoptError(f"{self.path}: column '{column}' holds {cells.type}. Export it as numbers or text.")
        if pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
            cells = pc.utf8_trim_whitespace(cells)
            cells = pc.if_else(pc.equal(cells, ""), None, cells)
        return cells

    def _find(self, header: list[str], columns: list[str], optional: list[str]) -> dict[str, str]:
        """The wanted columns: their names as the file has them, and trimmed."""
        trimmed = [name.strip() for name in header]
        for column in columns:
            if column not in trimmed:
                cure = _CSV_FORM if len(header) == 1 and not self._is_parquet else suggest(column, trimmed)
                raise GpuoptError(f"{self.path}: there is no column '{column}'. {cure}")
        wanted = [column for column in [*columns, *optional] if column in trimmed]
        for column in wanted:
            if trimmed.count(column) > 1:
                raise GpuoptError(f"{self.path}: two columns are called '{column}'. Rename one.")
        return {header[trimmed.index(column)]: column for column in wanted}

    def _csv_header(self) -> list[str]:
        with pa.input_stream(self.path, self._compression) as stream:
            lines = stream.read(1 << 22).lstrip().splitlines()
        first_line = lines[0] if lines else b""
        return csv.read_csv(pa.BufferReader(first_line + b"\n")).column_names

    def _read_csv(self, columns: list[str]) -> Any:
        as_text = csv.ConvertOptions(include_columns=columns, column_types=dict.fromkeys(columns, pa.string()))
        with pa.input_stream(self.path, self._compression) as stream:
            # Arrow numbers a faulty row only when it reads on one thread.
            return csv.read_csv(stream, csv.ReadOptions(use_threads=False, block_size=1 << 24), None, as_text)


def _first_unconvertible(cells: Any) -> int:
    low, high = 0, len(cells)
    while high - low > 1:
        middle = (low + high) // 2
        try:
            pc.cast(cells[low:middle], pa.float64(), safe=False)
            low = middle
        except pa.ArrowException:
            high = middle
    return low
