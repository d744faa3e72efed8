"""The minimum mining width: what scattered blocks cost, and how wide and connected a schedule is."""

import itertools
from typing import Any

import numpy as np
from scipy import sparse

from gpuopt.blocks.grid import AIR, Lattice
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Bools, Floats, Ints


def cost_per_neighbour(problem: Problem) -> Floats:
    """(T,): what a block that is mined in the period pays, discounted, for each neighbour that is not."""
    width = problem.spec.mining_width
    return problem.calendar.risk_discount[1:] * (width.cost / (4 * (width.blocks - 1)) if width else 0)


def width_cost(problem: Problem, period: Ints) -> float:
    """The discounted cost of a schedule's scattered blocks. A block's neighbours are those less than a width away along
    the grid's x and y."""
    if not problem.spec.mining_width:
        return 0.0
    apart = np.zeros(problem.blocks)
    for _, deposit, blocks in problem.mines():
        lattice, reach = deposit.precedence.lattice, np.arange(1, problem.spec.mining_width.blocks)
        periods = _on_lattice(lattice, period[blocks])
        for step in np.outer(lattice.strides[1:], [*reach, *-reach]).flat:
            apart[blocks] += (periods[lattice.cell + step] != AIR) & (periods[lattice.cell + step] != period[blocks])
    return float(apart @ np.append(cost_per_neighbour(problem), 0)[period])


def is_wide(lattice: Lattice, period: Ints, width: int) -> Bools:
    """Whether each block lies in a square of this width that holds only its own period, and air."""
    periods, along = _on_lattice(lattice, period), range(1 - width, width)
    fits = {(y, x): periods[lattice.cell + y * lattice.strides[1] + x] for y in along for x in along}
    fits = {place: (found == period) | (found == AIR) for place, found in fits.items()}
    square = list(itertools.product(range(width), repeat=2))
    return np.any([np.all([fits[y - top, x - left] for y, x in square], axis=0) for top, left in square], axis=0)


def width_figures(problem: Problem, period: Ints) -> dict[str, Any]:
    """The summary's measures of width. Shares are of the first attribute; a patch is blocks of one period that share
    faces."""
    if not problem.spec.mining_width:
        return {}
    wide, total, patches = np.zeros((3, problem.periods + 1))
    for _, deposit, blocks in problem.mines():
        lattice, own, tonnes = deposit.precedence.lattice, period[blocks], deposit.mean_amounts[0]
        wide += np.bincount(own, tonnes * is_wide(lattice, own, problem.spec.mining_width.blocks), len(wide))
        total += np.bincount(own, tonnes, len(total))
        neighbour = lattice.block_at[lattice.cell + lattice.strides[:, None]]
        side, block = np.nonzero((neighbour != AIR) & (own[neighbour] == own))
        links = sparse.coo_array((np.ones(len(block)), (block, neighbour[side, block])), (len(own), len(own)))
        first = np.unique(sparse.csgraph.connected_components(links, directed=False)[1], return_index=True)[1]
        patches += np.bincount(own[first], minlength=len(patches))
    return {
        "wide_share": float(wide[:-1].sum() / total[:-1].sum()) if total[:-1].sum() else None,
        "wide_share_by_period": [float(w / t) if t else None for w, t in zip(wide[:-1], total[:-1], strict=True)],
        "patches_by_period": patches[:-1].astype(int).tolist(),
    }


def _on_lattice(lattice: Lattice, period: Ints) -> Ints:
    periods = np.full(lattice.size, AIR, dtype=np.int16)
    periods[lattice.cell] = period
    return periods
