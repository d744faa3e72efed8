"""A study on fewer and larger blocks. Its relaxation is quick, and has nearly the study's own multipliers."""

from dataclasses import dataclass, replace

import numpy as np

from gpuopt.blocks.geometry import Geometry
from gpuopt.blocks.grid import Grid, cell_keys
from gpuopt.blocks.slopes import slope_precedence
from gpuopt.blocks.timing import Timing
from gpuopt.bound.lagrangian.partition import ConvexCombination, Proposal
from gpuopt.bound.lagrangian.relaxation import RelaxationState
from gpuopt.bound.rounding.rounding import rounded_schedule
from gpuopt.problem.deposit import Deposit
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Ints

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly between whole numbers


@dataclass(frozen=True)
class Merged:
    """Means of grades would hide the ore that a cut-off selects. So in each realization a merged block is one of its
    own blocks, many times over."""

    problem: Problem
    parent: Ints  # (N,) the merged block of each of the study's

    def spread(self, combination: ConvexCombination) -> ConvexCombination:
        """The convex combination on the study's own blocks. Its walls are in steps, which may break their slopes."""
        return replace(combination, group=combination.group[self.parent])

    def refined(self, state: RelaxationState, own: Problem) -> RelaxationState:
        """The state from which a relaxation of the study's own blocks goes on. None of its figures is a bound."""
        combination = self.spread(state.combination)
        proposals = [Proposal(own.made_minable(each), reach=1) for each in combination.extent()]
        whole = ConvexCombination.of(rounded_schedule(own, combination), own.periods)
        return replace(state, combination=whole, proposals=proposals, value=-np.inf, bound=np.inf, is_whole=False)


def merge_blocks(problem: Problem, wanted: int) -> Merged | None:
    """With about so many blocks. None if it has few enough, or its mines have no slope angles to merge them by."""
    factor = round((problem.blocks / wanted) ** (1 / 3))
    if factor < 2 or not any(deposit.slope for deposit in problem.deposits):
        return None
    found = problem.shared.once(
        ("merged", factor),
        problem.amounts,
        lambda: [_merged(each, factor, problem.periods) for each in problem.deposits],
    )
    parents = [parent for _, parent in found]
    deposits = [
        replace(merged, calendar=own.calendar, pushbacks=own.pushbacks)
        for (merged, _), own in zip(found, problem.deposits, strict=True)
    ]
    first_block = np.cumsum([0] + [len(deposit.rows) for deposit in deposits])
    parent = np.concatenate([first + each for first, each in zip(first_block, parents, strict=False)])
    departure = problem.departure and problem.departure.merged(parent)
    return Merged(replace(problem, deposits=deposits, held_out=None, departure=departure), parent)


def _merged(deposit: Deposit, factor: int, never: int) -> tuple[Deposit, Ints]:
    if not deposit.slope:
        return deposit, np.arange(len(deposit.rows))
    cells, (x, y, z) = deposit.grid.cells // factor, deposit.grid.size
    _, first, parent, sizes = np.unique(cell_keys(cells), return_index=True, return_inverse=True, return_counts=True)
    grid = Grid(cells[first], (factor * x, factor * y, factor * z), deposit.grid.rotation, deposit.grid.corner)
    precedence = slope_precedence(grid, deposit.slope, None if deposit.zone is None else deposit.zone[first])
    members, starts = np.argsort(parent, kind="stable"), sizes.cumsum() - sizes
    earliest = np.minimum.reduceat(deposit.timing.earliest[members], starts)
    latest = np.maximum.reduceat(deposit.timing.latest[members], starts)
    precedence.delay_to_fit(earliest, never)
    precedence.advance_to_fit(latest, never)
    places = (np.random.default_rng(0).random(len(sizes)) + _GOLDEN * np.arange(len(deposit.numbers))[:, None]) % 1
    drawn = members[starts + (places * sizes).astype(int)]
    merged = replace(
        deposit,
        geometry=Geometry(deposit.geometry.centroids, parent, deposit.rows[first], grid, deposit.geometry.is_worked),
        bench=grid.cells[:, 0],
        precedence=precedence,
        timing=Timing(earliest, np.maximum(earliest, latest)),
        amounts=np.array([each.take(own, axis=1) * sizes for each, own in zip(deposit.amounts, drawn, strict=True)]),
        material=np.take_along_axis(deposit.material, drawn, axis=1),
        features={},
    )
    return merged, parent
