"""What a plan's first periods leave behind, as keys of the study of the rest."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpuopt.advancing.shifting import Shifted
from gpuopt.expressions.terms import Name, Term
from gpuopt.model.lowering import lower
from gpuopt.model.purchases import depreciation_years
from gpuopt.plans import reference
from gpuopt.plans.plan import Plan, stream_shares
from gpuopt.problem.problem import Problem
from gpuopt.study.cost_lines import area_attribute, own_attributes, works
from gpuopt.study.finance import BALANCE, LOSSES
from gpuopt.study.lifts import filled_name
from gpuopt.study.schema import Capex, Owned, Quantity
from gpuopt.study.values import Formula
from gpuopt.study.years import MOMENT
from gpuopt.support.arrays import Bools, Floats


class State:
    """A plan as period `after` ends, in one scenario, from 0; or with None, in the mean of all."""

    def __init__(self, problem: Problem, plan: Plan, after: int, scenario: int | None) -> None:
        self._problem, self._plan, self._after, self._spec = problem, plan, after, problem.study.spec
        self._scenarios = slice(None) if scenario is None else slice(scenario, scenario + 1)
        self._now, self._shifted = float(problem.calendar.years[after]), Shifted(problem.study, after)
        # What a lookback needs is worked out as one more quantity, which nothing prices.
        probes = {
            name: Quantity.model_construct(value=Formula(name, term)) for name, term in self._shifted.lookbacks.items()
        }
        model = lower(problem.spec.model_copy(update={"quantities": problem.spec.quantities | probes}))
        inflow, shares = reference.accumulate(problem, plan), stream_shares(problem, plan)
        self._model, self._flows = (
            model,
            reference.period_flows(replace(problem, model=model), inflow, plan.purchases, shares),
        )

    def discounted_cash(self) -> float:
        """Of the periods 0 to `after`."""
        spending = (self._model.purchases.cost * self._plan.purchases)[:, : self._after + 1].sum()
        with np.errstate(all="ignore"):
            return self._mean(sum(flow.discounted_cash() for flow in self._flows[: self._after])) - float(spending)

    def rest_of_study(self) -> dict[str, Any]:
        """All but its ground."""
        spec, written = self._spec, self._shifted.written
        written["past"] = {"periods": spec.past.periods + self._after, "years": round(spec.past.years + self._now, 12)}
        written["history"] = {key: self._closing(self._model.quantities[key]) for key in self._shifted.lookbacks}
        if spec.first_year:
            written["first_year"] = round(spec.first_year + self._now, 12)
        if spec.tax:
            written["tax"]["opening_losses"] = self._closing(Name(LOSSES)) + 0.0
        if spec.working_capital:
            written["opening_working_capital"] = self._closing(Name(BALANCE))
        self._carry_locations(written["locations"])
        self._carry_sites(written)
        for index, (name, option) in enumerate(spec.capex.items()):
            written["capex"][name] |= self._offers(option) | {"owned": self._owned(index, name, option)}
            written["capex"][name] = {
                key: each for key, each in written["capex"][name].items() if each not in (None, [])
            }
        return {key: each for key, each in written.items() if key != "minelib" and (key != "history" or each)}

    def _mean(self, values: Any) -> float:
        return float(np.broadcast_to(values, self._problem.scenarios)[self._scenarios].mean())

    def _closing(self, term: Term) -> float:
        with np.errstate(all="ignore"):
            return self._mean(self._flows[self._after - 1].fold(term))

    def _holds(self, condition: Term) -> Bools:
        """(T, S)"""
        with np.errstate(all="ignore"):
            return np.array([np.broadcast_to(each.holds(condition), self._problem.scenarios) for each in self._flows])

    def _carry_locations(self, written: dict[str, Any]) -> None:
        for name, location in self._spec.locations.items():
            if location.stockpile:
                stock = {each: self._closing(Name(f"{name}.stock.{each}")) for each in own_attributes(self._spec)}
                written[name]["initial"] = stock
            if location.lifts:
                written[name]["filled"] = self._closing(Name(filled_name(name)))

    def _carry_sites(self, written: dict[str, Any]) -> None:
        """A site that stands still is open if the plan has it work again. In the mean, most scenarios decide."""
        spec, after = self._spec, self._after
        for section, sites in (("mines", spec.mines), ("locations", spec.locations)):
            for name, site in sites.items():
                if site.idle_cost or site.closure_cost:
                    is_working = self._holds(works(spec, name))
                    is_open = (site.open | is_working[:after].any(axis=0)) & is_working[after - 1 :].any(axis=0)
                    written[section][name]["open"] = self._mean(is_open) >= 0.5
        for name, mine in spec.mines.items():
            for label, area in mine.areas.items():
                is_touched = self._holds(works(spec, name, area_attribute(label) if area.where else None))[:after]
                written["mines"][name]["areas"][label]["paid"] = area.paid or self._mean(is_touched.any(axis=0)) >= 0.5

    def _offers(self, option: Capex) -> dict[str, Any]:
        """Period `after` has had its purchases, so the new period 0 has none."""
        first = max(option.first, self._after + 1 + (option.first - self._after - 1) % option.every)
        if first > min(self._spec.periods, self._spec.periods if option.last is None else option.last):
            return {"first": None, "last": None, "min": None, "max": 0}
        return {"first": first - self._after, "last": option.last and option.last - self._after}

    def _owned(self, index: int, name: str, option: Capex) -> list[dict[str, Any]]:
        """Units that have retired and are written off are left out, unless a constraint remembers them."""
        spec, calendar, units = self._spec, self._problem.calendar, self._plan.purchases[index]
        prices: Floats = self._model.purchases.price[index]
        bought = [
            Owned.model_construct(
                units=int(units[period]),
                arrival=float(calendar.begins[period] + option.lead_time),
                book_value=float(units[period] * prices[period]) * bool(spec.tax),
                depreciation=depreciation_years(spec, option),
            )
            for period in np.flatnonzero(units[: self._after + 1])
        ]
        is_tied = option.once or option.group or option.required or any(e.needs == name for e in spec.capex.values())
        left = [self._aged(each) for each in (*option.owned, *bought)]
        return [each for each in left if is_tied or "book_value" in each or each["arrival"] > -(option.life or np.inf)]

    def _aged(self, owned: Owned) -> dict[str, Any]:
        since = self._now - max(owned.arrival, 0)
        years = owned.depreciation - max(since, 0)
        share = 1 if since < MOMENT else years / owned.depreciation if years > 0 else 0
        books = {"book_value": owned.book_value * share, "depreciation": round(years, 12)}
        return {"units": owned.units, "arrival": round(owned.arrival - self._now, 12)} | (
            books if books["book_value"] else {}
        )
