"""Signs that a model's z is a depth, which would stand it on its head."""

import re
from collections.abc import Iterator

import numpy as np

from gpuopt.blocks.grid import Grid
from gpuopt.expressions.terms import text_tests
from gpuopt.formats.column_names import is_depth
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem

_WEATHERED = re.compile(r"ox|oxid\w*|weathered|sap|saprolite|laterite|overburden|ob|ovb|cover|soil|air", re.IGNORECASE)
_MAP_COORDINATE = 100_000


def upside_down(problem: Problem) -> Iterator[str]:
    """A warning for each mine that shows a sign, unless the study says which way its z runs."""
    for deposit in problem.deposits:
        mine, grid = problem.spec.mines[deposit.name], deposit.geometry.grid
        if grid is None or mine.precedence or "z_is_depth" in mine.model_fields_set or grid.shape[0] < 2:
            continue
        if sign := _sign(problem, deposit, grid):
            yield (
                f"mines.{deposit.name}: z may be a depth, since {sign}, but it is taken as an elevation. "
                "Write 'z_is_depth: true' in the mine, or false if z is up."
            )


def _sign(problem: Problem, deposit: Deposit, grid: Grid) -> str | None:
    level = grid.cells[:, 0]
    if is_depth(column := problem.spec.mines[deposit.name].coordinates[2]):
        return f"its column is called '{column}'"
    if abs(grid.corner[2]) <= grid.size[2] / 2 and max(map(abs, grid.corner[:2])) > _MAP_COORDINATE:
        return "it begins at 0 where x and y are on the map"
    # The ground makes a box of blocks uneven at its top. One that is cut to a pit's shell narrows all the way down.
    filled = np.bincount(level) / grid.shape[1:].prod()
    if filled[(len(filled) - 1) // 2 :].min() == 1 and filled[0] < 0.9:
        return "the model's top is level and its bottom uneven"
    for index, (name, material) in enumerate(problem.spec.materials.items()):
        words = [*name.split("_"), *(test.text for test in (text_tests(material.where.term) if material.where else ()))]
        if any(map(_WEATHERED.fullmatch, words)) and "not" not in str(material.where and material.where.term):
            levels = np.concatenate([level[each == index] for each in deposit.material[:5]])
            if len(levels) and levels.mean() < level.mean() / 3:
                return f"the material '{name}' lies at the bottom"
    return None
