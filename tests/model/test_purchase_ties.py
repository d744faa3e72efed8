"""Groups, required options, second stages, and settings of a purchase that change by period."""

import numpy as np
import pytest

import gpuopt
from gpuopt.model.purchase_ties import nearest_allowed, tie_fault
from tests.helpers.outputs import by_period_and_scenario
from tests.helpers.studies import TINY_PLAN_VALUE, write_tiny


def option(**settings):
    return {"cost": 10, "adds": {"mined": 1}, **settings}


def study_with(folder, *edits, **options):
    return gpuopt.load_study(write_tiny(folder, *edits), {"capex": options})


def value_of(folder, bought, **options):
    study = study_with(folder, ("plan/capex.csv", "shovel,0,1\n", f"shovel,0,1\n{bought}"), **options)
    return gpuopt.evaluate(study, folder / "plan", backend="numpy").objective


@pytest.mark.parametrize(
    ("options", "bought", "message"),
    [
        ({"a": option(group="g"), "b": option(group="g")}, "a,0,1\nb,2,1\n", "a and b, which are of the group 'g'"),
        ({"a": option(group="g", required=True), "b": option(group="g")}, "", "does not buy a or b, which is required"),
        ({"a": option(required=True)}, "", "does not buy a, which is required"),
        ({"a": option(), "b": option(needs="a")}, "a,1,1\nb,0,1\n", "buys b in period 0, which needs a"),
        ({"a": option(last=1)}, "a,2,1\n", "of a in period 2"),
    ],
)
def test_a_plan_that_breaks_a_tie_is_refused(tmp_path, options, bought, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        value_of(tmp_path, bought, **options)


def test_a_plan_that_keeps_the_ties_is_valued(tmp_path):
    options = {"a": option(group="g", required=True), "b": option(group="g"), "c": option(needs="b", last=1)}
    assert value_of(tmp_path, "b,0,1\nb,1,1\nc,0,1\n", **options) == pytest.approx(TINY_PLAN_VALUE - 20 - 10 / 1.1)


def test_an_old_fleet_retires_and_what_a_unit_adds_follows_the_constants(tmp_path):
    old = {"cost": 1, "max": 0, "initial": [2, 1], "adds": {"mined": "price / 10 * period"}}
    study = study_with(tmp_path, old=old)
    gpuopt.evaluate(study, tmp_path / "plan", backend="numpy").save(tmp_path / "run")
    levels = by_period_and_scenario(tmp_path / "run" / "quantities.parquet", "max", quantity="mined")
    assert levels[:, 0].tolist() == [100 + 100 + 2 * 100, 100 + 100 + 200]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"a": option(needs="b"), "b": option(needs="a")}, "a loop of 'needs', a -> b -> a"),
        ({"a": option(needs="shovels")}, r"capex\.a\.needs.*shovel"),
        ({"a": option(group="g"), "b": option(group="g", needs="a")}, r"capex\.b\.needs: 'a' is of its own group"),
        ({"a": option(group="g", required=True, first=3)}, "nothing can satisfy the group 'g'.*in no period"),
        ({"a": option(group="g", min=1), "b": option(group="g", min=1)}, "the group 'g': 'min' forces"),
        ({"a": option(first=2), "b": option(required=True, last=1, needs="a")}, r"capex\.b\.required.*'needs'"),
        ({"a": option(first=2), "b": option(min=1, needs="a")}, r"capex\.b: 'min' forces a purchase before"),
        ({"a": option(first=2, last=1)}, r"capex\.a.*'last' \(1\) is before 'first'"),
        ({"a": option(initial=[1, 0.5])}, r"capex\.a\.initial: it counts units"),
        ({"a": option(adds={"mined": "pit.tonnes"})}, r"capex\.a\.adds\.mined"),
    ],
)
def test_ties_that_nothing_can_keep_get_their_place_and_their_cure(tmp_path, options, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        study_with(tmp_path, **options)


@pytest.mark.parametrize(("settings", "warns"), [({}, True), ({"required": True}, False)])
def test_a_required_purchase_need_do_nothing(tmp_path, settings, warns):
    warnings = gpuopt.check(study_with(tmp_path, permit={"cost": 10, **settings}))["warnings"]
    assert any("capex.permit: its units do nothing" in each for each in warnings) == warns


@pytest.mark.parametrize("seed", range(5))
def test_wanted_purchases_are_changed_only_if_they_must_be(tmp_path, seed):
    options = {"a": option(group="g", required=True, once=True), "b": option(group="g", max=2), "c": option(needs="b")}
    matrices, random = study_with(tmp_path, **options).model.purchases, np.random.default_rng(seed)
    for wanted in (random.integers(matrices.most + 1) * (random.random((4, 1)) < 0.6) for _ in range(10)):
        found = nearest_allowed(matrices, wanted)
        assert tie_fault(matrices, found) is None
        assert (found <= matrices.most).all()
        assert (found == wanted).all() == (tie_fault(matrices, wanted) is None)
        assert (found[0] == wanted[0]).all()  # nothing ties the shovel
