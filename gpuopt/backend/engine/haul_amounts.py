"""Keeping the device's hauled attributes in step with the design that its chains hold."""

import numpy as np

from gpuopt.backend.codegen.layout import FIELDS
from gpuopt.backend.engine.memory import Memory
from gpuopt.backend.engine.packing import attribute_columns, longest_hauls, packed
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.ramps.ground import Ground
from gpuopt.pushbacks.ramps.hauls import hauls_in
from gpuopt.support.arrays import Array


class HaulAmounts:
    def __init__(self, memory: Memory) -> None:
        self._memory, self._problem = memory, memory.program.problem
        self._design: object = self._problem.hauled_in
        self._columns = attribute_columns(self._problem, memory.program.flow)
        self._grounds = {mine: Ground(each) for mine, each, _ in self._problem.mines_with_ramps() if each.haulage}
        self._terms: dict[tuple[int, int], Array] = {}  # by mine and column, in quanta and in packs

    def follow(self, design: PushbackDesign | None) -> None:
        if design is self._design:
            return
        self._design, target = design, self._memory.target
        for mine, ground in self._grounds.items():
            deposit, blocks = ground.deposit, slice(*self._problem.first_block[mine : mine + 2])
            hauls = np.array(hauls_in(ground, design and design[blocks]))
            if target.precision == "float32":  # whose totals would overflow
                hauls = np.minimum(hauls, longest_hauls(deposit)[:, None])
            length, lift = hauls.astype(target.precision)[..., None, None]
            assert deposit.haulage
            for place, column in enumerate(deposit.haulage.columns):
                if column in self._columns:
                    fixed, by_length, by_lift = self._packed_terms(mine, place, index := self._columns.index(column))
                    amounts = np.rint(fixed + by_length * length + by_lift * lift)
                    self._memory.write_across("amounts", amounts.astype(FIELDS["amounts"].dtype(target)), blocks, index)

    def _packed_terms(self, mine: int, place: int, index: int) -> Array:
        """(3, N, packs, width)"""
        if (mine, index) not in self._terms:
            haulage, target = self._problem.deposits[mine].haulage, self._memory.target
            assert haulage
            terms = (haulage.terms[:, :, place] / self._memory.quantum[index]).astype(target.precision)
            by_block = terms[:, self._problem.realization[mine]].transpose(0, 2, 1)[:, :, None]
            self._terms[mine, index] = np.ascontiguousarray(packed(by_block, target.width)[:, :, :, 0])
        return self._terms[mine, index]
