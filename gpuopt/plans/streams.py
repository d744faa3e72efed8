"""How a plan splits what leaves each stockpile and processor among its outlets (y in the paper)."""

from dataclasses import dataclass

import numpy as np

from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats


@dataclass(frozen=True)
class ShareTable:
    """Shares that are set in advance for every period and scenario."""

    values: Floats  # (T, streams, S)

    def shares(self, problem: Problem, plan: object) -> Floats:
        return self.values


def even_shares(problem: Problem) -> Floats:
    """(T, streams, S) in which each source treats all its streams alike."""
    return normalized(problem, np.ones((problem.periods, len(problem.network.streams), problem.scenarios)))


def normalized(problem: Problem, weights: Floats) -> Floats:
    """Weights (..., streams, S) as shares that sum to 1 for each source."""
    shares = weights.astype(np.float64)
    for streams in problem.network.splits.values():
        shares[..., streams, :] /= shares[..., streams, :].sum(axis=-2, keepdims=True)
    return shares
