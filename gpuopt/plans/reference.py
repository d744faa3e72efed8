"""The model in plain NumPy and float64: the reference that the kernels are tested against."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from gpuopt.expressions.arithmetic import compute
from gpuopt.expressions.parser import IDLES, OPENS, Term, milestone_of
from gpuopt.model.network import SHARED, Route, Stream
from gpuopt.plans.operating_rule import Stock
from gpuopt.plans.plan import Plan, Valuation, stream_shares
from gpuopt.plans.width import width_cost
from gpuopt.problem.problem import Problem
from gpuopt.study.calendar import Limit
from gpuopt.study.references import Reference, resolve
from gpuopt.study.values import Timeline
from gpuopt.support.arrays import Array, Floats, Ints


def accumulate(problem: Problem, plan: Plan) -> Floats:
    """(T, routes, A, S): what leaves the mines along each route (equations 5 and 9)."""
    periods, routes = problem.periods, len(problem.network.routes)
    inflow = np.zeros((periods, routes, len(problem.spec.attributes), problem.scenarios))
    if plan.diversions is not None:
        inflow = routed(problem, cluster_totals(problem, plan), plan.diversions)
    for mine, deposit, blocks in problem.mines() if plan.diversions is None or problem.network.per_block else ():
        block, period, _, fraction = plan.parts(blocks)
        for realization, (clusters, route) in enumerate(plan.routes(problem, mine)):
            cell = period * routes + route
            counted = fraction if plan.diversions is None else fraction * (problem.network.own_slot[clusters] != SHARED)
            scenarios = problem.realization[mine] == realization
            for attribute, amounts in enumerate(deposit.amounts[realization]):
                totals = np.bincount(cell, amounts[block] * counted, periods * routes)
                inflow[:, :, attribute, scenarios] += totals.reshape(periods, routes, 1)
    return inflow


def cluster_totals(problem: Problem, plan: Plan, threads: int = 1) -> Floats:
    """(T, C, A, S): what is mined of each cluster."""
    return np.concatenate([_mine_totals(problem, plan, mine, threads) for mine, _, _ in problem.mines()], axis=1)


def _mine_totals(problem: Problem, plan: Plan, mine: int, threads: int) -> Floats:
    deposit, clusters = problem.deposits[mine], len(problem.network.clusters) // len(problem.deposits)
    block, period, _, fraction = plan.parts(slice(*problem.first_block[mine : mine + 2]))
    first_cluster, first_cell = problem.network.first_cluster[0].astype(np.int32), period.astype(np.int32) * clusters

    def of(realization: int) -> list[Array]:
        cell = first_cell + first_cluster.take(deposit.material[realization].take(block))
        cell += plan.clusterings[mine].cluster[realization].take(block)
        mined = sparse.coo_array((fraction, (cell, block)), (problem.periods * clusters, len(deposit.rows)))
        return [np.atleast_1d(mined @ amounts) for amounts in deposit.amounts[realization]]

    realizations, place = np.unique(problem.realization[mine], return_inverse=True)
    with ThreadPoolExecutor(threads) as pool:
        totals = np.array(list(pool.map(of, realizations)), dtype=np.float64).T
    return totals.take(place, axis=2).reshape(problem.periods, clusters, -1, problem.scenarios)


def routed(problem: Problem, totals: Floats, shares: Floats) -> Floats:
    """(T, routes, A, S): the clusters' `totals`, (T, C, A, S), shared among their choices by (T, C, choices, S)."""
    network = problem.network
    inflow = np.zeros((len(totals), len(network.routes), totals.shape[2], shares.shape[3]))
    for cluster, routes in enumerate(network.choices):
        for choice, route in enumerate(routes[network.allowed[cluster, routes]]):
            inflow[:, route] += totals[:, cluster] * shares[:, cluster, choice, None]
    return inflow


def value_plan(problem: Problem, plan: Plan, inflow: Floats | None = None) -> Valuation:
    """Value a plan in every scenario, from its `inflow` if that is known. docs/model.md has the equations."""
    inflow = accumulate(problem, plan) if inflow is None else inflow
    flows = value_flows(problem, inflow, plan.purchases, stream_shares(problem, plan))
    return replace(flows, width_cost=width_cost(problem, plan.period))


def value_flows(problem: Problem, inflow: Floats, purchases: Ints, shares: Floats) -> Valuation:
    """Value what leaves the mines. `shares` is (T, streams, ..., S); any axes before the scenario, such as particles,
    pass through to the result."""
    spec, calendar = problem.spec, problem.calendar
    shape = (problem.periods, *shares.shape[2:])
    quantities = np.zeros((len(spec.quantities), *shape))
    levels, penalties = np.zeros((2, len(calendar.limits), *shape))
    cash = np.zeros(shape)
    with np.errstate(all="ignore"):
        for t, flow in enumerate(period_flows(problem, inflow, purchases, shares)):
            for index, (name, quantity) in enumerate(spec.quantities.items()):
                quantities[index, t] = flow.look_up(name)
                if quantity.price:
                    cash[t] += flow.setting(quantity.price) * flow.look_up(name) * calendar.discount[t + 1]
            for index, limit in enumerate(calendar.limits):
                if limit.applies[t]:
                    levels[index, t] = flow.level(limit)
                    miss = np.maximum(limit.sign * (flow.look_up(limit.quantity) - levels[index, t]), 0)
                    penalties[index, t] = flow.setting(limit.cost) * miss * calendar.risk_discount[t + 1]
    return Valuation(
        quantities, levels, penalties, cash, problem.purchase_rules.spending(purchases), risk=spec.risk_aversion
    )


def initial_stock(problem: Problem) -> dict[Stock, Any]:
    """The amount of each attribute in each stockpile."""
    return {
        Stock(name, attribute): location.initial.get(attribute, 0.0)
        for name, location in problem.spec.locations.items()
        if location.stockpile
        for attribute in problem.spec.attributes
    }


def period_flows(problem: Problem, inflow: Floats, purchases: Ints, shares: Floats) -> list["PeriodFlow"]:
    """The flow of each period in turn, each opening with the closing stock of the one before."""
    units, stock = problem.purchase_rules.in_service(purchases), initial_stock(problem)
    flows: list[PeriodFlow] = []
    with np.errstate(all="ignore"):
        for t in range(problem.periods):
            flows.append(PeriodFlow(problem, t + 1, inflow[t], shares[t], units[:, t], stock, problem.path, flows))
            stock = {key: flows[t].closing(*key) for key in stock}
    return flows


class PeriodFlow:
    """The network in one period. Each value is worked out when it is first needed, so they need no sorting."""

    def __init__(
        self,
        problem: Problem,
        period: int,
        inflow: Floats,
        shares: Floats,
        units: Array,
        opening: dict[Any, Any],
        path: Ints,
        life: Sequence["PeriodFlow"] | None = None,
    ) -> None:
        """`life` holds the flows of all periods. Without it, nothing ever opens, idles or closes."""
        self._spec, self._calendar, self._period, self._opening = problem.spec, problem.calendar, period, opening
        self._inflow = {
            route: dict(zip(problem.spec.attributes, amounts, strict=True))
            for route, amounts in zip(problem.network.routes, inflow, strict=True)
        }
        self._shares = dict(zip(problem.network.streams, shares, strict=True))
        self._units = dict(zip(problem.spec.capex, units.astype(float), strict=True))
        self._path, self._life = path, life
        self._known: dict[str, Any] = {}

    def setting(self, timeline: Timeline | None) -> Any:
        """A price, limit or cost in this period; 0 where it is none."""
        for holds, term in timeline.pieces(self._spec.periods) if timeline else ():
            if holds[self._period]:
                return compute(term, self.look_up)
        return 0.0

    def level(self, limit: Limit) -> Any:
        """A limit's level, with what the units in service add to it. While its place is idle, that is the value."""
        adds = [option.adds.get(limit.quantity, 0.0) for option in self._spec.capex.values()]
        level = self.setting(limit.level) + np.dot(adds, list(self._units.values()))
        return np.where(self.holds(limit.condition), level, self.look_up(limit.quantity)) if limit.condition else level

    def holds(self, condition: Term) -> Any:
        """Where a condition on this period's flows is true."""
        return np.not_equal(compute(condition, self.look_up), 0)

    def look_up(self, dotted: str) -> Any:
        """The value of a name of the study's expressions, such as `mill.out.cu`."""
        if dotted not in self._known:
            self._known[dotted] = self._work_out(dotted)
        return self._known[dotted]

    def closing(self, pile: str, attribute: str) -> Any:
        """What a stockpile kept, and what arrived, less what ageing takes of both."""
        kept = self._opening[pile, attribute] * self._shares.get(Stream(pile, None), 1.0)
        return (kept + self.look_up(f"{pile}.{attribute}")) * self.unaged(pile, attribute)

    def unaged(self, pile: str | None, attribute: str) -> float:
        """The share that a period in a stockpile leaves."""
        return 1 - self._spec.locations[pile].ageing.get(attribute, 0) if pile else 1

    def recovery(self, location: str, attribute: str) -> Any:
        formula = self._spec.locations[location].recovery.get(attribute)
        return np.clip(compute(formula.term, self.look_up), 0, 1) if formula else 1.0

    def moved(self, source: str, target: str, attribute: str) -> Any:
        """What goes along one route or stream."""
        if source in self._spec.mines:
            return self._inflow[Route(source, target)][attribute]
        is_pile = self._spec.locations[source].stockpile
        available = self._opening[source, attribute] if is_pile else self.look_up(f"{source}.out.{attribute}")
        return available * self._shares.get(Stream(source, target), 1.0)

    def _milestone(self, function: str, condition: Term) -> Any:
        """A closure after the last period counts in that period, discounted by one more."""
        if self._life is None:
            return 0.0
        now, holds = self._period - 1, np.array(np.broadcast_arrays(*(flow.holds(condition) for flow in self._life)))
        earlier, later = holds[:now].any(axis=0), holds[now:].any(axis=0)
        if function == OPENS:
            return 1.0 * (holds[now] & ~earlier)
        if function == IDLES:
            return 1.0 * (earlier & later & ~holds[now])
        beyond = holds[now] * (self._period == len(holds)) * self._calendar.discount[1]
        return (holds[now - 1] & earlier & ~later) + beyond

    def _work_out(self, dotted: str) -> Any:
        spec = self._spec
        kind, subject, _, _ = name = resolve(spec, dotted)
        match kind:
            case "period":
                return float(self._period)
            case "constant":
                values = self._calendar.constants[subject][..., self._period]
                return values[self._path] if values.ndim else values
            case "quantity":
                term = spec.quantities[subject].value.term
                return self._milestone(*found) if (found := milestone_of(term)) else compute(term, self.look_up)
            case "units":
                return self._units[subject]
        return self.amount(name)

    def amount(self, flow: Reference) -> Any:
        """The value of a flow or a stock."""
        spec, (kind, subject, attribute, target) = self._spec, flow
        match kind:
            case "moved":
                return self.moved(subject, target, attribute)
            case "stock":
                return self.closing(subject, attribute)
            case "mined":
                return sum(self.moved(subject, destination, attribute) for destination in spec.destinations)
            case "arriving":
                sources = [route.mine for route in self._inflow if route.destination == subject]
                sources += [name for name, location in spec.locations.items() if subject in location.to]
                return sum((self.moved(source, subject, attribute) for source in sources), 0.0)
        location = spec.locations[subject]
        if location.stockpile:
            return sum((self.moved(subject, outlet, attribute) for outlet in location.to), 0.0)
        return self.look_up(f"{subject}.{attribute}") * self.recovery(subject, attribute)
