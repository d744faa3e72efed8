"""convergence.csv: how the search went."""

from collections.abc import Iterator

import pyarrow as pa

from gpuopt.storage.tables.stored_table import File, RunContents, StoredTable

_NAME, _COLUMNS = "convergence.csv", ("seconds", "moves", "scenarios", "current", "best", "bound")


def _files(run: RunContents) -> Iterator[File]:
    if run.trace:
        columns = {name: [getattr(row, name) for row in run.trace] for name in _COLUMNS}
        yield _NAME, pa.table({name: pa.array(values, pa.float64()) for name, values in columns.items()})


TABLE = StoredTable((_NAME,), _files)
