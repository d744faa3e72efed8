"""The study's expressions over one realization of one mine."""

from typing import Any

import numpy as np

from gpuopt.blocks.geometry import GONE, Geometry
from gpuopt.expressions.arithmetic import compute
from gpuopt.expressions.terms import Term
from gpuopt.formats.table import TextColumn
from gpuopt.problem.fields import Fields
from gpuopt.study.checks import CELL_VOLUME, fields_in_use
from gpuopt.study.schema import Spec
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.errors import GpuoptError


class Realization:
    """Attributes are worked out by row and then summed by block, so merging conserves them. Every other expression is
    worked out by block."""

    def __init__(self, spec: Spec, constants: dict[str, Any], geometry: Geometry, read: Fields) -> None:
        self._spec, self._geometry, self._table, self._name = spec, geometry, read.table, read.name
        fields, is_air, rows = read.values, read.is_air, np.arange(len(read.is_air))
        fields = self._cell_volumes(spec, len(rows)) | fields
        self._values = constants | fields
        for name, formula in spec.attributes.items():
            values = compute(formula.term, self._values.__getitem__)
            values = np.where(is_air, 0.0, values) if np.ndim(values) == 0 or is_air.any() else values
            self._values[name] = self._finite(f"attributes.{name}", values, rows)
        if geometry.rock_share is not None:
            self._values |= {name: self._values[name] * geometry.rock_share for name in spec.attributes}
        weights = np.abs(self._values[next(iter(spec.attributes))]) + 1e-100
        by_block = {name: self._merged(each, weights) for name, each in fields.items() if name not in spec.attributes}
        self._values = constants | by_block | {name: geometry.total(self._values[name]) for name in spec.attributes}
        self.amounts: Floats = np.array([self._values[name] for name in spec.attributes])

    def evaluate(self, key: str, term: Term, blocks: Ints) -> Floats:
        """An expression's value in these blocks. `key` names it in an error."""
        values = np.broadcast_to(compute(term, self._values.__getitem__), self._geometry.rows.shape)
        return self._finite(key, values[blocks], self._geometry.rows[blocks])

    def materials(self, is_barred: Bools, is_ore: Bools) -> Ints:
        """Each block's material: the first whose `where` it meets. A barred block passes over those that are ore, and
        if it meets no other, is of the last of them."""
        material = np.full(len(self._geometry.rows), -1)
        for index, (name, each) in enumerate(self._spec.materials.items()):
            rest = np.flatnonzero((material < 0) & ~(is_barred & is_ore[index]))
            if each.where:
                rest = rest[self.evaluate(f"materials.{name}.where", each.where.term, rest) != 0]
            material[rest] = index
        material[(material < 0) & is_barred] = np.flatnonzero(~is_ore).max(initial=-1)
        if (unmatched := material < 0).any():
            raise self._error(
                self._geometry.rows[unmatched].min(),
                f"no material matches this block in {self._name} ({unmatched.sum()} in all). "
                "Widen a 'where', or end the materials with one that has no 'where'.",
            )
        return material

    def _cell_volumes(self, spec: Spec, rows: int) -> dict[str, Floats]:
        is_used = CELL_VOLUME in fields_in_use(spec)
        return {CELL_VOLUME: np.broadcast_to(self._geometry.volume, rows)} if is_used else {}

    def _merged(self, field: Floats | TextColumn, weights: Floats) -> Floats | TextColumn:
        """A field by block: the weighted mean of its rows, or for text the label with the most weight."""
        geometry = self._geometry
        if not isinstance(field, TextColumn):
            is_same = not geometry.is_merged or (field == field[geometry.rows][geometry.block_of_row]).all(
                where=geometry.block_of_row != GONE
            )
            return field[geometry.rows] if is_same else geometry.total(field * weights) / geometry.total(weights)
        if not geometry.is_merged:
            return TextColumn(field.labels, field.codes[geometry.rows])
        pairs, pair = np.unique(geometry.block_of_row * len(field.labels) + field.codes, return_inverse=True)
        block, code = np.divmod(pairs, len(field.labels))
        # Ties go by the label, since the codes follow the order of the rows.
        order = np.lexsort((np.argsort(np.argsort(field.labels))[code], -np.bincount(pair, weights), block))
        return TextColumn(field.labels, code[order][np.diff(block, prepend=GONE) > 0])

    def _finite(self, key: str, values: Floats, rows: Ints) -> Floats:
        if not np.isfinite(values).all():
            raise self._error(
                rows[~np.isfinite(values)].min(),
                f"{key} is not finite in {self._name}. Guard its log, sqrt or ** with where() or max().",
            )
        return values

    def _error(self, row: Any, fault: str) -> GpuoptError:
        is_filled = row >= self._table.rows
        return (
            GpuoptError(f"{self._table.path}, a filled cell: {fault}") if is_filled else self._table.error(row, fault)
        )
