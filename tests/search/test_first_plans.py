"""A study that has a plan gets one, and one that has none is told why."""

import itertools
import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaml

import gpuopt
from gpuopt.bound.envelope.envelope import envelope
from gpuopt.bound.infeasibility import conflicting_limits
from gpuopt.plans import reference
from gpuopt.plans.feasibility import constraint_fault
from gpuopt.plans.plan import random_plan, top_down
from gpuopt.pushbacks.design_timing import design_timing
from gpuopt.search.exact.effects import Effects
from gpuopt.search.exact.fronts import schedule_in_order
from gpuopt.search.exact.programme import Effort
from gpuopt.support.deadline import NO_DEADLINE
from tests.helpers import DATA, ROOT
from tests.helpers.constructed_studies import write_constructed
from tests.helpers.pushback_studies import FEATURES, designed, write_pit
from tests.helpers.studies import load_problem

pytestmark = pytest.mark.slow

FAULTS = DATA / "faults"


def planned(path, overrides=None, iterations=300_000, **more):
    return gpuopt.optimize(gpuopt.load_study(path, overrides), iterations=iterations, backend="cpu", threads=1, **more)


@pytest.mark.parametrize(("name", "optimum"), [("all_pits", 2_323_358), ("few_pits", 1_403_713)])
def test_a_narrow_hard_blend(name, optimum):
    result = planned(ROOT / "bench" / "cases" / "narrow-blend" / f"{name}.yaml", iterations=3_000_000)
    assert 0.99 * optimum < result.objective < optimum + 1


def test_williams_four_mines(tmp_path):
    """Problem 12.7 of Williams' Model Building in Mathematical Programming, whose optimum is 146.862 million when the
    first year is not discounted. Here ore comes in blocks of 25,000 t, and the blend has a tolerance."""
    mines, quantities = {}, {"sold": {"value": "blend.tonnes", "price": 10}}
    for name, royalty, most, quality in zip("abcd", (5, 4, 4, 5), (2, 2.5, 1.3, 3), (1, 0.7, 1.5, 0.5), strict=True):
        cells = itertools.product(range(round(most * 10)), range(20))
        (tmp_path / f"{name}.csv").write_text(
            "x,y,z,q\n" + "".join(f"{10 * x},{10 * y},5,{quality}\n" for x, y in cells)
        )
        mines[name] = {
            "blocks": f"{name}.csv",
            "block_size": [10, 10, 10],
            "fields": {"q": "q"},
            "slope": {"angle": 45},
        }
        mines[name] |= {"fixed_cost": 1e6 * royalty, "idle_cost": 1e6 * royalty, "open": True}
        quantities[f"rate_{name}"] = {"value": f"{name}.tonnes", "max": 1e6 * most, "hard": True}
    quantities["low"] = {"value": "blend.quality - (target - 0.001) * blend.tonnes", "min": -0.01, "hard": True}
    quantities["high"] = {"value": "blend.quality - (target + 0.001) * blend.tonnes", "max": 0.01, "hard": True}
    working = " + ".join(f"where({name}.tonnes > 0, 1, 0)" for name in mines)
    study = {"periods": 5, "discount_rate": 0.1, "constants": {"target": [0.9, 0.8, 1.2, 0.6, 1]}, "mines": mines}
    study |= {"attributes": {"tonnes": 25_000, "quality": "tonnes * q"}, "materials": {"ore": {"to": ["blend"]}}}
    study |= {
        "locations": {"blend": {}},
        "quantities": quantities | {"working": {"value": working, "max": 3, "hard": True}},
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    assert 1.1 * planned(tmp_path / "study.yaml", iterations=3_000_000).objective == pytest.approx(146.862e6, rel=0.01)


@pytest.mark.parametrize("seed", [*range(8, 24), 44, 66, 100, 110, 117])
def test_a_plan_is_found_wherever_one_was_constructed(tmp_path, seed):
    """The last seeds draw studies that annealing alone does not solve."""
    path, witness, drawn = write_constructed(tmp_path, seed)
    assert gpuopt.evaluate(gpuopt.load_study(path), witness, backend="numpy").objective > 0
    assert planned(path, iterations=200_000).objective > 0, drawn


@pytest.mark.quick
def test_own_phases_with_earliest_and_latest_periods():
    assert planned(FAULTS / "phases-earliest-latest" / "study.yaml").objective > 24.5e6


def test_periods_in_which_less_than_a_square_is_mined():
    assert planned(FAULTS / "short-periods-width" / "study.yaml", iterations=1_500_000).objective > 18.5e6


def test_spare_periods_cost_next_to_nothing(tmp_path):
    path, free = FAULTS / "rule-run" / "rule.yaml", {"mines": {"pit": {"pushbacks": None}}}
    few, many = planned(path, free), planned(path, free | {"periods": 1000}, checkpoint=tmp_path / "checkpoint.npz")
    assert 0.99 * few.objective < many.objective < many.bound < 1.05 * few.bound
    again = planned(path, free | {"periods": 1000}, 400_000, checkpoint=tmp_path / "checkpoint.npz", resume=True)
    assert again.objective >= many.objective * (1 - 1e-6)
    again.save(tmp_path / "run")
    study = gpuopt.load_study(tmp_path / "run" / "study.yaml")
    assert gpuopt.evaluate(study, tmp_path / "run").objective == pytest.approx(again.objective)


def test_periods_are_not_spare_if_the_price_rises_in_them():
    changes = {"mines": {"pit": {"pushbacks": None}}, "periods": 40, "constants": {"price": {1: 2000, 30: 200_000}}}
    period = planned(FAULTS / "rule-run" / "fitted.yaml", changes).schedule["period"].drop_null().to_numpy()
    assert period.max() >= 30


@pytest.mark.quick
def test_a_protected_block_that_stops_a_phase_is_named():
    warnings = gpuopt.check(gpuopt.load_study(FAULTS / "phase-protected-block" / "study.yaml"))["warnings"]
    (warning,) = [each for each in warnings if "stops phase" in each]
    assert "block 422 of pit at (50, 50, 90) may never be mined" in warning
    assert "stops phase 1 on its bench" in warning


@pytest.mark.quick
def test_dates_that_the_phases_rule_out_are_refused_before_a_search(tmp_path):
    folder = shutil.copytree(FAULTS / "phase-protected-block", tmp_path / "study")
    rows = [row.split(",") for row in (folder / "blocks.csv").read_text().splitlines()]
    next(row for row in rows[1:] if row[2] == "50" and row[6] == "1" and row[0] == row[1] == "110")[5] = "6"
    (folder / "blocks.csv").write_text("\n".join(map(",".join, rows)))
    with pytest.raises(gpuopt.GpuoptError, match=r"no plan exists .*needed by period 6 but can never be mined"):
        gpuopt.check(gpuopt.load_study(folder / "study.yaml"))


def test_limits_that_conflict_are_named_and_others_are_not():
    limits = {"feed": {"min": 450_000, "hard": True}, "mined": {"max": 500_000, "hard": True}}
    limits["copper"] = {"max": 1e9, "hard": True}
    with pytest.raises(gpuopt.GpuoptError, match=r"no plan exists .*feed.min .* with quantities.mined.max [^q]*$"):
        planned(FAULTS / "rule-run" / "fitted.yaml", {"mines": {"pit": {"pushbacks": None}}, "quantities": limits})


def test_without_a_proof_it_is_only_said_that_none_was_found():
    between_blocks = {"mined": {"min": 505_000, "max": 515_000, "hard": True}}
    changes = {"periods": 2, "mines": {"pit": {"pushbacks": None}}, "quantities": between_blocks}
    with pytest.raises(
        gpuopt.GpuoptError, match=r"no plan was found that meets the hard limits.*None has been ruled out"
    ):
        planned(FAULTS / "rule-run" / "fitted.yaml", changes, iterations=20_000)


@pytest.mark.parametrize("seed", [8, 9, 16, 24, 32])
def test_no_conflict_is_proved_where_there_is_a_plan(tmp_path, seed):
    problem, clusterings = load_problem(write_constructed(tmp_path, seed)[0])
    assert not conflicting_limits(problem, random_plan(problem, clusterings, np.random.default_rng(0)), 1, NO_DEADLINE)


def test_held_effects_follow_stockpiles_and_lookbacks_as_the_reference_does(tmp_path):
    step = {"value": "mined - previous(mined, 0) + pile.stock.cu", "max": 10, "hard": True}
    changes = {"quantities": {"step": step}, "locations": {"pile": {"initial": {"tonnes": 9000, "cu": 40}}}}
    problem, clusterings = load_problem(write_pit(tmp_path, pushbacks=None)[0], changes)
    plan = top_down(problem, random_plan(problem, clusterings, np.random.default_rng(0)))
    valuation = reference.value_plan(problem, plan)
    values = dict(zip(problem.spec.quantities, valuation.quantities, strict=True))
    expected = [
        values[limit.quantity] - level for limit, level in zip(problem.model.limits, valuation.levels, strict=True)
    ]
    np.testing.assert_allclose(Effects(problem, envelope(problem, plan), plan).excess(plan.period), np.dstack(expected))


@pytest.mark.parametrize("feature", [name for name in FEATURES if name != "own phases"])
def test_highs_keeps_every_constraint_of_a_design(tmp_path, feature):
    problem, _, plan, order, _ = designed(tmp_path, feature)
    effects, timing = Effects(problem, envelope(problem, plan), plan), design_timing(problem.deposits[0], plan.design)
    effort = Effort(nodes=20, least_gain=1e5, deadline=NO_DEADLINE)
    schedule = schedule_in_order(effects, order, plan.period, 6, 200, effort).standing.schedule
    assert not constraint_fault(problem, replace(plan, period=schedule))
    assert (timing.earliest <= schedule).all() and (schedule <= timing.latest).all()
    assert (
        reference.value_plan(problem, replace(plan, period=schedule)).objective
        > reference.value_plan(problem, plan).objective
    )
