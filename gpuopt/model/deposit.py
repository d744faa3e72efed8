"""One mine's blocks: where they are, what they hold and which material they are."""

import logging
from collections import ChainMap
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.arrays import Array, Floats, Ints
from gpuopt.blocks.grid import describe, fit_grid, scattered
from gpuopt.blocks.precedence import Precedence, read_precedence
from gpuopt.blocks.slopes import slope_precedence
from gpuopt.blocks.synthetic import file_name, synthetic_blocks
from gpuopt.blocks.table import Table
from gpuopt.errors import GpuoptError, suggest
from gpuopt.study.arithmetic import compute
from gpuopt.study.calendar import Calendar
from gpuopt.study.checks import block_terms
from gpuopt.study.expressions import Name, Term, names, text_tests
from gpuopt.study.load import Study
from gpuopt.study.schema import Material, Mine, Spec


@dataclass(frozen=True)
class Deposit:
    """N blocks in grid order, R realizations and A attributes."""

    name: str
    path: Path
    rows: Ints  # (N,) the data row in the file, from 0
    centroids: Floats  # (N, 3)
    bench: Ints  # (N,) never lower for a needed block than for the one that needs it
    precedence: Precedence
    amounts: Floats  # (R, A, N)
    material: Ints  # (R, N)
    features: dict[int, Array]  # material with several clusters: (its blocks by realization, its cluster_on)

    def describe(self, block: int) -> str:
        return f"block {self.rows[block]} of {self.name} at {describe(self.centroids[block])}"


def read_deposit(study: Study, name: str) -> Deposit:
    spec, mine = study.spec, study.spec.mines[name]
    columns = [
        {field: column.replace("{s}", str(realization)) for field, column in mine.fields.items()}
        for realization in range(1, mine.realizations + 1)
    ]
    table = Table(block_file(study, mine), [*mine.coordinates, *(c for each in columns for c in each.values())])
    if not table.rows:
        raise GpuoptError(f"{table.path}: there are no blocks under the header. Export the model again.")
    centroids = np.column_stack([table.numbers(column) for column in mine.coordinates])
    rows, bench, precedence = _geometry(study, mine, table, centroids)

    amounts = np.empty((mine.realizations, len(spec.attributes), table.rows))
    material = np.empty((mine.realizations, table.rows), dtype=np.int16)
    clustered = {index: each for index, each in enumerate(spec.materials.values()) if each.cluster_count > 1}
    features: dict[int, list[Array]] = {index: [] for index in clustered}
    labels: dict[str, set[str]] = {}
    for realization, column_of in enumerate(columns):
        blocks = _Realization(study, table, column_of, realization + 1, labels)
        amounts[realization] = blocks.attributes()[:, rows]
        material[realization] = blocks.materials()[rows]
        for index, each in clustered.items():
            members = rows[material[realization] == index]
            key = f"materials.{list(spec.materials)[index]}.cluster_on"
            features[index].append(np.column_stack([blocks.finite(key, t, members) for t in cluster_terms(spec, each)]))
    _warn_of_unseen_text(spec, table, labels)
    stacked = {index: np.concatenate(parts) for index, parts in features.items()}
    return Deposit(name, table.path, rows, centroids[rows], bench, precedence, amounts, material, stacked)


def cluster_terms(spec: Spec, material: Material) -> list[Term]:
    return [formula.term for formula in material.cluster_on or ()] or [Name(name) for name in spec.attributes]


def block_file(study: Study, mine: Mine) -> Path:
    path = study.folder / (mine.blocks or "")
    # A stored run names the generated file, and must still open after the cache is cleared or on another machine.
    if mine.synthetic and (not mine.blocks or (path.name == file_name(mine.synthetic) and not path.exists())):
        return synthetic_blocks(mine.synthetic)
    return path


def _geometry(study: Study, mine: Mine, table: Table, centroids: Floats) -> tuple[Ints, Ints, Precedence]:
    if mine.block_size:
        grid = fit_grid(table, centroids, mine.block_size)
        rows, bench, lattice = grid.rows, grid.cells[:, 0], grid.lattice()
        if mine.slope:
            return rows, bench, slope_precedence(grid, mine.slope)
    else:
        rows, bench = np.arange(table.rows), np.unique(centroids[:, 2], return_inverse=True)[1]
        lattice = scattered(table.rows)
    precedence = read_precedence(study.folder / str(mine.precedence), rows, lattice)
    # Cones are spread over periods by bench, which is sound only if no arc leads down.
    if (bench[precedence.upper] < bench[precedence.lower]).any():
        bench = np.zeros_like(bench)
    return rows, bench, precedence


class _Realization:
    """Evaluates expressions over one realization's blocks, in the file's order."""

    def __init__(
        self, study: Study, table: Table, column_of: dict[str, str], number: int, labels: dict[str, set[str]]
    ) -> None:
        self._spec, self._table, self._number = study.spec, table, number
        values: dict[str, Any] = {name: value[1] for name, value in Calendar(study.spec).constants.items()}
        for _, term, attributes in block_terms(study.spec):
            for test in text_tests(term):
                if test.field not in values:
                    values[test.field] = table.text(column_of[test.field])
                    labels.setdefault(test.field, set()).update(values[test.field].labels)
            for field in names(term):
                if field not in values and field not in attributes:
                    values[field] = table.numbers(column_of[field])
        self._attributes: dict[str, Any] = {}
        self._look_up: Callable[[str], Any] = ChainMap(self._attributes, values).__getitem__

    def finite(self, key: str, term: Term, rows: Ints | None = None) -> Floats:
        values = np.broadcast_to(compute(term, self._look_up), self._table.rows)
        values = values if rows is None else values[rows]
        if not np.isfinite(values).all():
            first = int(np.isfinite(values).argmin())
            raise self._table.error(
                first if rows is None else rows[first],
                f"{key} is not finite in realization {self._number}. Guard its log, sqrt or ** with where() or max().",
            )
        return values

    def attributes(self) -> Floats:
        for name, formula in self._spec.attributes.items():
            self._attributes[name] = self.finite(f"attributes.{name}", formula.term)
        return np.array(list(self._attributes.values()))

    def materials(self) -> Ints:
        material = np.full(self._table.rows, -1)
        for index, (name, each) in enumerate(self._spec.materials.items()):
            rest = np.flatnonzero(material < 0)
            matches = rest[self.finite(f"materials.{name}.where", each.where.term, rest) != 0] if each.where else rest
            material[matches] = index
        self._table.refuse(
            material < 0,
            f"no material matches this block in realization {self._number} ({(material < 0).sum()} in all). "
            "Widen a 'where', or end the materials with one that has no 'where'.",
        )
        return material


def _warn_of_unseen_text(spec: Spec, table: Table, labels: dict[str, set[str]]) -> None:
    for test in dict.fromkeys(test for _, term, _ in block_terms(spec) for test in text_tests(term)):
        if test.text not in labels[test.field]:
            cure = suggest(test.text, sorted(labels[test.field]))
            logging.getLogger(__name__).warning(
                "%s: no block has %s == '%s'. %s", table.path, test.field, test.text, cure
            )
