"""What `optimize` and `evaluate` return."""

from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.arrays import Floats
from gpuopt.model.plan import Plan, Valuation, gap_between
from gpuopt.model.problem import Problem
from gpuopt.model.width import width_figures
from gpuopt.results.run_folder import write_run_folder


class Result:
    """A plan and its value. Money is discounted, and means are over the scenarios."""

    def __init__(self, problem: Problem, plan: Plan, valuation: Valuation, facts: dict[str, Any]) -> None:
        self._problem, self._plan, self._valuation, self._facts = problem, plan, valuation, facts

    @property
    def objective(self) -> float:
        """The mean NPV less the mean penalty."""
        return self._valuation.objective

    @property
    def npv(self) -> float:
        return float(self._valuation.npv.mean())

    @property
    def npv_by_scenario(self) -> Floats:
        return self._valuation.npv

    @property
    def penalty(self) -> float:
        return self._valuation.penalty

    @property
    def bound(self) -> float | None:
        """No plan of this study has a higher objective. None if there is no proof; `summary` then says why."""
        return self._facts.get("bound")

    @property
    def gap(self) -> float | None:
        """(bound - objective) / abs(bound)"""
        return gap_between(self.objective, self.bound)

    @property
    def quantities(self) -> dict[str, Floats]:
        """Each of the study's quantities, by period and scenario."""
        return dict(zip(self._problem.spec.quantities, self._valuation.quantities.copy(), strict=True))

    @property
    def purchases(self) -> dict[str, dict[int, int]]:
        """For each capex option, the units bought by period."""
        return {
            option: {int(period): int(units[period]) for period in np.flatnonzero(units)}
            for option, units in zip(self._problem.spec.capex, self._plan.purchases, strict=True)
        }

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        penalties: dict[str, float] = {}
        for limit, costs in zip(self._problem.calendar.limits, self._valuation.penalties, strict=True):
            penalties[limit.quantity] = penalties.get(limit.quantity, 0) + float(costs.sum(axis=0).mean())
        return {
            "objective": self.objective,
            "npv": self.npv,
            "penalty": self.penalty,
            "penalty_by_quantity": penalties,
            "width_cost": self._valuation.width_cost,
            **width_figures(self._problem, self._plan.period),
            "npv_by_scenario": self.npv_by_scenario.tolist(),
            "scenarios": dict(zip(self._problem.spec.mines, (self._problem.realization + 1).tolist(), strict=True)),
            "paths": (self._problem.path + 1).tolist() if self._problem.spec.paths > 1 else None,
            "bound": self.bound,
            "gap": self.gap,
            **self._facts,
        }

    def save(self, folder: str | Path) -> None:
        """Write the run folder."""
        write_run_folder(Path(folder), self._problem, self._plan, self.summary)
