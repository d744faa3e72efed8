"""Delimited text as columns of strings."""

import re
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv

from gpuopt.formats.damage import require_room
from gpuopt.formats.dialect import HEAD_BYTES, SPACES, Dialect, sniff
from gpuopt.formats.foreign import SIGNATURE_BYTES, refuse_foreign
from gpuopt.formats.table_file import TABLE_FORMATS, Request, TableFormat
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import encoding_of

_LEAST_PACKING = 3  # by gzip, of a table of numbers


class DelimitedFile:
    """A text table whose dialect has been told from its first lines. `wanted` names help to find the header."""

    def __init__(self, path: Path, opener: Callable[[], BinaryIO], wanted: Collection[str]) -> None:
        self._path, self._opener = path, opener
        with opener() as stream:
            head = stream.read(HEAD_BYTES)
        self._encoding = encoding_of(head)
        self.dialect: Dialect = sniff(head.decode(self._encoding, "replace"), len(head) < HEAD_BYTES, wanted)
        self.header = self.dialect.names

    def read(self, positions: list[int]) -> Any:
        """The columns at these positions, as text, without the rows in which all of them are blank."""
        try:
            table = self._read(positions, self._encoding)
        except pa.ArrowInvalid as error:
            if "invalid UTF8" not in str(error):
                raise
            table = self._read(positions, "cp1252")  # its first accent came after the lines that were sniffed
        is_empty = np.ones(table.num_rows, dtype=bool)
        for column in table.columns:
            is_empty &= pc.equal(pc.utf8_trim_whitespace(column), "").to_numpy()
            if not is_empty.any():
                return table
        return table.filter(~is_empty)

    def _read(self, positions: list[int], encoding: str) -> Any:
        dialect, faults = self.dialect, []

        def on_odd_row(row: Any) -> str:
            if not row.text.strip(f"{dialect.delimiter} \t\x1a") or row.text.lstrip().startswith("#"):
                return "skip"
            faults.append(row)
            return "error"

        names = [str(position) for position in range(len(dialect.names))]
        columns = [names[position] for position in positions]
        as_text = csv.ConvertOptions(include_columns=columns, column_types=dict.fromkeys(columns, pa.string()))
        parsing = csv.ParseOptions(delimiter=dialect.delimiter, invalid_row_handler=on_odd_row)
        # Arrow numbers a faulty row only when it reads on one thread.
        reading = csv.ReadOptions(use_threads=False, block_size=1 << 24, column_names=names)
        if not (data := self._data(encoding)):
            return pa.table({column: pa.array([], pa.string()) for column in columns})
        try:
            return csv.read_csv(pa.BufferReader(data), reading, parsing, as_text)
        except pa.ArrowInvalid:
            if not faults:
                raise
            raise GpuoptError(
                f"{self._path}, data row {faults[0].number}: there are {faults[0].actual_columns} values for "
                f"{len(names)} columns. Give each column one, and quote text that holds the separator."
            ) from None

    def _data(self, encoding: str) -> Any:
        """The lines of data, in UTF-8 and with single separators."""
        with self._opener() as stream:
            data = stream.read()
        if encoding != "utf-8-sig":
            data = data.decode(encoding).encode()
        above = re.compile(rb"(?:\xef\xbb\xbf)?(?:[^\r\n]*(?:\r\n|\r|\n|$)){%d}" % self.dialect.lines_above).match(data)
        lines = memoryview(data)[above.end() if above else 0 :]
        if self.dialect.delimiter != SPACES:
            return lines
        return b"\n".join(b" ".join(line.split()) for line in bytes(lines).splitlines()).strip() + b"\n" * bool(lines)


def _open(request: Request, compression: str | None = None) -> DelimitedFile:
    path = request.path
    require_room(path, path.stat().st_size * (_LEAST_PACKING if compression else 1))

    def opener() -> BinaryIO:
        # Python opens the file, since Arrow cannot where the locale cannot spell its name.
        return pa.input_stream(path.open("rb"), compression)

    if compression:
        with opener() as stream:
            refuse_foreign(path, stream.read(SIGNATURE_BYTES), TABLE_FORMATS, is_packed=True)
    return DelimitedFile(path, opener, request.wanted)


TEXT, GZIP = TableFormat(b"", _open), TableFormat(b"\x1f\x8b", partial(_open, compression="gzip"))
