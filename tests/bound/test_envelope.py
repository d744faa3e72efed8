"""No plan of a study that is not linear is worth more than its bound, and the bound is close where it can be."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import gpuopt
from gpuopt.bound.envelope.dates import Dates
from gpuopt.bound.envelope.envelope import envelope
from gpuopt.bound.envelope.extremes import NoEnvelope
from gpuopt.bound.envelope.variables import Variables
from gpuopt.bound.linear.linear_model import linear_model
from gpuopt.loading.study import merged
from gpuopt.model.linearity import why_no_bound
from gpuopt.plans import reference
from gpuopt.plans.plan import top_down
from tests.helpers.money_studies import STATES
from tests.helpers.nonlinear_studies import (
    ARSENIC,
    KINDS,
    LINE,
    RISING,
    limited,
    optima,
    priced,
    problem_of,
    proved,
    random_expression,
    random_plans,
    recovered,
    tiny,
    with_schedule,
)
from tests.helpers.rule_studies import SITE_COSTS, write_complex

pytestmark = pytest.mark.slow


def assert_bounds_hold(problem, blank):
    """The bound on all plans, and the far closer one on the plans of the best schedule."""
    schedules, values = optima(problem)
    least = values.max() - 1e-9 * abs(values.max())
    before, after = proved(problem, blank)
    assert least <= proved(problem, blank, tightens=True)[1] <= after <= before
    assert least <= proved(with_schedule(problem, schedules[values.argmax()]), blank, tightens=True)[1]
    return values.max(), before, after


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_no_bound_is_below_the_optimum_by_enumeration(tmp_path, seed, kind):
    optimum, _, bound = assert_bounds_hold(*problem_of(tiny(tmp_path, KINDS[kind], seed)))
    assert 0 < optimum <= bound < np.inf


@pytest.mark.parametrize("seed", range(16))
def test_no_bound_on_a_random_expression_is_below_the_optimum(tmp_path, seed):
    random, study = np.random.default_rng(seed), None
    while study is None or why_no_bound(study.model):
        value, price = random_expression(random, depth=2), random.uniform(-25, 15)
        changes = limited(value, max=1000, surplus_cost=abs(price)) if seed % 4 == 0 else priced(value, price)
        study = tiny(tmp_path, merged(changes, LINE), seed)
    assert_bounds_hold(*problem_of(study))


@pytest.mark.parametrize(
    ("kind", "most_gap"),
    [
        ("overhead", 0.02),
        ("tax", 0.011),
        ("tax after royalty and overhead", 0.02),
        ("turndown", 0.011),
        ("tiers", 0.025),
        ("carried losses", 0.02),
        ("working capital", 0.02),
        ("a heap", 0.02),
    ],
)
def test_a_term_with_an_exact_envelope_leaves_only_the_slack_of_whole_blocks(tmp_path, kind, most_gap):
    optimum, _, bound = assert_bounds_hold(*problem_of(tiny(tmp_path, KINDS[kind])))
    assert bound <= optimum * (1 + most_gap)


@pytest.mark.parametrize("kind", ["area", "closures", "conveyor"])
@pytest.mark.quick
def test_branching_closes_most_of_the_gap(tmp_path, kind):
    optimum, before, after = assert_bounds_hold(*problem_of(tiny(tmp_path, KINDS[kind])))
    assert after - optimum < 0.4 * (before - optimum)


@pytest.mark.parametrize("seed", range(3))
def test_no_random_plan_is_above_the_bound(tmp_path, seed):
    """Nor above the bound on its own schedule. The complex has a curve, a ratio, tax, and every site cost."""
    tax = {"value": "max(price * copper - 12 * feed - 2 * mined - 30000 * (feed > 0), 0)", "price": -0.3}
    soft = {"feed": {"hard": False, "surplus_cost": 30}, "arsenic": {"hard": False, "surplus_cost": 900}}
    overrides = merged(SITE_COSTS, {"operation": "fitted", "quantities": soft | {"tax": tax}})
    problem, blank = problem_of(gpuopt.load_study(write_complex(tmp_path, "curved", seed), overrides))
    plans = list(random_plans(problem, blank, np.random.default_rng(seed), 100))
    values = [reference.value_plan(problem, plan).objective for plan in plans]
    assert (
        max(values)
        <= proved(with_schedule(problem, plans[np.argmax(values)].period), blank, rounds=10, tightens=True)[1]
    )
    assert max(values) <= proved(problem, blank, rounds=10, tightens=True)[1]


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "recovery" in kind or "curve" in kind or "ratio" in kind])
def test_a_plan_with_nothing_to_choose_is_never_above_its_bound(tmp_path, kind):
    """Every block goes to the mill at a fixed time, so only the envelope lies between the two."""
    quantities = tiny(tmp_path, KINDS[kind], seed=1).spec.quantities
    costs = {
        "hard": False,
        "shortage_cost": 50,
        "surplus_cost": 50,
    }  # a plan that broke a hard limit would have no bound
    changes = {
        "materials": {"ore": {"to": ["mill"]}},
        "quantities": {n: costs for n in quantities if quantities[n].hard},
    }
    problem, blank = problem_of(tiny(tmp_path, merged(KINDS[kind], changes), seed=1))
    for period in ([0, 0, 0, 0], [0, 1, 2, 2]):
        value = reference.value_plan(problem, replace(blank, period=np.array(period)))
        bound = proved(with_schedule(problem, np.array(period)), blank)[1]
        assert value.objective <= bound < np.inf


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "hard" in str(KINDS[kind]) and "ratio" in kind])
def test_no_plan_that_meets_a_hard_ratio_is_above_the_bound_on_its_own_schedule(tmp_path, kind):
    problem, blank = problem_of(tiny(tmp_path, KINDS[kind], seed=1))
    schedules, values = optima(problem)
    best = np.argsort(-values)[:3]
    assert (values[best] > 0).all()
    for period, value in zip(np.array(schedules)[best], values[best], strict=True):
        assert value * (1 - 1e-9) <= proved(with_schedule(problem, period), blank, tightens=True)[1] < np.inf


def test_a_curve_is_estimated_closely_from_above(tmp_path):
    """Recovered metal is convex in the grade, so a block can do no better than by itself."""
    curve = "interp(100 * mill.cu / mill.tonnes, [0, 9], [0.5, 0.95])"
    overrides = {"operation": "fitted", "locations": {"mill": {"recovery": {"cu": curve}}}}
    problem, blank = problem_of(gpuopt.load_study(write_complex(tmp_path), overrides))
    amounts = problem.deposits[0].amounts
    tonnes, cu, _, estimate = envelope(problem, top_down(problem, blank)).model.with_columns(amounts).swapaxes(0, 1)
    is_fed, alone = cu / tonnes >= 0.0015, cu * np.interp(100 * cu / tonnes, [0, 9], [0.5, 0.95])
    assert (estimate >= alone)[is_fed].all()
    assert estimate[is_fed].sum() < 1.002 * alone[is_fed].sum()


@pytest.mark.parametrize("more", [{}, STATES], ids=["plain", "looking back"])
def test_an_envelope_of_what_is_linear_is_the_linear_model(tmp_path, more):
    """An idle test for flow makes the study take the envelope's way, which shares no code with the probes."""
    overrides = {"locations": {"low": {"ageing": {"cu": 0.1, "tonnes": 0.02}}}} | more
    problem, _ = problem_of(gpuopt.load_study(path := write_complex(tmp_path), overrides))
    other, blank = problem_of(gpuopt.load_study(path, merged(overrides, priced("feed > 0", 0))))
    probed, built = linear_model(problem), envelope(other, blank).model
    assert built.arcs == probed.arcs
    for name in ("per_holding", "constant", "top_price"):
        np.testing.assert_allclose(getattr(built, name), getattr(probed, name), rtol=1e-9, atol=1e-9)
    applies = np.append(probed.top_price > 0, np.ones((problem.periods, 1)), axis=1)[:, None, None, None]
    np.testing.assert_allclose(built.effects * applies, probed.effects, rtol=1e-9, atol=1e-9)
    stocked = [arc.pile is not None for arc in built.arcs]
    np.testing.assert_allclose(built.recovered[:, :, stocked], probed.recovered[:, :, stocked])


@pytest.mark.parametrize("seed", range(20))
def test_a_indicator_takes_its_best_span(seed):
    random, periods = np.random.default_rng(seed), 5
    gains, milestones = random.normal(0, 2, periods), random.uniform(-0.5, 2, (3, periods))
    dates = Dates(np.ones((2, periods + 2), dtype=bool), np.array([seed % 2 == 0]), *np.zeros((2, 0, periods + 1)))
    dates = dates.within(0, np.arange(periods + 2) <= 2 + seed % 6).within(1, np.arange(periods + 2) >= seed % 3)
    first, last, may_never, is_steady = dates.of_indicator(0)
    values = [0] * may_never
    for works in map(np.array, itertools.product([False, True], repeat=periods)):
        if works.any() and first[start := works.argmax()] and last[end := np.flatnonzero(works)[-1]]:
            idle = np.setdiff1d(np.arange(start, end), np.flatnonzero(works))
            paid = milestones[0, start] + milestones[1, idle].sum() + milestones[2, end]
            values += [gains @ works - paid] * (not (is_steady and len(idle)))
    variables = Variables(gains.reshape(-1, 1, 1, 1), [], milestones[:, None, None], np.zeros(1, dtype=int))
    assert variables.best(np.zeros((1, periods, 0)), dates).sum() == pytest.approx(max(values))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (
            merged(limited("mill.cu / mill.tonnes", max=1, hard=True), {"attributes": {"tonnes": "tonnes - 1000"}}),
            "the attribute 'tonnes', which can be negative",
        ),
        (
            merged(limited("mill.cu / mill.arsenic", max=9, hard=True), {"attributes": {"arsenic": "ppm > 400"}}),
            "a ratio is limited whose denominator, of 'arsenic', is 0 in much of the rock",
        ),
        (
            merged(priced("mill.arsenic * (mill.cu / mill.arsenic)", 1), {"attributes": {"arsenic": "ppm > 400"}}),
            "mill can get rock with 'cu' and no 'arsenic'",
        ),
        (priced(f"mill.tonnes * exp(9 * {ARSENIC})", -1), "what mill.tonnes is multiplied by has no limit"),
    ],
)
def test_blocks_that_break_what_a_term_assumes_are_named(tmp_path, changes, reason):
    with pytest.raises(NoEnvelope, match=reason):
        envelope(*problem_of(tiny(tmp_path, changes)))


def test_a_little_rock_with_none_of_a_denominator_leaves_the_bound_true(tmp_path):
    """By itself the first block has a ratio of 0, and so keeps the limit. No other blend does."""
    attributes = {"arsenic": "east > 10", "cu": "tonnes * grade / 100 * where(east > 10, 1, 0.0002)"}
    changes = merged(limited("mill.cu / mill.arsenic", max=0, hard=True), {"attributes": attributes})
    optimum, _, _ = assert_bounds_hold(*problem_of(tiny(tmp_path, merged(changes, {"constants": {"price": 1e8}}))))
    assert optimum > 0


def test_such_a_study_still_gets_a_plan_and_the_reason(tmp_path):
    changes = merged(limited("mill.cu / mill.arsenic", max=9, surplus_cost=1), {"attributes": {"arsenic": "ppm > 400"}})
    result = gpuopt.optimize(tiny(tmp_path, recovered(RISING, **changes)), iterations=5000, backend="cpu")
    assert result.bound is None
    assert "of 'arsenic', is 0" in result.summary["no_bound"]
    assert result.objective > 0
