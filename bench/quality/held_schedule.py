"""The best routing of one plan's schedule when stockpiles do not mix: a linear programme for each scenario.

A lot is what a period mines of one cluster. A column sends all its block-scenarios along their best paths at some
multipliers.
"""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
from scipy import sparse

from gpuopt import GpuoptError
from gpuopt.bound.linear.linear_model import linear_model
from gpuopt.bound.linear.paths import arcs_from
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.machine import usable_cores

_MONEY = 1e6
_TOLERANCE = 1e-5  # of a scenario's value

_BlockScenarios = tuple[
    Floats, Ints, Bools
]  # of one period: their amounts, their lots, and the paths that each may take


class HeldSchedule:
    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._problem, self._plan, self._model = problem, plan, linear_model(problem)
        model, spec = self._model, problem.spec
        has_initial = any(each.initial for each in spec.locations.values())
        is_kept_whole = all(
            (model.recovered[:, :, place] == 1).all() for place, arc in enumerate(model.arcs) if arc.pile
        )
        is_plain = is_kept_whole and not any(
            arc.pile not in (None, arc.places[0]) for arc in model.arcs if arc.places[0] not in spec.mines
        )
        if has_initial or not is_plain or len(spec.mines) * spec.paths > 1 or problem.model.has_hard_limits:
            raise GpuoptError("This needs one mine, one price path, soft limits, and stockpiles that only store rock.")
        self._membership = problem.membership(0, plan.clusterings[0])
        self._paths = [self._paths_from(period) for period in range(problem.periods)]

    def values(self) -> list[float]:
        """With a route for each block; for each lot; and with the plan's own policy."""
        with ThreadPoolExecutor(usable_cores()) as pool:
            by_scenario = list(pool.map(self._scenario_values, range(self._problem.scenarios)))
        return list(np.mean(by_scenario, axis=0) - self._problem.model.purchases.spending(self._plan.purchases))

    def _paths_from(self, period: int) -> tuple[Ints, Floats]:
        """Each path's route, and its outputs, (paths, A, T * L + 1): the excesses at their top price, and cash."""
        model, periods, found = self._model, self._problem.periods, []
        for route, places in enumerate(self._problem.network.routes):
            for arc in arcs_from(model.arcs, [tuple(places)]):
                pile = model.arcs[arc].pile
                exits = [each for each in arcs_from(model.arcs, [(pile,)]) if not model.arcs[each].pile] if pile else []
                found.append((route, [(period, arc)]))
                found += [
                    (route, [(period, arc), (later, each)]) for later in range(period + 1, periods) for each in exits
                ]
        outputs = np.zeros((len(found), model.effects.shape[3], periods, model.effects.shape[4]))
        for own, (_, steps) in zip(outputs, found, strict=True):
            for when, arc in steps:
                own[:, when] += model.effects[when, 0, arc]
        return np.array([route for route, _ in found]), self._in_money(outputs)

    def _in_money(self, outputs: Floats) -> Floats:
        excess = (outputs[..., :-1] * self._model.top_price).reshape(*outputs.shape[:-2], -1)
        return np.concatenate([excess, outputs[..., -1].sum(axis=-1)[..., None]], axis=-1) / _MONEY

    def _scenario_values(self, scenario: int) -> list[float]:
        problem, plan, realization = self._problem, self._plan, self._problem.realization[0, scenario]
        blocks, lots, chosen = (list[_BlockScenarios]() for _ in range(3))
        for period in range(problem.periods):
            own = np.flatnonzero(plan.period == period)
            amounts, cluster = problem.deposits[0].amounts[realization][:, own].T, self._membership[realization, own]
            clusters, lot = np.unique(cluster, return_inverse=True)
            totals, each = (
                sparse.coo_array((np.ones(len(lot)), (lot, np.arange(len(lot)))), (len(clusters), len(lot))) @ amounts,
                np.arange(len(clusters)),
            )
            routes = self._paths[period][0]
            blocks.append((amounts, lot, problem.network.allowed[cluster][:, routes]))
            lots.append((totals, each, problem.network.allowed[clusters][:, routes]))
            chosen.append((totals, each, plan.policy[period, clusters, None] == routes))
        return [self._best(block_scenarios) for block_scenarios in (blocks, lots, chosen)]

    def _best(self, block_scenarios: list[_BlockScenarios]) -> float:
        fixed = self._in_money(
            self._model.fixed_outputs(self._problem.model.purchases, self._plan.purchases.astype(float))[0]
        )
        rows, lots = len(fixed) - 1, sum(int(lot.max(initial=-1)) + 1 for _, lot, _ in block_scenarios)
        highs, infinite = highspy.Highs(), np.full(rows, highspy.kHighsInf)
        highs.setOptionValue("output_flag", False)
        highs.addRows(
            rows + lots, np.append(-infinite, np.ones(lots)), np.append(-fixed[:-1], np.ones(lots)), 0, [], [], []
        )
        highs.addCols(
            rows, np.ones(rows), np.zeros(rows), infinite, rows, np.arange(rows), np.arange(rows), -np.ones(rows)
        )
        prices, lot_values = np.append(np.zeros(rows), 1), np.full(lots, -np.inf)
        while True:
            routed = np.vstack([self._routed(period, *own, prices) for period, own in enumerate(block_scenarios)])
            gains = routed @ prices - lot_values
            if gains.sum() < _TOLERANCE * abs(value := fixed[-1] - highs.getObjectiveValue()):
                return float(value * _MONEY)
            new = np.flatnonzero(gains > 0)
            matrix = sparse.vstack(
                [sparse.csc_matrix(routed[new, :-1].T), sparse.eye(lots).tocsc()[:, new]], format="csc"
            )
            highs.addCols(
                len(new),
                -routed[new, -1],
                0.0 * new,
                np.full(len(new), highspy.kHighsInf),
                matrix.nnz,
                matrix.indptr[:-1],
                matrix.indices,
                matrix.data,
            )
            highs.run()
            duals = np.array(highs.getSolution().row_dual)
            prices[:-1], lot_values = duals[:rows], -duals[rows:]

    def _routed(self, period: int, amounts: Floats, lot: Ints, is_allowed: Bools, prices: Floats) -> Floats:
        """(lots, T * L + 1)"""
        outputs = self._paths[period][1]
        path = np.where(is_allowed, amounts @ (outputs @ prices).T, -np.inf).argmax(axis=1)
        paths, attributes, _ = outputs.shape
        column = (path[:, None] * attributes + np.arange(attributes)).ravel()
        sent = sparse.csr_array(
            (amounts.ravel(), (lot.repeat(attributes), column)), (lot.max(initial=-1) + 1, paths * attributes)
        )
        return np.asarray(sent @ outputs.reshape(paths * attributes, -1))
