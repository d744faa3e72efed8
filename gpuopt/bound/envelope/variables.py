"""The relaxation's variables besides rock and purchases, each from 0 to 1 in every period and scenario.

The last W are indicators. Each has an operating span, from its first period to its last, and may pay to open, idle and
close.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpuopt.bound.envelope.dates import Dates
from gpuopt.bound.linear.lags import Lags
from gpuopt.support.arrays import Bools, Floats, Ints


class Programme(NamedTuple):
    """Columns and rows for the master: each variable by period, and then each indicator's firsts, idles and lasts."""

    outputs: Floats  # (2, columns, T, L + 1), as in LinearModel.unrouted
    upper: Floats  # of the columns
    matrix: sparse.csc_matrix
    floors: Floats  # of the rows
    tops: Floats


class Remembered(NamedTuple):
    lags: Lags
    added: Floats  # (T, P, V, M) to the closing states, by each variable at 1


class Deductions(NamedTuple):
    """What the events take from the profit."""

    row: int  # of the tax
    amounts: Floats  # (3, W, P, T, T) by the event's date, and then the period of the profit


@dataclass(frozen=True)
class Variables:
    """V variables, on P paths."""

    outputs: Floats  # (T, P, V, L + 1) of each at 1
    own_rows: list[tuple[int, int]]  # a variable that is no indicator, and a row that holds it; outer ones first
    events: Floats  # (3, W, P, T) the discounted costs of a first period, of an idle one and of a last one
    path: Ints  # (S,)
    remembered: Remembered | None = None
    deductions: Deductions | None = None

    @property
    def indicators(self) -> int:
        return self.events.shape[1]

    @property
    def others(self) -> int:
        return self.outputs.shape[2] - self.indicators

    def settled(self, multipliers: Floats, top_price: Floats) -> Floats:
        """The multipliers, moved until no variable but an indicator gains. The most that one can be is far beyond any
        plan, so the least gain would swell the bound."""
        multipliers = multipliers.copy()
        for _ in range(len(self.outputs) if self.remembered else 1):  # a move changes the gains of earlier periods
            before, later = multipliers.copy(), self._later_charges(multipliers)
            for variable, row in self.own_rows:
                outputs = self.outputs[:, self.path, variable].swapaxes(0, 1)
                gain = np.maximum(outputs[..., -1] - (multipliers * outputs[..., :-1]).sum(axis=2) - later[variable], 0)
                move = gain / np.where(outputs[..., row] == 0, np.inf, outputs[..., row])
                multipliers[..., row] = np.clip(multipliers[..., row] + move, 0, top_price[:, row])
            if np.array_equal(before, multipliers):
                break
        return multipliers

    def _deductions_by_path(self) -> Iterator[tuple[Bools, int, Floats]]:
        """Each path's scenarios, the row of the tax, and the path's amounts."""
        for path in np.unique(self.path) if self.deductions else ():
            assert self.deductions
            yield self.path == path, self.deductions.row, self.deductions.amounts[:, :, path]

    def _later_charges(self, multipliers: Floats) -> Floats:
        """(V, S, T), or less: what the rows of later periods charge for each variable at 1."""
        if not self.remembered:
            return np.zeros((self.outputs.shape[2], 1, 1))
        lags, added = self.remembered
        return np.einsum("tsvm,stm->vst", added[:, self.path], lags.charges(multipliers, self.path))

    def best(self, multipliers: Floats, dates: Dates, others: Floats | None = None) -> Floats:
        """(S, T, L + 1): the outputs at the values that gain most in each scenario. `others`, (V - W, T), holds those
        that are no indicators."""
        outputs = self.outputs[:, self.path]
        gains = outputs[..., -1].T - np.einsum("stl,tsvl->vst", multipliers, outputs[..., :-1])
        gains -= self._later_charges(multipliers)
        values, events = 1.0 * (gains > 0), self.events[:, :, self.path]
        after_tax, occur = events.copy(), np.zeros(events.shape)
        for own, row, amounts in self._deductions_by_path():
            after_tax[:, :, own] -= np.einsum("mwtu,su->mwst", amounts, multipliers[own, :, row])
        if others is not None:
            values[: self.others] = others[:, None]
        for indicator, variable in enumerate(range(self.others, len(gains))):
            costs, allowed = after_tax[:, indicator], dates.of_indicator(indicator)
            values[variable], occur[:, indicator] = _best_span(gains[variable], costs, *allowed)
        total = np.einsum("vst,tsvo->sto", values, outputs)
        total[:, 0, -1] -= (events * occur).sum(axis=(0, 1, 3))
        for own, row, amounts in self._deductions_by_path():
            total[own, :, row] -= np.einsum("mwst,mwtu->su", occur[:, :, own], amounts)
        if self.remembered:
            lags, added = self.remembered
            total += lags.later(np.einsum("vst,tsvm->stm", values, added[:, self.path]), self.path)
        return total

    def programme(self, multipliers: Floats, weights: Floats, dates: Dates) -> Programme:
        """With one value for all the scenarios."""
        (periods, _, count, width), now = self.outputs.shape, np.arange(len(self.outputs))
        share, by_scenario = weights / len(weights), self.outputs[:, self.path]
        outputs = np.zeros((2, count + 3 * self.indicators, periods, periods, width))
        outputs[0, :count, now, now] = np.einsum("s,tsvo->tvo", share, by_scenario)
        outputs[1, :count, now, now, :-1] = np.einsum("s,stl,tsvl->tvl", share, multipliers, by_scenario[..., :-1])
        costs = np.einsum("s,mwst->wmt", share, self.events[:, :, self.path])
        outputs[0, count:, :, 0, -1] = -costs.reshape(-1, periods)
        factors = share[:, None, None] * np.array([np.ones_like(multipliers), multipliers])  # plain, and priced
        for own, row, amounts in self._deductions_by_path():
            deducted = np.einsum("xu,mwtu->xwmtu", factors[..., row][:, own].sum(axis=1), amounts)
            outputs[:, count:, :, :, row] -= deducted.reshape(2, -1, periods, periods)
        for path in np.unique(self.path) if self.remembered else ():
            assert self.remembered
            lags, added = self.remembered
            later = np.einsum("uvm,umtl->vutl", added[:, path], lags.weights[path])
            outputs[:, :count, ..., :-1] += factors[:, self.path == path].sum(axis=1)[:, None, None] * later
        upper, floors, tops = np.ones(outputs.shape[1:3]), [], []
        for indicator in range(self.indicators):
            first, last, may_never, is_steady = dates.of_indicator(indicator)
            upper[count + 3 * indicator : count + 3 * indicator + 3] = first, np.full(periods, not is_steady), last
            floors += [np.zeros(periods + 1), np.full(2 * periods, -np.inf), [not may_never]]
            tops += [np.zeros(3 * periods + 1), [1]]
        of_working, of_events = (sparse.kron(sparse.eye(self.indicators), each) for each in _span_rows(periods))
        matrix = sparse.hstack([sparse.csc_matrix((of_working.shape[0], self.others * periods)), of_working, of_events])
        ends = (np.concatenate([np.zeros(0), *each]) for each in (floors, tops))
        return Programme(outputs.reshape(2, -1, periods, width), upper.ravel(), matrix.tocsc(), *ends)


def _span_rows(periods: int) -> tuple[sparse.spmatrix, sparse.spmatrix]:
    """An indicator is open, working or idle, from its first period to its last; it works in both; and it opens once.
    Returns the rows' parts for its working periods, and for its firsts, idles and lasts."""
    now, before, same = sparse.eye(periods + 1, periods), sparse.eye(periods + 1, periods, -1), sparse.eye(periods)
    matrix = sparse.bmat(
        [
            [now - before, -now, now - before, before],
            [-same, same, None, None],
            [-same, None, None, same],
            [None, np.ones((1, periods)), None, None],
        ],
        format="csc",
    )
    return matrix[:, :periods], matrix[:, periods:]


def _best_span(
    gains: Floats, events: Floats, first: Bools, last: Bools, may_never: bool, is_steady: bool
) -> tuple[Bools, Bools]:
    """The working periods that gain most, (S, T); and which periods are then first, idle and last, (3, S, T)."""
    (opening, idling, closing), scenario, period = events, np.arange(len(gains)), np.arange(gains.shape[1])
    inner = gains if is_steady else np.maximum(gains, -idling)
    so_far, forced = inner.cumsum(axis=1), gains - inner
    begin = np.where(first, inner - so_far + forced - opening, -np.inf)
    sooner = np.pad(np.maximum.accumulate(begin, axis=1)[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf)
    value = np.where(last, np.maximum(sooner + forced, begin) + so_far - closing, -np.inf)
    end = value.argmax(axis=1)[:, None]
    start = np.where(period > end, -np.inf, begin + (period < end) * forced[scenario[:, None], end]).argmax(axis=1)[
        :, None
    ]
    is_open = (period >= start) & (period <= end) & ((value.max(axis=1, keepdims=True) > 0) | (not may_never))
    works = is_open & ((forced == 0) | (period == start) | (period == end))
    return works, np.array([period == start, ~works, period == end]) & is_open
