"""A plan with its value in one set of scenarios."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpuopt.plans import reference
from gpuopt.plans.feasibility import READ_TOLERANCE, broken_hard_limits
from gpuopt.plans.period_flow import PeriodFlow
from gpuopt.plans.plan import Plan, Valuation, stream_shares
from gpuopt.plans.risk import downside
from gpuopt.plans.statement import Statement, statement_of
from gpuopt.plans.totals import totals_of
from gpuopt.problem.problem import Problem
from gpuopt.pushbacks.ramps.hauls import hauled
from gpuopt.support.arrays import Floats

OPTIMIZED, HELD_OUT = SETS = ("optimized", "held_out")


@dataclass(frozen=True)
class Valued:
    problem: Problem
    plan: Plan
    valuation: Valuation

    def __post_init__(self) -> None:
        """Whoever reads the amounts here gets those of the plan's own hauls."""
        object.__setattr__(self, "problem", hauled(self.problem, self.plan.pushbacks))

    @cached_property
    def flows(self) -> list[PeriodFlow]:
        """Each period's, by the reference."""
        problem, plan = self.problem, self.plan
        inflow = reference.accumulate(problem, plan) if self.valuation.inflow is None else self.valuation.inflow
        return reference.period_flows(problem, inflow, plan.purchases, stream_shares(problem, plan))

    @cached_property
    def cash_by_quantity(self) -> dict[str, Floats]:
        """(T, S) each, not discounted."""
        cash = {name: np.zeros(self.valuation.cash.shape) for name in self.problem.model.quantities}
        with np.errstate(all="ignore"):
            for t, flow in enumerate(self.flows):
                for term in self.problem.model.priced_terms:
                    cash[term.quantity][t] = flow.cash(term)
        return cash

    @cached_property
    def statement(self) -> Statement:
        return statement_of(self.problem.model, self.cash_by_quantity, self.plan.purchases, self.flows[-1].holds)

    def totals(self) -> dict[str, Any]:
        model, spec = self.problem.model, self.problem.spec
        sent = np.array([[flow.moved(*route, spec.tonnage) for flow in self.flows] for route in model.network.routes])
        return totals_of(
            model, sent, dict(zip(spec.quantities, self.valuation.quantities, strict=True)), self.statement
        )

    def figures(self) -> dict[str, Any]:
        """The summary's figures for these scenarios."""
        problem, valuation = self.problem, self.valuation
        penalties: dict[str, float] = {}
        for limit, costs in zip(problem.model.limits, valuation.penalties, strict=True):
            penalties[limit.quantity] = penalties.get(limit.quantity, 0) + float(costs.sum(axis=0).mean())
        numbers = {d.name: np.take(d.numbers, problem.realization[mine]).tolist() for mine, d, _ in problem.mines()}
        return {
            "objective": valuation.objective,
            "npv": float(valuation.npv.mean()),
            "penalty": valuation.penalty,
            "irr": self.statement.irr,
            "payback": self.statement.payback,
            "tax_by_period": (0.0 - self.statement.tax[1 : problem.periods + 1].mean(axis=1)).tolist(),
            "penalty_by_quantity": penalties,
            "npv_by_scenario": valuation.npv.tolist(),
            "objective_by_scenario": valuation.objectives.tolist(),
            **self._risk_figures(),
            "scenarios": numbers,
            "paths": (problem.path + 1).tolist() if problem.spec.paths > 1 else None,
        }

    def _risk_figures(self) -> dict[str, float]:
        if (risk := self.valuation.risk) is None:
            return {}
        npv, objectives = self.valuation.npv, self.valuation.objectives
        tails = {"downside_objective": downside(risk, objectives), "downside_npv": downside(risk, npv)}
        return {"mean_objective": float(objectives.mean()), **tails}

    def breaches(self) -> list[dict[str, Any]]:
        """The summary's list of broken hard limits."""
        return [
            {
                "quantity": limit.quantity,
                "side": limit.side,
                "periods": (np.flatnonzero(missed.any(axis=1)) + 1).tolist(),
                "share_of_scenarios": float(missed.any(axis=0).mean()),
            }
            for limit, _, _, missed in broken_hard_limits(self.problem, self.valuation, READ_TOLERANCE)
        ]
