"""The planner's own pushbacks, from a column of the block file or of another."""

import logging
from pathlib import Path

import numpy as np

from gpuopt.arrays import Floats, Ints
from gpuopt.blocks.geometry import GONE, Geometry
from gpuopt.blocks.precedence import Precedence
from gpuopt.blocks.sources import Records, Source
from gpuopt.errors import GpuoptError
from gpuopt.study.schema import MOST_PUSHBACKS, BlockFile, Mine

OUTSIDE = 0  # the pushback of a block that is in none
HIGHEST_NUMBER = 1_000_000  # of a pushback
_LAST = HIGHEST_NUMBER + 1


def outside_last(pushback: Ints) -> Ints:
    """The pushbacks' numbers, with a higher one for the blocks outside the design. They then nest as periods do."""
    return np.where(pushback == OUTSIDE, _LAST, pushback)


def read_phases(
    folder: Path, mine: Mine, first: Records, parents: Floats, geometry: Geometry, precedence: Precedence
) -> Ints | None:
    """(N,) each block's pushback, if the study names a column. A merged block is in the first of its rows' pushbacks,
    and a filled one in the first that needs it."""
    if not mine.pushbacks or not (column := mine.pushbacks.column):
        return None
    table = first.table
    if mine.pushbacks.blocks:
        file = BlockFile(coordinates=mine.coordinates, fields={})
        source = Source(folder / mine.pushbacks.blocks, file, mine, [], [column], [0])
        table = source.lined_up(0, first.centroids, parents, may_hold_more=True).table
    block = geometry.block_of_row[: table.rows]
    block, listed = (
        block[block != GONE],
        outside_last(table.integers(column, 0, HIGHEST_NUMBER, blank=0))[block != GONE],
    )
    phase = np.full(len(geometry.rows), _LAST)
    np.minimum.at(phase, block, listed)
    if mixed := len(np.unique(block[phase[block] != listed])):
        logging.getLogger(__name__).warning(
            "%s: %s merged blocks have rows in several pushbacks. Each is put in the first.", table.path, f"{mixed:,}"
        )
    if (is_filled := geometry.rows >= table.rows).any():
        needed = phase.copy()
        precedence.advance_to_fit(needed, _LAST, with_sinking=False)
        phase[is_filled] = needed[is_filled]
    if not 0 < (count := len(np.unique(phase[phase != _LAST]))) <= MOST_PUSHBACKS:
        raise GpuoptError(
            f"{table.path}: column '{column}' has {count:,} pushbacks. Number 1 to {MOST_PUSHBACKS} of them from 1, "
            "with 0 or a blank outside the design."
        )
    return np.where(phase == _LAST, OUTSIDE, phase)
