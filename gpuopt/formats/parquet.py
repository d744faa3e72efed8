"""Parquet files."""

from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from gpuopt.formats.damage import require_room
from gpuopt.formats.table_file import Request, TableFormat


class _ParquetFile:
    dialect = None

    def __init__(self, request: Request) -> None:
        self._path = request.path
        with self._path.open("rb") as file:
            self.header: list[str] = pq.read_schema(file).names

    def read(self, positions: list[int]) -> Any:
        with self._path.open("rb") as file:
            require_room(self._path, 4 * pq.read_metadata(file).num_rows * len(positions))
            return pq.read_table(file, columns=[self.header[at] for at in positions])


PARQUET = TableFormat(b"PAR1", _ParquetFile)


def parquet_bytes(table: Any) -> bytes:
    pq.write_table(table, file := pa.BufferOutputStream(), compression="zstd")
    return file.getvalue().to_pybytes()
