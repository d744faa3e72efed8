"""reserves.csv and reserve_totals.csv: what leaves the mines in each scenario, by where it comes from and goes to."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa

from gpuopt.blocks.phases import OUTSIDE
from gpuopt.model.network import SHARED
from gpuopt.plans.plan import Plan
from gpuopt.plans.reference import summed_by_cell
from gpuopt.plans.risk import exceedances
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.columns import named
from gpuopt.storage.tables.stored_table import File, RunContents, StoredTable
from gpuopt.study.cost_lines import own_attributes
from gpuopt.study.grades import grades_of
from gpuopt.support.arrays import Floats, Ints

RESERVES, RESERVE_TOTALS = "reserves.csv", "reserve_totals.csv"
KEYS, KINDS = ("kind", "mine", "pushback", "period", "destination", "class"), ("ore", "waste")
_ALL = -1
# Percentiles do not add up, so each of these totals is worked out scenario by scenario, for ore and for waste.
_TOTALS = (), ("mine",), ("class",), ("mine", "pushback"), ("destination",), ("period",), ("mine", "class")


@dataclass(frozen=True)
class Reserves:
    problem: Problem
    classes: list[str]
    keys: Ints  # (6, rows) as in KEYS
    amounts: Floats  # (rows, A, S)

    @classmethod
    def of(cls, problem: Problem, plan: Plan) -> Self:
        classes = list(dict.fromkeys(name for deposit in problem.deposits for name in deposit.classes.names))
        keys, amounts = zip(*(_of_mine(problem, plan, mine, classes) for mine, _, _ in problem.mines()), strict=True)
        return cls(problem, classes, np.hstack(keys), np.concatenate(amounts))

    def summed_by(self, names: tuple[str, ...]) -> "Reserves":
        keys = np.where(np.isin(KEYS, ("kind", *names))[:, None], self.keys, _ALL)
        keys, row = np.unique(keys, axis=1, return_inverse=True)
        amounts = np.zeros((keys.shape[1], *self.amounts.shape[1:]))
        np.add.at(amounts, row.ravel(), self.amounts)
        return Reserves(self.problem, self.classes, keys, amounts)

    def table(self) -> Any:
        """A mean grade is that of the mean amounts. Its percentiles leave out the scenarios that send nothing."""
        spec, amounts = self.problem.spec, self.amounts.swapaxes(0, 1)
        names = {"kind": KINDS, "mine": spec.mines, "destination": spec.destinations, "class": self.classes}
        columns = {
            name: named(each.clip(0), names[name], each == _ALL) if name in names else pa.array(each, mask=each < 1)
            for name, each in zip(KEYS, self.keys, strict=True)
        }
        by_name = dict(zip(spec.attributes, amounts, strict=True))
        figures = {f"total_{name}": (by_name[name].mean(axis=1), by_name[name]) for name in own_attributes(spec)}
        for grade in grades_of(spec):
            by_scenario = np.where(by_name[spec.tonnage] == 0, np.nan, grade.of(spec, amounts))
            figures[f"grade_{grade.name}"] = (
                grade.of(spec, amounts.mean(axis=2)) + np.zeros(len(by_scenario)),
                by_scenario,
            )
        for name, (mean, by_scenario) in figures.items():
            p10, _, p90 = exceedances(by_scenario) if len(mean) else [mean] * 3
            for suffix, values in (("", mean), ("_p10", p10), ("_p90", p90)):
                columns[name + suffix] = pa.array(values, from_pandas=True)
        return pa.table(columns)


def _of_mine(problem: Problem, plan: Plan, mine: int, classes: list[str]) -> tuple[Ints, Floats]:
    deposit, network, destinations = problem.deposits[mine], problem.network, len(problem.spec.destinations)
    blocks = slice(*problem.first_block[mine : mine + 2])
    block, period, _, fraction = plan.parts(blocks)
    pushback = plan.design.pushback[blocks][block] if deposit.pushbacks else np.full(len(block), OUTSIDE)
    own_class = np.array([classes.index(name) for name in deposit.classes.names])[deposit.classes.of_block[block]]
    shape = int(pushback.max(initial=0)) + 1, problem.periods, len(classes)
    found, group = np.unique(np.ravel_multi_index((pushback, period, own_class), shape), return_inverse=True)
    groups, clusters = np.array(np.unravel_index(found, shape)), len(network.clusters)
    amounts = np.zeros((len(found), destinations, len(problem.spec.attributes), problem.scenarios))

    def summed(realization: int, place: Ints, count: int, weights: Floats) -> Floats:
        """(groups, count, A)"""
        totals = summed_by_cell(deposit.amounts[realization], block, weights, group * count + place, len(found) * count)
        return totals.reshape(len(found), count, -1)

    is_to = network.choices[..., None] % destinations == np.arange(destinations)
    for realization, (cluster, route) in enumerate(plan.routes(problem, mine) if len(block) else ()):
        scenarios = problem.realization[mine] == realization
        is_diverted = (network.own_slot.take(cluster) == SHARED) & (plan.diversions is not None)
        amounts[..., scenarios] = summed(
            realization, route - mine * destinations, destinations, fraction * ~is_diverted
        )[..., None]
        if plan.diversions is not None:
            shares = np.einsum("tcks,ckd->tcds", plan.diversions[..., scenarios], is_to)[groups[1]]
            by_cluster = summed(realization, cluster, clusters, fraction * is_diverted)
            amounts[..., scenarios] += np.einsum("gca,gcds->gdas", by_cluster, shares)
    row, to = np.nonzero(amounts.any(axis=(2, 3)))
    is_waste = ~problem.model.is_ore[mine * destinations + to]
    return np.array([is_waste, 0 * row + mine, groups[0, row], groups[1, row] + 1, to, groups[2, row]]), amounts[
        row, to
    ]


def _files(run: RunContents) -> Iterator[File]:
    reserves = Reserves.of(run.problem, run.plan)
    yield RESERVES, reserves.table()
    wanted = [each for each in _TOTALS if "pushback" not in each or run.problem.spec.has_pushbacks]
    totals = [reserves.summed_by(each) for each in wanted]
    # A mine with no pushbacks has its total already.
    tables = [t.table().filter(t.keys[KEYS.index("pushback")] != OUTSIDE) for t in totals]
    yield RESERVE_TOTALS, pa.concat_tables(tables)


TABLE = StoredTable((RESERVES, RESERVE_TOTALS), _files)
