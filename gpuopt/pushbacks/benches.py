"""A mine's design as benches of pushbacks, and what the constraints ask of one bench before another is begun."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.support.arrays import Bools, Ints


class Links(NamedTuple):
    """Pairs of benches: the first may be begun only once the second has come so far."""

    bench: Ints
    needed: Ints


@dataclass(frozen=True)
class Benches:
    """The B benches of a mine's pushbacks, numbered pushback by pushback and from the top down."""

    of_block: Ints  # (N,) -1 outside the design
    pushback: Ints  # (B,) its place among the mine's, from 0
    level: Ints  # (B,) in the grid
    # For each limit on the benches of a period: the periods that have it, (T,), and its links. A bench that is begun by
    # such a period needs the other to be finished in an earlier one.
    finished_sooner: list[tuple[Bools, Links]]
    begun: Links  # by the leads: the needed bench is begun no later


def benches_of(deposit: Deposit, design: PushbackDesign) -> Benches:
    """The benches of this design of one mine."""
    constraints, (numbers, rank), levels = deposit.constraints, design.ranked(), int(deposit.grid.shape[0])
    key = rank * levels + levels - 1 - deposit.bench
    keys = np.flatnonzero(np.bincount(key, minlength=1)[: len(numbers) * levels])
    pushback, level, own = keys // levels, levels - 1 - keys % levels, np.arange(len(keys))
    sooner = []
    for most in np.unique(deposit.most_benches):
        is_limited = (own >= most) & (pushback[np.maximum(own - most, 0)] == pushback)
        sooner.append((deposit.most_benches == most, Links(own[is_limited], own[is_limited] - most)))
    begun = [np.empty((2, 0), dtype=int)]
    for pair in design.followers(deposit).items() if constraints.has_leads else ():
        ahead, behind = (np.flatnonzero(pushback == np.searchsorted(numbers, number)) for number in pair)
        for mover, other, lead, way in (
            (behind, ahead, constraints.min_lead, -1),
            (ahead, behind, constraints.max_lead, 1),
        ):
            if lead is not None:
                place = np.searchsorted(-level[other], -(level[mover] + way * lead), side="right") - 1
                pairs = np.array([mover, other[place]])[:, place >= 0]
                begun.append(pairs[:, ~deposit.worked.has_begun(numbers[pushback[pairs]], level[pairs]).any(axis=0)])
    of_block = np.where(rank < len(numbers), np.searchsorted(keys, key), -1)
    return Benches(of_block, pushback, level, sooner, Links(*np.hstack(begun)))
