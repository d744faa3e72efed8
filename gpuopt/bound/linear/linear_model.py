"""A study as coefficients: what one unit of an attribute does on each arc, in each period.

An arc leads through one period: from a mine or a stockpile, through processors, to a stockpile or the end of a line.
The outputs are each limit's excess, any profit, and last the discounted cash before tax.
The coefficients are measured by sending probes
through the reference flow, which is exact for a linear study, and otherwise a linearization about a plan.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gpuopt.bound.linear.lags import Lags
from gpuopt.bound.linear.tax_row import TaxRow
from gpuopt.expressions.terms import Depreciation
from gpuopt.model.model import Model, PricedTerm
from gpuopt.model.network import Route, Stream
from gpuopt.model.purchases import PurchaseMatrices
from gpuopt.plans.period_flow import PeriodFlow
from gpuopt.plans.plan import Plan, stream_shares
from gpuopt.plans.reference import accumulate
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats, Ints

_STATE_PROBE = 2.0**20  # in a linear study; large, so that the constants beside it round little of it away


class FlowArc(NamedTuple):
    """It leads through one period: from a mine or a stockpile, to a stockpile or the end of a line."""

    places: tuple[str, ...]  # the mine or stockpile, then each location; a stockpile alone keeps its stock
    pile: str | None  # where it ends the period

    @property
    def streams(self) -> list[Stream]:
        return [Stream(*link) for link in pairwise(self.places)] or [Stream(self.places[0], None)]


@dataclass(frozen=True)
class LinearModel:
    """P paths of the uncertain constants; L rows, which begin with the limits and any tax, and so L + 1 outputs; A
    attributes; K capex options; M states that reach the rows of later periods."""

    arcs: list[FlowArc]
    path: Ints  # (S,)
    effects: Floats  # (T, P, arcs, A, L + 1)
    recovered: Floats  # (T, P, arcs, A) the share that reaches the arc's end
    per_holding: Floats  # (T, P, K + 1, L + 1) of a unit in service, and last of depreciation
    constant: Floats  # (T, P, L + 1)
    top_price: Floats  # (T, L) a limit's lowest discounted deviation cost: infinite if hard, 0 where it does not apply
    # The amounts (R, A, N) with any further columns that `effects` and `recovered` have after the attributes.
    with_columns: Callable[[Floats], Floats] = np.asarray
    tax: TaxRow | None = None
    memory: "LinearMemory | None" = None

    def with_memory(self, lags: Lags) -> "LinearModel":
        """This model's outputs must run on into the closing states, as `Lags.of` describes. The result's do not."""
        effects, per_holding, constant = map(lags.split, (self.effects, self.per_holding, self.constant))
        memory = LinearMemory(lags, effects.remembered, per_holding.remembered) if lags.states else None
        later = lags.later(constant.remembered.swapaxes(0, 1)).swapaxes(0, 1) if memory else 0
        return replace(
            self,
            effects=effects.outputs,
            per_holding=per_holding.outputs,
            constant=constant.outputs + later,
            memory=memory,
        )

    def fixed_outputs(self, matrices: PurchaseMatrices, purchases: Floats) -> Floats:
        """(P, T, L + 1): the outputs that do not come from rock."""
        holdings = matrices.holdings(purchases)
        outputs = (self.constant + np.einsum("kt,tpko->tpo", holdings, self.per_holding)).swapaxes(0, 1)
        if self.memory:
            outputs = outputs + self.memory.lags.later(np.einsum("kt,tpkm->ptm", holdings, self.memory.per_holding))
        return outputs

    def unrouted(self, matrices: PurchaseMatrices, multipliers: Floats, by_scenario: Floats) -> Floats:
        """(2, K * (T + 1) + 1, T, L + 1): the outputs that do not come from rock, as means over the scenarios with
        the weights `by_scenario`.

        The first axis is plain and priced, as in `Router.route`. The second has one unit of each possible purchase, and
        last the outputs with no purchases at all. A unit's cost is in the first period's cash.
        """
        weights = np.zeros((2, self.constant.shape[1], *self.constant.shape[::2]))
        np.add.at(weights[0], self.path, by_scenario[:, None, None] / len(self.path))
        np.add.at(weights[1, ..., :-1], self.path, by_scenario[:, None, None] * multipliers / len(self.path))
        bought = matrices.by_purchase(np.einsum("wpto,tpko->wkto", weights, self.per_holding))
        if self.memory and self.memory.per_holding.any():
            later = self.memory.lags.later(matrices.by_purchase(self.memory.per_holding.transpose(1, 2, 0, 3)))
            bought += np.einsum("wpto,pkbto->wkbto", weights, later)
        bought[0, :, :, 0, -1] -= matrices.cost
        fixed = (weights * self.fixed_outputs(matrices, 0 * matrices.cost)).sum(axis=1, keepdims=True)
        return np.concatenate([bought.reshape(2, matrices.cost.size, *fixed.shape[2:]), fixed], axis=1)


class LinearMemory(NamedTuple):
    """What is added to the closing states, and what that does later."""

    lags: Lags
    effects: Floats  # (T, P, arcs, A, M)
    per_holding: Floats  # (T, P, K + 1, M)


def tax_row(model: Model) -> TaxRow | None:
    return TaxRow(len(model.limits), model.tax.top_price) if model.tax else None


def priced_value_of(outputs: Floats) -> Floats:
    """The cash less the priced excesses, of plain and priced outputs (2, n, T, L + 1)."""
    return outputs[0, ..., -1].sum(axis=1) - outputs[1, ..., :-1].sum(axis=(1, 2))


def arcs_of(problem: Problem) -> list[FlowArc]:
    """Every arc of the study's network."""
    locations = problem.spec.locations

    def onward(places: tuple[str, ...]) -> Iterator[FlowArc]:
        last = locations[places[-1]]
        if last.stockpile or not last.to:
            yield FlowArc(places, places[-1] if last.stockpile else None)
        else:
            yield from (arc for outlet in last.to for arc in onward((*places, outlet)))

    piles = [name for name, location in locations.items() if location.stockpile]
    starts = [*problem.network.routes, *((pile, outlet) for pile in piles for outlet in locations[pile].to)]
    return [FlowArc((pile,), pile) for pile in piles] + [arc for start in starts for arc in onward(tuple(start))]


def linear_model(
    problem: Problem, about: Plan | None = None, first_periods: int | None = None, revenue_factor: float = 1
) -> LinearModel:
    """The study's coefficients: exact for a linear study, and otherwise linearized `about` a plan's mean flows.

    `first_periods` may leave the later periods out, and `revenue_factor` multiplies the positive prices.
    """
    model, spec, network, arcs, periods = (
        problem.model,
        problem.spec,
        problem.network,
        arcs_of(problem),
        problem.periods,
    )
    attributes, keys = len(spec.attributes), [state.key for state in model.lookbacks]
    inflow, shares = np.zeros((periods, len(network.routes), attributes)), np.zeros((periods, len(network.streams)))
    holdings = np.zeros((len(spec.capex) + 1, periods))
    states = model.first_states | dict.fromkeys(() if about else model.stocks, 0.0)
    if about:
        inflow, shares = accumulate(problem, about).mean(axis=-1), stream_shares(problem, about).mean(axis=-1)
        holdings = model.purchases.holdings(about.purchases)
    per_period = sum(np.abs(deposit.amounts[0]).sum(axis=1, dtype=np.float64) for deposit in problem.deposits) / periods
    rock_steps = np.tile(_probe_size(per_period * (1e-5 if about else 1), 1e-5 if about else 1), len(arcs))
    ends = np.cumsum([len(rock_steps), len(holdings)])

    effects, recovered, per_holding, per_opening, constant, top_price = [], [], [], [], [], []
    for t in range(periods if keys else first_periods or periods):
        opening = np.array([states[key] for key in keys])
        state_steps = _probe_size(1e-5 * np.abs(opening), 1) if about else np.full(len(keys), _STATE_PROBE)
        sizes = np.concatenate([rock_steps, np.ones(len(holdings)), state_steps])
        probes = np.vstack([np.diag(sizes), np.zeros(len(sizes))]).T  # the last probe sends nothing
        sent, extra_holdings, extra_states = np.split(probes, ends)
        flow = _ProbedFlow(
            problem,
            t + 1,
            inflow[t],
            shares[t],
            holdings[:, [t]] + extra_holdings,
            states | dict(zip(keys, opening[:, None] + extra_states, strict=True)),
            arcs,
            sent.reshape(len(arcs), attributes, -1),
            revenue_factor,
        )
        with np.errstate(all="ignore"):
            parts, costs = flow.outputs()
            slopes = ((parts[..., :-1] - parts[..., -1:]).sum(axis=0) / sizes).transpose(1, 2, 0)
            slopes, at_base = (np.nan_to_num(a, posinf=0, neginf=0) for a in (slopes, parts[..., -1].sum(axis=0).T))
            by_rock, by_holding, by_state = np.split(slopes, ends, axis=1)
            effects.append(by_rock.reshape(spec.paths, len(arcs), attributes, -1))
            per_holding.append(by_holding)
            per_opening.append(by_state)
            recovered.append(flow.recovered())
            base = np.einsum("ja,pjao->po", flow.base_amounts(), effects[-1]) + holdings[:, t] @ by_holding
            constant.append(at_base - base - (t > 0) * opening @ by_state)  # the first states are no variables
            top_price.append(costs)
            if about:
                states = {key: float(flow.unprobed(each).mean()) for key, each in flow.closing_states().items()}
    arrays = np.array(effects), np.array(recovered), np.array(per_holding), np.array(constant), np.array(top_price)
    found = LinearModel(arcs, problem.path, *arrays, tax=tax_row(model))
    return found.with_memory(Lags.of(np.array(per_opening))) if keys else found


def _probe_size(wanted: Any, otherwise: float) -> Any:
    """Powers of two add no rounding of their own."""
    return 2.0 ** np.round(np.log2(np.where(wanted > 0, wanted, otherwise)))


class _ProbedFlow(PeriodFlow):
    """One period's flow with probes added. Each probe keeps to its arc, whatever the shares of the rest."""

    def __init__(
        self,
        problem: Problem,
        period: int,
        inflow: Floats,
        shares: Floats,
        holdings: Floats,
        opening: dict[Any, Any],
        arcs: list[FlowArc],
        sent: Floats,
        revenue_factor: float,
    ) -> None:
        super().__init__(
            problem.model, period, inflow, shares, holdings, opening, np.arange(problem.spec.paths)[:, None]
        )
        self._shape, self._revenue_factor = (problem.spec.paths, sent.shape[-1]), revenue_factor
        self._arcs, self._streams, self._sent = arcs, [arc.streams for arc in arcs], sent
        self._probes_on = cache(self._work_out_probes_on)

    def outputs(self) -> tuple[Floats, Floats]:
        """The outputs, (2, L + 1 + N, P, probes), which end with the N closing states; and the rows' top prices, (L,).

        An output is the sum of two parts, flows and levels, kept apart so that a huge level cannot round the flows
        away.
        """
        model, rows = self._model, len(self._model.limits) + bool(self._model.tax)
        parts, costs = np.zeros((2, rows + 1 + len(model.lookbacks), *self._shape)), np.zeros(rows)
        for index, limit in enumerate(model.limits):
            if limit.applies[self._period - 1]:
                parts[0, index] = limit.sign * (self.look_up(limit.quantity) - self.added(limit))
                parts[1, index] = -limit.sign * self.fold(limit.level)
                costs[index] = np.inf if limit.hard else max(self.unprobed(self.deviation_cost(limit)).min(), 0)
        if model.tax:
            parts[0, rows - 1] = sum(self.cash(term) for term in model.priced_terms if term.is_taxed)
            parts[1, rows - 1] = -self.fold(Depreciation()) - model.tax.allowance[self._period - 1]
            costs[-1] = model.tax.top_price[self._period - 1]
        parts[0, rows] = self.discounted_cash(model.before_tax)
        for place, state in enumerate(model.lookbacks, rows + 1):
            parts[0, place] = self.fold(state.update)
        return parts, costs

    def price(self, term: PricedTerm) -> Any:
        if term.is_lump:  # it has no slope
            return 0.0
        price = super().price(term)
        return np.where(price > 0, self._revenue_factor * price, price)

    def unprobed(self, values: Any) -> Floats:
        """(P,): the values with no probe sent."""
        return np.broadcast_to(values, self._shape)[:, -1]

    def recovered(self) -> Floats:
        shares = [
            [self._passing(arc.places[1:], name) * self.retention(arc.pile, name) for name in self._spec.attributes]
            for arc in self._arcs
        ]
        return np.array([list(map(self.unprobed, each)) for each in shares]).transpose(2, 0, 1)

    def base_amounts(self) -> Floats:
        """(arcs, A): what starts along each arc without the probes."""
        amounts = []
        for arc in self._arcs:
            start, share = arc.places[0], np.prod([self._shares.get(stream, 1.0) for stream in arc.streams])
            held = self._inflow[Route(*arc.places[:2])] if start in self._spec.mines else None
            amounts.append([share * (held[a] if held else self._opening[start, a]) for a in self._spec.attributes])
        return np.array(amounts)

    def closing(self, pile: str, attribute: str) -> Any:
        return super().closing(pile, attribute) + self._probes_on(Stream(pile, None), attribute) * self.retention(
            pile, attribute
        )

    def moved(self, source: str, target: str, attribute: str) -> Any:
        amount = super().moved(source, target, attribute) + self._probes_on(Stream(source, target), attribute)
        location = self._spec.locations.get(source)
        if location and not location.stockpile:  # its output holds the probes too, and was shared out with them
            passing = sum(self._probes_on(Stream(source, outlet), attribute) for outlet in location.to)
            return amount - passing * self._shares.get(Stream(source, target), 1.0)
        return amount

    def _work_out_probes_on(self, stream: Stream, attribute: str) -> Any:
        column = list(self._spec.attributes).index(attribute)
        return sum(
            sent[column] * self._passing(arc.places[1 : streams.index(stream) + 1], attribute)
            for arc, streams, sent in zip(self._arcs, self._streams, self._sent, strict=True)
            if stream in streams
        )

    def _passing(self, locations: tuple[str, ...], attribute: str) -> Any:
        share: Any = 1.0
        for name in locations:
            share = share * self.recovery(name, attribute)
        return share
