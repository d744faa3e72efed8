"""Running the flow through the periods: to score the chains, and to take gradient steps on their streams."""

from typing import NamedTuple

import numpy as np

from gpuopt.backend.engine.controller import Controller
from gpuopt.backend.engine.kernels import Kernels
from gpuopt.backend.engine.packing import block_cells, unpacked
from gpuopt.backend.engine.weights import ScenarioWeights
from gpuopt.plans.plan import Valuation, departure_cost
from gpuopt.plans.width import cost_per_neighbour
from gpuopt.support.arrays import Floats


class Score(NamedTuple):
    """Scores compare as plans do: one that meets the hard limits beats any that does not."""

    feasible: bool
    objective: float  # less the cost of broken hard limits


class Tuning(NamedTuple):
    """The settings of one launch of gradient steps on the streams."""

    steps: int = 0
    smallest_step: float = 0  # of a share
    multiplier_rate: float = 0  # how far each step moves the limits' multipliers towards their new values, 0 to 1
    price_rate: float = 0  # the same for the prices of stock
    keep_best: bool = False  # each scenario ends on the best shares that it saw


class Scorer:
    def __init__(self, kernels: Kernels, weights: ScenarioWeights, controller: Controller) -> None:
        self._kernels, self._memory = kernels, kernels.memory
        self._problem, self._chains = kernels.problem, kernels.chains
        self._weights, self._controller = weights, controller
        self.set_smoothing(stiffness=np.ones(1), margin=np.zeros(1))

    def set_smoothing(self, stiffness: Floats, margin: Floats) -> None:
        """Shape the smooth limits: how fast their prices rise, (T, L), and how far inside hard ones to aim, (L,)."""
        self._memory.write("margin", margin)
        self._memory.write("stiffness", stiffness)
        self._memory.write("compliance", 1 / stiffness)

    def set_breach_cost(self, cost: Floats, step: Floats) -> None:
        """Charge a broken hard limit `cost`, (T, L), times the sum of its excess and `step`, (L,)."""
        self._memory.write("hard_cost", cost)
        self._memory.write("hard_step", step)

    def valuation(self, chain: int = 0) -> Valuation:
        """A chain's quantities, penalties and cash, by period and scenario."""
        self._kernels.launch_by_pack("report", 1, first_chain=chain)
        memory, scenarios, limits = self._memory, self._problem.scenarios, self._problem.model.limits

        def figures(name: str) -> Floats:
            return unpacked(memory.read(name), scenarios).swapaxes(0, 1).astype(np.float64)

        cash = memory.read("report_cash").reshape(self._problem.periods, -1)[:, :scenarios].astype(np.float64)
        levels = figures("report_level") * np.array([limit.sign for limit in limits]).reshape(-1, 1, 1)
        spending = self._problem.model.purchases.spending(memory.read("purchases", chain))
        width_cost = float(memory.read("apart", chain) @ cost_per_neighbour(self._problem))
        quantities, penalties = figures("report_quantity"), figures("report_penalty")
        problem, risk = self._problem, self._problem.spec.risk_aversion
        departure = (
            departure_cost(problem, memory.read("schedule", chain)[block_cells(problem)]) if problem.departure else 0
        )
        return Valuation(quantities, levels, penalties, cash, spending, width_cost, risk, departure)

    def score(self) -> list[Score]:
        """Every chain's exact score. The recourse decides, and the flow brings the stock up to date."""
        self._controller.decide()
        return self.tune_streams(Tuning())

    def tune_streams(self, tuning: Tuning) -> list[Score]:
        """Take gradient steps on every chain's streams. Returns what `score` would afterwards."""
        self._kernels.launching.tune_streams(self._kernels.settings(**tuning._asdict()))
        scores = self._memory.read("score", slice(self._chains))[:, : self._kernels.packs].sum(axis=1)
        if self._problem.spec.risk_aversion:
            scores[:, 0] += self._weights.follow_risk()
        return [
            Score(breach == 0, value) if np.isfinite(value) else Score(False, -np.inf)
            for value, breach in scores.tolist()
        ]

    def scenario_scores(self, chain: int) -> Floats:
        """(S,): each scenario's objective before purchases, when the chain was last scored."""
        return self._memory.read("scenario_score", chain).ravel()[: self._problem.scenarios].astype(np.float64)
