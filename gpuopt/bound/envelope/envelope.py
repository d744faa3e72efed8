"""A study that is not linear, as a linear model that values no plan lower."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from gpuopt.bound.envelope.arc_coefficients import ArcCoefficients, CurveEstimate, arc_coefficients_of, rock_model
from gpuopt.bound.envelope.curves import Columns, Fitted, Flat, RatioFunction, can_be_fitted
from gpuopt.bound.envelope.extremes import Extremes, NoEnvelope
from gpuopt.bound.envelope.feed import is_fed, sample_feed
from gpuopt.bound.envelope.rows import Overflow, Row, Rows
from gpuopt.bound.envelope.variables import Deductions, Remembered, Variables
from gpuopt.bound.linear.lags import Lags
from gpuopt.bound.linear.linear_model import LinearModel, linear_model, tax_row
from gpuopt.expressions.terms import CLOSES, EVENTS, IDLES, Depreciation
from gpuopt.model.canonical.forms import ONE, Atom, CanonicalForm, Curve, EventCost, Step, alone, atoms_within, is_flow
from gpuopt.model.canonical.objective import Objective, objective_of
from gpuopt.model.indicators import Indicator, indicators_of
from gpuopt.model.linearity import is_linear
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import Problem
from gpuopt.study.links import downstream
from gpuopt.study.references import Reference
from gpuopt.support.arrays import Bools, Floats

_SIDES = (1, -1)
_LEAST_SIZE = 0.03  # of all there is, spread over the periods
_LEAST_FLOW = 1e-3  # of all there is; a step with a higher threshold is a tier, and not the sign of a place at work


@dataclass(frozen=True)
class Envelope:
    """L' rows, of which the first L are the study's limits."""

    model: LinearModel
    variables: Variables
    indicators: list[Indicator]  # as in `variables`
    indicator_rows: list[int]  # in which the rock counts just as each indicator's flows
    least_sizes: Floats  # (L',) of a row in a period, though no rock may choose its route when there are no limits
    is_tied: Bools  # (L',) as in Row
    to_limits: Floats  # (T, L', L) what a row's multiplier adds to each limit's shadow price

    @classmethod
    def of_linear(cls, model: LinearModel) -> "Envelope":
        periods, paths, _, outputs = model.per_holding.shape
        variables = Variables(np.zeros((periods, paths, 0, outputs)), [], np.zeros((3, 0, paths, periods)), model.path)
        none, own = np.zeros(outputs - 1), np.tile(np.eye(outputs - 1, outputs - 1 - bool(model.tax)), (periods, 1, 1))
        return cls(model, variables, [], [], least_sizes=none, is_tied=none > 0, to_limits=own)

    def shadow_prices(self, multipliers: Floats) -> Floats:
        """(T, L, S) from (S, T, L')."""
        return np.einsum("str,trl->tls", multipliers, self.to_limits)

    def multipliers(self, shadow_prices: Floats) -> Floats:
        """(S, T, L') from (T, L, S)."""
        own = shadow_prices.transpose(2, 0, 1) / np.diagonal(self.to_limits, axis1=1, axis2=2)
        padded = np.pad(own, ((0, 0), (0, 0), (0, len(self.is_tied) - own.shape[2])))
        tax = self.model.tax
        return self.settled(tax.with_multipliers(padded, tax.top_price) if tax else padded)

    def settled(self, multipliers: Floats) -> Floats:
        """The multipliers within their range, and where no variable swells the bound."""
        top_price, tax = self.model.top_price, self.model.tax
        multipliers = np.clip(multipliers, 0, top_price)
        return self.variables.settled(tax.settled(multipliers) if tax else multipliers, top_price)


def envelope(problem: Problem, guess: Plan) -> Envelope:
    """The whole study must be recognized. The `guess` only makes the estimates of curves closer."""
    if is_linear(problem.model):
        return Envelope.of_linear(linear_model(problem))
    spec, objective = problem.spec, objective_of(problem.model)
    atoms = atoms_within(*objective.forms)
    recoveries = [each for each in objective.recoveries.values() if isinstance(each, Curve)]
    widest = {curve: [Flat(RatioFunction(objective, curve, None), side) for side in _SIDES] for curve in recoveries}
    extremes = Extremes(problem, arc_coefficients_of(problem, objective, widest))
    _check_assumptions(objective, extremes)
    curves = dict.fromkeys([*recoveries, *(atom for atom in atoms if isinstance(atom, Curve))])
    functions = {curve: RatioFunction(objective, curve, extremes) for curve in curves}
    ranges = {curve: (function.extreme(-1), function.extreme(1)) for curve, function in functions.items()}
    for curve, ends in ranges.items():
        if not all(np.isfinite(each).all() for each in ends):
            raise NoEnvelope(f"what {curve.location}.{curve.attribute} is multiplied by has no limit in these blocks")
    rows, columns = Rows(problem, objective, extremes, ranges), Columns(problem.model)
    feed, estimates = sample_feed(problem, guess) if curves else {}, dict[Curve, list[CurveEstimate]]()
    for curve, function in functions.items():
        is_fitted = can_be_fitted(spec, objective, function, functions, columns) and is_fed(spec, feed, curve.location)
        estimates[curve] = [
            Fitted(problem, function, side, columns, feed) if is_fitted else Flat(function, side)
            for side in _sides_needed(problem, curve, rows, functions, recoveries)
        ]
    cash, all_rows = rows.with_overflows()
    outputs = [*(row.form for row in all_rows), cash, *rows.updates.values()]
    lags = Lags.of(_coefficients(problem, outputs, list(rows.updates)))
    by_arc = _with_overflows(arc_coefficients_of(problem, objective, estimates), outputs)
    model = replace(
        rock_model(problem, by_arc, outputs, columns.ages_as),
        per_holding=_coefficients(problem, outputs, [*(Reference("units", n) for n in spec.capex), Depreciation()]),
        constant=_coefficients(problem, outputs, [ONE])[:, :, 0],
        top_price=np.reshape([row.top for row in all_rows], (-1, problem.periods)).T,
        with_columns=columns.extended,
        tax=tax_row(problem.model),
    ).with_memory(lags)
    if not all(np.isfinite(each).all() for each in (model.effects, model.per_holding, model.constant)):
        raise NoEnvelope("a price, a limit or a recovery is not finite in some period")
    indicators = [
        each
        for each in indicators_of(problem.model)
        if each.step in rows.off_rows
        and (-each.step.of[ONE] <= _LEAST_FLOW * extremes.range_of(each.step.of.varying)[1]).all()
    ]
    variables = _variables(problem, rows, outputs, lags, [each.step for each in indicators])
    reach = [np.abs(extremes.range_of(row.form.only(is_flow))).max() for row in all_rows]
    sizes = _LEAST_SIZE * np.array(reach) / problem.periods
    is_tied = np.array([row.is_tied for row in all_rows], dtype=bool)
    return Envelope(
        model,
        variables,
        indicators,
        [rows.off_rows[each.step] for each in indicators],
        sizes,
        is_tied,
        _to_limits(problem, all_rows),
    )


def _check_assumptions(objective: Objective, extremes: Extremes) -> None:
    for attribute in objective.recognizer.never_negative:
        if extremes.is_ever_negative(attribute):
            raise NoEnvelope(f"a ratio, a curve or a condition has the attribute '{attribute}', which can be negative")
    for flow, flows in objective.recognizer.vanishing:
        if any(np.isinf(extremes.most_ratio(alone(flow) * sign, flows)) for sign in _SIDES):
            others = " and ".join(dict.fromkeys(each.attribute for each in flows))
            raise NoEnvelope(
                f"{flow.subject} can get rock with '{flow.attribute}' and no '{others}', which a ratio divides by or a "
                "condition tests"
            )


def _sides_needed(
    problem: Problem, curve: Curve, rows: Rows, functions: dict[Curve, RatioFunction], recoveries: list[Curve]
) -> tuple[int, ...]:
    """An estimate from below is never chosen if more is always better, nor one from above if less is."""
    later = downstream(problem.spec, problem.spec.locations[curve.location].to) if curve in recoveries else set()
    if any(each.location in later and curve.attribute in function.attributes for each, function in functions.items()):
        return _SIDES

    def is_changed(atom: Reference) -> bool:
        is_own = curve in recoveries and atom.subject == curve.location and atom.kind != "arriving"
        return atom.attribute == curve.attribute and (is_own or atom.subject in later)

    atoms = atoms_within(*rows.forms)
    gains = [rows.gain(atom) for atom in atoms if atom == curve or (is_flow(atom) and is_changed(atom))]
    return tuple(side for side in _SIDES if any((side * gain[side > 0] > 0).any() for gain in gains)) or (1,)


def _with_overflows(by_arc: list[ArcCoefficients], outputs: list[CanonicalForm]) -> list[ArcCoefficients]:
    """Each arc once for every set of the capacities on it that it may overflow."""
    overflows, found = [atom for atom in atoms_within(*outputs) if isinstance(atom, Overflow)], []
    for coefficients in by_arc:
        rows = list(dict.fromkeys(atom.row for atom in overflows if coefficients.measure(atom.of)))
        for chosen in product(*((None, row) for row in rows)):
            flows: dict[Atom, CanonicalForm] = {
                atom: coefficients.measure(atom.of) for atom in overflows if atom.row in chosen
            }
            found.append(replace(coefficients, flows=coefficients.flows | flows))
    return found


def _coefficients(problem: Problem, outputs: list[CanonicalForm], atoms: list[Atom]) -> Floats:
    """(T, P, atoms, outputs)"""
    values = np.zeros((problem.spec.paths, problem.periods, len(atoms), len(outputs)))
    for (place, atom), (output, form) in product(enumerate(atoms), enumerate(outputs)):
        values[:, :, place, output] = form[atom]
    return values.swapaxes(0, 1)


def _variables(
    problem: Problem, rows: Rows, outputs: list[CanonicalForm], lags: Lags, indicators: list[Step]
) -> Variables:
    tiers = [atom for atom in atoms_within(*outputs) if isinstance(atom, Step) and atom not in indicators]
    atoms, shape = [*rows.variables, *tiers, *indicators], (problem.spec.paths, problem.periods)
    coefficients = _coefficients(problem, outputs, atoms)
    for place, most in enumerate(rows.variables.values()):
        coefficients[:, :, place] *= np.broadcast_to(most, shape).T[..., None]
    payments = np.zeros((len(EVENTS), len(indicators), *shape, problem.periods + 1))
    for place, indicator in enumerate(indicators):
        payments[:, place] = _payments(problem, rows.cash, indicator)
    own_rows = [(place, row) for place, atom in enumerate(rows.variables) for row in rows.own_rows.get(atom, ())]
    (direct, remembered), tax = lags.split(coefficients), tax_row(problem.model)
    return Variables(
        direct,
        own_rows,
        payments.sum(axis=-1),
        problem.path,
        Remembered(lags, remembered) if remembered.any() else None,
        Deductions(tax.row, payments[..., :-1] / problem.calendar.discount[1:]) if tax and indicators else None,
    )


def _payments(problem: Problem, cash: CanonicalForm, indicator: Step) -> Floats:
    """(3, P, T, T + 1): what a first period, an idle one and a last one pay, discounted, by their date and by the
    period of payment."""
    periods = problem.periods

    def cost(function: str, has_begun: bool) -> Floats:
        return np.broadcast_to(-cash[EventCost(function, indicator, has_begun)], (problem.spec.paths, periods))

    opening, idling, closing = (cost(function, False) + cost(function, True) for function in EVENTS)
    now, next_one = np.eye(periods, periods + 1), np.eye(periods, periods + 1, 1)
    payments = np.array(
        [opening[..., None] * now, idling[..., None] * now, problem.calendar.paid_next(closing)[..., None] * next_one]
    )
    # A site that has begun is idle until its first period, and so does not close in period 1.
    payments[0, ..., :-1] += cost(IDLES, True)[:, None] * np.tri(periods, k=-1)
    payments[0, ..., 0] -= cost(CLOSES, True)[:, :1]
    return payments


def _to_limits(problem: Problem, rows: list[Row]) -> Floats:
    weights = np.zeros((problem.periods, len(rows), len(problem.model.limits)))
    for place, row in enumerate(rows):
        if row.limit is not None:
            weights[:, place, row.limit] = row.scale
    return weights
