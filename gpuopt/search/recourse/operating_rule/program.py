"""What the operating rule adds to the kernels: its code, and the arrays that it reads."""

from functools import cached_property

import numpy as np

from gpuopt.backend.codegen.coefficients import Coefficients, coefficients_of
from gpuopt.backend.codegen.flow import FlowGraph
from gpuopt.backend.codegen.functions import table
from gpuopt.backend.codegen.graph import degrees
from gpuopt.backend.codegen.source import RecourseCode
from gpuopt.backend.engine.packing import attribute_columns
from gpuopt.backend.engine.program import Program
from gpuopt.expressions.degree import NONLINEAR
from gpuopt.expressions.functions import TAX_SWITCH
from gpuopt.plans.operating_rule import open_choices, supply_links
from gpuopt.problem.clusters import Clustering
from gpuopt.problem.problem import Problem
from gpuopt.study.finance import LOSSES
from gpuopt.support.arrays import Array, Floats

_FILES = ("recourse/simplex", "recourse/programme", "recourse/decide", "recourse/operate")
_TYPICAL_REALIZATIONS = 8


class RuleProgram(Program):
    most_chains = 64  # the host learns each one's rule

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._widths, self._is_open = np.array([len(supply) for supply in supply_links(problem)]), open_choices(problem)

    @cached_property
    def coefficients(self) -> Coefficients:
        """The rule's linear programmes need them even where they are only slopes."""
        return coefficients_of(self.flow)

    @cached_property
    def code(self) -> RecourseCode:
        flow = self.flow
        decided = [*flow.inputs.inflows.values(), *flow.inputs.shares]
        is_curved = [NONLINEAR in degrees([limit.value, limit.level], decided) for limit in flow.limits]
        is_linear_but_for_tax = flow.model.tax and not flow.model.has_events and flow.is_linear_in(decided, TAX_SWITCH)
        constants = {
            "LOSSES_PLACE": flow.states.index(LOSSES) if is_linear_but_for_tax else -1,
            "IS_RULE_LINEAR": int(flow.is_linear_in(decided)),
            "CHOICES": int(self._widths.max()),
            "LOCATIONS": len(self.problem.spec.locations),
            "SHUTS": len(self._is_open),
        }
        return RecourseCode("recourse/by_shares", _FILES, constants, table("bool", "is_curved", is_curved, 0))

    def own_axes(self, tasks: int) -> dict[str, int]:
        return {"supplies": len(self._widths), "workspaces": tasks}

    def own_arrays(self, clusterings: list[Clustering] | None, quantum: Floats) -> dict[str, Array]:
        network, widths = self.problem.network, self._widths
        supply_open = np.zeros((len(self._is_open), len(widths), widths.max()), dtype=bool)
        supply_open[:, np.arange(widths.max()) < widths[:, None]] = self._is_open
        return {
            "next_discount": self.problem.calendar.next_discount[1:],
            "supply_choices": widths,
            "supply_open": supply_open,
            "route_choice": np.pad(network.choices, ((0, 0), (0, len(network.routes) - network.choices.shape[1]))),
            **({} if clusterings is None else _typical_arrays(self.problem, clusterings, self.flow, quantum)),
        }


def _typical_arrays(
    problem: Problem, clusterings: list[Clustering], flow: FlowGraph, quantum: Floats
) -> dict[str, Array]:
    """The mean block of each cluster, and of those that may go to each stockpile, or else of all."""
    network, columns = problem.network, attribute_columns(problem, flow)
    sums = np.zeros((len(columns) + 1, len(network.clusters) + len(network.splits)))
    for mine, deposit, _ in problem.mines():
        membership = problem.membership(mine, clusterings[mine])
        for clusters, amounts in zip(membership[:_TYPICAL_REALIZATIONS], deposit.amounts, strict=False):
            sums += [
                np.bincount(clusters, each, sums.shape[1]) for each in (*amounts[columns] / quantum[:, None], None)
            ]
    stock = []
    for pile, attribute in flow.inputs.stocks:
        may_go = network.allowed[:, [route.destination == pile for route in network.routes]].any(axis=1)
        total = sums[:, np.flatnonzero(may_go | ~may_go.any())].sum(axis=1)
        stock.append(total[flow.inputs.attributes.index(attribute)] / max(total[-1], 1))
    return {
        "typical_block": (sums[: flow.inputs.routed] / np.maximum(sums[-1], 1)).T,
        "typical_stock": np.append(stock, np.zeros(len(flow.model.memories))),
    }
