"""Whether x or z runs fastest in a model of OMF 1, which comes both ways and does not say."""

from collections.abc import Iterable

import numpy as np

from gpuopt.formats.table_file import CellOrder
from gpuopt.support.arrays import Array, Bools, Floats

ORDERS: tuple[CellOrder, CellOrder] = ("z_fastest", "x_fastest")  # the usual one first
STATED_ORDER = "Cells run along z fastest, then y, then x."  # in the description of a model that gpuopt writes
_MOST_PAIRS = 200_000  # of neighbours that are compared along an axis
_FEWEST_CELLS = 200  # in which chance could not make one order much the smoother
_CLEARLY = 0.8  # of the other order's roughness


def by_level(values: Array, shape: tuple[int, ...], order: CellOrder) -> Array:
    """(z, y, x), for a grid whose `shape` is along x, y and z."""
    return values.reshape(shape).T if order == "z_fastest" else values.reshape(shape[::-1])


def likely_order(columns: Iterable[Floats], shape: tuple[int, ...]) -> CellOrder | None:
    """The order in which air lies on top, or neighbours are alike. None if the values do not tell, or disagree."""
    if sum(cells > 1 for cells in shape) < 2:
        return ORDERS[0]
    votes = set()
    for values in columns:
        is_air = ~(values > 0)
        on_top = [order for order in ORDERS if _lies_on_top(by_level(is_air, shape, order))]
        votes |= set(on_top) if len(on_top) == 1 else set()
        if len(values) >= _FEWEST_CELLS:
            known = np.where(is_air, 0, values)
            first, second = (_roughness(by_level(known, shape, order)) for order in ORDERS)
            votes |= {ORDERS[0]} if first < _CLEARLY * second else {ORDERS[1]} if second < _CLEARLY * first else set()
    return votes.pop() if len(votes) == 1 else None


def _lies_on_top(is_air: Bools) -> bool:
    """Whether there is some, and next to none has rock above it or reaches the floor."""
    misplaced = (is_air[:-1] & ~is_air[1:]).sum() + is_air[0].sum()
    return bool(misplaced < 0.02 * is_air[-1].sum())


def _roughness(values: Floats) -> float:
    """The mean difference between neighbours, summed over the axes."""
    total = 0.0
    for axis in np.flatnonzero(np.array(values.shape) > 1):
        lines = np.moveaxis(values, axis, -1)
        step = max(int((values.size / _MOST_PAIRS) ** 0.5), 1)
        total += float(np.abs(np.diff(lines[::step, ::step])).mean())
    return total
