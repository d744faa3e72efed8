"""One period of the network in NumPy. It has arithmetic of its own, and shares none with the kernels."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gpuopt.expressions.arithmetic import Arithmetic
from gpuopt.expressions.terms import IDLES, OPENS, RESUMES, Depreciation, Event, Leaf, Opening, Series, Term
from gpuopt.model.model import Limit, Model, PricedTerm
from gpuopt.model.network import Route, Stream
from gpuopt.study.references import FIXED_KINDS, Reference, resolve
from gpuopt.study.states import Stock
from gpuopt.support.arrays import Bools, Floats, Ints


class PeriodFlow(Arithmetic):
    """`fold` gives any term's value. Each name is worked out when it is first needed, so they need no sorting."""

    def __init__(
        self,
        model: Model,
        period: int,
        inflow: Floats,
        shares: Floats,
        holdings: Floats,
        opening: Mapping[Hashable, Any],
        path: Ints,
        horizon: Sequence["PeriodFlow"] | None = None,
    ) -> None:
        """`opening` has every state variable. `horizon` holds the flows of all periods; without it no event occurs."""
        self._model, self._spec, self._period, self._opening = model, model.spec, period, opening
        self._inflow = {
            route: dict(zip(model.spec.attributes, amounts, strict=True))
            for route, amounts in zip(model.network.routes, inflow, strict=True)
        }
        self._shares = dict(zip(model.network.streams, shares, strict=True))
        self._units, self._depreciation = dict(zip(model.spec.capex, holdings[:-1], strict=True)), holdings[-1]
        self._path, self._horizon = path, horizon
        self._known: dict[str, Any] = {}

    def price(self, term: PricedTerm) -> Any:
        return self.fold(term.price)

    def cash(self, term: PricedTerm) -> Any:
        """Not discounted."""
        return self.price(term) * self.look_up(term.quantity)

    def discounted_cash(self, terms: Iterable[PricedTerm] | None = None) -> Any:
        """Of these terms, or of all."""
        discount = self._model.calendar.discount[self._period]
        return sum(self.cash(term) * discount for term in (self._model.priced_terms if terms is None else terms))

    def added(self, limit: Limit) -> Any:
        """What the units in service add to a limit's level."""
        return sum(each[self._period] * self._units[option] for option, each in limit.adds.items())

    def level(self, limit: Limit) -> Any:
        """With what the units add. While the limit's place is idle, its level is the quantity's value."""
        level = self.fold(limit.level) + self.added(limit)
        return np.where(self.holds(limit.condition), level, self.look_up(limit.quantity)) if limit.condition else level

    def deviation_cost(self, limit: Limit) -> Any:
        """Of each unit by which the limit is missed, discounted."""
        return self.fold(limit.cost) * self._model.calendar.risk_discount[self._period]

    def holds(self, condition: Term) -> Any:
        """Where a condition on this period's flows is true."""
        return np.not_equal(self.fold(condition), 0)

    def closing_states(self) -> dict[Hashable, Any]:
        return {state.key: self.fold(state.update) for state in self._model.states}

    def closing(self, pile: str, attribute: str) -> Any:
        """What a stockpile kept, and what arrived, less what ageing takes of both."""
        kept = self._opening[pile, attribute] * self._shares.get(Stream(pile, None), 1.0)
        return (kept + self.look_up(f"{pile}.{attribute}")) * self.retention(pile, attribute)

    def retention(self, pile: str | None, attribute: str) -> float:
        """The share that a period in a stockpile leaves."""
        kept = self._model.retention.get(Stock(pile or "", attribute))
        return 1 if kept is None else float(kept[self._period])

    def recovery(self, location: str, attribute: str) -> Any:
        return self.fold(self._model.recoveries.get((location, attribute), 1.0))

    def moved(self, source: str, target: str, attribute: str) -> Any:
        """What goes along one route or stream."""
        if source in self._spec.mines:
            return self._inflow[Route(source, target)][attribute]
        is_pile = self._spec.locations[source].stockpile
        available = self._opening[source, attribute] if is_pile else self.look_up(f"{source}.out.{attribute}")
        return available * self._shares.get(Stream(source, target), 1.0)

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

    def look_up(self, dotted: str) -> Any:
        if dotted not in self._known:
            self._known[dotted] = self._work_out(resolve(self._spec, dotted))
        return self._known[dotted]

    def leaf(self, leaf: Leaf) -> Any:
        match leaf:
            case Series(values):
                return self._now(values)
            case Opening(state):
                return self._opening[state]
            case Event():
                return self._occurs(leaf)
            case Depreciation():
                return self._depreciation
        return super().leaf(leaf)

    def by_period(self, pieces: Iterable[tuple[Bools, Term]]) -> Any:
        return next((self.fold(term) for holds, term in pieces if holds[self._period]), 0.0)

    def _now(self, by_period: Floats) -> Any:
        values = by_period[..., self._period]
        return values[self._path] if values.ndim else values

    def _occurs(self, event: Event) -> Any:
        """A closure after the last period counts in that period, discounted to its own date."""
        if self._horizon is None:
            return 0.0
        holds = np.array(np.broadcast_arrays(*(flow.holds(event.condition) for flow in self._horizon)))
        now = self._period - 1
        earlier, later = holds[:now].any(axis=0) | event.has_begun, holds[now:].any(axis=0)
        if event.kind == RESUMES:
            return 1.0 * holds[now + 1 :].any(axis=0)
        if event.kind == OPENS:
            return 1.0 * (holds[now] & ~earlier)
        if event.kind == IDLES:
            return 1.0 * (earlier & later & ~holds[now])
        beyond = holds[now] * (self._period == len(holds)) * self._model.calendar.next_discount[-1]
        return ((holds[now - 1] if now else event.has_begun) & ~later) + beyond

    def _work_out(self, name: Reference) -> Any:
        if name.kind in FIXED_KINDS:
            return self._now(self._model.calendar.series(name))
        match name.kind:
            case "quantity":
                return self.fold(self._model.quantities[name.subject])
            case "units":
                return self._units[name.subject]
        return self.amount(name)
