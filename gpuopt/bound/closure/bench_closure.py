"""An upper bound on the schedules of one mine within its pushbacks, when only their constraints bind. See
docs/explanation/bound.md."""

import numpy as np
from scipy import sparse

from gpuopt.blocks.grid import scattered
from gpuopt.blocks.precedence import Precedence
from gpuopt.bound.closure.max_closure import Closure, Pit, gain_by
from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.benches import Benches, benches_of
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.deadline import NO_DEADLINE, Deadline


class BenchClosure:
    """Takes the place of a `Closure`. Its nodes say that a bench of a pushback is begun, or finished, by a period.

    While a bench is begun and not finished, each of its blocks counts as mined by a period just when that pays.
    """

    def __init__(self, deposit: Deposit, design: PushbackDesign, periods: int) -> None:
        self.benches = benches = benches_of(deposit, design)
        self._inside = inside = np.flatnonzero(benches.of_block >= 0)
        self._bench, self._periods, count = benches.of_block[inside], periods, len(benches.level)
        self._sums = sparse.csr_array((np.ones(len(inside)), (self._bench, inside)), (count, len(design.pushback)))
        self._earliest, self._latest = deposit.timing.earliest, deposit.timing.latest
        begun, finished = nodes = np.arange(2 * count * periods).reshape(2, count, periods)
        below, sooner = np.flatnonzero(np.diff(benches.pushback) == 0) + 1, benches.finished_sooner
        deep, high = _across_pushbacks(benches, deposit)
        arcs = [
            (finished, begun),
            (nodes[..., :-1], nodes[..., 1:]),
            (begun[below], finished[below - 1]),
            *(_lagging(begun[links.bench], finished[links.needed], applies) for applies, links in sooner),
            (begun[benches.begun.bench], begun[benches.begun.needed]),
            (finished[deep], begun[high]),
        ]
        for applies, *pair in deposit.precedence.sinking_pairs():
            sunk, above = np.unique(benches.of_block[np.array(pair)], axis=1)
            arcs.append(_lagging(finished[sunk[sunk >= 0]], begun[above[sunk >= 0]], applies))
        lower, upper = (np.concatenate([each.ravel() for each in ends]) for ends in zip(*arcs, strict=True))
        precedence = Precedence.of(scattered(nodes.size), np.empty(0, dtype=int), lower, upper)
        # To the closure every node is a block with one period: 0 if it holds, and 1 if not.
        barred, free = np.zeros(nodes.size, dtype=int), np.ones(nodes.size, dtype=int)
        for applies, links in sooner:
            barred[begun[links.bench, 0]] |= applies[0]
        late, due = self._earliest[inside] > 0, self._latest[inside] < periods
        barred[finished[self._bench[late], self._earliest[inside][late] - 1]] = 1
        free[begun[self._bench[due], self._latest[inside][due]]] = 0
        precedence.delay_to_fit(barred, 1)
        precedence.advance_to_fit(free, 1)
        self._closure, self._between = Closure(precedence, 1), (barred, free)

    def solve(self, values: Floats, between: object = None, deadline: Deadline = NO_DEADLINE) -> Pit:
        """The upper bound at these values, (T, N), and a schedule that comes near it. It is quick, so it takes no
        band."""
        never, gains = self._periods, np.empty((2, self._sums.shape[0], self._periods))
        if not gains.size:
            return Pit(0.0, np.full(values.shape[1], never))
        for period in range(never):
            gain = np.where(self._earliest <= period, gain_by(values, period), 0)
            gains[:, :, period] = self._sums @ np.maximum(gain, 0), self._sums @ np.minimum(gain, 0)
        pit = self._closure.solve(gains.reshape(1, -1), self._between, deadline)
        if pit.period is None:
            return pit
        begun, finished = pit.period.reshape(gains.shape).sum(axis=2)[:, self._bench]
        first = np.maximum(begun, self._earliest[self._inside])
        last = np.minimum(finished, self._latest[self._inside])
        best, best_value = last.copy(), np.where(last == never, 0, -np.inf)
        for period, value in enumerate(values):
            is_better = (first <= period) & (period <= last) & (value[self._inside] > best_value)
            best[is_better], best_value[is_better] = period, value[self._inside[is_better]]
        schedule = np.full(values.shape[1], never, dtype=np.int16)
        schedule[self._inside] = best
        return Pit(pit.upper_bound, schedule)


def _lagging(nodes: Ints, needed: Ints, applies: Bools) -> tuple[Ints, Ints]:
    """Arcs from each node of these periods to the needed one of the period before."""
    return nodes[:, 1:][:, applies[1:]], needed[:, :-1][:, applies[1:]]


def _across_pushbacks(benches: Benches, deposit: Deposit) -> Ints:
    """The pairs of benches in which some block of the first needs one of the second, in another pushback."""
    count, bench = len(benches.level), benches.of_block
    pushback, found = np.append(benches.pushback, -1)[bench], np.zeros((count, count), dtype=bool)
    for lower, upper in deposit.precedence.pairs():
        crosses = (pushback[lower] != pushback[upper]) & (bench[lower] >= 0)
        found[bench[lower[crosses]], bench[upper[crosses]]] = True
    return np.argwhere(found).T
