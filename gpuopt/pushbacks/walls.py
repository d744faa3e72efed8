"""The walls of one mine's pushbacks: making them keep the constraints, and moving them, by kernels/pushbacks/walls.cpp.

Here a design is a label for each block: its pushback's place from 0, or `count` outside the design.
"""

import numpy as np

from gpuopt.blocks.grid import ADJACENT, AIR
from gpuopt.native.binding import Binding, Function, Library, Struct
from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.lattice import MEMBERS, lattice_arrays
from gpuopt.support.arrays import Array, Bools, Floats, Ints

_LARGEST_MOVE = 128  # in squares

# What a block would be worth with one label, and the period in which it would then be mined; T for never.
STAKE = Struct("Stake", block_value="float", period="short", is_allowed="bool")
# How far the moves have changed a period's blocks, and their richness. Each costs half the stiffness times its square.
# The heat is a factor on the temperature and the costs of a move.
DRIFT = Struct("Drift", blocks="double", richness="double", stiffness="double", heat="double")
# Of one batch. A face is one between two blocks of a bench that have different labels.
COOLING_POINT = Struct("CoolingPoint", temperature="double", narrow_cost="double", face_cost="double")
_LIBRARY = Library(
    "pushbacks/walls.cpp",
    Struct(
        "Walls",
        **MEMBERS,
        adjacent="const int[sides]",
        label="short[cells]",  # AIR where there is no block
        cover="int[cells]",  # how many squares of one label hold the cell
        tallies="Tally[cells]",
        changes="Change[most_changes]",
        columns="int",  # of a square
        most_changes="int",
    ),
    [
        STAKE,
        DRIFT,
        COOLING_POINT,
        Struct("Tally", count="int", sum="int", squares="int"),  # of the labels in a square
        Struct("Change", block="int", label="int"),  # with the label that it had
    ],
    [
        Function("fit_slopes", is_delayed="bool"),
        Function(
            "anneal_walls",
            "int",
            stakes="const Stake[blocks, labels]",
            labels="int",
            richness="const double[blocks]",
            drift="Drift[dates]",
            cooling_points="const CoolingPoint[batches]",
            batches="int",
            seed="int",
        ),
    ],
)


def compile_walls() -> None:
    """Compile the kernel now, if the cache lacks it, and not on its first use."""
    _LIBRARY.compiled()


class Walls:
    def __init__(self, deposit: Deposit) -> None:
        lattice, (rows, columns) = deposit.precedence.lattice, deposit.square
        sizes = {"cells": lattice.size, "columns": columns, "most_changes": _LARGEST_MOVE * rows * columns}
        adjacent = (ADJACENT @ lattice.strides).astype(np.int32)
        self._kernel = Binding(_LIBRARY, {}, sizes, **lattice_arrays(deposit), adjacent=adjacent)
        self._cell, self._label = lattice.cell, self._kernel.arrays["label"]
        self._label[:] = AIR

    def delayed(self, label: Ints) -> Ints:
        """The labels, each raised to that of the blocks that it needs."""
        return self._fitted(label, is_delayed=True)

    def advanced(self, label: Ints) -> Ints:
        """The labels, each lowered to that of the blocks that need it."""
        return self._fitted(label, is_delayed=False)

    def with_cones_above(self, is_member: Bools) -> Bools:
        """Some blocks, and all that they need."""
        return np.asarray(self.advanced(np.where(is_member, 0, 1)) == 0)

    def with_cones_below(self, is_member: Bools) -> Bools:
        """Some blocks, and all that need them."""
        return np.asarray(self.delayed(np.where(is_member, 1, 0)) == 1)

    def annealed(
        self, label: Ints, stakes: Array, richness: Floats, drift: Array, cooling_points: Array, seed: int
    ) -> tuple[Ints, int]:
        """The labels after a batch in each of the cooling points, and how many blocks of the design are then narrow.
        Slopes and wide floors that hold before hold after. `stakes` is (N, count + 1), and `drift`, (T + 1,), is
        updated."""
        self._label[self._cell] = label
        terms = {"stakes": stakes, "labels": stakes.shape[1], "richness": richness, "drift": drift}
        narrow = self._kernel.call(
            "anneal_walls", **terms, cooling_points=cooling_points, batches=len(cooling_points), seed=seed
        )
        return self._label[self._cell], narrow

    def _fitted(self, label: Ints, is_delayed: bool) -> Ints:
        self._label[self._cell] = label
        self._kernel.call("fit_slopes", is_delayed=is_delayed)
        return self._label[self._cell]
