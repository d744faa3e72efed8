"""A mine's files, one realization at a time, with their rows lined up by coordinates."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from gpuopt.blocks.grid import OFF_GRID, describe, turned
from gpuopt.blocks.local_coordinates import PLACEMENT_COLUMNS, may_be_local, placed, warn_if_unplaced
from gpuopt.formats.gslib import GridHeader
from gpuopt.formats.table import Table
from gpuopt.study.schema import BlockFile, GridOfValues, Indices, Mine
from gpuopt.support.arrays import Floats, Ints
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import warn

_PLACEHOLDER = re.compile(r"\{s(?::0(\d))?\}")


def numbered(pattern: str, number: int) -> str:
    """`{s}` as the number, and `{s:03}` as the number in three digits."""
    return _PLACEHOLDER.sub(lambda found: str(number).zfill(int(found[1] or 0)), pattern)


@dataclass(frozen=True)
class Records:
    """One realization's rows of one file."""

    table: Table
    centroids: Floats
    columns: dict[str, str]  # by field


class Source:
    """One file, or one for each realization. Realizations count from 0."""

    def __init__(
        self, path: Path, file: BlockFile, mine: Mine, fields: Collection[str], more: list[str], wanted: list[int]
    ) -> None:
        """`more` names columns that are not fields, and `wanted` the realizations that will be asked for."""
        self._path, self._file, self._mine, self._more, self._wanted = path, file, mine, more, wanted
        self._fields = {field: column for field, column in file.fields.items() if field in fields}
        self.is_series = bool(_PLACEHOLDER.search(str(path)))
        self._table = self._open(wanted[0])
        self._first = self._records(wanted[0])
        self._matched: tuple[Floats, Ints] | None = None

    def unread_realizations(self) -> int:
        """How many more there are after those that are wanted."""
        file, table, after = self._file, self._table, max(self._wanted) + 1
        number, header = after + file.first_realization, {name.strip().casefold() for name in table.header}
        if self.is_series:
            return _run_length(number, lambda each: Path(numbered(str(self._path), each)).is_file())
        if file.realization_column:
            return len(np.unique(self._realization_numbers()[self._realization_numbers() >= number]))
        if column := next(filter(_PLACEHOLDER.search, self._fields.values()), None):
            return _run_length(number, lambda each: numbered(column, each).casefold() in header)
        return max(table.rows // self._first.table.rows - after, 0)

    @property
    def is_stacked(self) -> bool:
        """Whether the file holds several realizations, one after the other."""
        return self._table.rows > self._first.table.rows

    @property
    def varies(self) -> bool:
        """Whether anything that is read differs between realizations."""
        return self.is_series or self.is_stacked or any(map(_PLACEHOLDER.search, self._file.fields.values()))

    def records(self, realization: int) -> Records:
        """A realization's rows, in the file's order."""
        if realization == self._wanted[0] or not (self.is_series or self.is_stacked or self._file.realization_column):
            return Records(self._first.table, self._first.centroids, self._columns(realization))
        self._table = self._open(realization) if self.is_series else self._table
        return self._records(realization)

    def lined_up(self, realization: int, centroids: Floats, parents: Floats, may_hold_more: bool) -> Records:
        """A realization's rows, in the order of `centroids`. A centroid with no row of its own takes that of its
        parent's centre. Rows that are left over are an error, unless the file `may_hold_more`."""
        records = self.records(realization)
        if np.array_equal(records.centroids, centroids):
            return records
        if self._matched is None or not np.array_equal(records.centroids, self._matched[0]):
            self._matched = records.centroids, self._match(records, centroids, parents, may_hold_more)
        return Records(records.table.select(self._matched[1]), centroids, records.columns)

    def _columns(self, realization: int) -> dict[str, str]:
        number = realization + self._file.first_realization
        return {field: numbered(column, number) for field, column in self._fields.items()}

    def _open(self, realization: int) -> Table:
        file, realizations = self._file, [realization] if self.is_series else self._wanted
        path = Path(numbered(str(self._path), realization + file.first_realization))
        columns = [column for each in realizations for column in self._columns(each).values()]
        columns += [*self._more, *filter(None, [file.realization_column])]
        placement = PLACEMENT_COLUMNS if may_be_local(file.coordinates) and not file.origin else []
        table = Table(path, columns, [*file.coordinates, *placement], file.sheet, file.cell_order)
        if not self._is_grid(table) and not all(axis in table for axis in file.coordinates):
            Table(path, [*file.coordinates, *columns], (), file.sheet, file.cell_order)  # for its message
        if not table.rows:
            raise GpuoptError(f"{path}: there are no blocks under the header. Export the model again.")
        if placement:
            warn_if_unplaced(table, file.coordinates)
        return table

    def _is_grid(self, table: Table) -> bool:
        is_gslib = table.dialect is not None and table.dialect.is_gslib
        return self._file.grid is not None or (is_gslib and not all(a in table for a in self._file.coordinates))

    def _records(self, realization: int) -> Records:
        table, file, place = self._table, self._file, 0 if self.is_series else realization
        check_grid_rows(table, file.grid)
        if self._is_grid(table):
            if file.origin:
                raise GpuoptError(f"{table.path}: a grid of values is placed by 'grid.first'. Drop 'origin'.")
            if file.indices or file.z_is_depth:
                raise GpuoptError(
                    f"{table.path}: a grid of values has no coordinates, and its z runs upward. Drop 'indices' and "
                    "'z_is_depth', or export it with coordinates."
                )
            centroids = grid_centroids(table, file.grid or GridOfValues(), self._mine)
            held = table.rows // len(centroids)
            if 1 < held <= max(self._wanted) and not self.is_series:
                raise GpuoptError(
                    f"{table.path}: it holds {held} realizations. Set 'realizations' to {held} at most, "
                    "less any that are held out."
                )
            rows = np.arange(len(centroids)) + place * len(centroids)
            return Records(table.select(rows) if held > 1 else table, centroids, self._columns(realization))
        if file.realization_column:
            number = realization + file.first_realization
            table = table.select(np.flatnonzero(self._realization_numbers() == number))
            if not table.rows:
                raise GpuoptError(
                    f"{table.path}: no row has {number} in column '{file.realization_column}'. "
                    "Check 'realizations', 'held_out' and 'first_realization'."
                )
        return Records(table, read_centroids(table, file, self._mine), self._columns(realization))

    def _realization_numbers(self) -> Floats:
        if self.is_series or not hasattr(self, "_numbers"):
            self._numbers = self._table.numbers(str(self._file.realization_column))
        return self._numbers

    def _match(self, records: Records, centroids: Floats, parents: Floats, may_hold_more: bool) -> Ints:
        from scipy.spatial import KDTree

        def scaled(points: Floats) -> Floats:
            return turned(points, self._mine.rotation) / (self._mine.block_size or 1)

        table, tree = records.table, KDTree(scaled(records.centroids), balanced_tree=False)
        if len(pairs := tree.query_pairs(OFF_GRID / 20, np.inf, output_type="ndarray")):
            first, second = pairs[pairs[:, 1].argmin()]
            raise table.error(second, f"a duplicate of the block in row {table.row_number(first)}. Keep one.")
        rows = np.full(len(centroids), tree.n)
        for points in (centroids, parents):
            lost = rows == tree.n
            rows[lost] = tree.query(scaled(points[lost]), p=np.inf, distance_upper_bound=2 * OFF_GRID, workers=-1)[1]
        if (lost := rows == tree.n).any():
            raise GpuoptError(
                f"{table.path}: there is no row for the block at {describe(centroids[lost.argmax()])} ({lost.sum()} in "
                "all). Give every block of the model a row in each realization, at the same coordinates."
            )
        if not may_hold_more:
            is_extra = np.bincount(rows, minlength=tree.n) == 0
            table.refuse(is_extra, "the first realization lacks this block. Give each realization the same blocks.")
        return rows


def _run_length(first: int, is_there: Callable[[int], bool]) -> int:
    return next(number for number in count(first) if not is_there(number)) - first


def read_centroids(table: Table, file: BlockFile, mine: Mine) -> Floats:
    """The rows' centroids on the map, with z up."""
    given, indices = np.column_stack([table.numbers(column) for column in file.coordinates]), file.indices
    if indices is None and not file.origin and _can_only_be_indices(given, mine):
        indices = Indices()
        warn(
            f"{table.path}: its coordinates count in steps of 1, and are taken as the indices of cells of block_size. "
            "If they are, add 'indices: true' to the mine."
        )
    if indices:
        table.refuse((given != given.round()).any(axis=1), "an index is no whole number. Check, or drop, 'indices'.")
        given = (given - indices.first + 0.5) * (mine.block_size or 1)
    if file.z_is_depth:
        given[:, 2] = 0 - given[:, 2]
    if indices:
        return turned(given, -mine.rotation) + indices.corner
    return placed(given, file.origin, mine.rotation) if file.origin else given


def counts_in_ones(coordinates: Floats) -> bool:
    """Whether they are whole numbers, and mostly one apart along every axis."""
    if (coordinates[:100] % 1).any():
        return False
    gaps = (np.diff(np.unique(axis)) for axis in coordinates.T)
    return all(not len(each) or np.median(each) < 2 for each in gaps) and not (coordinates % 1).any()


def _can_only_be_indices(coordinates: Floats, mine: Mine) -> bool:
    if not mine.block_size or mine.sub_block_size or not counts_in_ones(coordinates):
        return False
    return bool(((np.ptp(coordinates, axis=0) > 0) & (np.array(mine.block_size) > 1.05)).any())


def _header(table: Table) -> GridHeader | None:
    return table.dialect.grid if table.dialect else None


def check_grid_rows(table: Table, grid: GridOfValues | None) -> None:
    """Refuse a file whose rows do not fill its grid a whole number of times."""
    header = _header(table)
    if grid and grid.cells and header and grid.cells != header.cells:
        raise GpuoptError(f"{table.path}: its grid has {list(header.cells)} cells. Drop or correct 'grid.cells'.")
    cells = header.cells if header else grid and grid.cells
    if cells and table.rows % max(math.prod(cells), 1):
        raise GpuoptError(
            f"{table.path}: there are {table.rows:,} rows for a grid of {math.prod(cells):,} cells. "
            "Export a row for each cell in each realization, or check the grid."
        )


def grid_centroids(table: Table, grid: GridOfValues, mine: Mine) -> Floats:
    """The centroids of a file that has only values, in GSLIB's order: x fastest, then y, then z upwards."""
    header = _header(table) or GridHeader(grid.cells or ())
    if not header.cells or not math.prod(header.cells) or mine.block_size is None:
        raise GpuoptError(
            f"{table.path}: it has neither coordinates nor a grid. In the study, give block_size and "
            "'grid: {cells: [nx, ny, nz], first: [x, y, z]}'."
        )
    size = np.array(header.size or mine.block_size)
    if not np.allclose(size, mine.block_size, rtol=1e-4):
        raise GpuoptError(f"{table.path}: its cells measure {size.tolist()}. Set block_size to that.")
    first = grid.first or header.first or turned(size / 2, -mine.rotation)
    return np.add(first, turned(np.indices(header.cells[::-1]).reshape(3, -1).T[:, ::-1] * size, -mine.rotation))
