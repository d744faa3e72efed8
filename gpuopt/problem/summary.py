"""What a planner would check of a block model, before a run."""

from typing import NamedTuple

import numpy as np

from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.study.cost_lines import own_attributes
from gpuopt.support.arrays import Array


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
