"""A study as coefficients: what one unit of an attribute does on each arc, in each period.

An arc leads through one period: from a mine or a stockpile, through processors, to a stockpile or the end of a line.
The outputs are each limit's excess, and last the discounted cash. The coefficients are measured by sending probes
through the reference flow, which is exact for a linear study, and otherwise a linearization about a plan.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gpuopt.model.model import PricedTerm
from gpuopt.model.network import Route, Stream
from gpuopt.model.purchases import PurchaseMatrices
from gpuopt.plans.period_flow import PeriodFlow
from gpuopt.plans.plan import Plan, stream_shares
from gpuopt.plans.reference import accumulate
from gpuopt.problem.problem import Problem
from gpuopt.support.arrays import Floats, Ints


class FlowArc(NamedTuple):
    """It leads through one period: from a mine or a stockpile, to a stockpile or the end of a line."""

    places: tuple[str, ...]  # the mine or stockpile, then each location; a stockpile alone keeps its stock
    pile: str | None  # where it ends the period

    @property
    def streams(self) -> list[Stream]:
        return [Stream(*link) for link in pairwise(self.places)] or [Stream(self.places[0], None)]


@dataclass(frozen=True)
class LinearModel:
    """P paths of the uncertain constants; L limits, and so L + 1 outputs; A attributes; K capex options."""

    arcs: list[FlowArc]
    path: Ints  # (S,)
    effects: Floats  # (T, P, arcs, A, L + 1)
    recovered: Floats  # (T, P, arcs, A) the share that reaches the arc's end
    per_unit: Floats  # (T, P, K, L + 1) of a unit in service
    constant: Floats  # (T, P, L + 1)
    top_price: Floats  # (T, L) a limit's lowest discounted deviation cost: infinite if hard, 0 where it does not apply
    # The amounts (R, A, N) with any further columns that `effects` and `recovered` have after the attributes.
    with_columns: Callable[[Floats], Floats] = np.asarray

    def fixed_outputs(self, matrices: PurchaseMatrices, purchases: Floats) -> Floats:
        """(P, T, L + 1): the outputs that do not come from rock."""
        units = matrices.initial[:, None] + np.einsum("kb,kbt->kt", purchases, matrices.serves)
        return (self.constant + np.einsum("kt,tpko->tpo", units, self.per_unit)).swapaxes(0, 1)

    def unrouted(self, matrices: PurchaseMatrices, multipliers: Floats, by_scenario: Floats) -> Floats:
        """(2, K * (T + 1) + 1, T, L + 1): the outputs that do not come from rock, as means over the scenarios with
        the weights `by_scenario`.

        The first axis is plain and priced, as in `Router.route`. The second has one unit of each possible purchase, and
        last the outputs with no purchases at all. A unit's cost is in the first period's cash.
        """
        weights = np.zeros((2, self.constant.shape[1], *self.constant.shape[::2]))
        np.add.at(weights[0], self.path, by_scenario[:, None, None] / len(self.path))
        np.add.at(weights[1, ..., :-1], self.path, by_scenario[:, None, None] * multipliers / len(self.path))
        bought = np.einsum("kbt,wkto->wkbto", matrices.serves, np.einsum("wpto,tpko->wkto", weights, self.per_unit))
        bought[0, :, :, 0, -1] -= matrices.cost
        fixed = (weights * self.fixed_outputs(matrices, 0 * matrices.cost)).sum(axis=1, keepdims=True)
        return np.concatenate([bought.reshape(2, matrices.cost.size, *fixed.shape[2:]), fixed], axis=1)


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

    `first_periods` leaves the later periods out, and `revenue_factor` multiplies the positive prices.
    """
    spec, network, arcs, periods = problem.spec, problem.network, arcs_of(problem), problem.periods
    attributes, options = len(spec.attributes), len(spec.capex)
    inflow, shares = np.zeros((periods, len(network.routes), attributes)), np.zeros((periods, len(network.streams)))
    units = np.zeros((options, periods))
    states = problem.model.first_states | dict.fromkeys(() if about else problem.model.stocks, 0.0)
    if about:
        inflow, shares = accumulate(problem, about).mean(axis=-1), stream_shares(problem, about).mean(axis=-1)
        units = problem.model.purchases.in_service(about.purchases).astype(float)
    per_period = sum(np.abs(deposit.amounts[0]).sum(axis=1, dtype=np.float64) for deposit in problem.deposits) / periods
    # Powers of two add no rounding of their own.
    step = 2.0 ** np.round(np.log2(np.where(per_period > 0, per_period, 1) * (1e-5 if about else 1)))
    sizes = np.concatenate([np.tile(step, len(arcs)), np.ones(options)])
    probes = np.vstack([np.diag(sizes), np.zeros(len(sizes))]).T  # the last probe sends nothing
    sent, extra_units = (
        probes[: len(arcs) * attributes].reshape(len(arcs), attributes, -1),
        probes[len(arcs) * attributes :],
    )

    effects, recovered, per_unit, constant, top_price = [], [], [], [], []
    for t in range(first_periods or periods):
        flow = _ProbedFlow(
            problem, t + 1, inflow[t], shares[t], units[:, [t]] + extra_units, states, arcs, sent, revenue_factor
        )
        with np.errstate(all="ignore"):
            parts, costs = flow.outputs()
            slopes = ((parts[..., :-1] - parts[..., -1:]).sum(axis=0) / sizes).transpose(1, 2, 0)
            slopes, at_base = (np.nan_to_num(a, posinf=0, neginf=0) for a in (slopes, parts[..., -1].sum(axis=0).T))
            effects.append(slopes[:, : len(arcs) * attributes].reshape(spec.paths, len(arcs), attributes, -1))
            per_unit.append(slopes[:, len(arcs) * attributes :])
            recovered.append(flow.recovered())
            base = np.einsum("ja,pjao->po", flow.base_amounts(), effects[-1]) + units[:, t] @ per_unit[-1]
            constant.append(at_base - base)
            top_price.append(costs)
            if about:
                states = {key: float(flow.unprobed(each).mean()) for key, each in flow.closing_states().items()}
    arrays = np.array(effects), np.array(recovered), np.array(per_unit), np.array(constant), np.array(top_price)
    return LinearModel(arcs, problem.path, *arrays)


class _ProbedFlow(PeriodFlow):
    """One period's flow with probes added. Each probe keeps to its arc, whatever the shares of the rest."""

    def __init__(
        self,
        problem: Problem,
        period: int,
        inflow: Floats,
        shares: Floats,
        units: Floats,
        opening: dict[Any, float],
        arcs: list[FlowArc],
        sent: Floats,
        revenue_factor: float,
    ) -> None:
        super().__init__(problem.model, period, inflow, shares, units, opening, np.arange(problem.spec.paths)[:, None])
        self._shape, self._revenue_factor = (problem.spec.paths, sent.shape[-1]), revenue_factor
        self._arcs, self._streams, self._sent = arcs, [arc.streams for arc in arcs], sent
        self._probes_on = cache(self._work_out_probes_on)

    def outputs(self) -> tuple[Floats, Floats]:
        """The outputs, (2, L + 1, P, probes), and the limits' top prices, (L,).

        An output is the sum of two parts, flows and levels, kept apart so that a huge level cannot round the flows
        away.
        """
        limits = self._model.limits
        parts, costs = np.zeros((2, len(limits) + 1, *self._shape)), np.zeros(len(limits))
        for index, limit in enumerate(limits):
            if limit.applies[self._period - 1]:
                parts[0, index] = limit.sign * (self.look_up(limit.quantity) - self.added(limit))
                parts[1, index] = -limit.sign * self.fold(limit.level)
                costs[index] = np.inf if limit.hard else max(self.unprobed(self.deviation_cost(limit)).min(), 0)
        parts[0, -1] = self.discounted_cash()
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
