"""An expression's form has the expression's value, and what has no form is named."""

import numpy as np
import pytest

from gpuopt.expressions.arithmetic import compute
from gpuopt.expressions.intervals import Enclosure
from gpuopt.expressions.parser import parse
from gpuopt.expressions.terms import Name
from gpuopt.model.canonical.forms import ONE, Curve, Hinge, Product, Quotient, Step, atoms_within
from gpuopt.model.canonical.objective import objective_of
from gpuopt.model.canonical.recognition import Recognizer, Unrecognized
from gpuopt.model.indicators import indicators_of
from gpuopt.model.linearity import why_no_bound
from gpuopt.plans import reference
from gpuopt.plans.plan import stream_shares
from gpuopt.study.references import Reference
from tests.helpers.nonlinear_studies import (
    HEAD,
    KINDS,
    LINE,
    limited,
    priced,
    problem_of,
    random_expression,
    recovered,
    tiny,
)
from tests.helpers.nonlinear_studies import random_plans as plans_of


def value_of(form, flow, t):
    def atom_value(atom):
        match atom:
            case Reference(kind="units"):
                return flow.look_up(f"{atom.subject}.units")
            case Reference():
                return flow.amount(atom)
            case Hinge(of):
                return np.maximum(value_of(of, flow, t), 0)
            case Step(of, is_strict):
                return (np.greater if is_strict else np.greater_equal)(value_of(of, flow, t), 0)
            case Quotient(top, bottom, guard):
                assert not guard
                return compute(parse("a / b"), {"a": flow.amount(top), "b": value_of(bottom, flow, t)}.get)
            case Product(count, other):
                return atom_value(count) * atom_value(other)
            case Curve():
                return flow.amount(atom.arriving) * compute(atom.factor, flow.look_up)
        assert atom == ONE
        return 1

    return sum(np.broadcast_to(form[atom], 3)[t] * atom_value(atom) for atom in form)


@pytest.mark.slow
def test_random_expressions_have_the_values_of_their_forms(tmp_path):
    problem, blank = problem_of(tiny(tmp_path, LINE))
    random, recognizer, shapes = np.random.default_rng(0), Recognizer(problem.model), []
    spans = [
        reference.period_flows(
            problem, reference.accumulate(problem, plan), plan.purchases, stream_shares(problem, plan)
        )
        for plan in plans_of(problem, blank, random, 6)
    ]
    for _ in range(600):
        term = parse(text := random_expression(random, depth=3))
        try:
            form = recognizer.fold(term)
        except Unrecognized:
            continue
        shapes += [type(atom) for atom in atoms_within(form)]
        for t, flow in (each for flows in spans for each in enumerate(flows)):
            np.testing.assert_allclose(value_of(form, flow, t), compute(term, flow.look_up), 1e-7, 1e-6, err_msg=text)
    assert all(shapes.count(shape) > 10 for shape in (Hinge, Step, Quotient, Product, Curve))


@pytest.mark.parametrize(
    "text",
    [
        "x / (x + 0.5) - 1 / x",
        "x ** 2 - x ** -1 + 2 ** x + abs(x) ** 1.5",
        "exp(-x) * log(abs(x) + 0.1) - sqrt(max(x, 0))",
        "where(x > 0.3 and not x >= 1 or x == 0, min(x, 0.6), -x) + (x != 1)",
        "interp(x, [-1, 0, 0.5, 1], [3, -2, 4, 1]) * x",
    ],
)
def test_an_interval_holds_every_value_and_little_more(tmp_path, text):
    term, edges = parse(text), np.arange(-200, 201) / 100
    low, high = Enclosure({Name("x"): (edges[:-1], edges[1:])}, {}).fold(term)
    values = compute(term, lambda _: np.linspace(edges[:-1], edges[1:], 9))
    is_finite = np.isfinite(values)
    assert ((values >= low - 1e-12) & (values <= high + 1e-12))[is_finite].all()
    assert np.median(high - low) < 0.2


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_recognized(tmp_path, kind):
    assert why_no_bound(tiny(tmp_path, KINDS[kind]).model) is None


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (priced("mined ** 1.2", -1), "quantities.extra takes a power of what the plan decides"),
        (priced("sqrt(feed)", -1), "quantities.extra takes the sqrt of what the plan decides"),
        (priced("feed * mined", -1), "quantities.extra multiplies two things that the plan decides"),
        (priced("copper", "price - copper"), "quantities.extra multiplies two things that the plan decides"),
        (priced("1000 / feed", -1), "quantities.extra has a quotient that is not one sum of flows over another"),
        (priced(HEAD, 1000), "quantities.extra puts a price on a ratio"),
        (priced(f"max({HEAD} - 1, 0)", 1000), "quantities.extra puts a price on a ratio"),
        (priced(f"{HEAD} > 1", 1000), "quantities.extra jumps with a ratio"),
        (limited(f"{HEAD} + feed", max=9, hard=True), "quantities.extra has a hard limit on a ratio and something"),
        (limited("feed", max=9, surplus_cost="mined"), "quantities.extra has a deviation cost that the plan decides"),
        (recovered("1 - feed / 1e5"), "locations.mill.recovery.cu depends on more than the ratios in what arrives"),
        (recovered("100 * pit.cu / pit.tonnes"), "locations.mill.recovery.cu depends on more than the ratios"),
    ],
)
def test_what_is_not_recognized_is_named(tmp_path, changes, reason):
    assert why_no_bound(tiny(tmp_path, changes).model).startswith(reason)


@pytest.mark.parametrize(
    "value",
    [
        "where(pit.tonnes + mill.tonnes > 0, 1, 0)",
        "0 < 2 * mill.tonnes + 2 * mined",
        "where(mined + feed == 0, 0, 1)",
        "where(mined + feed, 1, 0)",
        "1 - (mined + feed <= 0)",
        "pit.tonnes > 0 or mill.tonnes > 0",
    ],
)
def test_a_fixed_cost_is_one_indicator_however_it_is_written(tmp_path, value):
    model = tiny(tmp_path, priced(value, -100)).model
    (indicator,) = indicators_of(model)
    assert {flow.subject for flow in indicator.flows} == {"pit", "mill"}
    assert objective_of(model).cash[indicator.step] == pytest.approx(-100 * model.calendar.discount[1:])


def test_rising_tiers_are_all_costs(tmp_path):
    """Were `clip` left as one hinge within another, the inner one would seem to pay."""
    cash = objective_of(tiny(tmp_path, KINDS["tiers"]).model).cash
    hinges = [atom for atom in atoms_within(cash) if isinstance(atom, Hinge)]
    assert len(hinges) == 2
    assert all((cash[atom] < 0).all() for atom in hinges)


def test_long_expressions_are_read_in_one_pass(tmp_path):
    """Each of these would double the work with every step, were anything worked out twice."""
    largest = f"max({', '.join(f'{n} * feed - {n * n} * mined' for n in range(1, 40))})"
    assert why_no_bound(tiny(tmp_path, priced(largest, -1)).model) is None
    assert "sqrt" in why_no_bound(tiny(tmp_path, priced("sqrt(feed)" + " * 1.1" * 60, -1)).model)
