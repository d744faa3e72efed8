"""Periods of unequal length."""

import math

import numpy as np
import pytest

import gpuopt
from gpuopt.loading.study import merged
from gpuopt.plans import reference
from gpuopt.plans.plan import random_plan
from tests.helpers import pushback_checker as checker
from tests.helpers.commands import job, summary
from tests.helpers.money_studies import looking_back
from tests.helpers.outputs import drawn
from tests.helpers.pushback_studies import RULES, write_pit
from tests.helpers.studies import CONFORMANCE, load_problem, write_random, write_tiny

QUARTERS = {"periods": 7, "period_length": {1: 0.25, 5: 1, 7: 5}, "first_year": 2030}
YEARLY = {"quantities": {"feed": {"yearly": True}, "mined": {"yearly": True}}}


@pytest.mark.parametrize("case", ["money-1", "flow-2"])
@pytest.mark.parametrize("length", [1, {1: 1, 3: 1.0}])
def test_lengths_of_1_change_no_digit(case, length):
    old, new = (
        gpuopt.evaluate(
            gpuopt.load_study(CONFORMANCE / case / "study.yaml", each), CONFORMANCE / case / "plan", backend="numpy"
        )
        for each in ({}, {"period_length": length})
    )
    assert new.summary["objective_by_scenario"] == old.summary["objective_by_scenario"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_nor_do_yearly_limits_then(tmp_path, seed):
    path, objectives = write_random(tmp_path, seed), []
    for more in ({}, YEARLY | {"period_length": 1}):
        problem, clusterings = load_problem(path, merged(looking_back(seed), more))
        objectives.append(
            reference.value_plan(problem, random_plan(problem, clusterings, np.random.default_rng(seed))).objective
        )
    assert objectives[0] == objectives[1]


def test_periods_are_named_and_a_year_finds_its_period(tmp_path):
    model = gpuopt.load_study(
        write_tiny(tmp_path), QUARTERS | {"constants": {"price": {2030: 1, 2031: 2, 2033: 3}}}
    ).model
    assert model.calendar.names[1:-1] == [*(f"2030 Q{n}" for n in (1, 2, 3, 4)), "2031", "2032", "2033\N{EN DASH}2037"]
    assert model.calendar.constants["price"][1:].tolist() == [1, 1, 1, 1, 2, 2, 3]
    assert model.calendar.discount[[4, 7]] == pytest.approx([1.1**-1, 1.1**-8])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constants": {"price": {2030: 1, 2035: 2}}}, "2035 begins within period 7, which runs from 2033 to 2038"),
        ({"period_length": {1: 1, 3: 0}}, "period_length: period 3 is 0 years long"),
        ({"period_length": {2: 1}}, "period_length: period 1 has none"),
        ({"period_length": "price"}, "period_length: it cannot use names"),
        ({"period_length": [1, 1]}, "period_length: a list of 2 values for 7 periods"),
    ],
)
def test_refusals(tmp_path, changes, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.load_study(write_tiny(tmp_path), QUARTERS | changes)


@pytest.mark.parametrize(
    ("quantity", "warning"),
    [
        ({"value": "mill.tonnes", "max": 90}, "its limit is the same for a period of any length"),
        ({"value": "mill.tonnes", "max": 90, "yearly": True}, None),
        ({"value": "mill.tonnes", "max": 90, "yearly": False}, None),
        ({"value": "mill.tonnes", "max": "90 * length"}, None),
        ({"value": "mill.tonnes / length", "max": 90}, None),
        ({"value": "mill.tonnes", "max": "90 * length", "yearly": True}, "its limit already grows with the period"),
        ({"value": "pile.stock.tonnes", "max": 90}, None),
        ({"value": "mill.cu / mill.tonnes", "max": 0.1, "yearly": True}, "it does not grow with the period"),
    ],
)
def test_a_limit_that_is_out_of_step_with_its_period_is_warned_of(tmp_path, quantity, warning):
    quantities = {"mined": {"yearly": True}, "own": quantity | {"surplus_cost": 9}}
    found = gpuopt.check(gpuopt.load_study(write_tiny(tmp_path), QUARTERS | {"quantities": quantities}))["warnings"]
    about_lengths = [each for each in found if "length" in each]
    assert [warning in each for each in about_lengths] == [True] * bool(warning)


@pytest.mark.slow
@pytest.mark.parametrize("operation", ["fitted", "rule"])
def test_benches_and_sinking_follow_each_periods_length(tmp_path, operation):
    path, mine = write_pit(tmp_path, pushbacks=RULES | {"benches_per_period": 2}, sinking_rate=2)
    lengths, loose = [0.25, 0.25, 0.75, 0.5, 2, 1], {"feed": {"max": 4e5}}
    study = merged(YEARLY, {"period_length": lengths, "operation": operation, "quantities": loose})
    job(
        study_file=path,
        study=merged(study, {"capex": {"truck": {"adds": {"mined": 3e5}}}}),
        iterations=60_000,
        out=tmp_path / "run",
    )
    cells = checker.read_cells(tmp_path / "run/schedule.csv", "pit", mine)
    assert not checker.broken_rules(cells, mine | {"pushbacks": RULES | {"benches_per_period": 4}})
    worked = {}
    for (x, y, z), (pushback, period) in cells.items():
        for group in (pushback, (x, y)) if period != checker.NEVER else ():
            worked.setdefault((period, group), set()).add(z)
    room = [math.ceil(2 * lengths[period - 1]) - len(benches) for (period, _), benches in worked.items()]
    assert min(room) == 0
    assert max(map(len, worked.values())) > 1
    figures = summary(tmp_path / "run")
    assert figures["objective"] <= figures["design_bound"] <= figures["bound"]
    rates = np.array(figures["totals"]["ore_by_period"]) / lengths
    assert drawn(tmp_path / "run/report.html", "Ore and waste, per year", "Ore") == pytest.approx(rates)
