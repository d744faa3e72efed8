"""What a reader of one format of table gives. readers.py lists them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

from gpuopt.formats.dialect import Dialect

TABLE_FORMATS = "CSV, or a block model as OMF"

CellOrder = Literal["x_fastest", "z_fastest"]


class TableFile(Protocol):
    """An open file. `Table` finds the columns in it, converts them, and words every fault of their cells. A file that
    describes its own grid has a `block_grid` too."""

    @property
    def header(self) -> list[str]: ...

    @property
    def dialect(self) -> Dialect | None:
        """None unless the file is read as text."""

    def read(self, positions: list[int]) -> Any:
        """The columns at these positions, as an Arrow table."""


@dataclass(frozen=True)
class BlockGrid:
    """What a block model says of its own grid."""

    size: tuple[float, float, float] | None  # of the parent blocks, if they are all alike
    rotation: float  # the azimuth of its y axis
    levels: int | None  # if it has a row for every cell, level by level
    cell_order: CellOrder | None = None  # if the format leaves it open, and the file's values settle it


class Request(NamedTuple):
    path: Path
    wanted: list[str]  # names that help to find the header, or the sheet
    sheet: str | None
    cell_order: CellOrder | None = None


class TableFormat(NamedTuple):
    signature: bytes | Callable[[Path, bytes], bool]  # that its files begin with, or a test of a file and its head
    open: Callable[[Request], TableFile]
    has_sheets: bool = False

    def recognizes(self, path: Path, head: bytes) -> bool:
        return head.startswith(self.signature) if isinstance(self.signature, bytes) else self.signature(path, head)
