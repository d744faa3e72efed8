"""What a reader of one format of table gives. readers.py lists them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from gpuopt.formats.dialect import Dialect
from gpuopt.support.machine import out_of_memory, spare_bytes

MAGIC_BYTES = 16  # by which a format is known


class TableFile(Protocol):
    """An open file. `Table` finds the columns in it, converts them, and words every fault of their cells."""

    @property
    def header(self) -> list[str]: ...

    @property
    def dialect(self) -> Dialect | None:
        """None unless the file is read as text."""

    def read(self, positions: list[int]) -> Any:
        """The columns at these positions, as an Arrow table."""


class Request(NamedTuple):
    path: Path
    wanted: list[str]  # names that help to find the header, or the sheet
    sheet: str | None


class TableFormat(NamedTuple):
    magic: bytes  # that its files begin with
    open: Callable[[Request], TableFile]
    has_sheets: bool = False


def require_room(path: Path, size: float) -> None:
    """Refuse a file that would take so many bytes, if they are not there. While it is read, it is held twice."""
    if 2 * size > spare_bytes():
        raise out_of_memory(path)
