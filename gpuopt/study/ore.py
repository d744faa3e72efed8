"""Which rock is ore: that which is sent where it can earn something, at once or further on."""

from collections.abc import Collection
from typing import Any

import numpy as np

from gpuopt.expressions.arithmetic import Arithmetic
from gpuopt.expressions.terms import Cumulative, Leaf, Previous, call
from gpuopt.study.calendar import Calendar
from gpuopt.study.cost_lines import added_quantities
from gpuopt.study.links import downstream
from gpuopt.study.references import FIXED_KINDS, Reference, references_in, resolve
from gpuopt.study.schema import Spec


def ore_locations(spec: Spec) -> list[str]:
    """Those that are no dumps. If no sale names a place, all rock counts as ore unless the study says otherwise."""
    selling = _selling(spec) or set(spec.locations)
    is_waste = {
        name: bool(location.lifts) or not selling & downstream(spec, [name])
        if location.waste is None
        else location.waste
        for name, location in spec.locations.items()
    }
    return [name for name in spec.locations if not is_waste[name]]


def ore_materials(spec: Spec) -> list[bool]:
    """Whether each material may be sent as ore."""
    ore = set(ore_locations(spec))
    return [bool(ore.intersection(material.to)) for material in spec.materials.values()]


def _selling(spec: Spec) -> set[str]:
    """The locations at which a unit of some flow, or of all, adds to a quantity's cash."""
    calendar, selling, added = Calendar(spec), set[str](), added_quantities(spec)
    for name, quantity in spec.quantities.items():
        if quantity.price and name not in added:
            cash = call("multiply", calendar.term(quantity.price), quantity.value.term)
            read, with_nothing = references_in(spec, [cash]), _Probe(spec, calendar, ()).fold(cash)
            for place in spec.locations:
                own = [each for each in read if each.attribute and (each.target or each.subject) == place]
                gains = (_Probe(spec, calendar, flows).fold(cash) - with_nothing for flows in (own, *zip(own)))
                selling |= {place} if own and any(np.sum(each) > 0 for each in gains) else set()
    return selling


class _Probe(Arithmetic):
    """In every period these flows are 1, and all else that a plan decides is 0."""

    def __init__(self, spec: Spec, calendar: Calendar, flows: Collection[Reference]) -> None:
        self._spec, self._calendar, self._flows, self._known = spec, calendar, flows, dict[str, Any]()

    def look_up(self, dotted: str) -> Any:
        if (name := resolve(self._spec, dotted)).kind != "quantity":
            return self._calendar.series(name) if name.kind in FIXED_KINDS else float(name in self._flows)
        if dotted not in self._known:
            self._known[dotted] = 0.0  # for where it looks back on itself
            self._known[dotted] = self.fold(self._spec.quantities[dotted].value.term)
        return self._known[dotted]

    def leaf(self, leaf: Leaf) -> Any:
        return self.fold(leaf.of) if isinstance(leaf, Previous | Cumulative) else super().leaf(leaf)
