"""Inputs moved one at a time."""

import pytest

import gpuopt
from tests.helpers.commands import job, stop_after, summary
from tests.helpers.outputs import contents_of
from tests.helpers.pushback_studies import write_pit
from tests.helpers.studies import TINY_PLAN_VALUE, write_random, write_tiny

pytestmark = pytest.mark.slow

SETTINGS = {"iterations": 3000, "backend": "cpu"}


def cases_of(found):
    return [each[side] for each in found["inputs"] for side in ("low", "high")]


@pytest.mark.quick
def test_the_held_plan_and_its_break_even_price(tmp_path):
    study = gpuopt.load_study(write_tiny(tmp_path))
    found = gpuopt.sensitivity(study, tmp_path / "out", plan=tmp_path / "plan", change=0.1, **SETTINGS)
    inputs = {each["key"]: each for each in found["inputs"]}
    assert list(inputs) == ["constants.price", "quantities.mined.price", "capex.shovel.cost", "discount_rate"]
    sales = 2000 / 1.1**2
    assert inputs["constants.price"]["low"]["held"]["npv"] == pytest.approx(TINY_PLAN_VALUE - 0.1 * sales)
    assert inputs["capex.shovel.cost"]["high"]["held"]["npv"] == pytest.approx(TINY_PLAN_VALUE - 5)
    assert inputs["constants.price"]["break_even"]["value"] == pytest.approx(1000 * (1 - TINY_PLAN_VALUE / sales))
    assert "break_even" not in inputs["discount_rate"]


@pytest.mark.parametrize("kind", ["two mines", "pushbacks", "rule"])
def test_planning_again_never_ends_below_holding(tmp_path, kind):
    """Even with next to no search."""
    path = write_random(tmp_path, 1) if kind == "two mines" else write_pit(tmp_path)[0]
    study = {"operation": "rule"} if kind == "rule" else {}
    job(study_file=path, study=study, out=tmp_path / "run", iterations=40_000)
    inputs, before = {"quantities.copper.price": 0.3, "attributes.cu": 0.1}, contents_of(tmp_path / "run")
    job(task="sensitivity", plan=tmp_path / "run", inputs=inputs, out=tmp_path / "out", iterations=200)
    for case in cases_of(summary(tmp_path / "out")):
        folder = tmp_path / "out" / case["folder"]
        again = gpuopt.evaluate(gpuopt.load_study(folder / "study.yaml"), folder, backend="numpy")
        assert case["held"]["objective"] <= case["planned_again"]["objective"] == pytest.approx(again.objective)
    assert contents_of(tmp_path / "run") == before


def test_a_limit_that_the_plan_no_longer_keeps_is_planned_for_and_not_held(tmp_path):
    study = gpuopt.load_study(write_tiny(tmp_path), {"capex": {"shovel": {"max": 5}}})
    found = gpuopt.sensitivity(
        study, tmp_path / "out", plan=tmp_path / "plan", inputs="quantities.mined.max", **SETTINGS
    )
    low, high = cases_of(found)
    assert (low["held"], high["held"]["npv"]) == (None, pytest.approx(TINY_PLAN_VALUE))
    assert low["planned_again"]["npv"] > 0
    assert any("cannot be held" in each for each in found["warnings"])


def test_it_makes_its_own_plan_and_resumes(tmp_path):
    study, settings = (
        gpuopt.load_study(write_pit(tmp_path, pushbacks=None)[0]),
        SETTINGS | {"inputs": "discount_rate", "iterations": 50_000},
    )
    assert gpuopt.sensitivity(study, tmp_path / "out", **settings, **stop_after(10_000))["stopped"]
    found = gpuopt.sensitivity(study, tmp_path / "out", resume=True, **settings)
    assert found["base"]["objective"] == pytest.approx(summary(tmp_path / "out/base")["objective"])
    low, high = (each["held"]["npv"] for each in cases_of(found))
    assert low > found["base"]["npv"] > high


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": "prise"}, "has no 'prise'. Did you mean 'price'"),
        ({"inputs": "capex.shovel"}, "Name a key within it, such as capex.shovel.cost"),
        ({"inputs": []}, "there is none to move"),
        ({"change": 20}, "change"),
        ({"inputs": "periods"}, "periods"),
    ],
)
def test_refusals_come_before_any_work(tmp_path, arguments, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.sensitivity(gpuopt.load_study(write_tiny(tmp_path)), tmp_path / "out", **arguments, **SETTINGS)
    assert not (tmp_path / "out").exists()
