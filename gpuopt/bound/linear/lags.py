"""How one period's flow reaches the limits and the cash of later ones, through state variables that are linear."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gpuopt.support.arrays import Floats, Ints


class Split(NamedTuple):
    """What some things do in their own period."""

    outputs: Floats  # (T, P, ..., L + 1); the cash includes all that they bring in later periods
    remembered: Floats  # (T, P, ..., M) what they add to the closing states


class LagList(NamedTuple):
    """The weights that are not 0, for kernels/bound/routing.cuh."""

    lag_start: Ints  # (T * M + 1,) by period, and then state
    lag_period: Ints  # (n,) the later one
    lag_row: Ints
    lag_weight: Floats  # (P, n)


@dataclass(frozen=True)
class Lags:
    """Of a model's N states, the M that reach any of its L rows. The others only change the cash."""

    cash: Floats  # (T, P, N) the later cash of a unit more of each closing state
    reaching: Ints  # (M,) among the N
    weights: Floats  # (P, T, M, T, L) the same for each row of each later period

    @classmethod
    def of(cls, per_opening: Floats) -> Self:
        """`per_opening` is (T, P, N, L + 1 + N): what a unit of each opening state adds to its period's rows, to its
        cash and to its closing states."""
        periods, paths, states, width = per_opening.shape
        rows = width - states - 1
        direct, onward = np.split(per_opening, [rows + 1], axis=-1)
        cash, is_reaching = np.zeros((periods, paths, states)), direct[..., :-1].any(axis=(0, 1, 3))
        for t in reversed(range(periods - 1)):
            cash[t] = direct[t + 1, ..., -1] + np.einsum("pmn,pn->pm", onward[t + 1], cash[t + 1])
        for _ in range(states):
            is_reaching |= onward[..., is_reaching].any(axis=(0, 1, 3))
        reaching = np.flatnonzero(is_reaching)
        weights = np.zeros((paths, periods, len(reaching), periods, rows))
        for t in reversed(range(periods - 1) if len(reaching) else ()):
            weights[:, t] = np.einsum("pmn,pntl->pmtl", onward[t + 1][:, reaching][..., reaching], weights[:, t + 1])
            weights[:, t, :, t + 1] = direct[t + 1][:, reaching, :-1]
        return cls(cash, reaching, weights)

    @property
    def states(self) -> int:
        """M"""
        return len(self.reaching)

    def split(self, effects: Floats) -> Split:
        """From (T, P, ..., L + 1 + N), as for `of`."""
        outputs, closing = np.split(effects, [self.weights.shape[-1] + 1], axis=-1)
        if closing.shape[-1]:
            outputs = outputs.copy()
            outputs[..., -1] += np.einsum("tp...n,tpn->tp...", closing, self.cash)
        return Split(outputs, closing[..., self.reaching])

    def later(self, remembered: Floats, path: Ints | slice = slice(None)) -> Floats:
        """(n, ..., T, L + 1): the outputs of additions to the closing states, (n, ..., T, M), on these paths."""
        rows = np.einsum("p...um,pumtl->p...tl", remembered, self.weights[path], optimize=True)
        return np.concatenate([rows, np.zeros((*rows.shape[:-1], 1))], axis=-1)

    def charges(self, multipliers: Floats, path: Ints) -> Floats:
        """(S, T, M): what the later rows charge for a unit of each closing state, at multipliers (S, T, L)."""
        charges = np.zeros((*multipliers.shape[:2], self.states))
        for number, weights in enumerate(self.weights if self.states else ()):
            charges[path == number] = np.tensordot(multipliers[path == number], weights, ([1, 2], [2, 3]))
        return charges

    @cached_property
    def listed(self) -> LagList:
        period, state, later, row = np.nonzero(self.weights.any(axis=0))
        start = np.searchsorted(period * self.states + state, np.arange(self.weights.shape[1] * self.states + 1))
        weights = np.ascontiguousarray(self.weights[:, period, state, later, row])
        return LagList(start.astype(np.int32), later.astype(np.int32), row.astype(np.int32), weights)
