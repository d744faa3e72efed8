"""What a planner would check of a model, before a run and after it."""

from typing import NamedTuple

import numpy as np

from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.study.cost_lines import own_attributes
from gpuopt.support.arrays import Array, Bools
from gpuopt.support.warnings import warn


class Figure(NamedTuple):
    material: str
    name: str
    by_realization: Array


def inventory(problem: Problem, deposit: Deposit) -> list[Figure]:
    """Figures for each material: its blocks, its first attribute, and each other attribute per unit of the first."""
    (first, *others), figures = own_attributes(problem.spec), []
    kinds = len(problem.spec.materials)
    counts = np.array([np.bincount(material, minlength=kinds) for material in deposit.material])
    totals = np.array(
        [
            [np.bincount(m, each, kinds) for each in amounts]
            for m, amounts in zip(deposit.material, deposit.amounts, strict=True)
        ]
    )
    for index, material in enumerate(problem.spec.materials):
        base = totals[:, 0, index]
        figures += [Figure(material, "blocks", counts[:, index]), Figure(material, first, base)]
        for column, name in enumerate(others if base.any() else (), 1):
            figures.append(Figure(material, f"{name} / {first}", totals[base != 0, column, index] / base[base != 0]))
    return figures


def warn_of_open_sides(problem: Problem, is_mined: Bools) -> None:
    """Warn if the pit reaches the side of a model, where the overburden beyond is not counted."""
    for _, deposit, blocks in problem.mines():
        grid = deposit.geometry.grid
        if grid is None or problem.spec.mines[deposit.name].slope is None:
            continue
        plan, last = grid.cells[:, 1:], grid.shape[1:] - 1
        # A block at the surface needs no stripping, and a section has no sides across it.
        lattice = deposit.precedence.lattice
        at_side = (((plan == 0) | (plan == last)) & (last > 0)).any(axis=1) & lattice.is_rock[
            lattice.cell + lattice.strides[0]
        ]
        if (reached := at_side & is_mined[blocks]).any():
            warn(
                f"The pit reaches the side of the model in {reached.sum():,} blocks, such as "
                f"{deposit.describe(int(reached.argmax()))}. The rock beyond would have to be stripped too, and is not "
                "counted. Export a wider model."
            )
