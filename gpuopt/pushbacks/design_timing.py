"""The earliest and latest periods that follow when each pushback is mined from the top down."""

import numpy as np

from gpuopt.blocks.timing import Timing
from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.benches import benches_of
from gpuopt.pushbacks.design import PushbackDesign


def design_timing(deposit: Deposit, design: PushbackDesign) -> Timing:
    """Every schedule of this design keeps it. Where a block's earliest period is after its latest, there is none."""
    benches, never = benches_of(deposit, design), len(deposit.most_benches)
    inside = np.flatnonzero(benches.of_block >= 0)
    bench, count = benches.of_block[inside], len(benches.level)
    has_upper = np.diff(benches.pushback, prepend=-1) == 0
    upper = np.full(count, -1)  # the bench that must be finished a period sooner, even in the longest period
    np.put(upper, *benches.finished_sooner[-1][1])
    earliest, latest = deposit.timing.earliest.copy(), deposit.timing.latest.copy()
    while True:
        before = earliest.sum() - latest.sum()
        begun, finished, first_due, last_due = np.zeros(count, int), np.zeros(count, int), *np.full((2, count), never)
        np.maximum.at(finished, bench, earliest[inside])
        np.minimum.at(first_due, bench, latest[inside])
        for own in np.flatnonzero(has_upper):
            begun[own] = max(finished[own - 1], finished[upper[own]] + 1 if upper[own] >= 0 else 0)
            finished[own] = max(finished[own], begun[own])
        for own in np.flatnonzero(has_upper)[::-1]:
            if (due := min(first_due[own], last_due[own])) < never:
                last_due[own - 1] = min(last_due[own - 1], due)
                if upper[own] >= 0:
                    last_due[upper[own]] = min(last_due[upper[own]], max(due - 1, 0))
        earliest[inside] = np.maximum(earliest[inside], np.minimum(begun, never)[bench])
        latest[inside] = np.minimum(latest[inside], last_due[bench])
        deposit.precedence.delay_to_fit(earliest, never)
        deposit.precedence.advance_to_fit(latest, never)
        if earliest.sum() - latest.sum() == before or (earliest > latest).any():
            return Timing(earliest, latest)
