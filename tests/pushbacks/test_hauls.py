"""Hauls along the ramps: their values, the amounts that follow them on each device, and the bound."""

import math
from dataclasses import replace

import numpy as np
import pytest

import gpuopt
from gpuopt.api.reading import read_problem
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.plans import reference
from gpuopt.problem.haul_effects import why_hauls_may_gain
from gpuopt.pushbacks.ramps.ground import Ground
from gpuopt.pushbacks.ramps.hauls import hauled, hauls_in
from gpuopt.search.recourse.choice import engine_for
from gpuopt.storage.read_plan import read_plan
from tests.helpers import ramp_checker
from tests.helpers.studies import CONFORMANCE

CASE = CONFORMANCE.parent / "ramps-1"
MINUTES = {"minutes": "tonnes * (2 + haul_length / 200) + lifting"}
HAULAGE = {
    "attributes": {"lifting": "tonnes * haul_lift / 20", **MINUTES},
    "quantities": {"hauling": {"value": "pit.minutes", "price": -0.1}},
}


def problem_with(*overrides):
    study = gpuopt.load_study(CASE / "study.yaml", HAULAGE)
    for each in overrides:
        study = gpuopt.loading.study.varied(study, each)
    return read_problem(study, 1)


@pytest.mark.parametrize("exit", [None, [990, 20]])
def test_a_haul_crosses_its_bench_and_climbs_its_own_ramp(exit):
    problem = problem_with({"mines": {"pit": {"pushbacks": {"ramp": {"exit": exit}}}}})
    (deposit,), design, lines = (
        problem.deposits,
        read_plan(problem, CASE / "plan").design,
        ramp_checker.read_lines(CASE / "plan"),
    )
    hauls, least = (hauls_in(Ground(deposit), each) for each in (design, None))
    for block in np.flatnonzero(design.is_inside)[::7]:
        points, centre = lines[design.pushback[block], 1], deposit.centroids[block]
        apart = np.abs(points[:, 2] // 15 - centre[2] // 15)
        at = min(np.flatnonzero(apart == apart.min()), key=lambda each: math.dist(points[each, :2], centre[:2]))
        road = sum(map(math.dist, points[:at], points[1 : at + 1])) + (math.dist(points[0, :2], exit) if exit else 0)
        across = math.dist(points[at, :2], centre[:2]) + abs(points[at, 2] - centre[2]) / 0.1
        assert (hauls.length[block], hauls.lift[block]) == pytest.approx((across + road, 210 - centre[2]))
    assert (np.array(hauls) >= least).all()
    assert least.lift.max() > 0.9 * hauls.lift.max()


def test_the_attributes_take_the_hauls_with_dilution_too():
    for share in (0, 0.1):
        problem = problem_with({"mines": {"pit": {"dilution": share or None}}})
        design = read_plan(problem, CASE / "plan").design
        length, lift = hauls_in(Ground(problem.deposits[0]), design)
        tonnes, _, lifting, minutes = hauled(problem, design).deposits[0].amounts[1]
        assert tonnes.max() == pytest.approx(25000 * (1 + share))
        np.testing.assert_allclose([lifting, minutes], [tonnes * lift / 20, tonnes * (2 + length / 200 + lift / 20)])


@pytest.mark.slow
@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-9), ("float32", 1e-5)])
def test_the_kernels_follow_the_design_of_the_plan_that_they_hold(device, precision, tolerance):
    problem = problem_with()
    plan = read_plan(problem, CASE / "plan")
    engine, free = engine_for(problem, plan.clusterings, device, precision, Capacity()), replace(plan, pushbacks=None)
    values = [reference.value_plan(problem, each).objective for each in (plan, free)]
    assert values[0] < values[1] - 1e7
    engine.slots.load(plan)
    engine.slots.save_as_best(0)
    assert engine.scorer.score()[0].objective == pytest.approx(values[0], rel=tolerance)
    engine.slots.load(free)
    assert engine.scorer.score()[0].objective == pytest.approx(values[1], rel=tolerance)
    engine.slots.restore(engine.slots.best)
    assert engine.scorer.score()[0].objective == pytest.approx(values[0], rel=tolerance)


@pytest.mark.parametrize(
    ("quantity", "gainer"),
    [
        ({"value": "pit.minutes / 60 + 3 * mill.lifting", "max": 5, "surplus_cost": 1}, None),
        ({"value": "cumulative(hauling)", "price": {1: -1, 3: None}}, None),
        ({"value": "7 - hauling", "min": 5, "shortage_cost": 1, "price": 2}, None),
        ({"value": "hauling", "min": 5, "shortage_cost": 1}, "quantities.more.min"),
        ({"value": "hauling", "price": {1: -1, 3: 1}}, "quantities.more.price"),
        ({"value": "hauling - previous(hauling, 0)", "max": 5, "surplus_cost": 1}, "quantities.more.max"),
        ({"value": "mill.tonnes", "max": "hauling", "surplus_cost": 1}, "quantities.more.max"),
    ],
)
def test_there_is_a_bound_only_if_a_longer_haul_cannot_gain(quantity, gainer):
    reason = why_hauls_may_gain(problem_with({"quantities": {"more": quantity}}))
    assert reason is None if gainer is None else reason.startswith(f"{gainer} might gain by a longer haul")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"attributes": {"minutes": "tonnes * sqrt(haul_length)"}}, "attributes.minutes: it is not linear"),
        ({"attributes": {"minutes": "lifting * haul_length"}}, "attributes.minutes: it is not linear"),
        ({"materials": {"waste": {"where": "minutes > 9"}}}, "materials.waste: 'minutes' follows the ramps"),
        ({"materials": {"ore": {"clusters": 2, "cluster_on": ["haul_lift"]}}}, "materials.ore: 'haul_lift' follows"),
        ({"mines": {"pit": {"pushbacks": {"ramp": None}}}}, "'haul_lift' needs ramps"),
    ],
)
def test_hauls_are_refused_where_they_cannot_be_followed(overrides, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        problem_with(overrides)
