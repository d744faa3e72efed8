"""The operating rule's kernels, against HiGHS and against what the rule promises."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from gpuopt.backend.codegen.moves import at_temperature
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.plans import reference
from gpuopt.plans.feasibility import OWN_TOLERANCE, hard_limit_fault
from gpuopt.plans.operating_rule import fit_rule
from gpuopt.plans.rule_reference import ReferenceOperator
from gpuopt.search.recourse.choice import engine_for
from gpuopt.search.recourse.operating_rule.kernels import Operating, Operator, rule_controller
from gpuopt.search.recourse.operating_rule.operated import operated
from gpuopt.search.run.scales import Scales
from gpuopt.study.states import Stock
from tests.helpers.engines import ALL_KINDS
from tests.helpers.money_studies import STATES
from tests.helpers.rule_studies import ARSENIC_LIMIT, PERIODS, ruled_plan

pytestmark = pytest.mark.slow

each_kind = pytest.mark.parametrize("kind", ["linear", "curved"])


def engine_on(problem, plan, device, precision="float64"):
    engine = engine_for(problem, plan.clusterings, device, precision, Capacity(2, 2, 3, problem.blocks))
    engine.slots.load(plan)
    Scales(engine).set_smoothing(1)
    return engine


@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_solves_what_highs_solves(tmp_path, device, seed):
    problem, plan = ruled_plan(tmp_path, seed=seed)
    highs = ReferenceOperator(problem)
    (found, value), (wanted, expected) = (operated(problem, plan, each) for each in (Operator(problem, device), highs))
    assert highs.programmes <= 1.5 * PERIODS * problem.scenarios
    np.testing.assert_allclose(value.objectives, expected.objectives, rtol=1e-7)
    np.testing.assert_allclose(found.diversions.sum(axis=2), 1, rtol=1e-14)
    assert ((found.diversions > 0.01) & (found.diversions < 0.99)).any()
    assert hard_limit_fault(problem, value, OWN_TOLERANCE) is None
    # Where whole blocks fill a limit exactly, a range of shadow prices is right.
    assert np.isclose(found.shadow_prices, wanted.shadow_prices, rtol=1e-5, atol=1e-7).mean() > 0.9
    assert value.objective == pytest.approx(reference.value_plan(problem, found).objective, rel=1e-12)


@pytest.mark.parametrize("seed", range(2))
def test_the_kernel_solves_what_highs_solves_with_tax_and_lookbacks(tmp_path, device, seed):
    problem, plan = ruled_plan(tmp_path, seed=seed, overrides=STATES)
    prices = {"tax losses": 0.25, "step: previous": 1.5, "tailings: cumulative": -4, "heap: previous": 4000}
    rule = plan.rule.of([*plan.rule.states, *prices])
    rule.coefficients[:-1, -len(prices) :, 0] = list(prices.values())
    operators = Operator(problem, device), ReferenceOperator(problem)
    value, expected = (operated(problem, replace(plan, rule=rule), each)[1] for each in operators)
    np.testing.assert_allclose(value.objectives, expected.objectives, rtol=1e-6)
    assert value.objective != pytest.approx(operated(problem, plan, operators[0])[1].objective, rel=1e-3)


def test_the_kernel_comes_close_to_the_reference_on_curved_flows(tmp_path, device):
    problem, plan = ruled_plan(tmp_path, "curved")
    value, expected = (
        operated(problem, plan, each)[1] for each in (Operator(problem, device), ReferenceOperator(problem))
    )
    assert hard_limit_fault(problem, value, OWN_TOLERANCE) is None
    assert value.objective == pytest.approx(expected.objective, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_limit_on_a_ratio_is_held_as_well_as_its_linear_twin(tmp_path, seed):
    straight = {"locations": {"crusher": {"to": ["mill"]}, "mill": {"recovery": {"cu": 0.86}}}}
    cases = ruled_plan(tmp_path, "linear", seed), ruled_plan(tmp_path, "curved", seed, straight)
    twin, ratio = (operated(problem, plan, Operator(problem, Cpu(1)))[1] for problem, plan in cases)
    assert hard_limit_fault(cases[1][0], ratio, OWN_TOLERANCE) is None
    assert np.isclose(ratio.quantities[-1], ARSENIC_LIMIT, rtol=1e-4).mean() > 0.2
    np.testing.assert_allclose(ratio.objectives, twin.objectives, rtol=5e-4)


def test_a_mill_is_shut_if_no_feed_is_clean_enough(tmp_path):
    problem, plan = ruled_plan(tmp_path, "curved", overrides={"quantities": {"arsenic": {"max": 20}}})
    value = operated(problem, plan, Operator(problem, Cpu(1)))[1]
    quantities = dict(zip(problem.spec.quantities, value.quantities, strict=True))
    assert hard_limit_fault(problem, value, OWN_TOLERANCE) is None
    assert not quantities["feed"].any()
    assert quantities["leached"].min() > 0


@each_kind
@pytest.mark.parametrize("seed", range(3))
def test_hard_limits_hold_whenever_the_periods_choices_can(tmp_path, kind, seed):
    """With a hard floor on the feed, some periods have too little clean ore. HiGHS says which, from the rock that they
    mine and the stock that they open with."""
    floor = {"quantities": {"steady": {"min": 14_500, "hard": True}, "feed": {"max": 15_500}}}
    problem, plan = ruled_plan(tmp_path, kind, seed, floor)
    plan, value = operated(problem, plan, Operator(problem, Cpu(1)))
    quantities = dict(zip(problem.spec.quantities, value.quantities, strict=True))
    excess = quantities["arsenic"] - ARSENIC_LIMIT * (kind == "curved")
    holds = (np.abs(quantities["feed"] - 15_000) <= 500 + 1e-5) & (excess <= 1e-6)
    rich = reference.cluster_totals(problem, plan)[:, [each.material == "rich" for each in problem.network.clusters]]
    inflow, stock, could = reference.accumulate(problem, plan), problem.model.first_states, np.zeros_like(holds)
    for t, flow in enumerate(reference.period_flows(problem, inflow, plan.purchases, plan.streams.values)):
        piles = np.array([np.broadcast_to(each, problem.scenarios) for each in stock.values()]).reshape(2, 3, -1)
        for s, (tonnes, _, arsenic) in enumerate(np.concatenate([rich[t], piles]).T):
            rows = [-tonnes, tonnes, arsenic / ARSENIC_LIMIT - tonnes]
            could[t, s] = linprog(0 * tonnes, rows, [-14_500, 15_500, 0], bounds=(0, 1)).success
        stock = {key: flow.closing(*key) for key in stock}
    assert 0.1 < could.mean() < 0.97
    np.testing.assert_array_equal(holds, could)


@pytest.mark.parametrize(("kind", "more"), [("linear", {}), ("curved", {}), ("linear", STATES)])
def test_no_decision_moves_when_the_rock_and_the_prices_change_later(tmp_path, device, kind, more):
    (problem, plan), known = ruled_plan(tmp_path, kind, overrides=more), 3
    paths = np.array(problem.spec.constants["price"].paths)
    paths[:, known:] *= [[0.4], [2.5]]
    other, _ = ruled_plan(tmp_path, kind, overrides={"constants": {"price": {"paths": paths.tolist()}}} | more)
    totals = reference.cluster_totals(problem, plan)
    changed = np.concatenate([totals[:known], totals[known:, ::-1] * np.array([1, 1e3, 0.5])[:, None]])
    before = Operator(problem, device).decide(plan.rule, totals, plan.purchases)
    after = Operator(other, device).decide(plan.rule, changed, plan.purchases)
    for one, another in zip(before, after, strict=True):
        np.testing.assert_array_equal(one[:known], another[:known])
        assert not np.allclose(one[known:], another[known:])


@each_kind
def test_a_scenario_is_decided_alike_whatever_the_others_are(tmp_path, device, kind):
    problem, plan = ruled_plan(tmp_path, kind)
    totals = reference.cluster_totals(problem, plan)
    together = Operator(problem, device).decide(plan.rule, totals, plan.purchases)
    for chosen in ([5], [7, 2, 2, 0, 6], [3, 4] * 17):
        part = replace(problem, realization=problem.realization[:, chosen], path=problem.path[chosen])
        apart = Operator(part, device).decide(plan.rule, totals[..., chosen], plan.purchases)
        for one, another in zip(together, apart, strict=True):
            np.testing.assert_array_equal(one[..., chosen], another)


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-8), ("float32", 1e-4)])
def test_the_engine_scores_the_rule_itself(tmp_path, device, precision, tolerance):
    soft = {"hard": False, "surplus_cost": 60}
    problem, plan = ruled_plan(
        tmp_path, overrides={"quantities": {"feed": soft, "arsenic": soft | {"surplus_cost": 1}}}
    )
    engine = engine_on(problem, plan, device, precision)
    rule_controller(engine).run(Operating(leeway=0.01))
    expected = operated(problem, plan, ReferenceOperator(problem))[1].objective
    assert engine.scorer.valuation().objective != pytest.approx(expected, rel=0.01)
    assert [score.objective for score in engine.scorer.score()] == pytest.approx([expected] * 2, rel=tolerance)


def test_one_launch_operates_every_particle(tmp_path, device):
    problem, plan = ruled_plan(tmp_path)
    engine, operator = engine_on(problem, plan, device), Operator(problem, device)
    rule = rule_controller(engine).rules[1]
    factors = np.random.default_rng(0).uniform(0.5, 1.5, (3, PERIODS, len(rule.states)))
    for fitness, own in zip(rule_controller(engine).evaluate_swarm(1, factors), factors, strict=True):
        value = operated(problem, replace(plan, rule=rule.times(own)), operator)[1]
        np.testing.assert_allclose(fitness - value.spending, value.objectives, rtol=1e-7)


def test_moves_are_valued_at_the_rules_shares(tmp_path, device):
    problem, plan = ruled_plan(
        tmp_path, "curved", overrides={"quantities": {"arsenic": {"max": 1e6}, "feed": {"max": 1e6}}}
    )
    engine = engine_on(problem, plan, device)
    before = engine.scorer.score()[0].objective
    engine.mover.anneal(MoveBatch(300, ALL_KINDS, at_temperature(2e3)))
    engine.slots.accumulate()
    assert (engine.slots.plan().period != plan.period).sum() > 10
    assert engine.scorer.valuation().objective == pytest.approx(before + engine.mover.gains()[0], rel=1e-8)


def test_the_price_that_is_learned_is_what_stock_adds_in_the_last_period(tmp_path):
    """The last period has no future, so a little more opening stock adds just its marginal value."""
    last = {"periods": 2, "constants": {"price": 7000}, "quantities": {"feed": {"max": 70_000}, "mined": {"max": 1e6}}}
    problem, plan = ruled_plan(tmp_path, overrides=last)
    rule = replace(plan.rule, constants=[], coefficients=np.zeros((2, 6, 1)))
    rule.coefficients[0, 3:5, 0] = 1e3, 0  # so that the high pile keeps all that it can get
    engine = engine_on(problem, plan := replace(plan, rule=rule), Cpu(1))
    learned = rule_controller(engine).foretold(engine.weights.by_chain, multiplier_rate=0)[0].of([Stock("high", "cu")])
    richer, _ = ruled_plan(tmp_path, overrides=last | {"locations": {"high": {"initial": {"cu": 7.001}}}})
    values = [operated(each, plan, Operator(each, Cpu(1)))[1].objective for each in (problem, richer)]
    assert learned.coefficients[:, 0, 0] == pytest.approx([(values[1] - values[0]) / 0.001 * 1.1, 0], rel=1e-3)
    assert learned.coefficients[0, 0, 0] > 1000


def test_prices_follow_an_uncertain_constant_as_far_as_the_paths_tell(tmp_path):
    paths = np.random.default_rng(0).uniform(5000, 9000, (30, PERIODS))
    paths[:, 0] = 7000
    problem, _ = ruled_plan(tmp_path, overrides={"constants": {"price": {"paths": paths.tolist()}}})
    values = (100 + 0.8 * paths[problem.path].T)[:, None]
    rule = fit_rule(problem, [Stock("high", "cu")], values, np.full(problem.scenarios, 1 / problem.scenarios))
    assert rule.coefficients[:, 0, 1] == pytest.approx([0, *[0.8 * 30 / 31] * (PERIODS - 1)])
    np.testing.assert_allclose(rule.prices(problem).mean(axis=2), values.mean(axis=2))
