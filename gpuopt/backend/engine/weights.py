"""Each scenario's share of the objective that moves are valued by."""

import numpy as np

from gpuopt.backend.engine.kernels import Kernels
from gpuopt.plans.risk import scenario_weights
from gpuopt.support.arrays import Floats

_WEIGHT_RATE = 0.05  # of the way to the scenarios' present weights, at each scoring; their ranks would else flicker
_LEAST_WEIGHT = 0.02  # of an even one, so that no scenario's hard limits are lost from sight


class ScenarioWeights:
    def __init__(self, kernels: Kernels) -> None:
        self._kernels, self._memory = kernels, kernels.memory
        self._problem, self._chains = kernels.problem, kernels.chains
        self.use_first(self._problem.scenarios)

    def use_first(self, count: int) -> None:
        """Search on so many scenarios. After adding some, restore or load a plan to sum its totals."""
        self._kernels.scenarios = count
        self._set(np.tile((np.arange(self._problem.scenarios) < count) / count, (self._chains, 1)))

    def follow(self, leader: int) -> None:
        self._set(np.tile(self.by_chain[leader], (self._chains, 1)))

    def follow_risk(self) -> Floats:
        """Move the weights by which moves are valued towards those of the scenarios' present ranks. Returns what each
        chain's objective differs by from its mean under the weights that it had."""
        values = (
            self._memory.read("scenario_score")
            .reshape(self._chains, -1)[:, : self._kernels.scenarios]
            .astype(np.float64)
        )
        weights, by_rank = self.by_chain.copy(), scenario_weights(self._problem.spec.risk_aversion, values)
        in_use = weights[:, : self._kernels.scenarios]
        with np.errstate(invalid="ignore"):
            difference = ((by_rank - in_use) * values).sum(axis=1)
        in_use += _WEIGHT_RATE * (by_rank + _LEAST_WEIGHT * (1 / self._kernels.scenarios - by_rank) - in_use)
        self._set(weights)
        return difference

    def _set(self, weights: Floats) -> None:
        self.by_chain = weights  # (chains, S)
        lanes = np.zeros((self._chains, self._memory.sizes["packs"], self._memory.target.width))
        lanes.reshape(self._chains, -1)[:, : weights.shape[1]] = weights
        self._memory.write("weight", lanes)
