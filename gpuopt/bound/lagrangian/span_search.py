"""Choosing when each mine and plant begins and ends, by solving the relaxation with those operating spans fixed."""

from collections.abc import Callable, Iterator

import numpy as np

from gpuopt.bound.envelope.envelope import Envelope
from gpuopt.bound.lagrangian.relaxation import Relaxation
from gpuopt.support.arrays import Bools, Ints

_WORKED = 0.25  # of an indicator's busiest period: with less flow, a period at either end is left out at first
_TRACE = 0.01  # of the same: with less, a period is not worth trying


def rounded_spans(envelope: Envelope, relaxation: Relaxation) -> Ints:
    """(W, 2): each indicator's first and last period, from 0, by its flows. The first is T if it never works."""
    spans: list[list[int]] = []
    for indicator, flows in zip(envelope.indicators, relaxation.indicator_flows(), strict=True):
        worked = np.flatnonzero(flows > (_WORKED if indicator.has_span else _TRACE) * flows.max())
        spans.append(worked[[0, -1]].tolist() if len(worked) else [len(flows), len(flows) - 1])
    return np.reshape(spans, (-1, 2)).astype(np.int64)


def search_spans(
    envelope: Envelope, free: Relaxation, solve: Callable[[Relaxation, float], bool]
) -> list[tuple[Relaxation, Ints]]:
    """Operating spans with their relaxations, the best first, from changes to those of the `free` one for as long as
    they gain.

    `solve(relaxation, value)` may give up once it cannot beat that value, and returns false if it had no time.
    """
    has_span, periods = np.array([each.has_span for each in envelope.indicators]), free.working.shape[1]
    best, tried = (free, rounded_spans(envelope, free)), dict[bytes, tuple[Relaxation, Ints]]()

    def gains(spans: Ints) -> bool:
        nonlocal best
        spans = np.where(
            spans[:, :1] > np.where(has_span, spans[:, 1], periods - 1)[:, None], [periods, periods - 1], spans
        )
        if spans.tobytes() in tried or spans.min() < 0 or spans[:, 1].max() >= periods:
            return False
        other, to_beat = (
            best[0].with_dates(free.dates.with_spans(spans, has_span)),
            best[0].priced_value if tried else -np.inf,
        )
        if not solve(other, to_beat):
            return False
        tried[spans.tobytes()] = other, spans
        best = (other, spans) if other.priced_value > to_beat else best
        return best[0] is other

    has_gained, flows = gains(best[1]), free.indicator_flows()
    is_wanted = flows > _TRACE * flows.max(axis=1, keepdims=True)
    while has_gained:
        has_gained = False
        for change in list(_changes(best[1], has_span, is_wanted, is_paid=free.working > 1 - _TRACE)):
            while gains(best[1] + change):
                has_gained, change = True, 2 * change
    return sorted(tried.values(), key=lambda each: -each[0].priced_value) or [best]


def _changes(spans: Ints, has_span: Bools, is_wanted: Bools, is_paid: Bools) -> Iterator[Ints]:
    """Those that the free relaxation leaves in doubt. It charges too little, so it wants no period in vain; and it
    is right about one that it pays for in full."""
    periods = is_paid.shape[1]
    for indicator, (first, last) in enumerate(spans.tolist()):
        steps = []
        if first < periods:
            steps += [(periods, 0)] * (not is_paid[indicator].any())
            steps += [(0, -1)] * bool(has_span[indicator] and not is_paid[indicator, last])
            steps += [(0, 1)] * bool(has_span[indicator] and is_wanted[indicator, last + 1 :].any())
            steps += [(1, 0)] * (not is_paid[indicator, first]) + [(-1, 0)] * bool(is_wanted[indicator, :first].any())
        for step in steps:
            yield np.outer(np.arange(len(spans)) == indicator, step)
    if (is_open := has_span & (spans[:, 0] < periods)).sum() > 1:
        yield from (np.outer(is_open, (0, step)) for step in (-1, 1))
