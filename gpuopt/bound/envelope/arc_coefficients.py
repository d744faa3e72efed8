"""What each flow of the study comes to along an arc, per unit of a block-scenario's columns.

The columns are the attributes, by number, and after them any that curves add. An arc through a curve has a set of
coefficients for each estimate of that curve, and the true flow is a convex combination of those sets.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Protocol

import numpy as np

from gpuopt.bound.linear.linear_model import FlowArc, LinearModel, arcs_of
from gpuopt.model.canonical.forms import Atom, CanonicalForm, Curve, alone
from gpuopt.model.canonical.objective import Objective
from gpuopt.problem.problem import Problem
from gpuopt.study.references import Reference
from gpuopt.support.arrays import Floats

Held = Mapping[str, CanonicalForm]  # each attribute, as a form of the columns


class CurveEstimate(Protocol):
    def __call__(self, arc: FlowArc, arriving: Held) -> CanonicalForm:
        """A block-scenario's part of the curve's value."""


@dataclass(frozen=True)
class ArcCoefficients:
    arc: FlowArc
    flows: dict[Atom, CanonicalForm]  # of the columns
    held: Held  # at its end

    def measure(self, form: CanonicalForm) -> CanonicalForm:
        """The form's flows and curves, as a form of the columns."""
        return sum((self.flows[atom] * form[atom] for atom in form if atom in self.flows), CanonicalForm())


def arc_coefficients_of(
    problem: Problem, objective: Objective, estimates: Mapping[Curve, Sequence[CurveEstimate]]
) -> list[ArcCoefficients]:
    spec = problem.spec

    def noted(coefficients: ArcCoefficients, name: Reference) -> ArcCoefficients:
        return replace(
            coefficients,
            flows=coefficients.flows | {name._replace(attribute=a): each for a, each in coefficients.held.items()},
        )

    def through(coefficients: ArcCoefficients, processor: str) -> Iterator[ArcCoefficients]:
        curves = [curve for curve in estimates if curve.location == processor]
        for chosen in product(*(estimates[curve] for curve in curves)):
            values: dict[Atom, CanonicalForm] = {
                c: each(coefficients.arc, coefficients.held) for c, each in zip(curves, chosen, strict=True)
            }
            recoveries = {name: objective.recoveries.get((processor, name), 1) for name in spec.attributes}
            held = {n: values[r] if isinstance(r, Curve) else coefficients.held[n] * r for n, r in recoveries.items()}
            yield noted(
                ArcCoefficients(coefficients.arc, coefficients.flows | values, held), Reference("leaving", processor)
            )

    def along(arc: FlowArc) -> list[ArcCoefficients]:
        start, coefficients = (
            arc.places[0],
            ArcCoefficients(arc, {}, {name: alone(place) for place, name in enumerate(spec.attributes)}),
        )
        by_arc = [
            noted(coefficients, Reference("mined" if start in spec.mines else "leaving", start))
            if arc.places[1:]
            else coefficients
        ]
        for source, target in pairwise(arc.places):
            by_arc = [
                noted(noted(w, Reference("moved", source, "", target)), Reference("arriving", target)) for w in by_arc
            ]
            by_arc = (
                by_arc if spec.locations[target].stockpile else [w for each in by_arc for w in through(each, target)]
            )
        if arc.pile is None:
            return by_arc
        kept = {stock.attribute: each[1:] for stock, each in problem.model.retention.items() if stock.pile == arc.pile}
        aged = [replace(w, held={name: each * kept.get(name, 1) for name, each in w.held.items()}) for w in by_arc]
        return [noted(each, Reference("stock", arc.pile)) for each in aged]

    return [coefficients for arc in arcs_of(problem) for coefficients in along(arc)]


def rock_model(
    problem: Problem, by_arc: Sequence[ArcCoefficients], outputs: Sequence[CanonicalForm], ages_as: Sequence[int]
) -> LinearModel:
    """A model of these outputs' flows and curves alone. `ages_as` has, for each column, the attribute whose share of it
    a stockpile keeps."""
    spec, names = problem.spec, list(problem.spec.attributes)
    shape = spec.paths, problem.periods, len(by_arc), len(ages_as)
    effects, recovered = np.zeros((*shape, len(outputs))), np.ones(shape)
    for place, coefficients in enumerate(by_arc):
        for output, form in enumerate(outputs):
            for column, each in coefficients.measure(form).parts.items():
                effects[:, :, place, column, output] = each
        for column, attribute in enumerate(ages_as) if coefficients.arc.pile else ():
            recovered[:, :, place, column] = coefficients.held[names[attribute]][attribute]
    nothing: Floats = np.zeros((problem.periods, spec.paths, len(spec.capex) + 1, len(outputs)))
    return LinearModel(
        arcs=[coefficients.arc for coefficients in by_arc],
        path=problem.path,
        effects=np.ascontiguousarray(effects.swapaxes(0, 1)),
        recovered=recovered.swapaxes(0, 1),
        per_holding=nothing,
        constant=nothing.sum(axis=2),
        top_price=np.zeros((problem.periods, len(outputs) - 1)),
    )
