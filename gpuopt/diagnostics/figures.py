"""A study's own numbers that contradict one another, or are of an unlikely size or sign."""

import math
from collections.abc import Iterator

import numpy as np

from gpuopt.diagnostics.unused import sales
from gpuopt.expressions.terms import Name
from gpuopt.study.calendar import Calendar
from gpuopt.study.cost_lines import cost_lines
from gpuopt.study.growth import Growth
from gpuopt.study.schema import Site, Spec
from gpuopt.study.values import as_timeline
from gpuopt.study.working_range import WorkingRange

_HIGHEST_RATE = 0.5
_FLATTEST_WALL = 10  # degrees


def odd_figures(spec: Spec, calendar: Calendar) -> Iterator[str]:
    """Each one's key, fault and cure."""
    for key in ("discount_rate", "risk_discount_rate"):
        if (rate := getattr(spec, key) or 0) >= _HIGHEST_RATE:
            yield f"{key}: {rate:g} is {rate:.0%} a year. For {rate:g}%, write {rate / 100:g}."
    for name, mine in spec.mines.items():
        walls = mine.slope.walls if mine.slope and not isinstance(mine.slope.angle, str) else []
        for angle in (each for wall in walls for each in (wall.values() if isinstance(wall, dict) else [wall])):
            if angle < _FLATTEST_WALL:
                yield f"mines.{name}.slope: {angle:g} degrees is nearly flat. Give degrees, not radians or a ratio."
    for name, location in spec.locations.items():
        for attribute, formula in location.recovery.items():
            low, high = WorkingRange(calendar).fold(formula.term)
            if 1 + 1e-9 < high < math.inf or high < 0 or low > 1:
                key, reached = f"locations.{name}.recovery.{attribute}", high if high < math.inf else low
                yield f"{key}: it reaches {reached:g}, and is clipped to lie from 0 to 1. Write it as a share of 1."
        if any(amount < 0 for amount in location.initial.values()) and spec.weighs_tonnes:
            yield f"locations.{name}.initial: an amount is negative. Give what the stockpile holds."
    for name, option in spec.capex.items():
        if (calendar.values(option.cost) < 0).any():
            yield f"capex.{name}.cost: it is negative, so a purchase earns money. Write it as a positive number."
    for key, cost in {each.key: each.cost for each in cost_lines(spec)}.items():
        if (calendar.values(cost) < 0).any() and not key.endswith("closure_cost"):  # salvage may pay for a closure
            yield f"{key}: it is negative, so it earns money. Write it as a positive number."
    sites: list[tuple[str, Site]] = [(f"mines.{name}", each) for name, each in spec.mines.items()]
    for key, site in [*sites, *((f"locations.{name}", each) for name, each in spec.locations.items())]:
        if (
            site.closure_cost
            and not (site.fixed_cost or site.idle_cost)
            and calendar.values(site.closure_cost).max() > 0
        ):
            yield (
                f"{key}.closure_cost: staying open costs nothing, so a plan gains by putting the closure off with a "
                "token block. Give it a 'fixed_cost' or an 'idle_cost'."
            )
    yield from _crossed_limits(spec, calendar)
    yield from _limits_out_of_step(spec, calendar)
    yield from _costs_that_earn(spec, calendar)


def _crossed_limits(spec: Spec, calendar: Calendar) -> Iterator[str]:
    for name, quantity in spec.quantities.items():
        if quantity.min and quantity.max and calendar.is_fixed(quantity.min) and calendar.is_fixed(quantity.max):
            low, high = np.broadcast_arrays(*(np.atleast_2d(calendar.values(m)) for m in (quantity.min, quantity.max)))
            is_crossed = (low > high) & calendar.given(quantity.min) & calendar.given(quantity.max)
            for path, period in np.argwhere(is_crossed[:, 1:])[:1] + np.array([0, 1]):
                yield (
                    f"quantities.{name}: 'min' ({low[path, period]:g}) is above 'max' ({high[path, period]:g}) in "
                    f"period {period}, so no plan meets both. Correct one."
                )


def _limits_out_of_step(spec: Spec, calendar: Calendar) -> Iterator[str]:
    """With periods that are not years, a limit on a flow must grow with the period, and any other must not."""
    for name, quantity in spec.quantities.items() if (calendar.length != 1).any() else ():
        growth, limits = Growth(spec), [each for each in (quantity.min, quantity.max) if each]
        grows = growth.fold(quantity.value.term) > 0
        # A limit of 0 is the same for any length, and so is one that is set by another flow.
        levels = [term for each in limits for term in each.terms if term != 0 and growth.fold(term) < 1]
        is_added_to = any(
            name in option.adds and not any(growth.fold(term) for term in as_timeline(option.adds[name]).terms)
            for option in spec.capex.values()
        )
        if grows and quantity.yearly is None and (levels or (limits and is_added_to)) and not growth.reads_length:
            yield (
                f"quantities.{name}: its limit is the same for a period of any length. If it is a yearly rate, add "
                "'yearly: true'; if it is meant for each period as it stands, 'yearly: false'."
            )
        elif quantity.yearly and (levels if not grows else any(growth.fold(t) for each in limits for t in each.terms)):
            fault = "its limit already grows with the period" if grows else "it does not grow with the period"
            yield f"quantities.{name}.yearly: {fault}, and yet the limit is multiplied by its length. Drop 'yearly'."


def _costs_that_earn(spec: Spec, calendar: Calendar) -> Iterator[str]:
    """Rock may be sold by the tonne, but seldom as it is dug, or from a place whose metal is sold too."""
    if not spec.weighs_tonnes:
        return
    sold = sales(spec, calendar)
    for_metal = {each.subject for found in sold.values() for each in found if each.attribute not in ("", spec.tonnage)}
    for name, found in sold.items():
        flows = [each for each in found if each.attribute]
        is_plain = isinstance(spec.quantities[name].value.term, Name) or all(each.kind == "mined" for each in flows)
        is_rock = all(each.attribute == spec.tonnage and each.subject in (*spec.mines, *for_metal) for each in flows)
        if flows and is_plain and is_rock and "-" not in str(spec.quantities[name].value.written):
            yield f"quantities.{name}.price: it is positive, so each tonne earns it. A cost is a negative price."
