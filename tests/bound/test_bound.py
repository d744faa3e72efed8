"""The bound is true, close to the relaxation's optimum, and absent with a reason where there can be none."""

from dataclasses import replace

import numpy as np
import pytest

import gpuopt
from gpuopt.bound.envelope.dates import Dates
from gpuopt.bound.envelope.envelope import Envelope
from gpuopt.bound.lagrangian.lagrangian import Lagrangian
from gpuopt.bound.linear.linear_model import linear_model
from gpuopt.bound.linear.routing import Router
from gpuopt.bound.rounding.rounding import with_cut_offs
from gpuopt.model.linearity import nonlinearity
from gpuopt.plans import reference
from gpuopt.plans.plan import empty_plan, random_plan, top_down
from tests.helpers.ideal_stockpiles import Case
from tests.helpers.nonlinear_studies import problem_of, proved
from tests.helpers.studies import CONFORMANCE, load_problem, write_random, write_tiny

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("scenarios", [1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_above_ideal_stockpiles_and_near_their_relaxation(tmp_path, seed, scenarios):
    case = Case(seed, scenarios)
    study = gpuopt.load_study(case.write(tmp_path))
    result = gpuopt.optimize(study, iterations=100_000, seed=seed, backend="cpu")
    whole, relaxed = case.optimum(is_whole=True), case.optimum(is_whole=False)
    assert result.objective <= whole * (1 + 2e-4) <= relaxed * (1 + 2e-4)  # the MILP is solved to 1e-4
    before_branching, _ = proved(*problem_of(study), rounds=0)
    assert relaxed * (1 - 1e-8) <= before_branching <= relaxed * (1.001 if scenarios == 1 else 1.01)
    assert whole * (1 - 1e-8) <= result.bound <= relaxed * (1.001 if scenarios == 1 else 1.01)
    assert result.summary["gap"] == pytest.approx(1 - result.objective / result.summary["bound"])


@pytest.mark.parametrize("seed", range(4))
def test_any_multipliers_give_a_bound(tmp_path, seed):
    case, random = Case(seed, 2), np.random.default_rng(seed)
    problem, _ = load_problem(case.write(tmp_path))
    model, relaxed = linear_model(problem), case.optimum(is_whole=False)
    with Router(problem, model, 1) as router:
        lagrangian = Lagrangian(problem, Envelope.of_linear(model), router)
        for _ in range(20):
            multipliers = random.random((2, *model.top_price.shape)) ** 3 * np.minimum(model.top_price, 30)
            assert lagrangian.at(multipliers, Dates.any(problem.model.purchases, 0)).value >= relaxed


def test_block_values_in_single_precision_never_lower_the_bound(tmp_path):
    problem, _ = load_problem(Case(0, 2).write(tmp_path))
    model, dates = linear_model(problem), Dates.any(problem.model.purchases, 0)
    multipliers = np.zeros((2, *model.top_price.shape))
    with Router(problem, model, 1) as router:
        lagrangian = Lagrangian(problem, Envelope.of_linear(model), router)
        exact = lagrangian.at(multipliers, dates).value
        lower = [np.nextafter(each.astype(np.float32), -np.inf) for each in router.block_values(multipliers)]
        assert exact <= lagrangian.at(multipliers, dates, values=lower).value == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(("milling", "destination"), [(-5, "dump"), (-1.5, "pile")])
def test_the_start_stockpiles_only_rock_that_is_priced_value_reclaiming(tmp_path, milling, destination):
    """The lean rock holds 1 a tonne, and costs 1 to dump. Left in the pile it would cost nothing."""
    costs = {"feed": {"value": "mill.tonnes", "price": milling}, "dumped": {"value": "dump.tonnes", "price": -1}}
    changes = {"materials": {"waste": {"to": ["dump", "pile"]}}, "quantities": costs}
    problem, clusterings = load_problem(write_tiny(tmp_path), changes)
    model, network = linear_model(problem), problem.network
    with Router(problem, model, 1) as router:
        plan = with_cut_offs(problem, empty_plan(problem, clusterings), router, np.zeros((1, *model.top_price.shape)))
    assert network.routes[plan.policy[0, network.first_cluster[0, 1]]] == ("pit", destination)


@pytest.mark.parametrize("name", ["flow-1", "flow-3"])
def test_a_linearization_has_the_slope_of_its_plan(name):
    """Dropping the last period's inflow by a thousandth has the effect that the arcs' coefficients give."""
    mines = {"mines": {"north": {"realizations": 1}, "south": {"realizations": 1}}}
    problem, clusterings = load_problem(CONFORMANCE / name / "study.yaml", mines)
    plan = top_down(problem, random_plan(problem, clusterings, np.random.default_rng(0)))
    model, inflow = linear_model(problem, plan), reference.accumulate(problem, plan)
    share = dict(zip(problem.network.streams, plan.streams.values[-1, :, 0], strict=True))
    slope = sum(
        np.prod([share.get(stream, 1) for stream in arc.streams]) * inflow[-1, route, :, 0] @ effects[:, -1]
        for arc, effects in zip(model.arcs, model.effects[-1, 0], strict=True)
        for route, places in enumerate(problem.network.routes)
        if arc.places[:2] == places
    )
    less = inflow.copy()
    less[-1] *= 0.999
    before, after = (
        reference.value_flows(problem, each, plan.purchases, plan.streams.values).cash[-1, 0] for each in (inflow, less)
    )
    assert before - after == pytest.approx(0.001 * slope, rel=1e-2)


def test_an_idle_plan_has_the_fixed_outputs(tmp_path):
    problem, clusterings = load_problem(write_random(tmp_path, 0))
    plan = random_plan(problem, clusterings, np.random.default_rng(0))
    plan = replace(plan, period=np.full(problem.blocks, problem.periods))
    outputs = linear_model(problem).fixed_outputs(problem.model.purchases, plan.purchases)[0]
    signs = [limit.sign for limit in problem.model.limits]
    assert outputs[:, :-1] == pytest.approx(-reference.value_plan(problem, plan).levels[..., 0].T * signs)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("value: mill.cu,", "value: 'min(mill.cu, 1)',", "quantities.copper.value is not linear"),
        ("value: mill.cu,", "value: mill.cu * shovel.units,", "quantities.copper.value is not linear"),
        ("value: mill.cu,", 'value: "where(mill.cu > 1, 2, 1)",', "quantities.copper.value is not linear"),
        ("price: price", "price: price - mill.cu", "quantities.copper.price depends"),
        ("mill: {}", "mill: {recovery: {cu: mill.cu / 4}}", "locations.mill.recovery.cu depends"),
        ("hard: true", "surplus_cost: pit.cu", "quantities.mined.surplus_cost depends"),
        ("max: 100", "max: 100 + pit.cu ** 2", "quantities.mined.max is not linear"),
        ("value: mill.cu,", "value: 'where(period > 1, mill.cu, -pit.cu / price)',", None),
        ("max: 100", "max: 100 + pit.cu", None),
        ("quantities:", "quantities:\n  head: {value: mill.cu / mill.tonnes}", None),
    ],
)
def test_what_counts_as_linear(tmp_path, old, new, reason):
    found = nonlinearity(gpuopt.load_study(write_tiny(tmp_path, ("study.yaml", old, new))).model)
    assert found is None if reason is None else found.startswith(reason)


def test_a_study_of_no_known_term_has_a_plan_and_a_reason_but_no_bound(caplog):
    throughput = {"locations": {"leach": {"recovery": {"cu": "0.7 - leach.tonnes / 1e6"}}}}
    study = gpuopt.load_study(CONFORMANCE / "flow-1" / "study.yaml", throughput)
    summary = gpuopt.optimize(study, iterations=50_000, gap_limit=0.5, backend="cpu").summary
    assert (summary["bound"], summary["gap"]) == (None, None)
    assert summary["no_bound"] == "locations.leach.recovery.cu depends on more than the ratios in what arrives at leach"
    assert "gap_limit cannot stop this run" in caplog.text
    assert summary["objective"] > 0


def test_a_loop_with_too_many_paths_has_no_bound(tmp_path):
    loop = {
        "periods": 30,
        "locations": {"mill": {"to": ["pile", "dump"], "recovery": {"cu": "1 / (1 + period ** 0.37)"}}},
    }
    result = gpuopt.optimize(gpuopt.load_study(write_tiny(tmp_path), loop), iterations=5000, backend="cpu")
    assert result.bound is None
    assert "loop of locations" in result.summary["no_bound"]


def test_a_gap_limit_stops_the_run():
    study, seen = gpuopt.load_study(CONFORMANCE / "optimum-1" / "study.yaml"), []
    result = gpuopt.optimize(study, iterations=10**9, gap_limit=0.12, backend="cpu", on_progress=seen.append)
    assert 0 < result.gap <= 0.12
    assert result.summary["moves"] < 10**7
    assert (seen[-1].bound, seen[-1].done) == (result.bound, 1)
    assert seen[-1].gap == pytest.approx(result.gap, abs=1e-5)


def test_a_time_limit_too_short_for_a_round_still_gives_a_true_bound():
    study = gpuopt.load_study(CONFORMANCE / "optimum-1" / "study.yaml")
    optimum = gpuopt.evaluate(study, CONFORMANCE / "optimum-1" / "plan", backend="numpy").objective
    assert gpuopt.optimize(study, time_limit=1e-6, backend="cpu").bound > optimum


def test_a_closure_too_large_for_the_memory_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr("gpuopt.bound.lagrangian.lagrangian.closure_bytes", lambda *_: np.inf)
    result = gpuopt.optimize(gpuopt.load_study(write_tiny(tmp_path)), iterations=20_000, backend="cpu")
    assert result.bound is None
    assert "half of the memory" in result.summary["no_bound"]
    assert result.objective > 0
