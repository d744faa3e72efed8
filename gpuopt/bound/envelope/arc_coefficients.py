"""What each flow of the study comes to along a leg, per unit of a parcel's columns.

The columns are the attributes, by number, and after them any that curves add. A leg through a curve has a way for each
estimate of that curve, and the true flow is a mix of those ways.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Protocol

import numpy as np

from gpuopt.bound.linear.linear_model import Leg, LinearModel, legs_of
from gpuopt.model.canonical.forms import Atom, Curve, Form, alone
from gpuopt.model.canonical.objective import Objective
from gpuopt.problem.problem import Problem
from gpuopt.study.references import Reference
from gpuopt.study.states import Stock
from gpuopt.support.arrays import Floats

Held = Mapping[str, Form]  # each attribute, as a form of the columns


class CurveEstimate(Protocol):
    def __call__(self, leg: Leg, arriving: Held) -> Form:
        """A parcel's part of the curve's value."""


@dataclass(frozen=True)
class Way:
    leg: Leg
    flows: dict[Atom, Form]  # of the columns
    held: Held  # at its end

    def measure(self, form: Form) -> Form:
        """The form's flows and curves, as a form of the columns."""
        return sum((self.flows[atom] * form[atom] for atom in form if atom in self.flows), Form())


def ways_of(problem: Problem, objective: Objective, estimates: Mapping[Curve, Sequence[CurveEstimate]]) -> list[Way]:
    spec = problem.spec

    def noted(way: Way, name: Reference) -> Way:
        return replace(way, flows=way.flows | {name._replace(attribute=a): each for a, each in way.held.items()})

    def through(way: Way, processor: str) -> Iterator[Way]:
        curves = [curve for curve in estimates if curve.location == processor]
        for chosen in product(*(estimates[curve] for curve in curves)):
            values: dict[Atom, Form] = {c: each(way.leg, way.held) for c, each in zip(curves, chosen, strict=True)}
            recoveries = {name: objective.recoveries.get((processor, name), 1) for name in spec.attributes}
            held = {n: values[r] if isinstance(r, Curve) else way.held[n] * r for n, r in recoveries.items()}
            yield noted(Way(way.leg, way.flows | values, held), Reference("leaving", processor))

    def along(leg: Leg) -> list[Way]:
        start, way = leg.places[0], Way(leg, {}, {name: alone(place) for place, name in enumerate(spec.attributes)})
        ways = [noted(way, Reference("mined" if start in spec.mines else "leaving", start)) if leg.places[1:] else way]
        for source, target in pairwise(leg.places):
            ways = [
                noted(noted(w, Reference("moved", source, "", target)), Reference("arriving", target)) for w in ways
            ]
            ways = ways if spec.locations[target].stockpile else [w for each in ways for w in through(each, target)]
        if leg.pile is None:
            return ways
        kept = {name: problem.model.retention.get(Stock(leg.pile, name), 1) for name in spec.attributes}
        aged = [replace(w, held={name: each * kept[name] for name, each in w.held.items()}) for w in ways]
        return [noted(each, Reference("stock", leg.pile)) for each in aged]

    return [way for leg in legs_of(problem) for way in along(leg)]


def rock_model(problem: Problem, ways: Sequence[Way], outputs: Sequence[Form], ages_as: Sequence[int]) -> LinearModel:
    """A model of these outputs' flows and curves alone. `ages_as` has, for each column, the attribute whose share of it
    a stockpile keeps."""
    spec, names = problem.spec, list(problem.spec.attributes)
    shape = spec.paths, problem.periods, len(ways), len(ages_as)
    effects, recovered = np.zeros((*shape, len(outputs))), np.ones(shape)
    for place, way in enumerate(ways):
        for output, form in enumerate(outputs):
            for column, each in way.measure(form).parts.items():
                effects[:, :, place, column, output] = each
        for column, attribute in enumerate(ages_as) if way.leg.pile else ():
            recovered[:, :, place, column] = way.held[names[attribute]][attribute]
    nothing: Floats = np.zeros((problem.periods, spec.paths, len(spec.capex), len(outputs)))
    return LinearModel(
        legs=[way.leg for way in ways],
        path=problem.path,
        effects=np.ascontiguousarray(effects.swapaxes(0, 1)),
        recovered=recovered.swapaxes(0, 1),
        per_unit=nothing,
        constant=nothing.sum(axis=2),
        top_price=np.zeros((problem.periods, len(outputs) - 1)),
    )
