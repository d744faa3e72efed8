"""Lookbacks, tax and working capital, against plain arithmetic."""

import itertools

import numpy as np
import pytest

import gpuopt
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.loading.study import merged
from gpuopt.plans import reference
from gpuopt.plans.valued import Valued
from gpuopt.search.recourse.choice import engine_for
from tests.helpers.nonlinear_studies import problem_of, random_plans
from tests.helpers.rule_studies import PERIODS, SITE_COSTS, write_complex
from tests.helpers.studies import TINY_PLAN_VALUE, write_tiny


def valued(folder, overrides):
    """The tiny plan mines 200 t in each of two periods, and earns -200 and 1,800 with a shovel of 50."""
    return gpuopt.evaluate(gpuopt.load_study(write_tiny(folder), overrides), folder / "plan", backend="numpy")


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("previous(mined)", [0, 200]),
        ("previous(mined, 7 + mined)", [207, 200]),
        ("cumulative(mined)", [200, 400]),
        ("cumulative(cumulative(mined))", [200, 600]),
        ("previous(previous(mined, 3), 5)", [5, 3]),
        ("previous(cumulative(mined * period))", [0, 200]),
        ("mined + 0.5 * previous(extra, 10)", [205, 302.5]),
        ("1 + previous(extra)", [1, 2]),
        ("cumulative(price) + previous(period, 9)", [1009, 2001]),
        ("previous(shovel.units) * length", [0, 1]),
    ],
)
def test_what_a_lookback_gives(tmp_path, value, expected):
    assert valued(tmp_path, {"quantities": {"extra": {"value": value}}}).quantities["extra"][:, 0].tolist() == expected


def test_a_recovery_and_a_limit_may_look_back(tmp_path):
    changes = {
        "locations": {"mill": {"recovery": {"cu": "previous(pit.tonnes) / 400"}}},
        "quantities": {
            "copper": {"value": "mill.out.cu"},
            "extra": {"value": "mined", "max": "previous(mined, 200) - 30", "surplus_cost": 1},
        },
    }
    result = valued(tmp_path, changes)
    assert result.npv == pytest.approx(TINY_PLAN_VALUE - 1000 / 1.1**2)
    assert result.npv - result.objective == pytest.approx(30 / 1.1 + 30 / 1.1**2)


@pytest.mark.parametrize(
    ("changes", "taxed"),
    [
        ({"tax": {}}, 1800 - 200 - 50),
        ({"tax": {"depreciation": 5}}, 1800 - 200 - 20),
        ({"tax": {"depreciation": 5}, "capex": {"shovel": {"depreciation": 1.5}}}, 1800 - 200 - 50),
        ({"tax": {"opening_losses": 1000}}, 550),
        ({"tax": {"opening_losses": 9000}}, 0),
        ({"quantities": {"mined": {"taxed": False}}}, 2000 - 50),
    ],
)
def test_what_is_taxed(tmp_path, changes, taxed):
    result = valued(tmp_path, merged({"tax": {"rate": "30%"}}, changes))
    assert result.summary["tax_by_period"] == pytest.approx([0, 0.3 * taxed])
    assert result.npv == pytest.approx(TINY_PLAN_VALUE - 0.3 * taxed / 1.1**2)


def test_working_capital_comes_back_untaxed(tmp_path):
    result = valued(tmp_path, {"working_capital": "0.5 * mined", "tax": {"rate": 0.3}})
    assert result.npv == pytest.approx(TINY_PLAN_VALUE - 0.3 * 1550 / 1.1**2 - 100 / 1.1 + 100 / 1.1**2)


def test_a_studys_own_names_keep_their_meaning(tmp_path):
    own = {
        "constants": {"length": 7, "previous": 2, "cumulative": 3},
        "quantities": {"tax": {"value": "length * previous + cumulative(cumulative)", "price": -1}},
    }
    assert valued(tmp_path, own).npv == pytest.approx(TINY_PLAN_VALUE - 17 / 1.1 - 20 / 1.1**2)
    assert valued(tmp_path, own | {"tax": {"rate": 0.3}}).summary["tax_by_period"][1] == pytest.approx(0.3 * 1513)


def test_tax_written_as_a_quantity_keeps_its_value(tmp_path):
    tax = {"value": "max(price * copper - mined, 0)", "price": -0.3}
    assert valued(tmp_path, {"quantities": {"tax": tax}}).npv == pytest.approx(TINY_PLAN_VALUE - 0.3 * 1800 / 1.1**2)


FITTED = SITE_COSTS | {"operation": "fitted"}
TAXED = FITTED | {"tax": {"rate": 0.4, "depreciation": 4, "opening_losses": 1e5}}


def test_tax_with_idle_and_closure_costs_is_what_an_accountant_finds(tmp_path):
    path, taxed_scenarios = write_complex(tmp_path), []
    (untaxed, blank), (problem, _) = (problem_of(gpuopt.load_study(path, each)) for each in (FITTED, TAXED))
    for plan in random_plans(untaxed, blank, np.random.default_rng(0), 25):
        before = Valued(untaxed, plan, reference.value_plan(untaxed, plan))
        written_off = np.zeros(PERIODS + 5)
        for period, units in enumerate(plan.purchases[0]):
            written_off[max(period, 1) :][:4] += units * 20_000 / 4
        earned, losses = before.statement.revenue + before.statement.operating_cost, np.full(problem.scenarios, 1e5)
        paid = np.zeros((PERIODS, problem.scenarios))
        for t, s in itertools.product(range(PERIODS), range(problem.scenarios)):
            left = earned[t + 1, s] - written_off[t + 1] - losses[s]
            paid[t, s], losses[s] = 0.4 * max(left, 0), max(-left, 0)
        after = before.valuation.npv - 1.1 ** -np.arange(1, PERIODS + 1) @ paid
        np.testing.assert_allclose(reference.value_plan(problem, plan).npv, after, rtol=1e-9)
        taxed_scenarios += paid.any(axis=0).tolist()
    assert 0.1 < np.mean(taxed_scenarios) < 1


@pytest.mark.slow
def test_the_kernels_tax_idle_and_closure_costs_as_the_reference_does(tmp_path, device):
    problem, blank = problem_of(gpuopt.load_study(write_complex(tmp_path), TAXED))
    engine = engine_for(problem, blank.clusterings, device, "float64", Capacity())
    for plan in random_plans(problem, blank, np.random.default_rng(0), 25):
        engine.slots.load(plan)
        np.testing.assert_allclose(engine.scorer.valuation().npv, reference.value_plan(problem, plan).npv, rtol=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tax": {"rate": 30}}, r"tax\.rate.*such as 0\.3"),
        ({"tax": {"rate": 0.3, "opening_losses": -5}}, r"tax\.opening_losses"),
        ({"quantities": {"a": {"value": "b"}, "b": {"value": "a + 1"}}}, r"a cycle, .*previous\(\)"),
        ({"quantities": {"a": {"value": "cumulative(a)"}}}, "a cycle, "),
        ({"quantities": {"a": {"value": "previous(a, a)"}}}, "a cycle, "),
        ({"quantities": {"a": {"value": "previous(mined, 1, 2)"}}}, r"quantities\.a\.value.*previous"),
        ({"attributes": {"cu": "previous(tonnes)"}}, r"attributes\.cu: 'previous' and 'cumulative' can be used only"),
        ({"capex": {"shovel": {"cost": "cumulative(price)"}}}, r"capex\.shovel\.cost: 'previous' and"),
        ({"working_capital": "0.1 * mine"}, "working_capital.*mined"),
    ],
)
def test_a_slip_gets_its_place_and_its_cure(tmp_path, changes, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.load_study(write_tiny(tmp_path), changes)
