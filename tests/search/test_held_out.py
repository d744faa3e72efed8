"""Plans on realizations that they never saw, and the deterministic design."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gpuopt
from gpuopt.loading.study import holding_out
from gpuopt.plans import reference
from gpuopt.plans.plan import NO_ROUTE, empty_plan
from gpuopt.plans.policy import completed
from gpuopt.plans.risk import exceedances, interval_of_mean
from gpuopt.plans.streams import ShareTable, even_shares
from gpuopt.problem.problem import build_problem
from gpuopt.search.held_out import carried_over
from tests.helpers.studies import TINY_PLAN_VALUE, load_problem, write_random, write_tiny

PLACES = ["5,5,15", "15,5,15", "25,5,15", "15,5,5"]
RICH = [2, 3, 7, 0.2]  # the deep block's grade in each realization
ROCKS = ["OX", "SU", "SU", "OX"]


def four_realizations(folder, layout="columns", study=(), **mine):
    """The tiny study. In the last realization the deep block is waste, and heavier than the shovel's limit."""
    path = write_tiny(folder)
    values = [[(100, 0.1)] * 3 + [(150 if s == 3 else 100, grade)] for s, grade in enumerate(RICH)]
    fields = {"tonnes": "t", "grade": "g"}
    if layout == "columns":
        header = "x,y,z,kriged," + ",".join(f"t{s},g{s},rock{s},code{s}" for s in range(1, 5))
        cells = [
            [f"{v[b][0]},{v[b][1]},{rock},{1 + (rock == 'SU')}" for v, rock in zip(values, ROCKS, strict=True)]
            for b in range(4)
        ]
        (folder / "blocks.csv").write_text(
            "\n".join([header, *(",".join([p, "1.5", *c]) for p, c in zip(PLACES, cells, strict=True))])
        )
        mine["fields"] = {"tonnes": "t{s}", "grade": "g{s}", "rock": "rock{s}", "code": "code{s}"}
    elif layout == "long":
        rows = [
            f"{place},{s},{t},{g}" for s, v in enumerate(values, 1) for place, (t, g) in zip(PLACES, v, strict=True)
        ]
        (folder / "blocks.csv").write_text("\n".join(["x,y,z,s,t,g", *rows]))
        mine |= {"fields": fields, "realization_column": "s"}
    else:
        for s, v in enumerate(values, 1):
            rows = [f"{place},{t},{g}" for place, (t, g) in zip(PLACES, v, strict=True)]
            (folder / f"b{s}.csv").write_text("\n".join(["x,y,z,t,g", *(rows if s < 3 else rows[::-1])]))
        mine |= {"fields": fields, "blocks": "b{s}.csv"}
    return gpuopt.load_study(path, {"mines": {"pit": mine}, **dict(study)})


def tiny_plan_at(grade):
    return TINY_PLAN_VALUE + 1000 * (grade - 2) / 1.1**2


@pytest.mark.parametrize("layout", ["columns", "long", "series"])
@pytest.mark.parametrize(("held_out", "own", "tested"), [(1, [1, 2], [3]), ([1], [2, 3], [1]), ([3, 1], [2], [3, 1])])
def test_which_realizations_are_held_out(tmp_path, layout, held_out, own, tested):
    study = four_realizations(tmp_path, layout, realizations=len(own), held_out=held_out)
    summary = gpuopt.evaluate(study, tmp_path / "plan", backend="cpu").summary
    for figures, numbers in ((summary, own), (summary["held_out"], tested)):
        assert figures["scenarios"] == {"pit": numbers}
        assert figures["npv_by_scenario"] == pytest.approx([tiny_plan_at(RICH[n - 1]) for n in numbers])


def test_a_hard_limit_that_breaks_on_held_out_realizations_is_reported(tmp_path):
    study = holding_out(four_realizations(tmp_path, realizations=4), 2)
    tested = gpuopt.evaluate(study, tmp_path / "plan", backend="cpu").summary["held_out"]
    assert tested["broken_hard_limits"] == [
        {"quantity": "mined", "side": "max", "periods": [2], "share_of_scenarios": 0.5}
    ]
    assert tested["npv_by_scenario"][1] == pytest.approx(-50 - 200 / 1.1 - 250 / 1.1**2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"realizations": 3, "held_out": 2}, "no column 't5'"),
        ({"held_out": [2, 2]}, "lists a realization twice"),
        ({"estimate": {"fields": {"grad": "kriged"}}}, "unknown field 'grad' in 'estimate'"),
        ({"study": {"deterministic": {"constants": {"prize": 1}}}}, "Did you mean 'price'"),
        ({"study": {"deterministic": {"quantities": {"mined": {"maxi": 1}}}}}, "under 'deterministic'.*'maxi'"),
        (
            {"study": {"deterministic": {"constants": {"price": 1}}, "attributes": {"cu": "price"}}},
            "see the blocks alike",
        ),
    ],
)
def test_faults(tmp_path, settings, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        build_problem(four_realizations(tmp_path, **settings))


def test_held_out_realizations_have_no_say_in_the_plan(tmp_path):
    path = write_random(tmp_path, 2)
    alone, tested = (
        gpuopt.optimize(gpuopt.load_study(path, {"mines": {"pit0": mine}}), iterations=5000, backend="cpu")
        for mine in ({"realizations": 20}, {"realizations": 20, "held_out": 15})
    )
    assert alone.summary["held_out"] is None
    np.testing.assert_array_equal(alone.npv_by_scenario, tested.npv_by_scenario)
    carried, plan = tested._sets["held_out"].plan, tested._plan
    for decision in ("period", "policy", "purchases"):
        np.testing.assert_array_equal(getattr(carried, decision), getattr(plan, decision))
    unseen = tested._problem.held_out.deposits[0]
    for material, each in plan.clusterings[0].centres.items():
        distances = np.linalg.norm((unseen.features[material][:, None] - each.centres) / each.scale, axis=2)
        np.testing.assert_array_equal(
            carried.clusterings[0].cluster[unseen.material == material], distances.argmin(axis=1)
        )


def test_a_stored_plan_gives_the_same_held_out_figures(tmp_path):
    """With joint scenarios, and blocks that have destinations of their own."""
    study = gpuopt.load_study(write_random(tmp_path, 3), {"mines": {"pit1": {"realizations": 3, "held_out": 2}}})
    result = gpuopt.optimize(study, iterations=5000, backend="cpu")
    result.save(tmp_path / "run")
    again = gpuopt.evaluate(gpuopt.load_study(tmp_path / "run" / "study.yaml"), tmp_path / "run", backend="cpu")
    assert result.summary["held_out"]["scenarios"] == {"pit0": [1, 1, 2, 2], "pit1": [4, 5, 4, 5]}
    assert again.summary["held_out"]["objective"] == pytest.approx(result.summary["held_out"]["objective"], rel=1e-3)


def test_streams_fitted_afresh_are_as_good_as_the_searchs_own(tmp_path, device):
    """Or the held-out figure would blame the plan for a poor fit."""
    result = gpuopt.optimize(gpuopt.load_study(write_random(tmp_path, 3)), iterations=20_000, backend="cpu")
    problem, plan = result._problem, result._plan
    forgotten = replace(plan, streams=ShareTable(even_shares(problem)))
    assert reference.value_plan(problem, forgotten).objective < 0.99 * result.objective
    again = carried_over(problem, forgotten, problem, device, "float64", is_hasty=True)
    assert reference.value_plan(problem, again).objective > 0.998 * result.objective


def test_an_unmet_cluster_follows_the_likest_one(tmp_path):
    problem, clusterings = load_problem(write_random(tmp_path, 2))
    plan, own = empty_plan(problem, clusterings), problem.network.first_cluster[0, 2] + np.arange(4)
    dump, mill = (problem.spec.destinations.index(name) for name in ("dump", "mill"))
    policy = np.full_like(plan.policy, NO_ROUTE)
    policy[1, own[1:3]], policy[-1, own[0]] = (dump, mill), mill
    filled = completed(problem, replace(plan, policy=policy), policy != NO_ROUTE).policy
    assert filled[:2, own].tolist() == [[dump, dump, mill, mill]] * 2
    assert filled[-1, own].tolist() == [mill] * 4


def test_the_deterministic_design_sees_means_and_commonest_values(tmp_path):
    attributes = {"sulphide": "rock == 'SU'", "second": "code == 2"}
    constants = {"price": {"paths": [[800, 900], [1000, 1500]]}}
    design = {"design": "deterministic", "deterministic": {"quantities": {"mined": {"max": 90}}}}
    study = four_realizations(
        tmp_path, realizations=3, held_out=1, study={"attributes": attributes, "constants": constants, **design}
    )
    problem = build_problem(study)
    deep = problem.deposits[0].rows == 3
    assert problem.deposits[0].amounts[:, :, deep].ravel() == pytest.approx([100, (2 + 3 + 7) / 3, 1, 1])
    assert problem.scenarios == 1
    assert problem.calendar.constants["price"][1:].tolist() == [900, 1200]
    assert problem.held_out.scenarios == 2
    assert [each.spec.quantities["mined"].max.written for each in (problem, problem.held_out)] == [90, 100]


@pytest.mark.parametrize(
    "estimate", [{"fields": {"grade": "kriged"}}, {"blocks": "kriged.csv", "fields": {"grade": "k"}}]
)
def test_an_estimated_model_takes_the_means_place(tmp_path, estimate):
    (tmp_path / "kriged.csv").write_text("x,y,z,k\n" + "".join(f"{p},{1.5 * (p == PLACES[3])}\n" for p in PLACES[::-1]))
    study = four_realizations(tmp_path, realizations=4, estimate=estimate, study={"design": "deterministic"})
    deposit = build_problem(study).deposits[0]
    assert deposit.amounts[:, :, deposit.rows == 3].ravel() == pytest.approx([112.5, 112.5 * 1.5 / 100])


def test_p10_has_a_tenth_of_the_scenarios_above_it():
    assert exceedances(np.arange(101.0)).tolist() == [90, 50, 10]


def test_the_interval_is_students_and_counts_a_shared_realization_once():
    values = np.random.default_rng(0).normal(5, 2, 8)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert interval_of_mean(values, [range(8)])[1:] == pytest.approx(tuple(expected))
    first, second = np.indices((8, 5)).reshape(2, -1)
    assert interval_of_mean(values[first], [first, second])[1:] == pytest.approx(tuple(expected))
    assert interval_of_mean(values[:1], [[1]]) == (values[0], None, None)
